//! The slices together are the whole join, however they are cut and whoever runs them.

use serde_json::Value;

use super::{interrupt, large_and_small, names, result, resume, two_large};
use crate::harness::{Dir, children, finish, signal, total};
use crate::oracle::{self, KINDS, assert_same};

/// Runs half of a job with one set of flags and the rest with another. Gives its record and its report.
fn in_two_runs(left: &str, right: &str, how: &str, first: &str, second: &str) -> (String, Value) {
    let dir = Dir::with(left, right);
    let job = format!("l.csv r.csv --on k --how {how} -o out/ --report report.json --resumable=12");
    let finished = interrupt(&dir, &format!("{job} {first}"));
    let record = String::from_utf8(dir.read("out/_spilljoin/job")).unwrap();
    dir.join(&format!("{job} {second}")).ok();
    assert_eq!(resume(&dir), (12, finished), "{how}");
    assert_same(&result(&dir), &oracle::join(left, right, 1, how, false), how);

    let report = dir.report();
    dir.pair(&format!("--on k --how {how} --count --report report.json")).ok();
    for count in ["left", "right", "output", "pairs", "left_alone", "right_alone"] {
        assert_eq!(report["rows"][count], dir.report()["rows"][count], "{how}: {count}");
    }
    (record, report)
}

#[test]
fn slices_by_key_are_finished_by_other_processes_for_every_kind() {
    let (left, right) = two_large();
    for how in KINDS {
        let flags = "--processes 3 --workers 1 --frames 8 --frame-size 4KiB";
        let (record, _) = in_two_runs(&left, &right, how, "--workers 2", flags);
        // A semi or anti join carries only the right side's keys, which makes that side small.
        assert_eq!(record.contains(r#""by":"key""#), !matches!(how, "semi" | "anti"), "{record}");
    }
}

#[test]
fn slices_by_position_are_finished_by_other_processes_for_every_kind() {
    let (large, small) = large_and_small();
    for how in KINDS {
        let (record, report) = in_two_runs(
            &large,
            &small,
            how,
            "--processes 3",
            "--processes 2 --workers 2 --exchange broadcast",
        );
        assert!(record.contains(r#""by":"position","side":"left""#), "{record}");
        assert_eq!(report["exchange"]["strategy"], "broadcast", "{how}");

        let (record, _) = in_two_runs(&small, &large, how, "--processes 2", "--workers 1");
        assert_eq!(record.contains(r#""side":"right""#), !matches!(how, "semi" | "anti"), "{record}");
    }
}

#[test]
fn a_slices_hot_key_is_spread() {
    let (left, right) = two_large();
    let dir = Dir::with(&left, &right);
    for how in ["inner", "full"] {
        let flags = format!("--on k --how {how} --processes 2 --workers 2 -o out/ --report report.json");
        dir.pair(&format!("{flags} --resumable")).ok();
        assert!(dir.report()["exchange"]["hot_keys"].as_u64().unwrap() > 0);
        assert_same(&result(&dir), &oracle::join(&left, &right, 1, how, false), how);
    }
}

#[test]
fn null_keys_that_are_equal_meet_in_one_slice() {
    let (left, right) = two_large();
    let dir = Dir::with(&left, &right);
    dir.pair("--on k --how full --nulls-equal -o out/ --resumable=5").ok();
    assert_same(&result(&dir), &oracle::join(&left, &right, 1, "full", true), "");
}

#[test]
fn every_format_is_sliced_both_ways() {
    for (left, right) in [two_large(), large_and_small()] {
        let dir = Dir::with(&left, &right);
        let expected = oracle::join(&left, &right, 1, "full", false);
        dir.write("none.csv", "k\n");
        for input in ["l.parquet", "l.arrow", "l.jsonl", "l.csv.gz", "many/"] {
            dir.join(&format!("l.csv none.csv --on k --how anti --workers 5 -o {input}")).ok();
            let flags = "--on k --how full --key-type text --processes 2 --output-format parquet -o out/";
            dir.join(&format!("{input} r.csv {flags} --resumable=4")).ok();
            assert_same(&result(&dir), &expected, input);
        }
    }
}

#[test]
fn nodes_with_inputs_of_their_own_are_sliced_too() {
    for (left, right) in [two_large(), large_and_small()] {
        let dir = Dir::new();
        dir.write("0/l.csv", &left).write("1/l.csv", "k,a\n7,own\n").write("1/r.csv", &right);
        let flags = "--on k --how full --processes 2 --local-inputs -o out/ --resumable=4";
        dir.join(&format!("'{{node}}/l.csv' '{{node}}/r.csv' {flags}")).ok();
        assert_same(&result(&dir), &oracle::join(&format!("{left}7,own\n"), &right, 1, "full", false), "");
    }
}

#[test]
fn a_finished_job_is_not_done_again() {
    let (left, right) = large_and_small();
    let dir = Dir::with(&left, &right);
    dir.pair("--on k -o out/ --resumable --report report.json").ok();
    let (parts, first) = (names(&dir, "out"), dir.report());
    assert_eq!(resume(&dir), (3, 0));
    for flags in ["--stats --report page.html", "--processes 2 --report report.json"] {
        let notes = dir.pair(&format!("--on k -o out/ --resumable {flags}")).ok().stderr;
        assert!(notes.contains("3 of 3 slices"), "{notes}");
    }
    assert_eq!(resume(&dir), (3, 3));
    assert_eq!((total(&dir.report(), "rows_out"), &dir.report()["rows"]), (0, &first["rows"]));
    assert_eq!(names(&dir, "out"), parts);
}

#[test]
fn a_retry_keeps_the_finished_slices() {
    let (left, right) = two_large();
    let dir = Dir::with(&left, &right);
    let flags = "--how full --processes 3 --retries 1 --node-timeout 60 --report report.json";
    let launcher = super::frozen(&dir, &format!("l.csv r.csv --on k -o out/ {flags} --resumable=12"), 3);
    signal(children(launcher.id())[0], "KILL");
    signal(launcher.id(), "CONT");
    let notes = finish(launcher).ok().stderr;
    assert!(notes.contains("node 0") && notes.contains("its unfinished slices again"), "{notes}");
    assert!(resume(&dir).1 >= 3);
    assert_same(&result(&dir), &oracle::join(&left, &right, 1, "full", false), "");
}

#[test]
fn a_repeated_key_fails_validation_whichever_slices_it_is_in() {
    let unique: String = (0..5000).map(|row| format!("{row},a\n")).collect();
    let dir = Dir::with(format!("k,a\n{unique}1,again\n"), "k,b\n1,x\n");
    dir.pair("--on k --validate 1:1 -o out/ --resumable").fails(&["--validate", "more than once"]);
    assert!(!super::is_finished(&dir));
}

#[test]
fn what_cannot_be_resumed_is_refused() {
    let dir = Dir::with("k\n1\n", "k\n1\n");
    for (arguments, words) in [
        ("l.csv r.csv -o out.csv --resumable", "-o DIR/"),
        ("l.csv r.csv --count --resumable", "-o DIR/"),
        ("- r.csv -o out/ --resumable", "pipe"),
        ("l.csv r.csv -o out/ --resumable=0", "--resumable"),
    ] {
        let ended = dir.join(&format!("{arguments} --on k"));
        assert!(ended.code == Some(2) && ended.stderr.contains(words), "{arguments}: {ended:?}");
    }
    let ended = dir.join("l.csv r.csv --on k -o out/ --resumable --left-filter 'year(current_date) > k'");
    assert!(ended.code == Some(1) && ended.stderr.contains("would change between the runs"), "{ended:?}");
}
