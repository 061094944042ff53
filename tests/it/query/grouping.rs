//! Groups and windows that are larger than the cap, and sums that must be exact.

use std::collections::HashSet;

use super::MODES;
use crate::harness::{Dir, total};

const ROWS: usize = 1_500_000;
const CAP_MIB: u64 = 64;

/// Each row has its number, that modulo 3, and a text that no other has.
fn numbered() -> Dir {
    let dir = Dir::new();
    let lines = (0..ROWS).map(|row| row * 7919 % ROWS).map(|n| format!("{n},{},key-{n:0>20}\n", n % 3));
    dir.write("t.csv", "n,third,key\n".to_owned() + &lines.collect::<String>());
    dir
}

/// Runs a query that must spill, and compares its lines.
#[track_caller]
fn spills_and_gives(dir: &Dir, sql: &str, workers: usize, expected: impl Iterator<Item = String>) {
    let rows = dir.query_within(sql, &format!("--workers {workers} -o out.csv"), CAP_MIB);
    let expected: HashSet<_> = expected.collect();
    let found = String::from_utf8(dir.read("out.csv")).unwrap();
    assert!(
        rows == expected.len() as u64
            && found.lines().skip(1).map(String::from).collect::<HashSet<_>>() == expected
    );
    assert_ne!(dir.report()["spill"]["bytes_written"], 0);
}

#[test]
fn any_number_of_groups_or_of_distinct_values_keeps_the_cap() {
    let dir = numbered();
    let groups = (0..ROWS).map(|n| format!("key-{n:0>20},1,{n}"));
    spills_and_gives(&dir, "select key, count(*), sum(n) from 't.csv' group by key", 2, groups);
    assert!(
        total(&dir.report(), "rows_not_reduced") > ROWS as u64 / 2
            && total(&dir.report(), "partitions_spilled") > 0
    );
    let thirds = (0..3).map(|third| format!("{third},{},key-{third:0>20}", ROWS / 3));
    spills_and_gives(
        &dir,
        "select third, count(distinct key), min(key) from 't.csv' group by all",
        2,
        thirds,
    );
}

#[test]
fn few_groups_are_reduced_before_the_exchange() {
    let dir = numbered();
    dir.query("select third, count(*) as n from 't.csv' group by 1", "--processes 2")
        .gives("third,n\n0,500000\n1,500000\n2,500000\n");
    assert!(total(&dir.report(), "bytes_sent") < 10_000);
}

#[test]
fn a_partition_larger_than_the_cap_has_its_neighbours_and_its_total() {
    let neighbours = |n: usize| {
        let before = n.checked_sub(1).map(|before| format!("key-{before:0>20}"));
        let after = Some(n + 2).filter(|&after| after < ROWS).map(|after| after.to_string());
        format!("{n},{},{},{ROWS}", before.unwrap_or_default(), after.unwrap_or_default())
    };
    let sql = "select n, lag(key) over w, lead(n, 2) over w, count(*) over () from 't.csv' window w as (order by n)";
    spills_and_gives(&numbered(), sql, 1, (0..ROWS).map(neighbours));
}

#[test]
fn a_frame_that_memory_cannot_hold_is_an_error() {
    let sql = "select lag(key, 1400000) over (order by n) from 't.csv'";
    numbered().query(sql, "--memory 64MiB --workers 1 -o out.csv").fails(&["frame", "--memory"]);
}

#[test]
fn the_first_row_of_each_key_needs_no_sort() {
    let dir = Dir::new();
    dir.write("t.csv", "k,at,v\na,1,x\na,10,y\nb,3,z\na,9,w\n,5,u\n");
    for sql in [
        "select * from 't.csv' qualify row_number() over (partition by k order by at desc) = 1",
        "select distinct on (k) * from 't.csv' order by k, at desc",
    ] {
        dir.query(sql, "--workers 2").gives("k,at,v\na,10,y\nb,3,z\n,5,u\n");
        assert!(dir.stages().iter().all(|stage| stage["operator"] != "window"), "{sql}");
    }
}

#[test]
fn long_texts_as_states_keep_the_cap() {
    let dir = Dir::new();
    let text = |row: usize| format!("t{row:0>4}") + &"x".repeat(50_000 + row % 7 * 10_000);
    let lines = (0..2000).map(|row| format!("{},{}\n", row % 1000, text(row)));
    dir.write("t.csv", "k,text\n".to_owned() + &lines.collect::<String>());
    spills_and_gives(
        &dir,
        "select k, max(text) from 't.csv' group by k",
        2,
        (0..1000).map(|k| format!("{k},{}", text(k + 1000))),
    );
}

#[test]
fn sums_of_text_are_exact_and_overflow_is_an_error() {
    let dir = Dir::new();
    dir.write("t.csv", "big,cents\n".to_owned() + &"9007199254740993,0.1\n".repeat(3000));
    dir.write("huge.csv", "n\n".to_owned() + &format!("{}\n", "9".repeat(38)).repeat(3));
    for mode in MODES {
        dir.query("select sum(big) as big, sum(cents) as cents from 't.csv'", mode)
            .gives("big,cents\n27021597764222979000,300\n");
        dir.query("select sum(n::decimal(38, 0)) from 'huge.csv'", mode).fails(&["sum"]);
    }
}

#[test]
fn long_values_keep_the_cap_although_keys_and_aggregates_copy_them() {
    const LONG_ROWS: usize = 120;
    let text = |n: usize| format!("{}{n:0>3}", "x".repeat(700_000));
    let dir = Dir::new();
    let lines = (0..LONG_ROWS).map(|row| row * 7 % LONG_ROWS).map(|n| format!("{n},{}\n", text(n)));
    dir.write("t.csv", "n,t\n".to_owned() + &lines.collect::<String>());
    for sql in [
        "select n, t from 't.csv' order by t",
        "select distinct n, t from 't.csv' order by n",
        "select n, least(min(t), max(t), any_value(t)) as t from 't.csv' group by n order by n",
    ] {
        dir.query_within(sql, "-o out.csv", 128);
        let expected: String = (0..LONG_ROWS).map(|n| format!("{n},{}\n", text(n))).collect();
        assert!(dir.read("out.csv") == format!("n,t\n{expected}").as_bytes(), "{sql}");
        assert_ne!(dir.report()["spill"]["bytes_written"], 0, "{sql}");
    }
}
