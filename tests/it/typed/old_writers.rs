//! Parquet footers with the faults of old writers.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, Decimal128Array, Float64Array, Int64Array, StringArray, StructArray, UInt32Array,
};
use parquet::file::metadata::{
    ColumnChunkMetaDataBuilder, FileMetaData, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::file::statistics::Statistics;
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::SchemaDescriptor;

use crate::harness::{Dir, Ended};

const RECENT: &str = "parquet-cpp-arrow version 17.0.0";

/// Writes `l.parquet` with one column `v`. Its footer then gets this writer, perhaps this schema, and this change.
fn forged(
    values: ArrayRef,
    writer: &str,
    schema: Option<&str>,
    change: impl FnOnce(ColumnChunkMetaDataBuilder) -> ColumnChunkMetaDataBuilder,
) -> Dir {
    let dir = Dir::new();
    let rows = values.len() as i64;
    let metadata =
        Arc::clone(dir.write_parquet("l.parquet", vec![("v", values)]).open_parquet("l.parquet").metadata());
    let schema = match schema {
        Some(text) => Arc::new(SchemaDescriptor::new(parse_message_type(text).unwrap().into())),
        None => metadata.file_metadata().schema_descr_ptr(),
    };
    let chunk = change(metadata.row_group(0).column(0).clone().into_builder()).build().unwrap();
    let group = RowGroupMetaData::builder(Arc::clone(&schema)).set_num_rows(rows).add_column_metadata(chunk);
    let file = FileMetaData::new(1, rows, Some(writer.into()), None, schema, None);
    let mut bytes = dir.read("l.parquet");
    ParquetMetaDataWriter::new(&mut bytes, &ParquetMetaData::new(file, vec![group.build().unwrap()]))
        .finish()
        .unwrap();
    dir.write("l.parquet", bytes);
    dir
}

fn select(dir: &Dir, filter: &str) -> Ended {
    dir.run(&format!("spilljoin query \"select * from 'l.parquet' where {filter}\""))
}

#[test]
fn an_old_writers_bounds_lose_no_rows_and_a_recent_ones_are_used() {
    let decimals = Decimal128Array::from(vec![50, 200, 300]).with_precision_and_scale(38, 2).unwrap();
    let decimal = |digits: i128| Some(digits.to_be_bytes().to_vec().into());
    let cases: [(ArrayRef, _, _, _); 4] = [
        (
            Arc::new(decimals),
            Statistics::fixed_len_byte_array(decimal(200), decimal(300), None, Some(0), false),
            "v < 1",
            "v\n0.50",
        ),
        (
            Arc::new(StringArray::from(vec!["a", "aé", "ab"])),
            Statistics::byte_array(Some("a".into()), Some("ab".into()), None, Some(0), false),
            "v = 'aé'",
            "v\naé",
        ),
        (
            Arc::new(Float64Array::from(vec![f64::NAN, 1.5, 7.5])),
            Statistics::double(Some(7.5), Some(7.5), None, Some(0), false),
            "v < 2",
            "v\n1.5",
        ),
        (
            Arc::new(UInt32Array::from(vec![1, u32::MAX])),
            Statistics::int32(Some(1), Some(1), None, Some(0), false),
            "v > 1",
            "v\n4294967295",
        ),
    ];
    for (values, wrong, filter, expected) in cases {
        let by = |writer| forged(values.clone(), writer, None, |chunk| chunk.set_statistics(wrong.clone()));
        for writer in
            ["parquet-cpp version 1.5.1-SNAPSHOT", "parquet-mr version 1.9.0 (build 38262e2)", "parquet-mr"]
        {
            select(&by(writer), filter).gives(expected);
        }
        // Only a row group that is skipped by its bounds can lose the row.
        for writer in [RECENT, "parquet-mr version 1.13.1 (build db41831)"] {
            select(&by(writer), filter).gives("v");
        }
    }
}

#[test]
fn bounds_that_contradict_each_other_are_not_used() {
    let reversed = Statistics::int64(Some(9), Some(1), None, Some(0), false);
    let values = Int64Array::from_iter_values((0..9000).map(|row| row % 9 + 1));
    let dir = forged(Arc::new(values), RECENT, None, |chunk| chunk.set_statistics(reversed));
    dir.write_parquet("r.parquet", vec![("v", Arc::new(Int64Array::from(vec![5])))]);
    let expected = format!("v\n{}", "5\n".repeat(1000));
    dir.join("l.parquet r.parquet --on v").gives(&expected);
    select(&dir, "v = 5").gives(&expected);
}

#[test]
fn a_dictionary_page_offset_of_zero_means_that_the_chunk_starts_at_its_data() {
    let values = Arc::new(StringArray::from(vec!["p", "q", "p"]));
    let dir = forged(values, RECENT, None, |chunk| {
        chunk.set_dictionary_page_offset(Some(0)).set_data_page_offset(4)
    });
    select(&dir, "true").gives("v\np\nq\np");
}

#[test]
fn a_group_with_no_fields_is_left_out() {
    let numbers: ArrayRef = Arc::new(Int64Array::from(vec![1, 2]));
    let schema =
        "message m { optional group e {} optional group f { optional group g {} } required int64 v; }";
    let dir = forged(numbers.clone(), RECENT, Some(schema), |chunk| chunk);
    assert!(select(&dir, "v > 1").gives("v\n2").contains("\"e\", a group with no fields"));

    let nested = Arc::new(StructArray::try_from(vec![("n", numbers)]).unwrap());
    let schema = "message m { required group v { optional group e {} required int64 n; } }";
    select(&forged(nested, RECENT, Some(schema), |chunk| chunk), "v.n = 1").gives("v\n\"{\"\"n\"\":1}\"");
}
