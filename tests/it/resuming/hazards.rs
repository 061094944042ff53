//! Whatever happens to a directory between two runs, or during one, the job ends safely.

use std::fs;
use std::process::Command;

use super::{frozen, interrupt, is_finished, markers, names, result, resume, two_large};
use crate::harness::{Dir, Rows, children, finish, is_running, signal, wait_until};
use crate::oracle::{self, assert_same};

const JOB: &str = "l.csv r.csv --on k --how full -o out/ --report report.json --resumable=12";

fn prepared() -> (Dir, Rows) {
    let (left, right) = two_large();
    (Dir::with(&left, &right), oracle::join(&left, &right, 1, "full", false))
}

#[test]
fn an_unfinished_directory_is_no_input_even_if_it_had_an_older_result() {
    let (dir, _) = prepared();
    dir.pair("--on k -o out/").ok();
    dir.run("echo 1,2,3 >> l.csv").ok();
    dir.join(JOB).fails(&["3 fields"]);
    assert!(!is_finished(&dir));
    for input in ["out", "out/", "'out/*.csv'", "'out/part-*'", "'out/**/*.csv'"] {
        dir.join(&format!("{input} r.csv --on k")).fails(&["not finished"]);
    }
}

#[test]
#[ignore = "needs Python with pyarrow, DuckDB and Polars"]
fn other_readers_refuse_an_unfinished_directory_and_read_a_finished_one() {
    let (dir, expected) = prepared();
    let count = |format: &str| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/count_directory.py");
        let ended =
            Command::new("python3").args(["-B", script, format]).arg(dir.path("out")).output().unwrap();
        assert!(ended.status.success(), "{}", String::from_utf8_lossy(&ended.stderr));
        String::from_utf8(ended.stdout).unwrap()
    };
    for format in ["parquet", "csv", "jsonl", "arrow"] {
        let job = format!("{JOB} --output-format {format}");
        interrupt(&dir, &job);
        let refusals = count(format);
        assert!(!refusals.is_empty() && refusals.lines().all(|line| line.ends_with(" fails")), "{refusals}");
        dir.join(&job).ok();
        let counts = count(format);
        assert!(counts.lines().all(|line| line.ends_with(&format!(" {}", expected.len() - 1))), "{counts}");
    }
}

#[test]
fn a_second_launcher_is_turned_away_and_harms_nothing() {
    let (dir, expected) = prepared();
    let first = frozen(&dir, JOB, 1);
    for second in [JOB.into(), format!("{JOB} --processes 2"), JOB.replace("full", "inner")] {
        dir.join(&second).fails(&["another job is writing to out"]);
    }
    signal(first.id(), "CONT");
    finish(first).ok();
    assert_same(&result(&dir), &expected, "");
}

#[test]
fn of_two_launchers_without_a_lock_the_overtaken_one_fails() {
    let (dir, expected) = prepared();
    let first = frozen(&dir, JOB, 1);
    // Each now locks a file of its own, as on a file system that has no locks.
    fs::remove_file(dir.path("out/_spilljoin/lock")).unwrap();
    dir.join(JOB).ok();
    signal(first.id(), "CONT");
    finish(first).fails(&[]);
    assert_same(&result(&dir), &expected, "");
    dir.join(JOB).ok();
    assert_eq!(resume(&dir), (12, 12));
}

#[test]
fn a_plain_job_replaces_an_unfinished_one() {
    let (dir, expected) = prepared();
    interrupt(&dir, JOB);
    dir.pair("--on k --how full --workers 2 -o out/").ok();
    assert_eq!(names(&dir, "out"), ["_SUCCESS", "part-00000.csv", "part-00001.csv"]);
    assert_same(&result(&dir), &expected, "");
}

