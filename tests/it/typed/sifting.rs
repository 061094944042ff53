//! A Parquet scan that leaves out rows by their key keeps the other rows' columns together.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::Field;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterVersion};

use super::writing::{flat_types, random_array};
use crate::harness::{Dir, total};

const ROWS: usize = 30_000;

#[test]
fn few_wanted_rows_come_out_whole_under_every_layout_of_pages() {
    let mut rng = fastrand::Rng::with_seed(8);
    // Every row group has the least and the greatest key, so that none is passed over by its statistics.
    let keys: Int64Array = (0..ROWS).map(|row| (row % 97 > 0).then(|| rng.i64(0..500))).collect();
    let mut columns: Vec<ArrayRef> =
        vec![Arc::new(keys.clone()), arrow_cast::cast(&keys, &arrow_schema::DataType::Utf8).unwrap()];
    for data_type in flat_types() {
        columns.push(random_array(&Field::new("", data_type, rng.u8(..4) > 0), ROWS, &mut rng));
    }
    let names: Vec<_> = (0..columns.len()).map(|index| format!("c{index}")).collect();
    let dir = Dir::with("", "k\n0\n17\n18\n499\n");
    let layouts = [
        (WriterVersion::PARQUET_1_0, true, Some(Encoding::PLAIN)),
        (WriterVersion::PARQUET_1_0, false, Some(Encoding::PLAIN)),
        (WriterVersion::PARQUET_2_0, true, Some(Encoding::PLAIN)),
        // The default encodings of version 2 are deltas, which cannot be sifted.
        (WriterVersion::PARQUET_2_0, false, None),
    ];
    for (version, has_dictionaries, encoding) in layouts {
        let mut properties = WriterProperties::builder()
            .set_writer_version(version)
            .set_dictionary_enabled(has_dictionaries)
            .set_dictionary_page_size_limit(4000)
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(5000))
            .set_write_batch_size(70)
            .set_data_page_row_count_limit(200);
        if let Some(encoding) = encoding {
            properties = properties.set_encoding(encoding);
        }
        let named = names.iter().map(String::as_str).zip(columns.clone()).collect();
        dir.write_parquet_with("l.parquet", named, properties.build());
        let mut expected = dir.parquet_table("l.parquet");
        expected.retain(|row| ["c0", "0", "17", "18", "499"].contains(&row[0].as_str()));
        for key in ["c0", "c1"] {
            let flags = format!("--on {key}=k --how semi --workers 1 --report report.json -o out.parquet");
            dir.join(&format!("l.parquet r.csv {flags}")).ok();
            assert!(dir.parquet_table("out.parquet") == expected, "{version:?}, {has_dictionaries}, {key}");
            assert_eq!(dir.report()["rows"]["left"], ROWS);
            assert_eq!(total(&dir.report(), "rows_not_decoded") > 20_000, encoding.is_some());
        }
    }
}

#[test]
fn an_error_in_a_sifted_row_group_names_the_files_own_row() {
    let key = |row: usize| if row == 24_680 { "seven".into() } else { (row % 1000).to_string() };
    let keys = Arc::new(StringArray::from_iter_values((0..ROWS).map(key)));
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(5000)).build();
    let dir = Dir::new();
    dir.write_parquet_with("l.parquet", vec![("k", keys.clone()), ("a", keys)], properties);
    dir.write_parquet("r.parquet", vec![("k", Arc::new(Int64Array::from(vec![3, 900])))]);
    dir.join("l.parquet r.parquet --on k --workers 1 -o out.csv").fails(&["row 24681", "seven"]);
}
