//! Logical types that few writers produce.

use parquet::basic::{ConvertedType, EdgeInterpolationAlgorithm, LogicalType, Repetition, Type as Physical};
use parquet::data_type::ByteArrayType;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;

use crate::harness::Dir;

#[test]
fn legacy_json_bson_and_a_geographys_parameters_are_kept() {
    const PROJJSON: &str = r#"{"id":{"authority":"EPSG","code":4269}}"#;
    let geography =
        |crs: &str| LogicalType::geography(Some(crs.into()), Some(EdgeInterpolationAlgorithm::KARNEY));
    let leaf =
        |name| Type::primitive_type_builder(name, Physical::BYTE_ARRAY).with_repetition(Repetition::REQUIRED);
    let leaves = [
        leaf("k").with_converted_type(ConvertedType::UTF8),
        leaf("json").with_converted_type(ConvertedType::JSON),
        leaf("bson").with_converted_type(ConvertedType::BSON),
        leaf("place").with_logical_type(Some(geography("projjson:crs"))),
    ];
    let leaves = leaves.map(|leaf| leaf.build().unwrap().into());
    let schema = Type::group_type_builder("m").with_fields(leaves.to_vec()).build().unwrap();
    let keys = vec![KeyValue::new("crs".into(), PROJJSON.to_owned())];
    let properties = WriterProperties::builder().set_key_value_metadata(Some(keys)).build();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    while let Some(mut column) = group.next_column().unwrap() {
        column.typed::<ByteArrayType>().write_batch(&["1".into()], None, None).unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();

    let dir = Dir::with("", "k\n1\n");
    dir.write("l.parquet", file.into_inner().unwrap()).join("l.parquet r.csv --on k -o out.parquet").ok();
    let output = dir.open_parquet("out.parquet");
    let types =
        output.parquet_schema().columns().iter().map(|column| column.logical_type_ref().unwrap().clone());
    assert_eq!(
        types.collect::<Vec<_>>(),
        [LogicalType::String, LogicalType::Json, LogicalType::Bson, geography(PROJJSON)]
    );
    assert_eq!(dir.parquet_table("out.parquet")[1], ["1", "1", "31", "31"]);
}
