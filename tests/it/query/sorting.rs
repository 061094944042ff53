//! `order by`, `limit` and `offset`.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use parquet::file::properties::WriterProperties;

use super::MODES;
use crate::harness::{Dir, each, keyed, total};

/// CSV with the numbers below `rows` in a scattered order, each with its last digit and some padding.
fn scattered(rows: usize, width: usize) -> Dir {
    let dir = Dir::new();
    let lines = (0..rows).map(|row| line(row * 7919 % rows, width));
    dir.write("t.csv", "n,digit,pad\n".to_owned() + &lines.collect::<String>());
    dir
}

fn line(n: usize, width: usize) -> String {
    format!("{n},{},x{n:0>width$}\n", n % 10)
}

fn lines(numbers: impl Iterator<Item = usize>, width: usize) -> String {
    "n,digit,pad\n".to_owned() + &numbers.map(|n| line(n, width)).collect::<String>()
}

#[test]
fn one_file_is_in_order_and_so_are_a_directorys_parts_by_their_names() {
    let dir = scattered(30_000, 30);
    let expected = lines((0..10).rev().flat_map(|digit| (digit..30_000).step_by(10)), 30);
    for mode in MODES {
        let sql = "select * from 't.csv' order by digit desc, n";
        assert!(dir.query(sql, mode).text() == expected, "{mode}");
        assert_eq!(total(&dir.report(), "sorted_runs") > 0, mode.contains("--frames"), "{mode}");
        dir.query(sql, &format!("{mode} -o parts/ --output-format csv")).ok();
        assert!(dir.run("awk 'NR == 1 || FNR > 1' parts/*.csv").text() == expected, "{mode}");
    }
}

#[test]
fn a_sort_is_divided_evenly_even_if_most_keys_are_equal() {
    let dir = Dir::new();
    dir.write("t.csv", keyed("k,v", 60_000, 8, |row| if row % 10 == 0 { row } else { 500 }));
    for flags in ["--workers 4", "--processes 2 --workers 2"] {
        let text = dir.query("select k from 't.csv' order by k", &format!("{flags} --seed 1")).text();
        let mut expected: Vec<_> = (0..60_000).map(|row| if row % 10 == 0 { row } else { 500 }).collect();
        expected.sort_unstable();
        assert!(text.lines().skip(1).map(|k| k.parse::<usize>().unwrap()).eq(expected));
        let shares = each(&dir.report(), "rows_sorted");
        assert!(shares.iter().all(|rows| (11_000..19_000).contains(rows)), "{shares:?}");
    }
}

#[test]
fn a_top_n_sorts_few_rows_and_an_offset_skips_across_workers() {
    let dir = scattered(100_000, 5);
    for mode in MODES {
        let found = dir.query("select * from 't.csv' order by n desc limit 20 offset 5", mode).text();
        assert_eq!(found, lines((99_975..99_995).rev(), 5), "{mode}");
        // Under the smallest budget, rows go to disk before they can be pruned.
        assert!(total(&dir.report(), "rows_sorted") <= 4 * 25 || mode.contains("--frames"), "{mode}");
        assert!(
            dir.query("select * from 't.csv' order by n offset 70000", mode).text()
                == lines(70_000..100_000, 5)
        );
        assert_eq!(
            dir.query("select * from 't.csv' limit 500 offset 99800", &format!("{mode} --count")).text(),
            "200\n"
        );
    }
}

#[test]
fn a_top_n_skips_the_row_groups_behind_its_threshold() {
    let dir = Dir::new();
    let values = (0..200_000).map(|row| Some(row).filter(|&row| row != 150_000));
    let groups = WriterProperties::builder().set_max_row_group_row_count(Some(10_000)).build();
    dir.write_parquet_with(
        "t.parquet",
        vec![("n", Arc::new(Int64Array::from_iter(values)) as ArrayRef)],
        groups,
    );
    assert_eq!(dir.query("select n from 't.parquet' order by n limit 2", "--workers 1").text(), "n\n0\n1\n");
    assert!(total(&dir.report(), "rows_not_decoded") >= 180_000);
    assert_eq!(
        dir.query("select n from 't.parquet' order by n nulls first limit 2", "--workers 1").text(),
        "n\n\"\"\n0\n"
    );
}

#[test]
fn rows_of_several_times_the_cap_are_sorted_within_it() {
    let dir = scattered(500_000, 400);
    let expected = lines(0..500_000, 400);
    for flags in ["--workers 2", "--processes 3 --workers 1"] {
        assert_eq!(
            dir.query_within("select * from 't.csv' order by n", &format!("{flags} -o out.csv"), 64),
            500_000
        );
        assert!(dir.read("out.csv") == expected.as_bytes(), "{flags}");
        assert!(total(&dir.report(), "sorted_runs") > 3);
    }
}

#[test]
fn text_whose_first_row_is_long_is_sorted_as_text() {
    let dir = Dir::new();
    let long = "b".repeat(400_000);
    dir.write("t.csv", format!("t\n{long}\nc\na\n"));
    assert!(dir.query("select t from 't.csv' order by t", "").text() == format!("t\na\n{long}\nc\n"));
}
