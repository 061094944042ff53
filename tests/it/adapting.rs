//! What a join does to suit its inputs, when no flag sets up its operator.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use arrow_schema::DataType;
use parquet::file::properties::WriterProperties;

use crate::harness::{Dir, keyed, total};
use crate::oracle::{self, KINDS, assert_same};

#[test]
fn workers_share_tables_that_fit_unless_a_flag_asks_for_the_papers_join() {
    let (left, right) = (keyed("k,a", 30_000, 20, |row| row % 25_000), keyed("k,b", 20_000, 20, |row| row));
    let dir = Dir::with(&left, &right);
    let expected = oracle::join(&left, &right, 1, "inner", false);
    let in_place = |flags: &str| {
        dir.pair(&format!("--on k --workers 3 -o out.parquet --report report.json {flags}")).ok();
        assert_same(&dir.parquet_table("out.parquet"), &expected, flags);
        ["rows_probed_in_place", "rows_held_in_columns"].map(|path| total(&dir.report(), path))
    };
    assert!(in_place("").iter().all(|&rows| rows >= 25_000));
    for flags in ["--algorithm dynamic-hybrid", "--victim largest-size", "--frames 900", "--exchange hash"] {
        assert_eq!(in_place(flags), [0, 0], "{flags}");
    }
}

#[test]
fn shared_tables_give_way_to_a_long_row_without_losing_their_marks() {
    let right = keyed("k,b", 75_000, 200, |row| row);
    let half = keyed("k,a", 40_000, 20, |row| 2 * row);
    let left = format!("{half}7,{}\n{}", "x".repeat(2_200_000), &keyed("", 40_000, 20, |row| 3 * row)[1..]);
    let dir = Dir::with(&left, &right);
    for how in KINDS {
        let flags =
            format!("--on k --how {how} --build right --workers 2 --memory 96MiB --report report.json");
        dir.pair(&format!("{flags} -o out.parquet")).ok();
        assert_same(&dir.parquet_table("out.parquet"), &oracle::join(&left, &right, 1, how, false), how);
        let report = dir.report();
        assert!(total(&report, "rows_probed_in_place") > 10_000, "{how}");
        assert!(total(&report, "partitions_spilled") > 0, "{how}");
    }
}

#[test]
fn rows_with_one_dictionary_entry_share_a_probe_whatever_partners_it_has() {
    const ROWS: usize = 80_000;
    let mut rng = fastrand::Rng::with_seed(1);
    for (how, is_text) in
        ["inner", "left", "right", "full"].into_iter().flat_map(|how| [(how, false), (how, true)])
    {
        // Most keys have one partner. Some have none or two, and one partner is too long to be remembered.
        let partners = |key: i64| vec![key; [0, 2, 1, 1, 1, 1, 1, 1, 1, 1][key as usize % 10]];
        let value = |key: i64| if key == 5 { "x".repeat(600_000) } else { format!("of {key}") };
        let right: Vec<_> = (0..330).flat_map(partners).map(|key| (Some(key), value(key))).collect();
        let mut key = |row: usize| (row == 7).then_some(5).or((rng.u8(..30) > 0).then(|| rng.i64(6..300)));
        let left: Vec<_> = (0..ROWS).map(|row| (key(row), row.to_string())).collect();
        let dir = Dir::new();
        let [left, right] = [("a", left), ("b", right)].map(|(name, rows)| {
            let (keys, values): (Vec<_>, Vec<_>) = rows.iter().cloned().unzip();
            let key_type = if is_text { DataType::Utf8 } else { DataType::Int64 };
            let keys = arrow_cast::cast(&Int64Array::from(keys), &key_type).unwrap();
            let groups = WriterProperties::builder()
                .set_max_row_group_row_count(Some(ROWS / 2))
                .set_data_page_row_count_limit(2048)
                .build();
            let columns = vec![("k", keys), (name, Arc::new(StringArray::from(values)))];
            dir.write_parquet_with(&format!("{name}.parquet"), columns, groups);
            let line = |(key, value): &(Option<i64>, _)| {
                format!("{},{value}\n", key.map_or(String::new(), |key| key.to_string()))
            };
            format!("k,{name}\n") + &rows.iter().map(line).collect::<String>()
        });
        let nulls_equal = rng.bool();
        let flags = format!(
            "--on k --how {how} --workers {} {}",
            rng.usize(1..4),
            if nulls_equal { "--nulls-equal" } else { "" }
        );
        let join = "a.parquet b.parquet --build right --exchange broadcast --report report.json";
        dir.join(&format!("{join} {flags} -o out.parquet")).ok();
        assert_same(
            &dir.parquet_table("out.parquet"),
            &oracle::join(&left, &right, 1, how, nulls_equal),
            &flags,
        );
        assert!(total(&dir.report(), "rows_paired_by_dictionary") > ROWS as u64 / 3, "{flags}");
    }
}

