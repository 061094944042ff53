//! A column without a type has one kind and one spelling in the whole input.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{ArrayRef, DictionaryArray, RecordBatch, RecordBatchIterator, StringArray};
use arrow_schema::{DataType, Field, Schema};
use spilljoin::{Input, Join};

use crate::harness::{Dir, Ended, table};

const MODES: [&str; 3] = ["--workers 1", "--workers 3 --frames 8 --frame-size 4KiB", "--processes 2"];

/// A directory whose `t.tsv` has these values in `v`, and their positions in `k`.
fn with_values(values: &str) -> Dir {
    let rows: String =
        values.split('|').enumerate().map(|(row, value)| format!("{row}\t{value}\n")).collect();
    let dir = Dir::new();
    dir.write("t.tsv", format!("k\tv\n{rows}")).write("one.csv", "one\n1\n");
    dir
}

fn positions(ended: Ended) -> String {
    ended.table()[1..].concat().join(" ")
}

/// A column of so many rows, of which one far from every sampled place has another value.
fn with_late_value(usual: &str, late: &str) -> Dir {
    let mut values = vec![usual; 100_000];
    values[95_000] = late;
    with_values(&values.join("|"))
}

#[test]
fn a_column_is_ordered_and_computed_with_as_its_kind_in_a_query_and_in_a_join() {
    for (values, condition, expected) in [
        ("9|100|", "v > '10'", "1"),
        ("9|100|25", "v between '10' and '30'", "2"),
        ("0,5|1,125|1.200,5", "v > 1 and v < '1000,5'", "1"),
        ("1/15/2024|3/20/2023|2/1/2024", "v >= '2024-01-16'", "2"),
        ("15.01.2024|5 Feb 2023|20240301", "v < '2024-02-01'", "0 1"),
        ("1/15/2024|3/20/2023", "v = '2024-01-15' or v in ('2023-03-21', null)", "0"),
        ("2024-01-15T10:00:00|2024-01-15T11:00:00", "v <= '2024-01-15 10:30'", "0"),
        ("2024-01-15T10:00:00+05:00|2024-01-15T09:00:00Z", "v < '2024-01-15 06:00'", "0"),
        ("9:05|10:00|1:30 PM", "v >= '9:30'", "1 2"),
        ("6:00:00|36:00:00|100:00:00", "v > '30:00:00'", "1 2"),
        ("20240301|20231231", "v > '2024-02-01'", "0"),
        ("1/31/2024|2/15/2024", "v + 1 = date '2024-02-01' and v - '2024-01-01' = 30", "0"),
        ("1/31/2024||2/15/2024", "coalesce(v, '9999-12-31') > '2024-02-01'", "1 2"),
        ("9|100", "greatest(v, '20') = 20 and trim(v) < '10'", "0"),
        // A literal of another kind, a cast, and a column of words leave text as text.
        ("2024-03-05|2024-02-28", "v >= '2024-03'", "0"),
        ("2024-03-05|", "coalesce(v, '') < '2024-01-01'", "1"),
        ("9|100", "v::varchar > '10'", "0 1"),
        ("10|9|A1|B2", "v > '5'", "1 2 3"),
        ("007|7|7.0", "v = '7'", "1"),
    ] {
        let dir = with_values(values);
        assert_eq!(
            positions(dir.query(&format!("select k from 't.tsv' where {condition}"), "")),
            expected,
            "{condition}"
        );
        let piped = format!(
            "cat t.tsv | spilljoin join - one.csv --condition true --select k --left-filter \"{condition}\""
        );
        assert_eq!(positions(dir.run(&piped)), expected, "{condition}");
    }
}

#[test]
fn the_kind_and_the_spelling_come_from_all_files_and_hold_after_a_join() {
    let dir = Dir::new();
    dir.write("t/a.csv", "k;day;w\n1;01/02/2024;1,125\n")
        .write("t/b.csv", "k;day;w\n2;25/01/2024;0,5\n")
        .write("u.jsonl", "{\"k\":1,\"since\":\"1/20/2024\",\"most\":1.5}\n{\"k\":2,\"since\":\"1/30/2024\",\"most\":1.125}\n");
    let sql = "select k from 't' t left join 'u.jsonl' u using (k) where (day > since or k = 9) and w < most";
    for mode in MODES {
        let said = dir.query(sql, mode).gives("k\n1\n");
        assert!(
            said.contains("decimal comma (--decimal-mark") && said.contains("day before the month"),
            "{said}"
        );
    }
    dir.join("t u.jsonl --on w=most --decimal-mark , --select k,k_right").gives("k,k_right\n1,2\n");
    dir.write("mixed.jsonl", "{\"n\":1.125}\n{\"n\":\"0,5\"}\n");
    dir.join("mixed.jsonl t --on n=w --key-type number --decimal-mark , --count").gives("2\n");
    dir.query("select n from 'mixed.jsonl' where n < 2", "--decimal-mark ,").gives("n\n1.125\n\"0,5\"\n");
}

