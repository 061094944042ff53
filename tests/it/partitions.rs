//! `--partition-by`: a folder for each value, whole or absent.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::harness::{Dir, Rows, children, finish, in_order, keyed, signal, total, wait_until};
use crate::memory::watch;
use crate::oracle;
use crate::resuming::interrupt;

/// The files under `out`, from there, without those of a resumable job's own.
fn files(dir: &Dir) -> Vec<PathBuf> {
    let files = dir.files().into_iter().filter(|path| path.is_file());
    let inside = files.filter_map(|path| Some(path.strip_prefix(dir.path("out")).ok()?.to_owned()));
    inside.filter(|path| !path.starts_with("_spilljoin")).collect()
}

/// The rows in `out` with their folders' values last, in the order of the files, read without spilljoin.
#[track_caller]
fn rows_in_order(dir: &Dir) -> Rows {
    let mut files = files(dir);
    files.remove(files.iter().position(|file| file == "_SUCCESS").expect("the result is whole"));
    let mut rows = vec![Vec::new()];
    for file in files {
        let folders =
            file.parent().unwrap().iter().map(|folder| folder.to_str().unwrap().split_once('=').unwrap());
        let (names, values): (Vec<_>, Vec<_>) =
            folders.map(|(name, value)| (name.to_owned(), value.to_owned())).unzip();
        let own = in_order(&String::from_utf8(dir.read(&format!("out/{}", file.display()))).unwrap());
        rows[0] = [own[0].clone(), names].concat();
        rows.extend(own[1..].iter().map(|row| [row.clone(), values.clone()].concat()));
    }
    rows
}

#[track_caller]
fn rows(dir: &Dir) -> Rows {
    let mut rows = rows_in_order(dir);
    rows[1..].sort();
    rows
}

fn has_staged(dir: &Dir, output: &str) -> bool {
    let mut entries = std::fs::read_dir(dir.path(output)).into_iter().flatten().flatten();
    entries.any(|entry| entry.file_name().to_string_lossy().starts_with("_spilljoin-staged"))
}

/// Inputs whose join has 35 pairs of `x` and `y` as its last columns, and that join.
fn grid() -> (Dir, Rows) {
    let left = keyed("k,a", 6000, 20, |row| row % 3000);
    let right = String::from("k,x,y\n")
        + &(0..3000).map(|k| format!("{k},{},{}\n", k % 5, k % 7)).collect::<String>();
    (Dir::with(&left, &right), oracle::join(&left, &right, 1, "inner", false))
}

#[test]
fn each_value_has_one_file_however_many_workers_there_are() {
    let (dir, expected) = grid();
    let query = "query \"from 'l.csv' join 'r.csv' using (k)\"";
    for command in ["join l.csv r.csv --on k", query] {
        for way in ["--workers 1", "--workers 3 --frames 8 --frame-size 4KiB", "--processes 3 --workers 2"] {
            dir.run(&format!("spilljoin {command} --partition-by x,Y -o out/ {way}")).ok();
            assert!(rows(&dir) == expected, "{command} {way}");
            assert_eq!(files(&dir).len(), 1 + 35);
        }
    }
}

#[test]
fn a_value_never_leaves_its_folder() {
    let values = [
        ("", "__HIVE_DEFAULT_PARTITION__"),
        ("..", ".."),
        ("../../up", "..%2F..%2Fup"),
        ("/a\\b", "%2Fa%5Cb"),
        ("50% = a:b?", "50%25 %3D a%3Ab%3F"),
        ("\"two\nlines\t\"", "two%0Alines%09"),
        ("NULL", "%4EULL"),
        ("__HIVE_DEFAULT_PARTITION__", "%5F_HIVE_DEFAULT_PARTITION__"),
        ("é", "é"),
    ];
    let lines = values.iter().enumerate().map(|(k, (value, _))| format!("{k},{value}\n"));
    let text = String::from("k,../v\n") + &lines.collect::<String>();
    let dir = Dir::with(&text, "");
    dir.run("spilljoin query \"from 'l.csv'\" --partition-by ../v -o out/").ok();
    let expected = values.iter().enumerate().map(|(k, (_, folder))| vec![k.to_string(), folder.to_string()]);
    assert_eq!(rows(&dir), Vec::from_iter([vec!["k".into(), "%2E.%2Fv".into()]].into_iter().chain(expected)));
    dir.run("spilljoin query \"from 'out'\"").gives(&text);
}

