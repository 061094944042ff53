//! The order of the joins: plans as text, and what holds however a query is written.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, Int64Array};
use fastrand::Rng;
use parquet::file::properties::WriterProperties;
use rusqlite::Connection;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::random::oracle;
use crate::harness::{Dir, Rows};

/// A name, and the value in each row.
type Column = (&'static str, fn(i64) -> i64);

/// The first of the 1,825 days that have sales.
const FIRST_DAY: i64 = 100 * 365;

fn scattered(row: i64, values: i64) -> i64 {
    (xxh3_64_with_seed(&row.to_le_bytes(), values as u64) % values as u64) as i64
}

/// The sales are scattered over five years of the calendar, and the visits are sorted by day.
const TABLES: [(&str, i64, &[Column]); 8] = [
    ("days", 73_000, &[("day", |row| row), ("year", |row| 1900 + row / 365)]),
    ("regions", 25, &[("region", |row| row), ("zone", |row| row % 5)]),
    ("shops", 300, &[("shop", |row| row), ("region", |row| scattered(row, 25))]),
    ("items", 3000, &[("item", |row| row), ("kind", |row| scattered(row, 20))]),
    ("buyers", 5000, &[("buyer", |row| row), ("region", |row| scattered(row + 300, 25))]),
    (
        "stock",
        12_000,
        &[("item", |row| row / 4), ("depot", |row| row % 4), ("count", |row| scattered(row, 90))],
    ),
    (
        "visits",
        36_500,
        &[("id", |row| row), ("day", |row| FIRST_DAY + row / 20), ("shop", |row| scattered(row / 2, 300))],
    ),
    (
        "sales",
        40_000,
        &[
            ("id", |row| row),
            ("day", |row| FIRST_DAY + scattered(row, 1825)),
            ("item", |row| scattered(row, 3000)),
            ("depot", |row| scattered(row, 4)),
            ("shop", |row| scattered(row, 300)),
            ("buyer", |row| scattered(row, 5000)),
        ],
    ),
];

fn write(dir: &Dir, name: &str, rows: i64, columns: &[Column]) -> String {
    let array =
        |value: fn(i64) -> i64| Arc::new(Int64Array::from_iter_values((0..rows).map(value))) as ArrayRef;
    let arrays = columns.iter().map(|&(name, value)| (name, array(value))).collect();
    let groups = WriterProperties::builder().set_max_row_group_row_count(Some(10_000)).build();
    dir.write_parquet_with(name, arrays, groups);
    format!(" --table {name}={name}")
}

/// The tables as files and in SQLite, and the flags that name the files.
fn warehouse() -> (Dir, Connection, String) {
    let (dir, db) = (Dir::new(), Connection::open_in_memory().unwrap());
    let mut flags = String::from("--workers 2 --seed 1");
    for (name, rows, columns) in TABLES {
        flags += &write(&dir, name, rows, columns);
        let names: Vec<_> = columns.iter().map(|(name, _)| format!("{name} int")).collect();
        db.execute_batch(&format!("create table {name} ({}); begin", names.join(", "))).unwrap();
        let mut insert =
            db.prepare(&format!("insert into {name} values (?{})", ", ?".repeat(names.len() - 1))).unwrap();
        for row in 0..rows {
            insert.execute(rusqlite::params_from_iter(columns.iter().map(|(_, value)| value(row)))).unwrap();
        }
        db.execute_batch(&format!("commit; create index {name}_key on {name} ({})", columns[0].0)).unwrap();
    }
    db.execute_batch("analyze").unwrap();
    (dir, db, flags)
}

fn check_rows(dir: &Dir, expected: &Rows, sql: &str, flags: &str) {
    let mut found = dir.query(sql, flags).table().split_off(1);
    found.sort();
    assert!(found == *expected && !found.is_empty(), "{} rows, not {}: {sql}", found.len(), expected.len());
}

/// Each case of `plans.txt` has a comment and a query, then a line of dashes, and then the plan.
#[test]
fn each_query_has_the_plan_beside_it_and_the_rows_of_sqlite() {
    let (dir, db, flags) = warehouse();
    let cases =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/query/plans.txt")).unwrap();
    let planned = |case: &str| {
        let sql = case.split("\n----").next().unwrap();
        check_rows(&dir, &oracle(&db, sql).unwrap(), sql, &flags);
        let plan = dir.run(&format!("spilljoin query --file query.sql --explain {flags}")).text();
        let lines: Vec<_> = plan.lines().filter(|line| !line.starts_with("  method hash")).collect();
        format!("{sql}\n----\n{}\n", lines.join("\n"))
    };
    let found = cases.split("\n\n").map(planned).collect::<Vec<_>>().join("\n");
    assert!(found == cases, "the plans are now:\n{found}");
}

/// A query as its tables, its equivalence classes and its filters.
struct Shape {
    columns: &'static str,
    tables: &'static [&'static str],
    classes: &'static [&'static [&'static str]],
    filters: &'static [&'static str],
}

