//! The Parquet writer agrees with the `parquet` crate's on random columns of every type.

use std::sync::Arc;

use arrow_array::types::{ArrowPrimitiveType, Float16Type};
use arrow_array::*;
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::DataType::*;
use arrow_schema::{DataType, Field, Fields, TimeUnit};
use parquet::file::metadata::ColumnChunkMetaData;

use crate::harness::{Dir, TINY, total};

type Half = <Float16Type as ArrowPrimitiveType>::Native;

pub fn flat_types() -> Vec<DataType> {
    let integers = [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64];
    let decimals = [Decimal32(9, 0), Decimal64(5, 0), Decimal128(1, 0), Decimal128(15, 0), Decimal128(30, 0)];
    let others =
        [Decimal256(10, 0), Decimal256(60, 0), Boolean, Float16, Float32, Float64, Utf8, LargeUtf8, Binary];
    let more = [FixedSizeBinary(16), FixedSizeBinary(70), Date32, Timestamp(TimeUnit::Microsecond, None)];
    [&integers[..], &decimals, &others, &more].concat()
}

fn random_nulls(rows: usize, is_nullable: bool, rng: &mut fastrand::Rng) -> Option<NullBuffer> {
    let percent = [0, 20, 20, 90][rng.usize(..4)];
    is_nullable.then(|| (0..rows).map(|_| rng.u8(..100) >= percent).collect())
}

/// An array whose values repeat often, sometimes or never.
pub fn random_array(field: &Field, rows: usize, rng: &mut fastrand::Rng) -> ArrayRef {
    let nulls = random_nulls(rows, field.is_nullable(), rng);
    let mut lists = |item: &Field| {
        let offsets = OffsetBuffer::<i32>::from_lengths((0..rows).map(|_| rng.usize(..4)));
        (random_array(item, offsets[rows] as usize, rng), offsets)
    };
    match field.data_type() {
        List(item) => {
            let (items, offsets) = lists(item);
            Arc::new(ListArray::new(item.clone(), offsets, items, nulls))
        }
        Map(entries, _) => {
            let (items, offsets) = lists(entries);
            Arc::new(MapArray::new(
                entries.clone(),
                offsets,
                cast::as_struct_array(&items).clone(),
                nulls,
                false,
            ))
        }
        FixedSizeList(item, size) => {
            let items = random_array(item, rows * *size as usize, rng);
            Arc::new(FixedSizeListArray::new(item.clone(), *size, items, nulls))
        }
        Struct(fields) => {
            let columns = fields.iter().map(|field| random_array(field, rows, rng)).collect();
            Arc::new(StructArray::new(fields.clone(), columns, nulls))
        }
        flat => {
            let spread = [3, 6000, i64::MAX][rng.usize(..3)];
            from_numbers(Int64Array::new((0..rows).map(|_| rng.i64(-spread..spread)).collect(), nulls), flat)
        }
    }
}

fn from_numbers(numbers: Int64Array, data_type: &DataType) -> ArrayRef {
    let narrowed =
        |narrow: fn(i64) -> i64| Arc::new(numbers.unary::<_, types::Int64Type>(narrow)) as ArrayRef;
    let fitting = match data_type {
        UInt8 => return Arc::new(numbers.unary::<_, types::UInt8Type>(|number| number as u8)),
        UInt16 => return Arc::new(numbers.unary::<_, types::UInt16Type>(|number| number as u16)),
        UInt32 => return Arc::new(numbers.unary::<_, types::UInt32Type>(|number| number as u32)),
        UInt64 => return Arc::new(numbers.unary::<_, types::UInt64Type>(|number| number as u64)),
        Float16 => {
            return Arc::new(
                numbers.unary::<_, Float16Type>(|number| Half::from_f64(number as i8 as f64 + 0.5)),
            );
        }
        &FixedSizeBinary(width) => {
            let bytes = |number: i64| number.to_le_bytes().repeat(9)[..width as usize].to_vec();
            let values = numbers.iter().map(|number| number.map(bytes));
            return Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(values, width).unwrap());
        }
        Int8 | Boolean | Decimal128(1, _) => narrowed(|number| number % 3),
        Int16 | Decimal64(..) | Date32 => narrowed(|number| (number as i16).into()),
        Int32 | Decimal32(..) | Decimal128(15, _) | Decimal256(10, _) | Timestamp(..) => {
            narrowed(|number| number % 1_000_000_000)
        }
        Float32 | Float64 => narrowed(|number| number | 1),
        Binary => arrow_cast::cast(&numbers, &Utf8).unwrap(),
        _ => narrowed(|number| number),
    };
    arrow_cast::cast(&fitting, data_type).unwrap()
}

