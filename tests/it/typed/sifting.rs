//! A Parquet scan that leaves out rows before it decodes them keeps the other rows' columns together.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, Int64Array, StringArray};
use arrow_schema::Field;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};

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
        // The default encodings of version 2 are deltas, which are decoded whole beside the other columns.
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
            assert!(total(&dir.report(), "rows_not_decoded") > 20_000);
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

/// A row of facts: its key, a small number, one of a few words, and a text of its own.
type Fact = (Option<i64>, Option<i32>, Option<&'static str>, String);

fn write_facts(dir: &Dir, facts: &[Fact], properties: WriterProperties) {
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("k", Arc::new(Int64Array::from_iter(facts.iter().map(|fact| fact.0)))),
        ("n", Arc::new(Int32Array::from_iter(facts.iter().map(|fact| fact.1)))),
        ("w", Arc::new(StringArray::from_iter(facts.iter().map(|fact| fact.2)))),
        ("t", Arc::new(StringArray::from_iter_values(facts.iter().map(|fact| &fact.3)))),
    ];
    dir.write_parquet_with("l.parquet", columns, properties);
}

fn as_row((key, number, word, text): &Fact) -> Vec<String> {
    let (key, number) = (key.map(|key| key.to_string()), number.map(|number| number.to_string()));
    vec![key.unwrap_or_default(), number.unwrap_or_default(), word.unwrap_or_default().into(), text.clone()]
}

#[test]
fn filters_and_keys_in_any_order_keep_just_the_rows_that_pass_them_all() {
    let mut rng = fastrand::Rng::with_seed(25);
    let mut fact = |row: usize| {
        let word = [Some("7"), Some("12"), Some("none"), None][rng.usize(..4)];
        // Some pages have no number at all.
        let number = (rng.u8(..9) > 0 && row / 1000 % 7 != 3).then(|| rng.i32(-20..20));
        ((rng.u8(..30) > 0).then(|| rng.i64(0..900)), number, word, format!("the text of row {row}"))
    };
    let facts: Vec<Fact> = (0..2 * ROWS).map(&mut fact).collect();
    type Passes = fn(&Fact) -> bool;
    let filters: [(&str, Passes); 6] = [
        ("n > -18 and w = '7'", |fact| fact.1 > Some(-18) && fact.2 == Some("7")),
        ("n is null and t like '%5'", |fact| fact.1.is_none() && fact.3.ends_with('5')),
        ("w is distinct from '12' and k >= n", |fact| {
            fact.2 != Some("12") && fact.1.is_some() && fact.0 >= fact.1.map(i64::from)
        }),
        // The dictionary has an entry that the cast fails on, and the first term keeps it from every row.
        ("w <> 'none' and w::int > 8 and n < 15", |fact| {
            fact.2 == Some("12") && fact.1.is_some_and(|n| n < 15)
        }),
        ("w = 'seven' or n between 3 and 4", |fact| matches!(fact.1, Some(3 | 4))),
        ("w = '8'", |_| false),
    ];
    // Keys that lie close together get an exact filter, and the others a Bloom filter.
    for (has_dictionaries, far_key) in [(true, 899), (true, 1i64 << 40), (false, 899)] {
        let keys: Vec<_> = (0..900).step_by(9).chain([far_key]).collect();
        let dir = Dir::new();
        dir.write_parquet("r.parquet", vec![("k", Arc::new(Int64Array::from(keys.clone())))]);
        let properties = WriterProperties::builder()
            .set_dictionary_enabled(has_dictionaries)
            .set_dictionary_page_size_limit(20_000)
            .set_max_row_group_row_count(Some(10_000))
            .set_write_batch_size(100)
            .set_data_page_row_count_limit(700);
        write_facts(&dir, &facts, properties.build());
        for (filter, passes) in filters {
            let wanted =
                facts.iter().filter(|fact| passes(fact) && fact.0.is_some_and(|key| keys.contains(&key)));
            let mut expected: Vec<_> = wanted.map(as_row).collect();
            let flags = "--on k --build right --workers 2 --stats --report report.json";
            let mut rows = dir
                .join(&format!("l.parquet r.parquet --left-filter \"{filter}\" {flags}"))
                .table()
                .split_off(1);
            rows.sort();
            expected.sort();
            assert!(rows == expected, "{filter}, {has_dictionaries}, {far_key}");
            let has_many_rows = facts.iter().filter(|fact| passes(fact)).count() > 10_000;
            assert!(!has_many_rows || total(&dir.report(), "rows_not_decoded") > 3000, "{filter}");
        }
    }
}

#[test]
fn a_page_without_a_wanted_row_is_not_read() {
    let facts: Vec<Fact> =
        (0..3000).map(|row| (Some(1), Some(row), None, format!("text {row:04}"))).collect();
    let properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_write_batch_size(100)
        .set_data_page_row_count_limit(100);
    let dir = Dir::with("", "k\n1\n");
    write_facts(&dir, &facts, properties.build());
    damage_text(&dir, b"text 1500");
    let join =
        |filter: &str| dir.join(&format!("l.parquet r.csv --on k --select t --left-filter '{filter}'"));
    join("n in (1499, 1600)").gives("t\ntext 1499\ntext 1600\n");
    join("n = 1501").fails(&["l.parquet", "damaged"]);
}

