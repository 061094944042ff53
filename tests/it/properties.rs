//! Whatever the inputs and the settings, the result is SQLite's.

use std::cell::RefCell;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, DictionaryArray, Int32Array, StringArray};
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};

use crate::harness::{Dir, each, total};
use crate::oracle::{self, KINDS, assert_same};

/// What a random table is like.
#[derive(Clone, Copy, Debug)]
struct Shape {
    rows: usize,
    /// Without a number, no key is repeated.
    distinct: Option<usize>,
    hot_percent: u8,
    longest: usize,
    seed: u64,
}

fn any_shape() -> impl Strategy<Value = Shape> {
    let sizes =
        (select(vec![0, 1, 40, 900, 900, 4000, 4000]), select(vec![Some(300), Some(1000), Some(5000), None]));
    (sizes, select(vec![0, 0, 30, 90]), select(vec![10, 200, 200, 6000, 50_000]), any::<u64>()).prop_map(
        |((rows, distinct), hot_percent, longest, seed)| Shape { rows, distinct, hot_percent, longest, seed },
    )
}

impl Shape {
    /// Each side has its own hot key, and the other has a few rows of it.
    fn csv(self, value: &str, hot: usize) -> String {
        let mut rng = fastrand::Rng::with_seed(self.seed);
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(["k", "j", value]).unwrap();
        for row in 0..self.rows {
            let key = match self.distinct {
                Some(_) if rng.u8(..100) < self.hot_percent => hot,
                Some(distinct) => rng.usize(..distinct),
                None => row * 7919 % 5003,
            };
            let (long, is_null) = (key != hot && key > 1 && rng.u8(..100) == 0, rng.u8(..100) == 0);
            let text = ["x", "é", ",", "\"", "\n"][rng.usize(..5)]
                .repeat(rng.usize(..if long { self.longest } else { self.longest.min(100) }));
            let (key, second) = (
                if is_null { String::new() } else { key.to_string() },
                ["a", "a", "a", "1", ""][rng.usize(..5)],
            );
            writer.write_record([&key, second, &format!("{row}{text}")]).unwrap();
        }
        String::from_utf8(writer.into_inner().unwrap()).unwrap()
    }
}

/// Writes a table in a format, and gives the file's name. An empty field is null in each.
fn save(dir: &Dir, name: &str, csv: &str, format: &str) -> String {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let names: Vec<_> = reader.headers().unwrap().iter().map(String::from).collect();
    let rows: Vec<_> = reader.records().map(Result::unwrap).collect();
    let cells =
        |column: usize| rows.iter().map(move |row| Some(&row[column]).filter(|cell| !cell.is_empty()));
    let keys = || cells(0).map(|key| key.map(|key| key.parse::<i32>().unwrap()));
    let file = format!("{name}.{}", format.split('-').next().unwrap());
    match format {
        // Without a row, JSON Lines would have no columns.
        "jsonl" if !rows.is_empty() => {
            let line = |((key, second), value): ((Option<i32>, Option<&str>), Option<&str>)| {
                let [key, second, value] = [json!(key), json!(second), json!(value)];
                format!("{{\"{}\":{key},\"{}\":{second},\"{}\":{value}}}\n", names[0], names[1], names[2])
            };
            dir.write(&file, keys().zip(cells(1)).zip(cells(2)).map(line).collect::<String>())
        }
        "parquet-plain" | "parquet-dictionary" => {
            let has_dictionaries = format == "parquet-dictionary";
            let second: ArrayRef = match has_dictionaries {
                true => Arc::new(cells(1).collect::<DictionaryArray<Int32Type>>()),
                false => Arc::new(cells(1).collect::<StringArray>()),
            };
            let columns: [ArrayRef; 3] = [
                Arc::new(keys().collect::<Int32Array>()),
                second,
                Arc::new(cells(2).collect::<StringArray>()),
            ];
            let properties = WriterProperties::builder()
                .set_dictionary_enabled(has_dictionaries)
                .set_compression(Compression::SNAPPY)
                .set_max_row_group_row_count(Some(rows.len() / 5 + 1))
                .set_write_batch_size(50)
                .set_data_page_row_count_limit(100);
            dir.write_parquet_with(
                &file,
                names.iter().map(String::as_str).zip(columns).collect(),
                properties.build(),
            )
        }
        _ => return format!("{name}.csv"),
    };
    file
}

fn flag(name: &'static str, values: &'static str) -> impl Strategy<Value = String> {
    select(values.split(' ').collect::<Vec<_>>()).prop_map(move |value| format!("--{name} {value}"))
}

/// The counters of the paths that a join takes only when it is left to suit itself to its inputs.
const ADAPTIVE_PATHS: [&str; 3] = ["rows_probed_in_place", "rows_held_in_columns", "repeated_keys_dropped"];

/// Checks joins under small budgets of frames.
fn check_tuned(cases: u32, seed: u64, flags: impl Strategy<Value = String>) {
    let tuned = (flag("frames", "8 8 9 16 70 400"), flags);
    let reports = check(
        cases,
        seed,
        any_shape,
        tuned.prop_map(|(frames, flags)| format!("{frames} --frame-size 4KiB {flags}")),
    );
    assert!(reports.iter().any(|report| total(report, "partitions_spilled") > 0));
    for path in ADAPTIVE_PATHS {
        assert!(reports.iter().all(|report| total(report, path) == 0), "{path}");
    }
}

