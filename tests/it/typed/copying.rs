//! An input's column chunks and dictionaries are carried into a Parquet output, and its rows are the same for it.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray};
use arrow_schema::Field;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use parquet::file::statistics::Statistics;

use super::writing::{flat_types, random_array};
use crate::harness::{Dir, Rows};
use crate::oracle::assert_same;

const GROUP_ROWS: usize = 33_000;
const GROUPS: usize = 3;
const ROWS: usize = GROUPS * GROUP_ROWS;
const KEYS: i64 = 500;
/// Only one row has this key. It is late in the second row group.
const RARE_KEY: i64 = KEYS;

fn snappy_groups() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_max_row_group_row_count(Some(GROUP_ROWS))
        .set_compression(Compression::SNAPPY)
}

/// Writes `l.parquet`, with a key and these columns.
fn with_left(columns: Vec<ArrayRef>, properties: WriterPropertiesBuilder, rng: &mut fastrand::Rng) -> Dir {
    let mut keys: Vec<_> = (0..ROWS).map(|_| rng.i64(0..KEYS)).collect();
    keys[2 * GROUP_ROWS - 100] = RARE_KEY;
    let names: Vec<_> = (0..columns.len()).map(|index| format!("c{index}")).collect();
    let key = ("k", Arc::new(Int64Array::from(keys)) as ArrayRef);
    let columns = [key].into_iter().chain(names.iter().map(String::as_str).zip(columns));
    let dir = Dir::new();
    dir.write_parquet_with("l.parquet", columns.collect(), properties.build());
    dir
}

/// Joins it with a table that has the rare key so many times, and compares the rows. Gives the row groups that were copied.
fn join(dir: &Dir, left: &Rows, rare_partners: usize, how: &str, flags: &str) -> Vec<usize> {
    let keys: Vec<_> = (0..KEYS).chain(vec![RARE_KEY; rare_partners]).collect();
    let names = StringArray::from_iter_values(keys.iter().map(|key| format!("name {key}")));
    dir.write_parquet("r.parquet", vec![("k", Arc::new(Int64Array::from(keys))), ("name", Arc::new(names))]);
    dir.join(&format!("l.parquet r.parquet --on k --how {how} -o out.parquet {flags}")).ok();
    let joined = |row: &Vec<String>| {
        let partners = if row[0] == RARE_KEY.to_string() { rare_partners } else { 1 };
        let with = |name: String| [&row[..], &[name]].concat();
        let alone = (partners == 0 && how == "left").then(|| with(String::new()));
        vec![with(format!("name {}", row[0])); partners].into_iter().chain(alone)
    };
    let mut expected: Rows = left[1..].iter().flat_map(joined).collect();
    expected.sort();
    assert_same(&dir.parquet_table("out.parquet")[1..].to_vec(), &expected, &format!("{how} {flags}"));

    let written: HashSet<_> = chunks(dir, "out.parquet").into_iter().flatten().collect();
    let is_copied = |group: &Vec<Vec<u8>>| group.iter().any(|chunk| written.contains(chunk));
    let groups = chunks(dir, "l.parquet").into_iter().enumerate();
    groups.filter(|(_, group)| is_copied(group)).map(|(index, _)| index).collect()
}

/// The bytes of each column chunk of each row group.
fn chunks(dir: &Dir, name: &str) -> Vec<Vec<Vec<u8>>> {
    let (file, reader) = (dir.read(name), dir.open_parquet(name));
    let bytes = |(start, length): (u64, u64)| file[start as usize..][..length as usize].to_vec();
    let groups = reader.metadata().row_groups().iter();
    groups.map(|group| group.columns().iter().map(|chunk| bytes(chunk.byte_range())).collect()).collect()
}

#[test]
fn a_row_group_of_any_types_is_copied_only_if_each_of_its_rows_comes_out_once() {
    let mut rng = fastrand::Rng::with_seed(5);
    let mut types = flat_types();
    rng.shuffle(&mut types);
    let cases = [
        (1, "inner", vec![0, 1, 2]),
        (0, "left", vec![0, 1, 2]),
        (0, "inner", vec![0, 2]),
        (1, "full", vec![0, 1, 2]),
    ];
    for (types, (rare_partners, how, copied)) in types.chunks(types.len().div_ceil(cases.len())).zip(cases) {
        let fields = types.iter().map(|data_type| Field::new("", data_type.clone(), rng.u8(..4) > 0));
        let fields: Vec<_> = fields.collect();
        let columns = fields.iter().map(|field| random_array(field, ROWS, &mut rng)).collect();
        let dir = with_left(columns, snappy_groups(), &mut rng);
        let left = dir.parquet_table("l.parquet");
        assert_eq!(join(&dir, &left, rare_partners, how, "--workers 1 --memory 1GiB"), copied, "{types:?}");
        // With a row missing late, the rows before it are decoded again.
        assert!(!join(&dir, &left, 0, "inner", "--workers 2 --memory 1GiB").contains(&1), "{types:?}");
        // A row's second partner may come in a row group of its own.
        assert!(join(&dir, &left, 2, "left", "--workers 1 --memory 1GiB").contains(&0), "{types:?}");
    }
}

#[test]
fn chunks_that_the_output_must_not_have_are_encoded_anew_by_their_dictionaries() {
    let mut rng = fastrand::Rng::with_seed(6);
    // Each row group's dictionary has other entries in another order, and the last outgrows the output's.
    let mut word = |row: usize| {
        let entries = [7, 900, 30_000][row / GROUP_ROWS];
        (rng.u8(..10) > 0).then(|| format!("a rather long word {}", rng.usize(..entries)))
    };
    let words: ArrayRef = Arc::new(StringArray::from_iter((0..ROWS).map(&mut word)));
    for (properties, flags) in [
        (snappy_groups().set_writer_version(WriterVersion::PARQUET_2_0), ""),
        (snappy_groups().set_compression(Compression::UNCOMPRESSED), ""),
        (snappy_groups(), "--compression zstd"),
    ] {
        let dir = with_left(vec![words.clone()], properties, &mut rng);
        let copied = join(&dir, &dir.parquet_table("l.parquet"), 1, "inner", &format!("--workers 1 {flags}"));
        assert_eq!(copied, [0; 0]);
        let first = dir.open_parquet("out.parquet").metadata().row_group(0).column(1).clone();
        assert!(first.dictionary_page_offset().is_some());
    }
}

#[test]
fn copied_floats_have_the_bounds_that_encoded_ones_would() {
    let mut rng = fastrand::Rng::with_seed(7);
    let mut values: Vec<_> = (0..ROWS).map(|_| rng.f64()).collect();
    values[5] = f64::NAN;
    let dir = with_left(vec![Arc::new(Float64Array::from(values))], snappy_groups(), &mut rng);
    assert_eq!(join(&dir, &dir.parquet_table("l.parquet"), 1, "inner", "--workers 1"), [0, 1, 2]);
    let reader = dir.open_parquet("out.parquet");
    let groups = reader.metadata().row_groups().iter();
    let has_max =
        groups.map(|group| group.column(1).statistics().and_then(Statistics::max_bytes_opt).is_some());
    assert_eq!(has_max.collect::<Vec<_>>(), [false, true, true]);
}
