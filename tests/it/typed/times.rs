//! Dates and timestamps at the edges: infinite, far away, or in Spark's legacy calendar.

use std::sync::Arc;

use arrow_array::types::Date32Type;
use arrow_array::*;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;

use crate::harness::Dir;

const DAY_MICROS: i64 = 86_400_000_000;
/// The Julian 0001-01-01, which is 0000-12-30 in the Gregorian calendar.
const JULIAN_FIRST_DAY: i32 = -719_164;

fn from_spark(keys: &[(&str, &str)]) -> WriterProperties {
    let key =
        |(key, value): &(&str, &str)| KeyValue::new(format!("org.apache.spark.{key}"), value.to_string());
    WriterProperties::builder().set_key_value_metadata(Some(keys.iter().map(key).collect())).build()
}

/// A file of one INT96 column, from days since 1970 and nanoseconds.
fn int96_file(values: &[(i32, u32)], properties: WriterProperties) -> Vec<u8> {
    const JULIAN_DAY_OF_EPOCH: i32 = 2_440_588;
    let schema = parquet::schema::parser::parse_message_type("message m { required int96 t; }").unwrap();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let value = |&(day, nanos): &(i32, u32)| Int96::from(vec![nanos, 0, (day + JULIAN_DAY_OF_EPOCH) as u32]);
    column
        .typed::<Int96Type>()
        .write_batch(&values.iter().map(value).collect::<Vec<_>>(), None, None)
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn infinite_and_far_times_are_written_as_text() {
    let dir = Dir::with("", "k\n1\n2\n3\n");
    // A thousand cycles of 400 years after 1970-01-02.
    let far_day = 1000 * 146_097 + 1;
    let far_micros = -700 * 146_097 * DAY_MICROS + 1_500_000;
    let columns: Vec<(_, ArrayRef)> = vec![
        ("k", Arc::new(Int64Array::from(vec![1, 2, 3]))),
        ("day", Arc::new(Date32Array::from(vec![i32::MAX, -i32::MAX, far_day]))),
        (
            "us",
            Arc::new(
                TimestampMicrosecondArray::from(vec![i64::MAX, -i64::MAX, far_micros]).with_timezone("UTC"),
            ),
        ),
        ("ns", Arc::new(TimestampNanosecondArray::from(vec![Some(i64::MAX), None, None]))),
    ];
    dir.write_parquet("l.parquet", columns).join("l.parquet r.csv --on k").gives(
        "k,day,us,ns\n1,infinity,infinity,2262-04-11T23:47:16.854775807\n2,-infinity,-infinity,\n\
         3,+401970-01-02,-278030-01-01T00:00:01.500Z,\n",
    );
}

#[test]
fn int96_takes_the_unit_and_the_zone_that_its_writer_meant() {
    let dir = Dir::with("", "t\n");
    let pass = |values: &[_], properties| {
        dir.write("l.parquet", int96_file(values, properties))
            .join("l.parquet r.csv --on t --how anti -o out.parquet")
    };
    let cases = [
        (1000, WriterProperties::default(), "Timestamp(µs)", "1970-01-01T00:00:00.000001"),
        (1001, WriterProperties::default(), "Timestamp(ns)", "1970-01-01T00:00:00.000001001"),
        (1000, from_spark(&[("version", "3.5.0")]), "Timestamp(µs, \"UTC\")", "1970-01-01T00:00:00.000001Z"),
    ];
    for (nanos, properties, data_type, text) in cases {
        pass(&[(0, nanos)], properties).ok();
        assert_eq!(dir.open_parquet("out.parquet").schema().field(0).data_type().to_string(), data_type);
        assert_eq!(dir.parquet_table("out.parquet"), [["t"], [text]]);
    }
    pass(&[(0, 1), (JULIAN_FIRST_DAY, 0)], WriterProperties::default()).fails(&["INT96", "nanoseconds"]);
}

#[test]
fn sparks_legacy_calendar_is_rebased_or_refused() {
    let dir = Dir::with("", "k\n1\n");
    let instant = i64::from(JULIAN_FIRST_DAY) * DAY_MICROS;
    let columns: Vec<(_, ArrayRef)> = vec![
        ("k", Arc::new(Int64Array::from(vec![1]))),
        (
            "days",
            Arc::new(ListArray::from_iter_primitive::<Date32Type, _, _>([Some([Some(JULIAN_FIRST_DAY)])])),
        ),
        ("local", Arc::new(TimestampMicrosecondArray::from(vec![instant]))),
        ("t", Arc::new(TimestampMicrosecondArray::from(vec![instant]).with_timezone("UTC"))),
    ];
    let join = |keys: &[_], flags| {
        dir.write_parquet_with("l.parquet", columns.clone(), from_spark(keys));
        dir.join(&format!("l.parquet r.csv --on k {flags}"))
    };
    let rebased = join(&[("version", "3.5.0"), ("legacyDateTime", ""), ("timeZone", "UTC")], "");
    assert_eq!(rebased.table()[1], ["1", "[\"0001-01-01\"]", "0000-12-30T00:00:00", "0001-01-01T00:00:00Z"]);
    let untouched = join(&[("version", "3.0.0")], "");
    assert_eq!(
        untouched.table()[1],
        ["1", "[\"0000-12-30\"]", "0000-12-30T00:00:00", "0000-12-30T00:00:00Z"]
    );
    assert_eq!(join(&[("version", "2.4.8")], "--select days").table()[1], ["[\"0001-01-01\"]"]);
    join(&[("version", "2.4.8")], "-o out.csv").fails(&["legacy calendar", "\"t\""]);
    join(&[("legacyDateTime", ""), ("timeZone", "Asia/Tokyo")], "-o out.csv").fails(&["Asia/Tokyo"]);

    dir.write("r.csv", "t\n");
    for (version, expected) in
        [("3.0.3", "t\n0001-01-01T00:00:00Z\n"), ("3.1.0", "t\n0000-12-30T00:00:00Z\n")]
    {
        let properties = from_spark(&[("version", version), ("timeZone", "UTC")]);
        dir.write("l.parquet", int96_file(&[(JULIAN_FIRST_DAY, 0)], properties));
        dir.join("l.parquet r.csv --on t --how anti").gives(expected);
    }
}
