//! What the planner makes of a query, as its report shows.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use parquet::file::properties::WriterProperties;
use serde_json::Value;

use super::shops;
use crate::harness::{Dir, total};

/// A name, and the value in each row.
type Column = (&'static str, fn(i64) -> i64);

/// 60,000 facts, of 6,000 items in 60 kinds, and of 300 shops.
fn star() -> Dir {
    let dir = Dir::new();
    let write = |name: &str, rows: i64, columns: &[Column]| {
        let array =
            |value: fn(i64) -> i64| Arc::new(Int64Array::from_iter_values((0..rows).map(value))) as ArrayRef;
        let groups = WriterProperties::builder().set_max_row_group_row_count(Some(5000)).build();
        dir.write_parquet_with(
            name,
            columns.iter().map(|&(name, value)| (name, array(value))).collect(),
            groups,
        );
    };
    write(
        "facts.parquet",
        60_000,
        &[("id", |row| row), ("item", |row| row * 7919 % 6000), ("shop", |row| row * 31 % 300)],
    );
    write("items.parquet", 6000, &[("item", |row| row), ("kind", |row| row % 60)]);
    write("kinds.parquet", 60, &[("kind", |row| row), ("price", |row| row * 10)]);
    write("shops.parquet", 300, &[("shop", |row| row), ("size", |row| row % 3)]);
    dir
}

fn name(input: &Value) -> &str {
    input["name"].as_str().unwrap().split(['.', ' ']).next().unwrap()
}

/// Each join's kind and inputs.
fn joins(dir: &Dir) -> Vec<String> {
    let describe = |stage: &Value| {
        let mut names = [0, 1].map(|side| name(&stage["inputs"][side]));
        names.sort();
        Some(format!("{} {}", stage["join"]["how"].as_str()?, names.join(" ")))
    };
    dir.stages().iter().filter(|stage| !stage["join"].is_null()).filter_map(describe).collect()
}

fn scan(dir: &Dir, table: &str) -> Value {
    let inputs = dir.stages().into_iter().flat_map(|stage| stage["inputs"].as_array().unwrap().clone());
    inputs.into_iter().find(|input| name(input) == table).unwrap()
}

#[test]
fn joins_are_ordered_by_their_estimates_whatever_the_text_says_and_never_cross() {
    let dir = star();
    let tables = ["'facts.parquet' f", "'kinds.parquet' k", "'shops.parquet' s", "'items.parquet' i"];
    for turn in 0..tables.len() {
        let from: Vec<_> = tables.iter().cycle().skip(turn).take(tables.len()).copied().collect();
        let sql = format!(
            "select id from {} where f.item = i.item and i.kind = k.kind and f.shop = s.shop and price < 30",
            from.join(", ")
        );
        assert_eq!(dir.query(&sql, "--count").text(), "3000\n");
        assert_eq!(joins(&dir), ["inner items kinds", "inner facts stage", "inner shops stage"]);
        for stage in dir.stages() {
            assert_eq!(stage["join"]["method"], "hash");
            let [estimated, real] = ["estimated_rows", "rows"].map(|field| stage[field].as_f64().unwrap());
            assert!((estimated / real - 1.0).abs() < 0.5, "{estimated} for {real}");
        }
    }
    // The key is inside an `or`, and then behind an outer join.
    let sql = "select id from 'facts.parquet' f, 'shops.parquet' s where f.shop = s.shop and size = 0 or s.shop = f.shop and id < 3";
    assert_eq!(dir.query(sql, "--count").text(), "20002\n");
    assert_eq!(dir.stages()[0]["join"]["method"], "hash");
    let sql = "select id from 'shops.parquet' s cross join 'items.parquet' i left join 'kinds.parquet' using (kind) \
        join 'facts.parquet' f on f.shop = s.shop and f.item = i.item";
    assert_eq!(dir.query(sql, "--count").text(), "60000\n");
    assert!(dir.stages().iter().all(|stage| stage["join"]["method"] == "hash"));
}

#[test]
fn filters_reach_the_scans_through_subqueries_and_skip_row_groups() {
    let dir = star();
    let sql = "with wide as (select id + 1 as next, * from 'facts.parquet' left join 'items.parquet' using (item)) \
        select next from wide join 'kinds.parquet' using (kind) where id < 100 and wide.kind < 30";
    assert_eq!(dir.query(sql, "--count").text(), "40\n");
    assert_eq!((&scan(&dir, "facts")["rows"], &scan(&dir, "items")["rows"]), (&100.into(), &3000.into()));
    let pruned = dir.report()["workers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|worker| worker["splits_pruned"]["left"].as_u64().unwrap())
        .sum::<u64>();
    assert_eq!(pruned, 11);
    // The filter on the items drops every row that the outer join would pad.
    assert_eq!(joins(&dir), ["inner facts items", "inner kinds stage"]);
}

#[test]
fn small_tables_are_probed_in_one_pass_and_a_later_joins_keys_reach_the_scan() {
    let dir = star();
    let sql = "select id, size, kind from (select *, id + 1 as next from 'facts.parquet' left join 'shops.parquet' using (shop)) \
        join 'items.parquet' using (item) where kind = 7";
    for flags in ["--workers 2", "--processes 2 --workers 1"] {
        assert_eq!(dir.query(sql, flags).table().len(), 1 + 1000);
        let (facts, report) = (scan(&dir, "facts"), dir.report());
        assert_eq!(facts["later_joins"], serde_json::json!([3]));
        assert!(facts["rows"] == 60_000 && facts["rows_unwanted"].as_u64().unwrap() > 58_000, "{facts}");
        assert_eq!(report["spill"]["bytes_written"], 0);
        // Only the two small tables and their filters are sent.
        assert!(total(&report, "bytes_sent") < 20_000, "{}", report["exchange"]);
        assert!(total(&report, "rows_probed_in_place") >= 2000);
    }
}

#[test]
fn a_later_joins_keys_cross_a_join_whose_key_has_a_computed_part() {
    let dir = star();
    let sql = "select f.id, g.id from 'facts.parquet' f left join 'facts.parquet' g on f.item = g.item and f.id + 6000 = g.id \
        join 'items.parquet' i on f.item = i.item where kind = 7";
    let is_wanted = |id: &i64| id * 7919 % 6000 % 60 == 7;
    let partner = |id: i64| if id + 6000 < 60_000 { (id + 6000).to_string() } else { String::new() };
    let mut expected: Vec<_> =
        (0..60_000).filter(is_wanted).map(|id| vec![id.to_string(), partner(id)]).collect();
    expected.sort();
    assert_eq!(dir.query(sql, "").table()[1..], expected);
    let inputs = dir.stages().into_iter().flat_map(|stage| stage["inputs"].as_array().unwrap().clone());
    let is_thinned = |input: &Value| input["rows_unwanted"].as_u64().is_some_and(|rows| rows > 58_000);
    assert_eq!(inputs.filter(|input| name(input) == "facts" && is_thinned(input)).count(), 2);
}

#[test]
fn rows_are_exchanged_again_only_if_their_key_changes() {
    let dir = star();
    let sent_to_second_join = |key: &str| {
        let sql = format!(
            "select * from (select f.*, g.item as other from 'facts.parquet' f join 'facts.parquet' g using (id) limit 60000) x \
             join 'shops.parquet' s on x.{key} = s.shop"
        );
        dir.query(&sql, "--processes 2 --workers 2 --exchange hash --disable key-filter -o out.parquet").ok();
        let last = dir.stages().pop().unwrap();
        assert_eq!((&last["inputs"][0]["rows"], &last["join"]["build"]), (&60_000.into(), &"right".into()));
        last["join"]["exchange"]["bytes_sent"].as_u64().unwrap()
    };
    assert!(sent_to_second_join("id") < 10_000);
    assert!(sent_to_second_join("shop") > 1_000_000);
}

#[test]
fn explain_prints_the_plan_with_its_estimates_and_runs_nothing() {
    let dir = shops();
    dir.write(
        "query.sql",
        "select id + name from 'sales.csv' x left join 'shops.csv' using (shop) where amount > 3 limit 2",
    );
    let expected = "\
stage 1: left join on x.shop = shops.shop
  build  sales.csv as x where amount > 3: about 3 rows
  probe  shops.csv as shops: about 3 rows
  method hash, divided among the workers by hash
  result about 3 rows
stage 2: projection, limit 2
  input  stage 1: about 3 rows
  result about 2 rows
";
    for flags in ["", "--processes 2"] {
        let plan = dir.run(&format!("spilljoin query --file query.sql --explain -o out.csv {flags}")).text();
        assert_eq!(plan.replace("build", "probe"), expected.replace("build", "probe"));
    }
    assert!(!dir.path("out.csv").exists());
}

#[test]
fn the_summary_and_the_page_show_every_stage_and_keep_text_as_text() {
    let dir = shops();
    let sql = "select id, label from 'sales.csv' join 'shops.csv' using (shop) join 'regions.csv' using (region) \
        where label <> '<script>\u{1b}[2J'";
    let stats = dir.query(sql, "--stats").gives("id,label\n1,North\n2,North\n3,South\n");
    for words in [
        "stage 1: inner join on shops.region = regions.region",
        "stage 2: inner join",
        "result 3 rows (",
        "estimated)",
        "memory ",
    ] {
        assert!(stats.contains(words) && !stats.contains('\u{1b}'), "no {words:?} in {stats}");
    }
    let report = dir.report();
    assert_eq!((&report["query"], &report["rows"]["output"]), (&sql.into(), &3.into()));
    assert_eq!(dir.stages().iter().map(|stage| stage["rows"].clone()).collect::<Vec<_>>(), [2, 3]);
    dir.run("spilljoin query --file query.sql --report page.html").ok();
    let page = String::from_utf8(dir.read("page.html")).unwrap();
    assert!(
        page.contains("id=\"stage2\"") && page.contains("estimated rows") && !page.contains("<script"),
        "{page}"
    );
    // A join of two inputs is a plan of one stage.
    dir.join("sales.csv shops.csv --on shop --report report.json").ok();
    assert_eq!(
        (dir.stages().len(), &dir.stages()[0]["rows"], &dir.report()["query"]),
        (1, &3.into(), &Value::Null)
    );
}
