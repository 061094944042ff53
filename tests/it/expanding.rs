//! Values that take far more room once they are decoded, repeated or escaped still keep the cap.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::*;
use arrow_schema::{DataType, Field, UnionFields};
use parquet::file::properties::WriterProperties;

use crate::harness::{Dir, keyed, total};
use crate::memory::within;
use crate::oracle::{self, assert_same};

fn keys(rows: i64) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(0..rows))
}

fn union_of(text: &str) -> ArrayRef {
    let fields = UnionFields::try_new([0], [Field::new("text", DataType::Utf8, true)]).unwrap();
    let texts: ArrayRef = Arc::new(StringArray::from(vec![text]));
    Arc::new(UnionArray::try_new(fields, vec![0].into(), Some(vec![0].into()), vec![texts]).unwrap())
}

fn lines(dir: &Dir, name: &str) -> Vec<String> {
    String::from_utf8(dir.read(name)).unwrap().lines().map(String::from).collect()
}

#[test]
fn a_long_string_that_fills_a_dictionarys_page_is_not_written_out_for_each_row() {
    let left = keyed("k,a", 11_000, 1, |row| row.saturating_sub(5000));
    let right = format!("k,b\n0,{}{}", "x".repeat(30_000), keyed("", 6000, 100, |row| row + 1));
    let dir = Dir::with(&left, &right);
    within(&dir, 96, "l.csv r.csv --on k --build right --workers 1 -o out.parquet", false);
    assert_same(&dir.parquet_table("out.parquet"), &oracle::join(&left, &right, 1, "inner", false), "");
}

#[test]
fn nulls_of_a_large_fixed_size_are_written_a_few_at_a_time() {
    const WIDTH: i32 = 50_000;
    let vectors = [Some((0..WIDTH).map(|item| Some(item as f32))), None];
    let vectors = Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(vectors, WIDTH));
    // Half of the nulls are the second vector, and half pad rows that have no partner.
    let dir = Dir::with(keyed("k,a", 1200, 1, |row| if row == 0 { 0 } else { 1 + row / 600 }), "");
    dir.write_arrow("r.arrow", vec![("k", keys(2)), ("vector", vectors)]);
    within(&dir, 64, "l.csv r.arrow --on k --how left --build right --workers 1 -o out.jsonl", false);
    let lines = lines(&dir, "out.jsonl");
    assert_eq!(lines.iter().filter(|line| line.ends_with(r#""vector":null}"#)).count(), 1199);
    assert_eq!(lines.iter().filter(|line| line.ends_with(",49999.0]}")).count(), 1);
}

#[test]
fn a_long_union_with_many_partners_is_written_a_few_at_a_time() {
    let text = "x".repeat(200_000);
    let dir = Dir::with("", keyed("k,b", 600, 1, |_| 0));
    dir.write_arrow("l.arrow", vec![("k", keys(1)), ("either", union_of(&text))]);
    within(&dir, 64, "l.arrow r.csv --on k --build right --workers 1 -o out.jsonl", false);
    assert_eq!(lines(&dir, "out.jsonl").iter().filter(|line| line.contains(&text)).count(), 600);
}

#[test]
fn types_that_parquet_lacks_are_refused_by_their_columns_name() {
    let empty = FixedSizeBinaryArray::new_null(0, 1);
    for column in [union_of("x"), Arc::new(empty)] {
        let nested = Arc::new(StructArray::try_from(vec![("inner", column.clone())]).unwrap());
        for column in [column, nested] {
            let dir = Dir::with("", "k\n0\n");
            dir.write_arrow("l.arrow", vec![("k", keys(1)), ("odd", column)]);
            dir.join("l.arrow r.csv --on k -o out.parquet").fails(&["Parquet has no type", "\"odd\""]);
        }
    }
}

#[test]
fn long_values_full_of_escapes_are_rendered_once() {
    const LENGTH: usize = 8_000_000;
    let long = "\x01".repeat(LENGTH);
    let dir = Dir::with(format!("k,a\n0,short\n1,{long}\n2,\n3,{long}\n"), "k\n0\n1\n2\n3\n");
    within(&dir, 128, "l.csv r.csv --on k --workers 1 -o out.jsonl", false);
    let escaped = format!("\"{}\"", "\\u0001".repeat(LENGTH));
    let values = ["\"short\"", &escaped, "null", &escaped].into_iter().enumerate();
    let mut lines = lines(&dir, "out.jsonl");
    lines.sort();
    assert!(lines.into_iter().eq(values.map(|(key, value)| format!(r#"{{"k":"{key}","a":{value}}}"#))));
}

#[test]
fn pages_that_are_one_long_run_are_not_sifted_into_many_indices() {
    const GROUP_ROWS: i64 = 500_000;
    let sevens: ArrayRef = Arc::new(Int8Array::from(vec![7; 2 * GROUP_ROWS as usize]));
    let tenths = Arc::new(Int64Array::from_iter_values((0..2 * GROUP_ROWS).map(|row| row % 10)));
    let names: Vec<_> = (0..200).map(|column| format!("c{column}")).collect();
    let mut columns: Vec<_> = names.iter().map(|name| (name.as_str(), sevens.clone())).collect();
    columns.push(("k", tenths));
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(GROUP_ROWS as usize))
        .set_data_page_row_count_limit(usize::MAX);
    let dir = Dir::with("", "k\n3\n");
    dir.write_parquet_with("l.parquet", columns, properties.build());
    assert_eq!(within(&dir, 64, "l.parquet r.csv --on k --workers 1 -o out.parquet", false), 100_000);
    assert_eq!(total(&dir.report(), "rows_not_decoded"), 0);
}

#[test]
fn staging_keeps_one_copy_of_a_long_value_that_many_rows_share() {
    const ROWS: i64 = 100_000;
    let long = "x".repeat(600_000);
    let is_long = |row: i64| (500..750).contains(&row);
    // Many short entries hide the long one in the dictionary's average, so batches stay large.
    let entries = (0..5000).map(|entry| if entry == 0 { long.clone() } else { entry.to_string() });
    let entry = |row| if is_long(row) { 0 } else { (row % 5000).max(1) as i32 };
    let indices = Int32Array::from_iter_values((0..ROWS).map(entry));
    let texts: ArrayRef = Arc::new(StringViewArray::from_iter_values(entries));
    let texts = arrow_cast::cast(&DictionaryArray::new(indices, texts), &DataType::Utf8View).unwrap();
    let names: Vec<_> = (0..30).map(|column| format!("c{column}")).collect();
    let mut columns = vec![("k", keys(ROWS)), ("text", texts)];
    columns.extend(names.iter().map(|name| (name.as_str(), keys(ROWS))));
    let dir = Dir::with("", "k\n499\n500\n750\n");
    dir.write_parquet_with("l.parquet", columns, WriterProperties::default());
    within(&dir, 128, "l.parquet r.csv --on k --workers 1 -o out.parquet", false);
    assert!(dir.report()["notes"].to_string().contains("scratch file"));
    let batch = dir.open_parquet("out.parquet").build().unwrap().next().unwrap().unwrap();
    assert!(batch["text"].as_string_view().iter().flatten().eq(["499", &long, "750"]));
}