#[test]
fn the_build_side_is_the_one_whose_wanted_columns_are_smaller() {
    let wide = |row: usize| format!("{row:0>2000}");
    let rows = |count: usize, text: &dyn Fn(usize) -> String| (0..count).map(text).collect::<Vec<_>>();
    let tables = [("l", "a", rows(2000, &wide)), ("r", "b", rows(40_000, &|row| row.to_string()))];
    let dir = Dir::new();
    for (name, column, values) in &tables {
        let numbered = || values.iter().enumerate();
        let csv: String = numbered().map(|(row, value)| format!("{row},{value}\n")).collect();
        let json = numbered().map(|(row, value)| format!("{{\"k\":{row},\"{column}\":\"{value}\"}}\n"));
        let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(0..values.len() as i64));
        dir.write(&format!("{name}.csv"), format!("k,{column}\n{csv}"))
            .write(&format!("{name}.jsonl"), json.collect::<String>())
            .write_parquet(
                &format!("{name}.parquet"),
                vec![("k", keys), (column, Arc::new(StringArray::from(values.clone())))],
            );
        dir.join(&format!("{name}.parquet {name}.parquet --on k --how semi -o {name}.arrow")).ok();
    }
    for format in ["csv", "jsonl", "parquet", "arrow"] {
        for (select, build) in [("k,a,b", "right"), ("k,b", "left")] {
            dir.join(&format!("l.{format} r.{format} --on k --select {select} --report report.json")).ok();
            assert_eq!(dir.report()["plan"]["build"], build, "{format}, {select}");
        }
    }
}

#[test]
fn a_semi_join_holds_each_frequent_right_key_once() {
    let left = keyed("k,a", 2000, 10, |row| row);
    let right = keyed("k,b", 3_000_000, 0, |row| row % 1000 * 3);
    let dir = Dir::with(&left, right);
    let expected = oracle::join(&left, &keyed("k,b", 1000, 0, |row| row * 3), 1, "semi", false);
    let flags = "--on k --how semi --build right --memory 48MiB --workers 1 --report report.json";
    assert_same(&dir.pair(flags).table(), &expected, flags);
    assert!(total(&dir.report(), "repeated_keys_dropped") > 2_900_000);
    assert_eq!(dir.report()["spill"]["bytes_written"], 0);
}

#[test]
fn a_large_input_gets_enough_partitions_to_be_spilled_only_once() {
    let table = keyed("k,a", 1_000_000, 240, |row| row);
    let dir = Dir::with(&table, "");
    let flags = "--on k --workers 1 --memory 40MiB --spill-compression none --report report.json";
    let spilled = |more: &str| {
        dir.run(&format!("spilljoin join l.csv l.csv {flags} {more} | wc -l")).gives("1000001\n");
        dir.report()["spill"]["bytes_written"].as_f64().unwrap() / (2 * table.len()) as f64
    };
    assert!(spilled("") < 1.1);
    assert!(dir.report()["plan"]["partitions"].as_u64() > Some(20));
    assert!(spilled("--partitions 20") > 1.2);
}
