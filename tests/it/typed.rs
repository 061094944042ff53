//! Values and types pass through typed formats unchanged.

mod annotations;
mod copying;
mod merging;
mod old_writers;
mod refusals;
mod sifting;
mod times;
mod writing;

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Int16Type, Int32Type, Int64Type};
use arrow_array::*;
use arrow_schema::{DataType, Field};
use parquet::file::properties::WriterProperties;
use parquet::file::statistics::Statistics;

use crate::harness::{Dir, TINY};

/// Three rows of many types, the last of them null.
pub fn columns() -> Vec<(&'static str, ArrayRef)> {
    fn three<T, A: FromIterator<Option<T>>>(first: T, second: T) -> A {
        [Some(first), Some(second), None].into_iter().collect()
    }
    let decimal = |precision, most: i128| {
        Arc::new(three::<_, Decimal128Array>(most, -5).with_precision_and_scale(precision, 2).unwrap())
    };
    let list =
        ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![Some(1), None]), Some(vec![]), None]);
    let inner = vec![Arc::new(Field::new("list", list.data_type().clone(), true))];
    let mut map = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    map.keys().append_value("a\"");
    map.values().append_value(1);
    [true, true, false].into_iter().for_each(|valid| map.append(valid).unwrap());
    vec![
        ("k", Arc::new(Int64Array::from(vec![1, 2, 3]))),
        ("bool", Arc::new(three::<_, BooleanArray>(true, false))),
        ("i8", Arc::new(three::<_, Int8Array>(-128, 1))),
        ("i64", Arc::new(three::<_, Int64Array>(i64::MIN, i64::MAX))),
        ("u64", Arc::new(three::<_, UInt64Array>(u64::MAX, 0))),
        ("f64", Arc::new(three::<_, Float64Array>(0.1, f64::INFINITY))),
        ("d9", decimal(9, 999_999_999)),
        ("d18", decimal(18, 10i128.pow(18) - 1)),
        ("d38", decimal(38, 10i128.pow(38) - 1)),
        ("date", Arc::new(three::<_, Date32Array>(19_782, -1))),
        ("instant", Arc::new(three::<_, TimestampMicrosecondArray>(1, 0).with_timezone("+02:00"))),
        ("text", Arc::new(three::<_, LargeStringArray>("é,\"", ""))),
        ("category", Arc::new(three::<_, DictionaryArray<Int16Type>>("a", "b"))),
        ("bytes", Arc::new(three::<&[u8], BinaryArray>(b"\xff\0a", b"b"))),
        (
            "fixed",
            Arc::new(
                FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                    [Some(b"ab"), Some(b"cd"), None].into_iter(),
                    2,
                )
                .unwrap(),
            ),
        ),
        (
            "struct",
            Arc::new(StructArray::new(
                inner.into(),
                vec![Arc::new(list.clone())],
                Some(vec![true, true, false].into()),
            )),
        ),
        ("list", Arc::new(list)),
        ("map", Arc::new(map.finish())),
    ]
}

#[test]
fn every_type_survives_a_join_and_pads_with_nulls() {
    let dir = Dir::with("", "id\n1\n2\n3\n4\n");
    dir.write_parquet("l.parquet", columns());
    dir.join(&format!("l.parquet r.csv --on k=id --how right {TINY} -o out.parquet")).ok();
    let mut seen = 0;
    for batch in dir.open_parquet("out.parquet").with_batch_size(1).build().unwrap().map(Result::unwrap) {
        let row: usize = batch["id"].as_string::<i32>().value(0).parse().unwrap();
        for (name, column) in columns() {
            let expected =
                if row <= 3 { column.slice(row - 1, 1) } else { new_null_array(column.data_type(), 1) };
            assert_eq!(&batch[name], &expected, "{name}, row {row}");
        }
        seen += 1;
    }
    assert_eq!(seen, 4);
    dir.join("l.parquet r.csv --on k=id --how semi -o out.arrow").ok();
    assert_eq!(dir.join("out.arrow r.csv --on k=id").table(), dir.join("l.parquet r.csv --on k=id").table());
}

#[test]
fn typed_values_are_written_as_text_and_nested_ones_as_json() {
    let dir = Dir::with("", "k\n1\n");
    dir.write_parquet("l.parquet", columns());
    let expected = r#"1|true|-128|-9223372036854775808|18446744073709551615|0.1|9999999.99|9999999999999999.99|999999999999999999999999999999999999.99|2024-02-29|1970-01-01T02:00:00.000001+02:00|é,"|a|\xFF\x00a|ab|{"list":[1,null]}|[1,null]|{"a\"":1}"#;
    assert_eq!(dir.join("l.parquet r.csv --on k").table()[1].join("|"), expected);
    let json = dir
        .write("r.csv", "k\n2\n")
        .join("l.parquet r.csv --on k --select f64,d9,date,text,struct --output-format jsonl")
        .text();
    assert_eq!(
        json,
        "{\"f64\":\"inf\",\"d9\":-0.05,\"date\":\"1969-12-31\",\"text\":\"\",\"struct\":{\"list\":[]}}\n"
    );
}