#[test]
fn nodes_that_come_back_after_the_job_has_gone_on_without_them_change_nothing() {
    let (dir, expected) = prepared();
    dir.write("hosts", "a 127.0.0.1\nb 127.0.0.1\n");
    let mut launcher = frozen(&dir, &format!("{JOB} --hosts hosts --launch env --node-timeout 60"), 3);
    let late = children(launcher.id());
    assert_eq!(late.len(), 2);
    late.iter().for_each(|&node| signal(node, "STOP"));
    launcher.kill().unwrap();
    launcher.wait().unwrap();
    assert!(late.iter().copied().all(is_running));

    dir.join(JOB).ok();
    let before = dir.files();
    late.iter().for_each(|&node| signal(node, "CONT"));
    wait_until("the late nodes are gone", || !late.iter().copied().any(is_running));
    assert_eq!(dir.files(), before);
    assert_same(&result(&dir), &expected, "");
}

#[test]
fn a_damaged_marker_or_part_costs_only_its_slice() {
    let (dir, expected) = prepared();
    let marker = "out/_spilljoin/slice-00001";
    for damage in [
        format!("truncate -s 0 {marker}"),
        format!("truncate -s -5 {marker}"),
        format!("sed -i 's/\"pairs\":/\"pairs\":1/' {marker}"),
        format!("cp out/_spilljoin/slice-00000 {marker}"),
        "rm out/_spilljoin/pending/_part-00001-00000-*".into(),
        "truncate -s -1 out/_spilljoin/pending/_part-00001-00000-*".into(),
    ] {
        let finished = interrupt(&dir, JOB);
        dir.run(&damage).ok();
        let notes = dir.join(JOB).ok().stderr;
        assert!(notes.contains("slice 1 in out/ is damaged"), "{damage}: {notes}");
        assert_eq!(resume(&dir), (12, finished - 1), "{damage}");
        assert_same(&result(&dir), &expected, &damage);
    }
}

#[test]
fn a_change_to_what_decides_the_result_starts_the_job_afresh() {
    let (dir, _) = prepared();
    for (change, job, why) in [
        ("echo 3001,new >> l.csv", JOB.into(), "the left input has changed"),
        ("sed -i 's/^7,hot 4000/8,hot 4000/' r.csv", JOB.into(), "the right input has changed"),
        ("truncate -s 30 out/_spilljoin/job", JOB.into(), "its record is damaged"),
        ("true", JOB.replace("full", "left"), "a flag that decides the result has changed"),
        ("true", format!("{JOB} --nulls-equal"), "a flag that decides the result has changed"),
        ("true", JOB.replace("=12", "=5"), "the number of slices has changed"),
    ] {
        interrupt(&dir, JOB);
        dir.run(change).ok();
        let notes = dir.join(&job).ok().stderr;
        assert!(notes.contains(why) && notes.contains("starts afresh"), "{why}: {notes}");
        assert_eq!(resume(&dir).1, 0);
        let [left, right] = ["l.csv", "r.csv"].map(|name| String::from_utf8(dir.read(name)).unwrap());
        let how = if job.contains("full") { "full" } else { "left" };
        assert_same(&result(&dir), &oracle::join(&left, &right, 1, how, job.contains("nulls")), why);
    }
}

#[test]
fn an_input_that_changes_between_two_slices_of_one_run_is_an_error() {
    for flags in ["", "--processes 2 --node-timeout 60"] {
        let (dir, _) = prepared();
        let launcher = frozen(&dir, &format!("{JOB} {flags}"), 1);
        let changed = String::from_utf8(dir.read("l.csv")).unwrap().replace("7,hot", "8,hot");
        // In place and at the same length, so that no reader sees half of a file.
        let mut file = fs::File::options().write(true).open(dir.path("l.csv")).unwrap();
        std::io::Write::write_all(&mut file, changed.as_bytes()).unwrap();
        signal(launcher.id(), "CONT");
        finish(launcher).fails(&["l.csv", "changed"]);
        assert!(!is_finished(&dir));
    }
}

#[test]
fn a_finished_job_that_has_lost_a_part_is_done_again() {
    let (dir, expected) = prepared();
    dir.join(JOB).ok();
    dir.run("rm out/part-00003-00000-*").ok();
    assert!(dir.join(JOB).ok().stderr.contains("its parts have changed"));
    assert_same(&result(&dir), &expected, "");
    assert!(markers(&dir).is_empty());
}