#[test]
fn a_value_that_does_not_fit_its_column_is_an_error_with_its_line() {
    for (usual, late, condition, words) in [
        ("5", "many", "v > '3'", "\"many\" is not a number"),
        ("1,125", "0,5", "v > 3", "--decimal-mark"),
        ("25/01/2024", "01/25/2024", "v > '2024-01-01'", "--date-order"),
        ("2024-01-25", "2024-01-25 10:00", "v + 1 > v", "is not a date"),
    ] {
        let sql = format!("select k from 't.tsv' where {condition}");
        with_late_value(usual, late)
            .query(&sql, "-o o.csv")
            .fails(&["t.tsv, line 95002, column \"v\"", words]);
    }
    for (values, words) in [
        ("01/02/2024", "--date-order"),
        ("01.03.24|01.12.23", "a year needs four digits"),
        ("1/15/24", "a year needs four digits"),
        ("2024-01-01|NA", "--null"),
    ] {
        let dir = with_values(values);
        dir.query("select k from 't.tsv' where v > '2023-06-01'", "").fails(&["t.tsv, line", words]);
        dir.join("t.tsv t.tsv --asof v").fails(&["t.tsv, line", words]);
    }
    with_values("$9|$100")
        .query("select k from 't.tsv' where v > '10'", "")
        .fails(&["\"$9\" is not a number"]);
    with_values("2024-01-01")
        .query("select k from 't.tsv' where v > k", "")
        .fails(&["compares dates with numbers"]);
}

#[test]
fn a_note_tells_where_text_may_have_been_meant_as_a_value() {
    for (values, condition, words) in [
        ("10.0|2.5", "v = '10'", "spell numbers in different ways"),
        ("0.0|1.0", "v <> k", "cast with ::double"),
        ("9|100|many", "v > '10'", "ordered as text, though it has numbers"),
        ("1/15/2024", "v >= '2024-03'", "ordered as text, though it has dates"),
        ("15 janv. 2024", "v >= '2024-03-01'", "ordered as text, though it is compared with dates"),
        ("0.5|0,5", "v > 0", "both decimal points and decimal commas"),
        ("2024-01-01T10:00:00+02:00", "v::timestamp > '2024-01-01'", "::timestamptz applies them"),
        ("2024-03-05", "v >= '2024-03' and v = '2024-03-05' and k = '0' and k::varchar < '5'", ""),
    ] {
        let said =
            with_values(values).query(&format!("select k from 't.tsv' where {condition}"), "").ok().stderr;
        assert!(said.contains(words) && said.is_empty() == words.is_empty(), "{condition}: {said}");
    }
}

#[test]
fn a_row_of_totals_is_pointed_out() {
    let dir = Dir::with("name,n\nash,5\nelm,7\nTotal,12\n", "");
    let sql = "select name from 'l.csv' where n > 6";
    assert!(dir.query(sql, "").gives("name\nelm\nTotal\n").contains("--skip-footer 1"));
    assert_eq!(dir.query(sql, "--skip-footer 1").gives("name\nelm\n"), "");
}

