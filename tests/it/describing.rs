//! `spilljoin describe`, and the library's `Input::describe`.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, Date32Array, Int32Array, Int64Array, RecordBatch, RecordBatchIterator, StringArray,
};
use spilljoin::{Description, Input};

use crate::harness::{Dir, keyed};

fn columns(description: &Description) -> Vec<String> {
    description.columns.iter().map(|column| format!("{} {}", column.name, column.type_name)).collect()
}

fn first_rows(description: &Description) -> Vec<Vec<Option<&str>>> {
    description.first_rows.iter().map(|row| row.iter().map(Option::as_deref).collect()).collect()
}

#[test]
fn text_is_described_with_its_kinds_its_dialect_and_its_first_rows() {
    let dir = Dir::new();
    dir.write("a.csv", b"id;price;day;at;name\n1;2,50;31/01/2024;08:30;Andr\xe9\n2;NA;01/02/2024;09:00;\n");
    let expected = "\
input        a.csv
format       csv
delimiter    ;
quote        \"
encoding     windows-1252
compression  none
header       yes
files        1 (74B)
rows         2

Columns:
  id     number
  price  number
  day    date
  at     time
  name   text

First rows:
  id  price  day         at     name
  1   2,50   31/01/2024  08:30  André
  2   NULL   01/02/2024  09:00  NULL
";
    assert_eq!(dir.run("spilljoin describe a.csv --null NA --quiet").text(), expected);
    let noted = dir.run("spilljoin describe a.csv --null NA").text();
    assert!(noted.contains("\"price\" of a.csv is read with a decimal comma"), "{noted}");
    let typed = dir.run("spilljoin describe a.csv --infer-types").text();
    assert!(typed.contains("id     bigint\n"), "{typed}");
}

#[test]
fn typed_files_are_merged_and_a_column_whose_types_clash_does_not_hide_the_others() {
    let dir = Dir::new();
    let day = Arc::new(Date32Array::from(vec![Some(1), None]));
    let numbers = || Arc::new(Int32Array::from(vec![1, 2]));
    let text = Arc::new(StringArray::from(vec!["x"]));
    dir.write_parquet("t/y=7/a.parquet", vec![("k", numbers()), ("day", day), ("odd", numbers())])
        .write_parquet("t/y=8/b.parquet", vec![("k", Arc::new(Int64Array::from(vec![3]))), ("odd", text)]);
    let found = Input::path(dir.path("t")).describe().unwrap();
    assert_eq!(columns(&found), ["k bigint", "day date", "odd unknown", "y number"]);
    let rows = [
        [Some("1"), Some("1970-01-02"), None, Some("7")],
        [Some("2"), None, None, Some("7")],
        [Some("3"), None, None, Some("8")],
    ];
    assert_eq!(first_rows(&found), rows);
    assert_eq!((found.format.as_str(), found.rows, found.rows_are_exact), ("parquet", Some(3), true));
    assert_eq!(found.files, [dir.path("t/y=7/a.parquet"), dir.path("t/y=8/b.parquet")]);
    assert!(found.notes.iter().any(|note| note.contains("odd")), "{found}");
}

#[test]
fn json_batches_and_pipes_are_described_too() {
    let dir = Dir::new();
    dir.write("a.jsonl", "{\"k\": 1, \"tags\": [1], \"day\": \"2024-01-02\"}\n{\"ok\": true}\n");
    let found = Input::path(dir.path("a.jsonl")).describe().unwrap();
    assert_eq!(columns(&found), ["k bigint", "tags json", "day date", "ok boolean"]);
    assert_eq!(
        first_rows(&found),
        [[Some("1"), Some("[1]"), Some("2024-01-02"), None], [None, None, None, Some("true")]]
    );

    let batch = RecordBatch::try_from_iter([("k", Arc::new(Int32Array::from(vec![7])) as ArrayRef)]).unwrap();
    let endless = RecordBatchIterator::new(std::iter::repeat(batch.clone()).map(Ok), batch.schema());
    let found = Input::batches(endless).describe().unwrap();
    assert_eq!((first_rows(&found), found.rows, found.files.len()), (vec![vec![Some("7")]; 5], None, 0));

    let piped = dir.run("spilljoin describe - --no-header < <(yes 1,a)").text();
    for words in ["standard input", "header       no", "rows         unknown", "1  number", "  1  a\n"] {
        assert!(piped.contains(words), "{piped}");
    }
}

#[test]
fn a_large_input_is_estimated_within_the_cap() {
    let dir = Dir::with(keyed("k,a", 600_000, 100, |row| 1_000_000 + row), "");
    let found = Input::path(dir.path("l.csv")).describe().unwrap();
    assert!(!found.rows_are_exact && found.rows.unwrap().abs_diff(600_000) < 30_000, "{found}");

    let refusal = dir.run("spilljoin describe l.csv --memory 8MiB").fails(&["too little to describe"]);
    let advised = refusal.split("--memory ").nth(1).unwrap().split(' ').next().unwrap();
    // The reader of the long output waits, so that the process's peak can be read after all of its work.
    let names: Vec<_> = (0..2000).map(|column| format!("column {column:060}")).collect();
    dir.write("wide.csv", format!("{}\n", names.join(",")).repeat(400));
    dir.run(&format!("spilljoin describe l.csv --memory {advised}")).ok();
    let mut child = dir.shell("exec spilljoin describe wide.csv l.csv --memory 48MiB").spawn().unwrap();
    crate::harness::await_output(&mut child);
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let peak_kib: u64 =
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
    crate::harness::finish(child).ok();
    assert!(peak_kib < 48 << 10, "{peak_kib}");
}

#[test]
fn a_batch_that_the_cap_cannot_hold_is_not_read_and_a_huge_value_is_cut() {
    let dir = Dir::new();
    let huge = arrow_array::BinaryArray::from_iter_values([vec![b'x'; 30 << 20]]);
    dir.write_arrow("a.arrow", vec![("b", Arc::new(huge))]);
    let within = |mib: u64| {
        spilljoin::Describe::new(Input::path(dir.path("a.arrow"))).memory(mib << 20).run().unwrap()
    };
    let short = within(48);
    assert_eq!((columns(&short), short.first_rows.len()), (vec!["b blob".into()], 0));
    assert!(short.notes[0].contains("raise --memory"), "{short}");
    assert_eq!(within(256).first_rows, [[Some("x".repeat(80) + "…")]]);
}

#[test]
fn users_text_stays_text_on_a_terminal() {
    let dir = Dir::new();
    dir.write("t/\u{1b}[31m.csv", "k;\u{1b}[2Jname\n1;\"two\nlines \u{9b}\u{202e}\"\n");
    let shown = dir.run("spilljoin describe t").text();
    assert!(!shown.contains(['\u{1b}', '\u{9b}', '\u{202e}']), "{shown:?}");
    assert!(shown.contains(r"two\nlines \u{9b}\u{202e}") && shown.contains(r"t/\u{1b}[31m.csv"), "{shown}");
}

#[test]
fn an_input_that_cannot_be_read_is_the_error_that_a_join_would_give() {
    let dir = Dir::with("k,a\n1,p\n2,q\n3,r\n4,s,t\n", "");
    dir.run("spilljoin describe l.csv").fails(&["l.csv", "line 5"]);
    dir.run("spilljoin describe r.csv").fails(&["r.csv"]);
    dir.run("spilljoin describe '*.absent'").fails(&["*.absent"]);
    assert_eq!(dir.run("spilljoin describe l.csv --quote , ").code, Some(2));
}