#[test]
fn an_order_is_kept_within_each_folder() {
    let (dir, _) = grid();
    let commands = [
        ("join l.csv r.csv --on k --keep-order --select a,x", false),
        (
            "query \"select a, x from 'l.csv' join 'r.csv' using (k) order by replace(a, 'x', '')::int desc\"",
            true,
        ),
    ];
    for (command, is_reversed) in commands {
        for way in ["--workers 3 --frames 8 --frame-size 4KiB", "--processes 2", "--resumable=4"] {
            dir.run(&format!("spilljoin {command} --partition-by x -o out/ {way}")).ok();
            let mut expected: Vec<_> = (0..6000).map(|row| (row % 5, row)).collect();
            expected.sort_by_key(|&(x, row)| (x, if is_reversed { -row } else { row }));
            let number = |text: &String| text.trim_end_matches('x').parse::<i32>().unwrap();
            let found = rows_in_order(&dir).into_iter().skip(1).map(|row| (number(&row[1]), number(&row[0])));
            assert!(Vec::from_iter(found) == expected, "{command} {way}");
        }
    }
}

#[test]
fn a_result_replaces_an_older_one_as_a_whole_and_nothing_else() {
    let (dir, expected) = grid();
    let folders =
        || BTreeSet::from_iter(files(&dir).iter().map(|file| file.parent().unwrap().display().to_string()));
    for resumable in ["", "--resumable"] {
        dir.pair("--on k -o out/").ok();
        dir.pair(&format!("--on k --partition-by y -o out/ {resumable}")).ok();
        dir.pair(&format!("--on k --partition-by x,y -o out/ {resumable}")).ok();
        assert!(rows(&dir) == expected && !dir.path("out/y=1").exists());
        // A result without partitions leaves alone what other jobs have written into single folders.
        dir.pair("--on k -o out/day=1/").ok();
        dir.write("out/x=0/notes.txt", "mine");
        dir.pair(&format!("--on k -o out/ {resumable}")).ok();
        assert_eq!(Vec::from_iter(folders()), ["", "day=1", "x=0"]);
        dir.run("rm -r out").ok();
    }
    dir.pair("--on k --partition-by x -o out/").ok();
    let before = dir.files();
    dir.run("spilljoin query \"from 'out'\" --partition-by y -o out/").fails(&["would replace the input"]);
    dir.run("spilljoin query \"from 'out/x=1'\" -o ./out/").fails(&["would replace the input"]);
    assert_eq!(dir.files(), before);
}

#[test]
fn a_job_that_fails_or_is_stopped_leaves_the_older_result() {
    let (dir, expected) = grid();
    dir.write("long.csv", format!("k,v\n1,short\n2,{}\n", "/".repeat(90)));
    dir.write("many.csv", keyed("k,a", 200_000, 1, |row| row));
    dir.pair("--on k --partition-by x,y -o out/").ok();
    let before = dir.files();
    for output in ["out/", "new/deeper/"] {
        for way in ["--workers 2", "--processes 2"] {
            let long = format!("spilljoin query \"from 'long.csv'\" --partition-by v -o {output} {way}");
            dir.run(&long).fails(&["\"v\"", "at most 255 bytes"]);
            let child =
                dir.start_command(&format!("query \"from 'many.csv'\" --partition-by k -o {output} {way}"));
            wait_until("a file is staged", || has_staged(&dir, output));
            signal(child.id(), "INT");
            assert_ne!(finish(child).code, Some(0));
            assert_eq!(dir.files(), before, "{output} {way}");
        }
    }
    let launcher = dir.start_command("query \"from 'many.csv'\" --partition-by k -o out/ --processes 2");
    wait_until("a file is staged", || has_staged(&dir, "out"));
    children(launcher.id()).into_iter().for_each(|node| signal(node, "KILL"));
    assert_eq!((finish(launcher).code, dir.files()), (Some(1), before));

    let mut killed = dir.start_command("query \"from 'many.csv'\" --partition-by k -o out/");
    wait_until("a file is staged", || has_staged(&dir, "out"));
    killed.kill().and_then(|()| killed.wait()).unwrap();
    assert!(dir.run("spilljoin query \"from 'out'\"").table() == expected);
    dir.pair("--on k --partition-by x,y -o out/").ok();
    assert!(rows(&dir) == expected);
}

