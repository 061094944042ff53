//! Filters, and the parts of an input that they spare reading.

use std::sync::Arc;

use arrow_array::{
    Date32Array, Decimal128Array, Float64Array, Int32Array, StringArray, TimestampMillisecondArray,
    UInt32Array,
};
use parquet::file::properties::WriterProperties;

use crate::harness::Dir;

fn counted(dir: &Dir, counter: &str) -> u64 {
    dir.report()["workers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|worker| worker[counter]["left"].as_u64().unwrap())
        .sum()
}

#[test]
fn row_groups_that_a_filter_rules_out_are_not_read() {
    let dir = Dir::with("", "k\n1\n");
    let rows = || 0..100;
    let decimals = Decimal128Array::from_iter_values(rows().map(|row| i128::from(row) * 150 - 3000));
    dir.write_parquet_with(
        "l.parquet",
        vec![
            ("k", Arc::new(Int32Array::from_iter_values(rows()))),
            ("u", Arc::new(UInt32Array::from_iter_values(rows().map(|row| row as u32 * 40_000_000)))),
            (
                "f",
                Arc::new(Float64Array::from_iter_values(
                    rows().map(|row| if row == 5 { f64::NAN } else { row.into() }),
                )),
            ),
            ("d", Arc::new(decimals.with_precision_and_scale(30, 2).unwrap())),
            (
                "s",
                Arc::new(StringArray::from_iter(rows().map(|row| (row < 85).then(|| format!("é{row:02}"))))),
            ),
            ("day", Arc::new(Date32Array::from_iter_values(rows()))),
            (
                "at",
                Arc::new(
                    TimestampMillisecondArray::from_iter_values(rows().map(|row| i64::from(row) * 1000))
                        .with_timezone("UTC"),
                ),
            ),
        ],
        WriterProperties::builder().set_max_row_group_row_count(Some(10)).build(),
    );
    let long_list: Vec<_> = (20..40).map(|key| key.to_string()).collect();
    for (filter, rows, pruned) in [
        ("k between 15 and 24", 10, 8),
        ("k < 9.5 or 95 <= k", 15, 8),
        ("k in (3, 77)", 2, 8),
        (&format!("k in ({})", long_list.join(",")), 20, 8),
        ("u > 3000000000", 24, 7),
        ("f < 10", 9, 9),
        ("f > 95", 5, 0),
        ("d <= -15.5", 10, 9),
        ("s >= 'é80'", 5, 9),
        ("s is null", 15, 8),
        ("s is not null and k <> 3", 84, 1),
        ("day >= date '1970-04-01'", 10, 9),
        ("\\\"at\\\" < '1970-01-01 01:00:10+01'", 10, 9),
        ("k % 50 = 0", 2, 0),
        ("not k > 9", 10, 0),
    ] {
        dir.join(&format!(
            "l.parquet r.csv --on k --how left --left-filter \"{filter}\" --count --report report.json"
        ))
        .gives(&format!("{rows}\n"));
        assert_eq!(
            (counted(&dir, "splits_pruned"), counted(&dir, "rows_scanned")),
            (pruned, rows),
            "{filter}"
        );
        assert_eq!(counted(&dir, "rows_excluded"), 100 - 10 * pruned - rows, "{filter}");
    }
}

#[test]
fn partition_folders_that_a_filter_rules_out_are_not_read() {
    let dir = Dir::with("", "k\n1\n");
    dir.write("l/year=9/a.csv", "k,a\n1,p\n1,2,3\n").write("l/year=10/a.csv", "k,a\n1,q\n1,r\n");
    dir.write("l/year=__HIVE_DEFAULT_PARTITION__/a.csv", "k,a\n1,s\n");
    dir.join("l r.csv --on k --left-filter \"year + 1 > 10 and a <> 'r'\" --select a --report report.json")
        .gives("a\nq\n");
    assert_eq!(counted(&dir, "splits_pruned"), 2);
    dir.join("l r.csv --on k --left-filter 'year is null' --select a").gives("a\ns\n");
    // A condition may spare reading them only if their rows are not wanted alone.
    dir.join("l r.csv --on k --condition 'year = 10' --select a").gives("a\nq\nr\n");
    dir.join("l r.csv --on k --condition 'year = 10' --how left").fails(&["year=9"]);
}

#[test]
fn a_filter_comes_before_keys_are_read_or_validated_and_its_terms_guard_each_other() {
    let dir = Dir::with("k,kind,v\n1,n,5\nnone,t,x\n1,t,x\n2,n,NA\n", "k\n1\n2\n");
    let flags = "--on k --key-type number --validate 1:1 --null NA --select v";
    dir.pair(&format!("{flags} --left-filter \"kind = 'n' and v > 3\"")).gives("v\n5\n");
    dir.pair(&format!("{flags} --left-filter \"kind = 'n'\" --left-filter 'l.v > 3'")).gives("v\n5\n");
    dir.pair(&format!("{flags} --left-filter \"case when kind = 't' then false else v > 3 end\""))
        .gives("v\n5\n");
    dir.pair(&format!("{flags} --left-filter 'try_cast(v as int) > 3'")).gives("v\n5\n");
}

#[test]
fn text_is_read_as_what_it_faces_and_passes_through_unchanged() {
    let dir =
        Dir::with("k;n;day\n1;007,50;31.12.2024\n1;1e30;01.02.2023\n1;0,1;2024-12-31 10:00\n", "k\n1\n");
    let selected = |filter: &str| {
        dir.pair(&format!("--on k --decimal-mark , --date-order dmy --select n --left-filter \"{filter}\""))
    };
    selected("n = 7.5").gives("n\n\"007,50\"\n");
    selected("n + 0.2 = 0.3").gives("n\n\"0,1\"\n");
    selected("n > 9223372036854775807").gives("n\n1e30\n");
    selected("day > date '2024-12-31'").gives("n\n\"0,1\"\n");
    selected("extract(month from day) = 2").gives("n\n1e30\n");
}

#[test]
fn maintain_keeps_a_join_with_filters_and_a_condition_current() {
    let dir = Dir::with("k,x\n1,5\n1,5\n1,0\n", "k,y\n1,9\n");
    let change = |side, diff, row| {
        format!("{{\"side\": \"{side}\", \"diff\": {diff}, \"row\": {row}}}\n{{\"commit\": true}}\n")
    };
    let changes = [
        change("right", 1, r#"{"k": 1, "y": 2}"#),
        change("right", 1, r#"{"k": 1, "y": 3}"#),
        change("right", -1, r#"{"k": 1, "y": 2}"#),
        change("left", 1, r#"{"k": 1, "x": -4}"#),
        change("right", -1, r#"{"k": 1, "y": 3}"#),
    ];
    dir.write("changes", changes.concat());
    let run = |flags: &str| {
        dir.run(&format!("spilljoin maintain l.csv r.csv --changes changes --left-filter 'x > 0' {flags}"))
    };
    let lines = |flags: &str| {
        let text = run(flags).text();
        let changes = text
            .lines()
            .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap())
            .filter(|line| line["row"].is_object());
        let mut net = std::collections::BTreeMap::new();
        for line in changes {
            *net.entry(format!("{} {}", line["batch"], line["row"]["v"].as_str().unwrap_or("-")))
                .or_insert(0) += line["diff"].as_i64().unwrap();
        }
        net.into_iter().map(|(row, diff)| format!("{row} {diff}")).collect::<Vec<_>>().join(", ")
    };
    let condition = "--condition 'x::int > y'";
    assert_eq!(
        lines(&format!("--on k {condition} --how left --select 'y as v'")),
        "0 - 2, 1 - -2, 1 2 2, 2 3 2, 3 2 -2, 5 - 2, 5 3 -2"
    );
    assert_eq!(lines(&format!("{condition} --how semi --select 'x as v'")), "1 5 2, 5 5 -2");
    assert_eq!(
        lines(&format!("--on k {condition} --how right --select 'x as v'")),
        "0 - 1, 1 5 2, 2 5 2, 3 5 -2, 5 5 -2"
    );
    for flag in ["--asof x=y", "--keep-order", "--indicator"] {
        let ended = run(&format!("--on k {flag}"));
        assert!(ended.code == Some(2) && ended.stderr.contains(flag.split(' ').next().unwrap()), "{ended:?}");
    }
}

#[test]
fn a_join_by_order_finds_a_key_whose_bytes_with_its_values_are_as_many_as_an_integers() {
    for key in ["ABCD", "ABCDE", "ABCDEF"] {
        let dir = Dir::with(format!("k,t\n{key},1\n{key},2\nx,3\n"), format!("k,t,v\n{key},0,hit\n"));
        for order in ["--asof t", "--condition 'l.t::int >= r.t::int'"] {
            dir.pair(&format!("--on k {order} --select v --workers 1")).gives("v\nhit\nhit\n");
        }
    }
}