#[test]
fn a_computed_number_keeps_its_digits_in_a_typed_output() {
    let stored = |dir: &Dir| dir.open_parquet("o.parquet").schema().field(0).data_type().clone();
    for (values, expression, data_type, expected) in [
        ("1234567890123456789|", "coalesce(v, -1)", DataType::Int64, "1234567890123456789\n-1"),
        ("4000000001", "v * v", DataType::Decimal128(38, 0), "16000000008000000001"),
        ("1234567890123456789|0.5", "v + 1", DataType::Decimal128(38, 1), "1234567890123456790.0\n1.5"),
        ("2.25|7", "v * 2", DataType::Float64, "4.5\n14.0"),
        ("6.02e23", "v * 1", DataType::Float64, "6.02e23"),
    ] {
        let dir = with_values(values);
        let computed = format!("select {expression} as n from 't.tsv'");
        for sql in [computed.clone(), format!("select n from ({computed}) t, 'one.csv'")] {
            dir.query(&sql, "-o o.parquet").ok();
            assert_eq!(
                (stored(&dir), dir.parquet_table("o.parquet")),
                (data_type.clone(), table(&format!("n\n{expected}\n")))
            );
        }
    }
    // A value that the sample lacked makes the job start again, unless its input is a pipe.
    for (usual, late, data_type, expected) in [
        ("1", "1.5", DataType::Float64, "2.5"),
        ("0.5", "1234567890123456789", DataType::Decimal128(38, 1), "1234567890123456790.0"),
    ] {
        let dir = with_late_value(usual, late);
        for mode in ["", "--processes 2"] {
            dir.query("select v + 1 as n from 't.tsv' where k = 95000", &format!("-o o.parquet {mode}")).ok();
            assert_eq!(
                (stored(&dir), dir.parquet_table("o.parquet")[1][0].as_str()),
                (data_type.clone(), expected)
            );
        }
        dir.run("cat t.tsv | spilljoin query \"select v + 1 from '-'\" -o o.parquet --delimiter tab")
            .fails(&["line 95002", "cast it"]);
    }
}

#[test]
fn an_as_of_join_goes_by_the_kinds_of_its_columns() {
    let dir = Dir::with("t,a\n20240301,p\n", "t,b\n20240229,x\n20240310,y\n");
    assert!(dir.pair("--asof t --direction nearest --select b").gives("b\nx\n").contains("read as dates"));
    dir.pair("--asof t --tolerance 1 --select b").gives("b\nx\n");
    assert_eq!(dir.pair("--asof t --tolerance 1M").code, Some(2));
    dir.write("l.csv", "t,a\n2024-03-10,p\n").pair("--asof t --tolerance 0 --select b").gives("b\ny\n");
    dir.write("l.csv", "t,a\n36:00:00,p\n").write("r.csv", "t,b\n6:00:00,x\n30:00:00,y\n100:00:00,z\n");
    dir.pair("--asof t --tolerance 6h --select b").gives("b\ny\n");
    let as_text = "select b from 'l.csv' l asof join 'r.csv' r on l.t::varchar >= r.t::varchar";
    dir.write("l.csv", "t\n9\n").write("r.csv", "t,b\n8,x\n85,y\n").query(as_text, "").gives("b\ny\n");
    dir.write("l.csv", format!("t\n{}\n", "x".repeat(256)))
        .query(as_text, "")
        .fails(&["l.csv, line 2", "255 bytes"]);

    // A stream has no sample, so its first value decides.
    let stream = |values: &[&str]| {
        let batch =
            RecordBatch::try_from_iter([("t", Arc::new(StringArray::from(values.to_vec())) as ArrayRef)])
                .unwrap();
        Input::batches(RecordBatchIterator::new([Ok(batch.clone())], batch.schema()))
    };
    let count = |left, right| Join::of(stream(left), stream(right)).asof("t", "t").count();
    assert_eq!(count(&["9", "11"], &["10"]).unwrap(), 1);
    assert!(count(&["2024-01-01"], &["10"]).unwrap_err().to_string().contains("as the earlier values"));
}

#[test]
fn an_ordered_category_is_compared_in_its_order() {
    let dir = Dir::new();
    let levels: DictionaryArray<Int8Type> =
        [Some("low"), Some("mid"), Some("high"), None].into_iter().collect();
    let field =
        Field::new_dictionary("level", DataType::Int8, DataType::Utf8, true).with_dict_is_ordered(true);
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![Arc::new(levels)]).unwrap();
    let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    dir.write("t.arrow", writer.into_inner().unwrap());
    let select = |what: &str, condition: &str| {
        dir.query(&format!("select {what} as v from 't.arrow' a where {condition}"), "")
    };
    select("level", "level >= 'mid'").gives("v\nmid\nhigh\n");
    select("greatest(level, 'mid')", "level between 'low' and 'high'").gives("v\nmid\nmid\nhigh\n");
    select("level", "level::varchar >= 'mid'").gives("v\nmid\n");
    select("level", "exists (select 1 from 't.arrow' b where b.level > a.level)").gives("v\nlow\nmid\n");
    select("level", "level > 'top'").fails(&["\"top\" is not one of the ordered categories"]);
}