fn random_field(name: &str, depth: usize, rng: &mut fastrand::Rng) -> Field {
    let kind = if depth == 0 { 9 } else { rng.u8(..5) };
    let mut child = |name: &str| Arc::new(random_field(name, depth.saturating_sub(1), rng));
    let data_type = match kind {
        0 | 1 => List(child("item")),
        2 => Struct(Fields::from([child("a"), child("b")])),
        3 => FixedSizeList(child("item"), 2),
        4 => {
            let entry = Fields::from([Arc::new(Field::new("key", Utf8, false)), child("value")]);
            Map(Arc::new(Field::new("entries", Struct(entry), false)), false)
        }
        _ => rng.choice(flat_types()).unwrap(),
    };
    Field::new(name, data_type, rng.u8(..4) > 0)
}

#[test]
fn every_type_and_nesting_has_the_values_and_the_statistics_that_another_writer_gives_it() {
    const ROWS: usize = 20_000;
    let mut rng = fastrand::Rng::with_seed(3);
    let flat = flat_types().into_iter().map(|data_type| Field::new("", data_type, true));
    let fields: Vec<_> = flat.chain((0..24).map(|index| random_field("", 1 + index % 3, &mut rng))).collect();
    let mut columns = vec![Arc::new(Int64Array::from_iter_values(0..ROWS as i64)) as ArrayRef];
    columns.extend(fields.iter().map(|field| random_array(field, ROWS, &mut rng)));
    let names: Vec<_> = (0..columns.len()).map(|index| format!("c{index}")).collect();
    let dir = Dir::with("", "c0\n");
    dir.write_parquet("l.parquet", names.iter().map(String::as_str).zip(columns).collect());
    let read = |name| dir.open_parquet(name).with_batch_size(ROWS).build().unwrap().next().unwrap().unwrap();
    let chunks = |name| dir.open_parquet(name).metadata().row_group(0).columns().to_vec();
    let bounds = |chunk: &ColumnChunkMetaData| {
        let statistics = chunk.statistics().unwrap();
        [statistics.min_bytes_opt(), statistics.max_bytes_opt()].map(|bound| bound.map(<[u8]>::to_vec))
    };
    for (flags, held) in [("--workers 1", true), (TINY, false)] {
        let join = "l.parquet r.csv --on c0 --how anti --build right --memory 2GiB --report report.json";
        dir.join(&format!("{join} -o out.parquet {flags}")).ok();
        assert_eq!(total(&dir.report(), "rows_held_in_columns") == ROWS as u64, held);
        for (index, (ours, theirs)) in
            read("out.parquet").columns().iter().zip(read("l.parquet").columns()).enumerate()
        {
            assert!(ours == theirs, "column {index}: {}", theirs.data_type());
        }
        for (ours, theirs) in chunks("out.parquet").iter().zip(&chunks("l.parquet")) {
            let name = format!("{:?}", theirs.column_descr());
            let nulls = |chunk: &ColumnChunkMetaData| chunk.statistics().unwrap().null_count_opt();
            assert_eq!((ours.num_values(), nulls(ours)), (theirs.num_values(), nulls(theirs)), "{name}");
            let is_too_long = theirs.column_descr().type_length() > 64;
            assert_eq!(bounds(ours), if is_too_long { [None, None] } else { bounds(theirs) }, "{name}");
        }
    }
}