#[test]
fn flat_columns_read_back_under_every_encoding_that_the_writer_chooses() {
    const ROWS: i64 = 150_000;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut integers = |value: fn(i64, &mut fastrand::Rng) -> Option<i64>| {
        (0..ROWS).map(|row| value(row, &mut rng)).collect::<Int64Array>()
    };
    let numbers = [
        integers(|row, _| Some(row)),
        integers(|_, _| Some(7)),
        integers(|_, _| None),
        integers(|_, rng| Some(rng.i64(..))),
        integers(|row, rng| (row % 5 > 0).then(|| rng.i64(-1 << (row / 3000)..1 << (row / 3000)))),
        // A dictionary that fills up only after some pages.
        integers(|row, rng| (row / 40_000 != 1).then(|| rng.i64(0..1 + row / 20))),
    ];
    let mut columns: Vec<ArrayRef> = Vec::new();
    for column in numbers {
        let strings: StringArray = column
            .iter()
            .map(|value| value.map(|value| value.to_string().repeat(1 + (value % 100 == 99) as usize * 40)))
            .collect();
        columns.extend([
            Arc::new(column.clone()) as ArrayRef,
            Arc::new(column.unary::<_, Int32Type>(|value| value as i32)),
            Arc::new(strings),
        ]);
    }
    let names: Vec<_> = (0..columns.len()).map(|index| format!("c{index}")).collect();
    let dir = Dir::with("", "c0\n");
    dir.write_parquet("l.parquet", names.iter().map(String::as_str).zip(columns.clone()).collect());
    for flags in ["", "--memory 64MiB --compression zstd"] {
        dir.join(&format!(
            "l.parquet r.csv --on c0 --how anti --build right --workers 1 -o out.parquet {flags}"
        ))
        .ok();
        let (file, mut start) = (dir.open_parquet("out.parquet"), 0);
        for group in file.metadata().row_groups() {
            let rows = |column: usize| columns[column].slice(start, group.num_rows() as usize);
            for (index, chunk) in group.columns().iter().enumerate() {
                let (values, statistics) = (rows(index), chunk.statistics().unwrap());
                assert_eq!(statistics.null_count_opt(), Some(values.null_count() as u64));
                if let Statistics::Int64(bounds) = statistics {
                    let values = || values.as_primitive::<Int64Type>().iter().flatten();
                    assert_eq!(
                        (bounds.min_opt().copied(), bounds.max_opt().copied()),
                        (values().min(), values().max())
                    );
                } else if let Statistics::ByteArray(bounds) = statistics {
                    let bounded = |value: &str| {
                        (bounds.min_bytes_opt()..=bounds.max_bytes_opt()).contains(&Some(value.as_bytes()))
                    };
                    assert!(values.as_string::<i32>().iter().flatten().all(bounded), "{index}");
                }
            }
            start += group.num_rows() as usize;
        }
        assert!(
            file.with_batch_size(ROWS as usize).build().unwrap().next().unwrap().unwrap().columns()
                == columns,
            "{flags}"
        );
    }
}

#[test]
fn text_gets_a_type_only_when_asked_and_only_if_no_value_changes() {
    let rows = "k,int,padded,float,money,day,flag,late\n".to_owned()
        + &"1,-2,007,1.5,1.50,2024-02-29,true,1\n".repeat(20_000)
        + "1,,1,2.25,,,,x\n";
    let dir = Dir::with(&rows, "k\n1\n");
    let types = |flags| {
        dir.pair(&format!("--on k -o out.parquet {flags}")).ok();
        dir.join("out.parquet r.csv --on k").gives(&rows);
        dir.open_parquet("out.parquet")
            .schema()
            .fields()
            .iter()
            .map(|field| field.data_type().clone())
            .collect::<Vec<_>>()
    };
    use DataType::*;
    assert_eq!(
        types("--infer-types"),
        [Int64, Int64, Utf8, Float64, Decimal128(18, 2), Date32, Boolean, Utf8]
    );
    assert_eq!(types(""), vec![Utf8; 8]);
}

