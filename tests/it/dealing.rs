//! Splits that are dealt to the nodes as they ask, and nodes that are slow.

use std::process::Child;
use std::time::Duration;

use crate::harness::{Dir, children, each, finish, keyed, signal, wait_until};
use crate::oracle::{self, assert_same};

const ROWS: usize = 600_000;
const JOB: &str =
    "r.csv --on k --how left --processes 2 --workers 1 --node-timeout 60 --report report.json -o out.csv";

/// Lets the second node run only for a moment at a time, until the job ends.
fn hold_back_second_node(mut launcher: Child) -> String {
    wait_until("both nodes run", || children(launcher.id()).len() == 2);
    let node = children(launcher.id())[1];
    signal(node, "STOP");
    let turns = format!("while kill -CONT {node} && kill -STOP {node}; do sleep 0.03; done 2>/dev/null");
    let mut throttle = std::process::Command::new("bash").args(["-c", &turns]).spawn().unwrap();
    while launcher.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(20));
    }
    throttle.kill().and_then(|()| throttle.wait()).unwrap();
    finish(launcher).ok().stderr
}

#[test]
fn a_fast_node_takes_over_the_ranges_the_files_and_the_row_groups_of_a_slow_one_which_is_named() {
    let (left, right) = (keyed("k,a", ROWS, 100, |row| row % 1200), keyed("k,b", 1000, 5, |row| row));
    let dir = Dir::with(&left, &right);
    dir.run("mkdir parts && tail -n +2 l.csv | split -l 20000 --filter '(echo k,a; cat) > parts/$FILE.csv'")
        .ok();
    dir.run("spilljoin query \"from 'l.csv'\" --compression none --memory 64MiB -o l.parquet").ok();
    let expected = oracle::join(&left, &right, 1, "left", false);
    for input in ["l.csv", "parts", "l.parquet"] {
        let said = hold_back_second_node(dir.start(&format!("{input} {JOB}")));
        assert_same(
            &crate::harness::table(&String::from_utf8(dir.read("out.csv")).unwrap()),
            &expected,
            input,
        );
        let report = dir.report();
        let rows = each(&report, "rows_out");
        assert!(rows[0] > rows[1] * 3 / 2, "{input}: {rows:?}");
        // A pause that falls while the node waits for the other does not count against it.
        let is_slow = [0, 1].map(|node| report["processes"][node]["is_slow"] == true);
        assert!(!is_slow[0] && is_slow[1] == said.contains("node 1 (localhost) was slow"), "{said}");
    }
}

#[test]
fn a_quoted_field_of_lines_that_look_like_rows_is_not_cut_where_a_deal_ends() {
    let rows = |count| keyed("", count, 100, |row| row % 1000).split_off(1);
    let left = format!("k,a\n{}1,\"{}\"\n{}", rows(30_000), rows(25_000), rows(200_000));
    let right = keyed("k,b", 1000, 5, |row| row);
    let dir = Dir::with(&left, &right);
    dir.join(&format!("l.csv {JOB} --memory 1GiB")).ok();
    let found = crate::harness::table(&String::from_utf8(dir.read("out.csv")).unwrap());
    assert_same(&found, &oracle::join(&left, &right, 1, "left", false), "");
}