/// Gives each case's report.
fn check<S: Strategy<Value = Shape>>(
    cases: u32,
    seed: u64,
    shape: impl Fn() -> S,
    flags: impl Strategy<Value = String>,
) -> Vec<Value> {
    let reports = RefCell::new(Vec::new());
    let common =
        [flag("build", "auto left right"), flag("hash-bits", "40 40 40 6 1 0"), flag("seed", "1 2 3")];
    let join =
        (select(&KINDS[..]), 1..=2usize, any::<[bool; 2]>(), select(vec!["csv", "csv", "parquet", "count"]));
    let input = || select(vec!["csv", "csv", "jsonl", "parquet-plain", "parquet-dictionary"]);
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(
        &(shape(), shape(), join, common, flags, [input(), input()]),
        |(left, right, join, common, flags, formats)| {
            let (how, keys, [nulls_equal, stats], output) = join;
            let (left, right) = (left.csv("a", 0), right.csv("b", 1));
            // With one key, the second column is a value, and needs a name of its own.
            let right = if keys == 1 { right.replacen("k,j", "k,i", 1) } else { right };
            let (dir, expected) =
                (Dir::with(&left, &right), oracle::join(&left, &right, keys, how, nulls_equal));
            let (on, nulls) = (&"k,j"[..2 * keys - 1], if nulls_equal { "--nulls-equal" } else { "" });
            let inputs = [save(&dir, "l", &left, formats[0]), save(&dir, "r", &right, formats[1])].join(" ");
            let flags = format!(
                "{inputs} --on {on} --how {how} {nulls} {} {flags} --report report.json {}",
                common.join(" "),
                if stats { "--stats" } else { "" }
            );
            match output {
                "csv" => assert_same(&dir.join(&flags).table(), &expected, &flags),
                "count" => assert_eq!(
                    dir.join(&format!("{flags} --count")).text(),
                    format!("{}\n", expected.len() - 1),
                    "{flags}"
                ),
                _ => {
                    dir.join(&format!("{flags} -o out.parquet")).ok();
                    assert_same(&dir.parquet_table("out.parquet"), &expected, &flags);
                }
            }
            let report = dir.report();
            assert_eq!(report["rows"]["output"], expected.len() - 1);
            for (side, own, other) in
                [("left", &left, &right), ("right", &right, &left)].into_iter().filter(|_| stats)
            {
                let matched = oracle::join(own, other, keys, "semi", nulls_equal).len() - 1;
                assert_eq!(report["rows"]["matched"][side], matched, "{side}: {flags}");
            }
            assert!(
                each(&report, "peak_frames")
                    .iter()
                    .zip(each(&report, "frame_budget"))
                    .all(|(peak, budget)| *peak <= budget)
            );
            reports.borrow_mut().push(report);
            Ok(())
        },
    );
    outcome.unwrap();
    reports.into_inner()
}

/// More cases can be asked for, to search further.
pub fn cases(usual: u32) -> u32 {
    std::env::var("PROPTEST_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

#[test]
fn any_workers_budget_and_exchange_give_sqlites_rows() {
    let flags = [flag("workers", "1 2 3 5"), flag("exchange", "auto auto hash broadcast")];
    check_tuned(cases(150), 1, flags.prop_map(|flags| flags.join(" ")));
}

#[test]
fn any_algorithm_and_policies_give_sqlites_rows() {
    let victims = "largest-size largest-records largest-size-self median-size median-records smallest-size smallest-records \
                   smallest-size-self random half-empty least-fragmentation low-high record-size-ratio";
    let flags = [
        flag("workers", "1 2"),
        flag("algorithm", "dynamic-hybrid dynamic-hybrid dynamic-hybrid hybrid grace simple nested-loop"),
        flag("insertion", "append:8 append:1 first-fit first-fit:10% best-fit next-fit random:10%"),
        flag("growth", "no-grow-no-steal grow-steal"),
        flag("victim", victims),
        flag("partitions", "2 3 20 20 500"),
        flag("spill-compression", "auto none lz4"),
    ];
    let switches = "--disable=role-reversal --disable=reload --disable=best-match --disable=in-memory-rounds --disable=key-filter \
                    --fixed-partitions";
    let switches = subsequence(switches.split(' ').collect::<Vec<_>>(), 0..=3);
    check_tuned(
        cases(200),
        2,
        (flags, switches).prop_map(|(flags, switches)| format!("{} {}", flags.join(" "), switches.join(" "))),
    );
}

#[test]
fn any_processes_and_exchange_give_sqlites_rows() {
    let flags =
        [flag("processes", "1 2 3"), flag("workers", "1 2"), flag("exchange", "auto auto hash broadcast")];
    check_tuned(cases(70), 3, flags.prop_map(|flags| flags.join(" ")));
}

#[test]
fn joins_that_suit_themselves_to_their_inputs_give_sqlites_rows() {
    let flags = [
        flag("processes", "1 1 1 1 2"),
        flag("workers", "1 2 2 3 5"),
        flag("exchange", "auto auto auto broadcast"),
    ];
    let reports = check(cases(300), 4, any_shape, flags.prop_map(|flags| flags.join(" ")));
    for path in ADAPTIVE_PATHS.into_iter().chain(["rows_not_decoded"]) {
        assert!(reports.iter().any(|report| total(report, path) > 0), "{path}");
    }
}

#[test]
fn workers_that_probe_each_others_tables_give_sqlites_rows() {
    // Inputs this small share their tables only if no build key is repeated.
    let unique =
        || any_shape().prop_map(|shape| Shape { distinct: None, rows: shape.rows.max(900), ..shape });
    let reports = check(cases(120), 5, unique, flag("workers", "2 3 5"));
    let has_shared = |report: &&Value| {
        report["exchange"]["strategy"] == "hash" && total(report, "rows_probed_in_place") > 0
    };
    for how in KINDS {
        assert!(reports.iter().filter(has_shared).any(|report| report["plan"]["how"] == how), "{how}");
    }
}