#[test]
fn nesting_past_the_limit_is_refused() {
    let nest = |inner: ArrayRef, _| Arc::new(StructArray::try_from(vec![("s", inner)]).unwrap()) as ArrayRef;
    let (dir, leaf) = (Dir::with("", "k\n1\n"), Arc::new(Int32Array::from(vec![1])) as ArrayRef);
    dir.write_parquet("l.parquet", vec![("k", leaf.clone()), ("deep", (0..33).fold(leaf, nest))]);
    dir.join("l.parquet r.csv --on k").fails(&["\"deep\"", "32 levels"]);
}

#[test]
fn row_groups_outside_the_build_keys_range_are_not_read() {
    let dir = Dir::with("", "k\n1500\n1.5\n2000\n");
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(1000)).build();
    dir.write_parquet_with(
        "l.parquet",
        vec![("k", Arc::new(Int32Array::from_iter_values(0..5000)))],
        properties,
    );
    // Only a join that reads the first row group can notice this.
    let mut damaged = dir.read("l.parquet");
    damaged[4..24].fill(0xff);
    dir.write("l.parquet", damaged);
    dir.join("l.parquet r.csv --on k --how right --build right --report report.json")
        .gives("k\n1500\n1.5\n2000\n");
    assert_eq!(dir.report()["rows"]["left"], 5000);
    for flags in ["--how left", "--disable key-filter"] {
        dir.join(&format!("l.parquet r.csv --on k --build right {flags}")).fails(&["damaged"]);
    }
}

#[test]
fn decimals_stored_as_bytes_read_back_from_every_kind_of_page() {
    use parquet::data_type::{FixedLenByteArray, FixedLenByteArrayType};
    use parquet::file::properties::WriterVersion::{PARQUET_1_0, PARQUET_2_0};
    use parquet::file::writer::SerializedFileWriter;

    let values: Vec<i64> = (0..3000).map(|row| (row % 700 - 350) * 1_000_003).collect();
    let text = |value: &i64| {
        format!("{}{}.{:02}", if *value < 0 { "-" } else { "" }, value.abs() / 100, value.abs() % 100)
    };
    for (width, precision, repetition) in [(4, 9, "optional"), (7, 15, "required"), (8, 18, "optional")] {
        // A small dictionary is given up on the way, for plain pages or for deltas.
        for (version, dictionary_bytes) in
            [(PARQUET_1_0, 1 << 20), (PARQUET_1_0, 100), (PARQUET_2_0, 1 << 20), (PARQUET_2_0, 100)]
        {
            let schema = format!(
                "message m {{ {repetition} fixed_len_byte_array({width}) k (DECIMAL({precision}, 2)); }}"
            );
            let schema = Arc::new(parquet::schema::parser::parse_message_type(&schema).unwrap());
            let properties = WriterProperties::builder()
                .set_writer_version(version)
                .set_dictionary_page_size_limit(dictionary_bytes);
            let mut file = SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
            let mut group = file.next_row_group().unwrap();
            let mut column = group.next_column().unwrap().unwrap();
            let bytes: Vec<FixedLenByteArray> =
                values.iter().map(|value| value.to_be_bytes()[8 - width..].to_vec().into()).collect();
            let levels = (repetition == "optional").then(|| [1, 0, 1].repeat(values.len() / 2));
            column.typed::<FixedLenByteArrayType>().write_batch(&bytes, levels.as_deref(), None).unwrap();
            column.close().unwrap();
            group.close().unwrap();
            let dir = Dir::with("", "k\n0.01\n");
            dir.write("l.parquet", file.into_inner().unwrap());
            let nulls = "\"\"\n".repeat(levels.map_or(0, |levels| levels.len() / 3));
            let rows: String = values.iter().map(|value| text(value) + "\n").collect();
            dir.join("l.parquet r.csv --on k --how anti").gives(&format!("k\n{rows}{nulls}"));
        }
    }
}

#[test]
fn the_portable_instructions_write_the_same_files() {
    let left = crate::harness::keyed("k,a", 30_000, 20, |row| row * 7919 % 1_000_003) + "5,\"x,\n\"\"y\"\n";
    let dir = Dir::with(left, crate::harness::keyed("k,b", 30_000, 3, |row| row * 5));
    let flags = "--on k --how full --infer-types --workers 1 --seed 1";
    for (name, variable) in [("best", "UNRELATED"), ("portable", "SPILLJOIN_PORTABLE")] {
        dir.run(&format!("{variable}=1 spilljoin join l.csv r.csv {flags} -o {name}.parquet")).ok();
        let count = format!("{variable}=1 spilljoin join best.parquet r.csv --on k --how semi --count");
        assert_eq!(dir.run(&count).text(), "30000\n");
    }
    assert!(dir.read("best.parquet") == dir.read("portable.parquet"));
}
