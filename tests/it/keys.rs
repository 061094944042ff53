//! How keys compare.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::*;
use arrow_schema::DataType;

use crate::harness::{Dir, TINY, keyed};

/// Joins two key columns, and gives the positions of the rows that match, as `left-right`.
fn matches(left: impl Array + 'static, right: impl Array + 'static) -> String {
    let dir = Dir::new();
    for (name, keys) in [("l", Arc::new(left) as ArrayRef), ("r", Arc::new(right))] {
        let positions = Arc::new(Int32Array::from_iter_values(0..keys.len() as i32));
        dir.write_parquet(&format!("{name}.parquet"), vec![("k", keys), (name, positions)]);
    }
    let rows = dir.join("l.parquet r.parquet --on k --select l,r").table();
    rows[1..].iter().map(|row| row.join("-")).collect::<Vec<_>>().join(" ")
}

fn decimals(values: Vec<i128>, scale: i8) -> Decimal128Array {
    Decimal128Array::from(values).with_precision_and_scale(38, scale).unwrap()
}

fn text(values: &[&str]) -> StringArray {
    StringArray::from(values.to_vec())
}

#[test]
fn numbers_compare_by_value_and_never_through_a_lossy_cast() {
    assert_eq!(matches(Int8Array::from(vec![-1, 5]), UInt64Array::from(vec![u64::MAX, 5])), "1-1");
    assert_eq!(
        matches(UInt64Array::from(vec![u64::MAX]), decimals(vec![i128::from(u64::MAX) * 100], 2)),
        "0-0"
    );
    assert_eq!(matches(decimals(vec![15, 20], 1), decimals(vec![1501, 1500, 2000], 3)), "0-1 1-2");
    assert_eq!(
        matches(Int64Array::from(vec![(1 << 53) + 1, 3]), Float64Array::from(vec![(1u64 << 53) as f64, 3.0])),
        "1-1"
    );
    assert_eq!(
        matches(
            Float32Array::from(vec![-0.0, f32::NAN, 0.1, 0.5]),
            Float64Array::from(vec![0.0, -f64::NAN, 0.1, 0.5])
        ),
        "0-0 1-1 3-3"
    );
    assert_eq!(matches(decimals(vec![1, 5], 1), Float64Array::from(vec![0.1, 0.5])), "1-1");
}

#[test]
fn instants_compare_across_units_and_zones_and_dictionaries_by_their_values() {
    let millis = TimestampMillisecondArray::from(vec![86_400_000, 1]).with_timezone("Europe/Paris");
    assert_eq!(
        matches(
            millis.clone(),
            TimestampNanosecondArray::from(vec![1_000_001, 1_000_000]).with_timezone("UTC")
        ),
        "1-1"
    );
    assert_eq!(matches(millis, Date32Array::from(vec![0, 1])), "0-1");
    assert_eq!(
        matches(DictionaryArray::<Int8Type>::from_iter([Some("b"), None, Some("a")]), text(&["a", "b", ""])),
        "0-1 2-0"
    );
}

#[test]
fn text_is_read_as_the_kind_of_value_that_it_faces() {
    assert_eq!(matches(text(&["007", "7.0", "7.5"]), Int32Array::from(vec![7])), "0-0 1-0");
    assert_eq!(matches(text(&["0.1"]), Float32Array::from(vec![0.1])), "0-0");
    assert_eq!(matches(text(&["1970-01-02", "3 Jan 1970"]), Date32Array::from(vec![2, 1])), "0-1 1-0");
    assert_eq!(
        matches(text(&["1970-01-01T01:00:01+01:00"]), TimestampMillisecondArray::from(vec![1000])),
        "0-0"
    );
    assert_eq!(matches(text(&["TRUE", "0"]), BooleanArray::from(vec![false, true])), "0-1 1-0");
}

#[test]
fn text_that_is_not_that_kind_and_kinds_that_differ_are_errors() {
    let dir = Dir::with("k,a\n1,\"two\nlines\"\nNA,q\n", "");
    dir.write_parquet("int.parquet", vec![("k", Arc::new(Int32Array::from(vec![1])))]);
    dir.write_parquet("date.parquet", vec![("k", Arc::new(Date32Array::from(vec![1])))]);
    dir.join("l.csv int.parquet --on k").fails(&["l.csv, line 4, column \"k\"", "\"NA\"", "--null"]);
    dir.join("l.csv int.parquet --on k --null NA --how anti").gives("k,a\nNA,q\n");
    dir.join("int.parquet date.parquet --on k").fails(&["a number", "a date"]);
    dir.join("l.csv int.parquet --on k --key-type date").fails(&["--key-type date"]);
}

#[test]
fn a_shared_key_that_both_sides_fill_gets_a_type_that_holds_both() {
    let dir = Dir::with("k\n07\n9\n", "");
    dir.write_parquet("narrow.parquet", vec![("k", Arc::new(Int8Array::from(vec![-1, 7])))]);
    dir.write_parquet("wide.parquet", vec![("k", Arc::new(UInt32Array::from(vec![7, u32::MAX])))]);
    for (other, data_type, keys) in
        [("wide.parquet", DataType::Int64, "4294967295"), ("l.csv", DataType::Utf8, "9")]
    {
        dir.join(&format!("narrow.parquet {other} --on k --how full -o out.parquet")).ok();
        assert_eq!(dir.open_parquet("out.parquet").schema().field(0).data_type(), &data_type);
        assert_eq!(dir.parquet_table("out.parquet"), crate::harness::table(&format!("k\n-1\n7\n{keys}\n")));
    }
}