#[test]
fn a_term_that_fails_names_its_row_whatever_the_other_tests_drop() {
    let word = |row| Some(if row == 51_234 { "none" } else { "7" });
    let facts: Vec<Fact> =
        (0..2 * ROWS).map(|row| (Some(row as i64 % 500), Some(1), word(row), String::new())).collect();
    let dir = Dir::with("", "k\n0\n499\n");
    write_facts(&dir, &facts, WriterProperties::builder().set_max_row_group_row_count(Some(5000)).build());
    dir.join("l.parquet r.csv --on k --workers 1 --left-filter 'w::int = 7 and k < 3' --count")
        .fails(&["row 51235", "none"]);
}

#[test]
fn a_row_group_between_two_build_keys_is_not_read() {
    // The first keys get an exact filter, and the second a Bloom filter and a list.
    for step in [1, 1i64 << 30] {
        let facts: Vec<Fact> = (0..1000).map(|row| (Some(row * step), None, None, row.to_string())).collect();
        let dir = Dir::new();
        write_facts(&dir, &facts, WriterProperties::builder().set_max_row_group_row_count(Some(100)).build());
        dir.write_parquet("r.parquet", vec![("k", Arc::new(Int64Array::from(vec![5 * step, 995 * step])))]);
        dir.join(
            "l.parquet r.parquet --on k --select t --left-filter 'n is null' --stats --report report.json",
        )
        .gives("t\n5\n995\n");
        assert_eq!(total(&dir.report(), "rows_not_decoded"), 800);
    }
}

#[test]
fn a_page_that_its_index_rules_out_is_not_read() {
    let facts: Vec<Fact> = (0..3000).map(|row| (Some(1), None, None, format!("text {row:04}"))).collect();
    for statistics in [EnabledStatistics::Page, EnabledStatistics::Chunk] {
        let properties = WriterProperties::builder()
            .set_dictionary_enabled(false)
            .set_statistics_enabled(statistics)
            .set_write_batch_size(100)
            .set_data_page_row_count_limit(100);
        let dir = Dir::with("", "k\n1\n");
        write_facts(&dir, &facts, properties.build());
        damage_text(&dir, b"text 1550");
        let ended =
            dir.join("l.parquet r.csv --on k --select t --left-filter \"t in ('text 1499', 'text 1600')\"");
        match statistics {
            EnabledStatistics::Page => ended.gives("t\ntext 1499\ntext 1600\n"),
            _ => ended.fails(&["damaged"]),
        };
    }
}

#[test]
fn a_row_group_that_its_bloom_filter_rules_out_is_not_read() {
    // Each of the ten row groups has values from all over the range.
    let value = |row: i32| row % 100 * 10 + row / 100;
    let facts: Vec<Fact> = (0..1000)
        .map(value)
        .map(|value| (Some(value.into()), Some(value), None, format!("t{value:03}")))
        .collect();
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(100));
    let dir = Dir::with("", "k\n503\n");
    write_facts(&dir, &facts, properties.set_bloom_filter_enabled(true).set_bloom_filter_fpp(1e-6).build());
    for filter in ["n = 503", "k in (503, 13)", "t = 't503'", "n::bigint = 503"] {
        dir.join(&format!("l.parquet r.csv --on k --how left --select t --left-filter \"{filter} and n > 20\" --report report.json"))
            .gives("t\nt503\n");
        let report = dir.report();
        let pruned =
            report["workers"].as_array().unwrap().iter().map(|worker| &worker["splits_pruned"]["left"]);
        assert_eq!(pruned.filter_map(|splits| splits.as_u64()).sum::<u64>(), 9, "{filter}");
    }
    dir.join("l.parquet r.csv --on k --select t --report report.json").gives("t\nt503\n");
    assert_eq!(total(&dir.report(), "rows_not_decoded"), 900);
}

/// Gives the first string with this text a length that its page does not have.
fn damage_text(dir: &Dir, text: &[u8]) {
    let mut bytes = dir.read("l.parquet");
    let at = bytes.windows(text.len()).position(|own| own == text).unwrap();
    bytes[at - 4..at].fill(0xff);
    dir.write("l.parquet", bytes);
}

#[test]
fn each_number_of_a_composite_key_rules_out_rows_unless_nulls_are_equal() {
    let fact = |row: usize| {
        ((!row.is_multiple_of(13)).then_some(row as i64 / 10), Some(row as i32 % 7), None, row.to_string())
    };
    let facts: Vec<Fact> = (0..ROWS).map(fact).collect();
    let keys = [(Some(5), 3), (Some(6), 1), (Some(2990), 3), (None, 6)];
    let dir = Dir::new();
    write_facts(&dir, &facts, WriterProperties::builder().set_max_row_group_row_count(Some(3000)).build());
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("k", Arc::new(Int64Array::from_iter(keys.map(|key| key.0)))),
        ("n", Arc::new(Int32Array::from_iter_values(keys.map(|key| key.1)))),
    ];
    dir.write_parquet("r.parquet", columns);
    for flag in ["", "--nulls-equal"] {
        let matches = |fact: &&Fact| {
            keys.contains(&(fact.0, fact.1.unwrap())) && (fact.0.is_some() || !flag.is_empty())
        };
        let expected: String = facts.iter().filter(matches).map(|fact| format!("{}\n", fact.3)).collect();
        dir.join(&format!("l.parquet r.parquet --on k,n --select t --workers 1 --report report.json {flag}"))
            .gives(&format!("t\n{expected}"));
        assert!(total(&dir.report(), "rows_not_decoded") > 25_000, "{flag}");
    }
}