const SHAPES: [Shape; 3] = [
    Shape {
        columns: "s.id, r.region",
        tables: &["sales s", "shops h", "buyers b", "regions r", "days d"],
        classes: &[
            &["s.shop", "h.shop"],
            &["s.buyer", "b.buyer"],
            &["s.day", "d.day"],
            &["h.region", "b.region", "r.region"],
        ],
        filters: &["r.zone = 2", "d.year = 2001"],
    },
    Shape {
        columns: "s.id, t.count",
        tables: &["sales s", "stock t", "items i", "items j", "shops h"],
        classes: &[&["s.item", "t.item", "i.item", "j.item"], &["s.depot", "t.depot"], &["s.shop", "h.shop"]],
        filters: &["i.kind < 4", "j.kind > 1", "h.region < 12"],
    },
    Shape {
        columns: "s.id, v.id",
        tables: &["sales s", "visits v", "days d", "shops h", "regions r"],
        classes: &[&["s.day", "v.day", "d.day"], &["s.shop", "v.shop", "h.shop"], &["h.region", "r.region"]],
        filters: &["d.year = 2003", "r.zone < 3"],
    },
];

impl Shape {
    /// The query in any order. Each class is a random tree of equalities, with up to so many implied ones.
    fn spelled(&self, implied: usize, rng: &mut Rng) -> String {
        let mut terms: Vec<_> = self.filters.iter().map(ToString::to_string).collect();
        for class in self.classes {
            let mut class = class.to_vec();
            rng.shuffle(&mut class);
            let extra: Vec<_> = (0..implied).map(|_| rng.usize(1..class.len())).collect();
            terms.extend(
                (1..class.len()).chain(extra).map(|at| format!("{} = {}", class[at], class[rng.usize(..at)])),
            );
        }
        let mut tables = self.tables.to_vec();
        rng.shuffle(&mut tables);
        rng.shuffle(&mut terms);
        format!("select {} from {} where {}", self.columns, tables.join(", "), terms.join(" and "))
    }
}

#[test]
fn shuffled_and_implied_terms_change_the_rows_between_joins_by_at_most_a_half() {
    let (dir, db, flags) = warehouse();
    let mut rng = Rng::with_seed(25);
    for shape in SHAPES {
        let expected = oracle(&db, &shape.spelled(4, &mut rng)).unwrap();
        let between_joins = |implied| {
            let sql = shape.spelled(implied, &mut rng);
            check_rows(&dir, &expected, &sql, &flags);
            let stages = dir.stages();
            (stages[..stages.len() - 1].iter().map(|stage| stage["rows"].as_u64().unwrap()).sum::<u64>(), sql)
        };
        let mut runs = [0, 0, 0, 1, 2, 4].map(between_joins);
        runs.sort();
        let [least, .., most] = runs;
        assert!(2 * most.0 <= 3 * least.0 && most.0 < 10_000, "{least:?} and {most:?}");
    }
}

#[test]
fn correlated_filters_make_an_estimate_far_too_low_but_nothing_spills() {
    let dir = Dir::new();
    // Each of the three filters keeps the same fifth of the facts.
    let facts: &[Column] =
        &[("id", |row| row), ("k", |row| scattered(row, 100)), ("j", |row| scattered(row, 2000))];
    let keys: &[Column] = &[("a", |row| scattered(row, 100)), ("b", |row| scattered(row, 100))];
    let flags = write(&dir, "facts", 60_000, &[facts, keys].concat())
        + &write(&dir, "small", 100, &[("k", |row| row), ("v", |row| row % 5)])
        + &write(&dir, "medium", 2000, &[("j", |row| row), ("w", |row| row)]);
    let sql = "select id, w from facts f, small x, small y, small z, medium m \
        where f.k = x.k and f.a = y.k and f.b = z.k and f.j = m.j and x.v = 0 and y.v = 0 and z.v = 0";
    let kept = (0..60_000).filter(|&row| scattered(row, 100) % 5 == 0);
    let expected: String = kept.map(|row| format!("{row},{}\n", scattered(row, 2000))).collect();
    dir.query(sql, &format!("{flags} --workers 1 --frames 64 --frame-size 4KiB"))
        .gives(&format!("id,w\n{expected}"));
    let last = dir.stages().pop().unwrap();
    assert!(last["estimated_rows"].as_u64().unwrap() * 20 < last["rows"].as_u64().unwrap(), "{last}");
    assert_eq!(dir.report()["spill"]["bytes_written"], 0);
}