#[test]
fn the_parts_of_a_composite_key_do_not_run_together() {
    let long = "x".repeat(300);
    let dir =
        Dir::with(format!("k,j,a\nab,c,p\n{long},y,q\n"), format!("k,j,b\na,bc,x\n{long},y,y\n{long}y,,z\n"));
    dir.pair("--on k --on j --nulls-equal --select a,b").gives("a,b\nq,y\n");
}

#[test]
fn flags_loosen_the_comparison_but_not_the_values() {
    let dir = Dir::with("k,j\n Straße\u{a0},1.50\n", "k,j,b\nSTRASSE,1.5,x\n");
    dir.pair("--on k,j --ignore-case --trim --key-type text,number").gives("k,j,b\n Straße\u{a0},1.50,x\n");
    let dir = Dir::with("k\n01/02/2024\n", "k,b\n2024-02-01,x\n2024-01-02,y\n");
    dir.pair("--on k --key-type date").fails(&["l.csv, line 2", "01/02/2024", "--date-order"]);
    dir.pair("--on k --key-type date --date-order dmy").gives("k,b\n01/02/2024,x\n");
    let dir = Dir::with("k;a\n1.234;p\n", "k\n1234\n");
    dir.pair("--on k --key-type number").fails(&["1.234", "--decimal-mark"]);
    dir.pair("--on k --key-type number --left-decimal-mark ,").gives("k,a\n1.234,p\n");
}

#[test]
fn a_null_token_is_written_back_in_text_and_is_null_in_typed_output() {
    let dir = Dir::with("k,a\nNA,NA\n", "k\nNA\n");
    dir.pair("--on k --null NA --how anti").gives("k,a\nNA,NA\n");
    assert_eq!(
        dir.pair("--on k --null NA --how anti --output-format jsonl").text(),
        "{\"k\":null,\"a\":null}\n"
    );
}

#[test]
fn validation_finds_one_repeat_among_many_keys_on_the_side_that_it_names() {
    let unique = keyed("k,a", 20_000, 10, |row| row) + ",null\n,null\n";
    let dir = Dir::with(
        &unique,
        keyed("k,b", 20_001, 10, |row| if row == 20_000 { 112_345 } else { row + 100_000 }),
    );
    for flags in [TINY, "--workers 3", "--processes 2"] {
        dir.pair(&format!("--on k --validate 1:m --count {flags}")).gives("0\n");
        for rule in ["1:1", "m:1"] {
            dir.pair(&format!("--on k --validate {rule} {flags}"))
                .fails(&["right input, r.csv", "\"112345\""]);
        }
    }
    dir.pair("--on k --validate 1:m --nulls-equal").fails(&["left input"]);
    dir.write("r.csv", keyed("k,b", 20_000, 10, |_| 5))
        .pair(&format!("--on k --validate m:1 {TINY}"))
        .fails(&["\"5\""]);
}

#[test]
fn a_join_that_matches_nothing_hints_at_the_flag_that_would_help() {
    let cases = [
        ("Ab", "aB", "--ignore-case"),
        ("a ", "a", "--trim"),
        ("007", "7", "--key-type number"),
        ("1.0", "1", "--key-type number"),
    ];
    for (left, right, flag) in cases {
        let dir = Dir::with(format!("k\n{left}\n"), format!("k\n{right}\n"));
        assert!(dir.pair("--on k --count").gives("0\n").contains(&format!("{flag} would match")), "{flag}");
        assert_eq!(dir.pair(&format!("--on k --count {flag}")).gives("1\n"), "");
    }
    assert!(!Dir::with("k\na\n", "k\nb\n").pair("--on k --count").gives("0\n").contains("--"));
}

#[test]
fn infinite_dates_and_timestamps_are_equal_in_text_and_in_any_unit_but_nanoseconds() {
    let days = Date32Array::from(vec![i32::MAX, -i32::MAX, i32::MAX - 1]);
    let counts = vec![i64::MAX, -i64::MAX];
    let words = text(&["infinity", "-Infinity", "2262-04-11 23:47:16.854775807"]);
    assert_eq!(matches(days.clone(), text(&["infinity", "-infinity"])), "0-0 1-1");
    assert_eq!(matches(days, TimestampMicrosecondArray::from(counts.clone())), "0-0 1-1");
    assert_eq!(matches(words.clone(), TimestampMillisecondArray::from(counts.clone())), "0-0 1-1");
    assert_eq!(matches(words, TimestampNanosecondArray::from(counts)), "2-0");
}

#[test]
fn database_spellings_meet_iso_ones() {
    let dir = Dir::with("k,a\n05JAN2024,p\ninfinity,q\n-infinity,r\n", "k,b\n2024-01-05,x\nInfinity,y\n");
    dir.pair("--on k --key-type date").gives("k,a,b\n05JAN2024,p,x\ninfinity,q,y\n");
    let spellings =
        text(&["2024-01-05-13.30.00.000000", "Jan  5 2024  1:30PM", "05/Jan/2024:13:30:00 +0100"]);
    assert_eq!(matches(spellings, TimestampMillisecondArray::from(vec![1_704_461_400_000])), "0-0 1-0");
    Dir::with("k\n2024-11-03 01:30:00 America/New_York\n", "k\n2024-11-03\n")
        .pair("--on k --key-type timestamp")
        .fails(&["l.csv, line 2", "two ways", "offset"]);
}
