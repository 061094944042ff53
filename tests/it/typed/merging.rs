//! One column from values of different types: in an input's files, and in a shared key.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder, StructBuilder};
use arrow_array::*;
use arrow_schema::{DataType, Field};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::harness::{Dir, table};

/// 9999-12-31, which nanoseconds do not reach.
const LAST_DAY: i32 = 2_932_896;
const LAST_DAY_MICROS: i64 = LAST_DAY as i64 * 86_400_000_000;

fn key(value: i64) -> (&'static str, ArrayRef) {
    ("k", Arc::new(Int64Array::from(vec![value])))
}

fn nanos(value: i64) -> ArrayRef {
    Arc::new(TimestampNanosecondArray::from(vec![value]))
}

fn far_times() -> [ArrayRef; 2] {
    [
        Arc::new(TimestampMicrosecondArray::from(vec![LAST_DAY_MICROS])),
        Arc::new(Date32Array::from(vec![LAST_DAY])),
    ]
}

#[test]
fn files_take_the_unit_that_holds_their_times_and_never_lose_digits() {
    for far in far_times() {
        for statistics in [EnabledStatistics::Chunk, EnabledStatistics::None] {
            let dir = Dir::with("", "k\n1\n2\n");
            let properties = WriterProperties::builder().set_statistics_enabled(statistics).build();
            dir.write_parquet_with("in/2.parquet", vec![key(2), ("t", far.clone())], properties);
            dir.write_parquet("in/1.parquet", vec![key(1), ("t", nanos(5000))]);
            let expected = "k,t\n1,1970-01-01T00:00:00.000005\n2,9999-12-31T00:00:00\n";
            dir.join("in r.csv --on k").gives(expected);
            std::fs::create_dir(dir.path("arrow")).unwrap();
            for file in [1, 2] {
                dir.join(&format!("in/{file}.parquet r.csv --on k -o arrow/{file}.arrow")).ok();
            }
            dir.join("arrow r.csv --on k").gives(expected);
            dir.write_parquet("in/1.parquet", vec![key(1), ("t", nanos(5001))]);
            dir.join("in r.csv --on k -o out.csv").fails(&["1.parquet", "\"t\"", "would lose digits"]);
        }
    }
}

#[test]
fn a_shared_key_takes_the_unit_that_holds_both_sides() {
    for far in far_times() {
        let dir = Dir::new();
        dir.write_parquet("l.parquet", vec![("t", nanos(5000))]).write_parquet("r.parquet", vec![("t", far)]);
        dir.join("l.parquet r.parquet --on t --how full -o out.parquet").ok();
        let expected = table("t\n1970-01-01T00:00:00.000005\n9999-12-31T00:00:00\n");
        assert_eq!(dir.parquet_table("out.parquet"), expected);
    }
}

#[test]
fn a_clash_matters_only_in_a_column_that_is_needed() {
    let dir = Dir::with("", "k\n1\n2\n3\n");
    let text: ArrayRef = Arc::new(StringArray::from(vec!["x"]));
    for (file, value) in [(1, key(7).1), (2, text), (3, key(7).1)] {
        dir.write_parquet(&format!("in/{file}.parquet"), vec![key(file), ("a", value)]);
    }
    dir.join("in r.csv --on k --select k").gives("k\n1\n2\n3\n");
    dir.join("r.csv in --on k --how semi").gives("k\n1\n2\n3\n");
    let words = ["2.parquet", "\"a\"", "Utf8 here but Int64"];
    dir.join("in r.csv --on k").fails(&words);
    dir.join("in r.csv --on a=k --count").fails(&words);
    dir.run("spilljoin maintain in r.csv --on k --select k --changes /dev/null").fails(&words);
}

#[test]
fn a_struct_gains_fields_at_any_depth() {
    let dir = Dir::with("", "k\n1\n2\n");
    for (file, names) in [(1, ["x", "y"]), (2, ["z", "x"])] {
        let fields = names.map(|name| Field::new(name, DataType::Int32, false));
        let mut map =
            MapBuilder::new(None, StringBuilder::new(), StructBuilder::from_fields(fields.to_vec(), 1));
        map.keys().append_value("m");
        for index in 0..2 {
            map.values().field_builder::<Int32Builder>(index).unwrap().append_value(index as i32);
        }
        map.values().append(true);
        map.append(true).unwrap();
        let map = map.finish();
        let own = map.values().clone();
        let item = Arc::new(Field::new("item", own.data_type().clone(), true));
        let list = ListArray::new(item, map.offsets().clone(), own.clone(), None);
        let columns = vec![key(file), ("s", own), ("l", Arc::new(list)), ("m", Arc::new(map))];
        dir.write_parquet(&format!("in/{file}.parquet"), columns);
    }
    let row = |key: &str, value: &str| {
        vec![key.into(), value.into(), format!("[{value}]"), format!("{{\"m\":{value}}}")]
    };
    let expected = [row("1", r#"{"x":0,"y":1,"z":null}"#), row("2", r#"{"x":1,"y":null,"z":0}"#)];
    assert_eq!(dir.join("in r.csv --on k").table()[1..], expected);
    dir.join("in r.csv --on k -o out.parquet").ok();
    assert_eq!(dir.join("out.parquet r.csv --on k").table()[1..], expected);
}

#[test]
fn metadata_is_claimed_only_if_every_file_has_it() {
    let dir = Dir::with("", "k\n1\n2\n");
    for (file, unit) in [(1, "m"), (2, "ft")] {
        let field =
            Field::new("x", DataType::Int64, true).with_metadata([("unit", unit), ("source", "gauge")]);
        let nested = Arc::new(StructArray::new(vec![field].into(), vec![key(0).1], None));
        dir.write_parquet(&format!("in/{file}.parquet"), vec![key(file), ("s", nested)]);
    }
    dir.join("in r.csv --on k -o out.parquet").ok();
    let expected = Field::new("x", DataType::Int64, true).with_metadata([("source", "gauge")]);
    assert_eq!(
        dir.open_parquet("out.parquet").schema().field(1).data_type(),
        &DataType::Struct(vec![expected].into())
    );
}