#[test]
fn a_sorted_input_streams_if_its_filter_passes_none_of_the_sample() {
    let dir = Dir::new();
    let rows: String = (0..140_000).map(|row| format!("{row},{}\n", row % 500)).collect();
    dir.write("log.csv", format!("id,k\n{rows}"));
    let flags = write(&dir, "keys", 500, &[("k", |row| row)]);
    let sql = "select count(*) from 'log.csv' join keys using (k) where id >= 10000 and id < 30000";
    dir.query(sql, &format!("{flags} --workers 1 --frames 32 --frame-size 4KiB")).gives("count\n20000\n");
    assert_eq!(
        (&dir.stages()[0]["join"]["build"], &dir.report()["spill"]["bytes_written"]),
        (&"right".into(), &0.into())
    );
}

#[test]
fn a_key_filter_reaches_the_build_side_of_an_earlier_join() {
    let (dir, db, flags) = warehouse();
    let sql = "select id, count from sales s left join stock t on s.item = t.item and s.depot = t.depot \
        join items i on i.item = s.item where kind = 3";
    for mode in ["", "--processes 2"] {
        check_rows(&dir, &oracle(&db, sql).unwrap(), sql, &format!("{flags} {mode}"));
        let inputs: Vec<_> =
            dir.stages().iter().flat_map(|stage| stage["inputs"].as_array().unwrap().clone()).collect();
        let stock = inputs.iter().find(|input| input["name"] == "stock as t").unwrap();
        assert!(stock["rows_unwanted"].as_u64().unwrap() > 11_000, "{stock}");
    }
}

#[test]
fn sixty_four_tables_are_joined_as_a_star_and_on_one_key() {
    let dir = Dir::new();
    let flags = write(&dir, "t", 50, &[("k", |row| row), ("next", |row| (row + 1) % 50)]);
    let tables: Vec<_> = (0..64).map(|table| format!("t t{table}")).collect();
    for key in ["t0.next", "t0.next + {}"] {
        let terms =
            (1..64).map(|table| format!("t{table}.k = {}", key.replace("{}", &format!("{table} * 0"))));
        let terms = terms.collect::<Vec<_>>().join(" and ");
        let sql = format!("select t0.k, t63.next from {} where {terms} and t0.k < 2", tables.join(", "));
        dir.query(&sql, &format!("{flags} --workers 1")).gives("k,next\n0,2\n1,3\n");
        assert!(dir.stages().iter().all(|stage| stage["join"]["method"] == "hash"));
    }
}

#[test]
fn a_semi_join_that_builds_on_few_rows_and_tests_pairs_writes_nothing_to_disk() {
    let (dir, db, flags) = warehouse();
    let sql = "select shop from shops h where exists (select * from sales s where s.id = h.shop and s.depot <> h.region)";
    check_rows(&dir, &oracle(&db, sql).unwrap(), sql, &flags);
    assert_eq!(dir.stages()[0]["join"]["build"], "left");
    assert_eq!(dir.report()["spill"]["bytes_written"], 0);
}

#[test]
fn the_bounds_of_a_narrow_integer_tell_that_a_key_repeats_beyond_its_sample() {
    let dir = Dir::new();
    let keys =
        |rows: i32| Arc::new(Int32Array::from_iter_values((0..rows).map(|row| row % 10_000))) as ArrayRef;
    dir.write_parquet("stock.parquet", vec![("item", keys(400_000))]);
    dir.write_parquet("items.parquet", vec![("item", keys(10_000))]);
    dir.query("select item from 'stock.parquet' join 'items.parquet' using (item)", "--count")
        .gives("400000\n");
    let estimated = dir.stages()[0]["estimated_rows"].as_u64().unwrap();
    assert!((200_000..800_000).contains(&estimated), "{estimated}");
}