#[test]
fn a_resumable_job_keeps_its_finished_slices_files() {
    let (dir, expected) = grid();
    for command in ["l.csv r.csv --on k", "query \"from 'l.csv' join 'r.csv' using (k)\""] {
        let job = format!("{command} --partition-by x,y --resumable=20 -o out/ --report report.json");
        let finished = interrupt(&dir, &format!("{job} --workers 2"));
        assert_eq!(files(&dir), [PathBuf::from("part-unfinished.csv")]);
        dir.run("rm $(ls out/_spilljoin/pending/_part-00001-*.files/* | grep pending$ | head -1)").ok();
        let line =
            format!("spilljoin {}{job} --processes 2", if job.starts_with("query") { "" } else { "join " });
        assert!(dir.run(&line).ok().stderr.contains("slice 1 in out/ is damaged"));
        assert!(rows(&dir) == expected);
        assert_eq!(dir.report()["resume"]["reused"], finished - 1);
        dir.run(&line).ok();
        assert_eq!(dir.report()["resume"]["reused"], 20);
        dir.run("rm -r out/x=1").ok();
        assert!(dir.run(&line).ok().stderr.contains("its parts have changed"));
        assert!(rows(&dir) == expected);
    }
}

#[test]
fn many_values_and_one_huge_one_keep_the_cap_and_few_files_open() {
    let dir = Dir::with(keyed("k,a", 400_000, 200, |row| if row < 20_000 { row } else { 0 }), "");
    let line = "ulimit -n 64; exec spilljoin query \"from 'l.csv'\" --partition-by k --output-format parquet -o out/ \
                --workers 2 --memory 64MiB --report report.json";
    assert_eq!(watch(&dir, dir.shell(line).spawn().unwrap(), 64, false), 400_000);
    assert!(total(&dir.report(), "spill_bytes_written") > 0);
    assert_eq!(files(&dir).len(), 1 + 20_000);
}

#[test]
fn columns_that_cannot_name_folders_are_refused() {
    let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
    dir.pair("--on k --partition-by c -o out/").fails(&["the result has no column \"c\""]);
    dir.pair("--on k --partition-by a,A -o out/").fails(&["twice"]);
    dir.pair("--on k --partition-by k,a,b -o out/").fails(&["leaves no column"]);
    for flags in ["", "-o out.csv", "--count"] {
        assert_eq!(dir.pair(&format!("--on k --partition-by a {flags}")).code, Some(2));
    }
    assert!(!dir.path("out").exists());
    dir.pair("--on k --how anti --partition-by a -o out/").ok();
    assert_eq!(files(&dir), [PathBuf::from("_SUCCESS")]);
}

#[test]
fn the_files_have_the_types_and_values_of_a_result_without_partitions() {
    let dir = Dir::with("k,n,day,p\n1,5,2024-01-05,x\n2,NA,2024-01-06,x\n3,7,,x\n", "");
    dir.write("r.jsonl", "{\"k\": 1, \"f\": 1.5, \"o\": {\"a\": 1}}\n{\"k\": 3, \"f\": 2, \"o\": null}\n");
    let commands = [
        "join l.csv r.jsonl --on k --how full --indicator --null NA",
        "join l.csv l.csv --on k,p --infer-types --null NA",
        "query \"select k * 1.5 as m, n, f, p from 'l.csv' left join 'r.jsonl' using (k)\" --null NA --infer-types",
    ];
    for command in commands {
        for format in ["parquet", "jsonl", "arrow"] {
            let line = format!("spilljoin {command} --output-format {format}");
            dir.run(&format!("{line} -o whole && {line} --partition-by p -o out/")).ok();
            for sql in ["describe select * exclude (p) from", "from"] {
                let read = |path: &str| dir.run(&format!("spilljoin query \"{sql} '{path}'\"")).table();
                let by_name = |rows: Rows| {
                    Vec::from_iter(
                        rows.iter().map(|row| BTreeSet::from_iter(rows[0].iter().cloned().zip(row.clone()))),
                    )
                };
                assert_eq!(by_name(read("out")), by_name(read("whole")), "{line}");
            }
        }
    }
}
