//! Random aggregates of joins, whose largest input is reduced before them, against SQLite.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use fastrand::Rng;
use rusqlite::Connection;

use super::MODES;
use super::random::oracle;
use crate::harness::Dir;
use crate::oracle::assert_same;

/// Each table's name and rows. `k` has 300 values and `j` 8, with nulls, and some keys of each table have no partner.
const TABLES: [(&str, i64); 3] = [("facts", 60_000), ("a", 400), ("b", 24)];

fn tables(dir: &Dir, rng: &mut Rng) -> (Connection, String) {
    let (db, mut flags) = (Connection::open_in_memory().unwrap(), String::new());
    for (first_key, (name, rows)) in (0..).zip(TABLES) {
        let mut numbers = |values: std::ops::Range<i64>| -> Vec<_> {
            (0..rows).map(|_| (rng.u8(..20) > 0).then(|| rng.i64(values.clone()))).collect()
        };
        let (k, j, v) = (numbers(20 * first_key..20 * first_key + 300), numbers(0..8), numbers(-99..999));
        // Texts are both shorter and longer than what a group's key holds in place.
        let text = |number: &Option<i64>| {
            number.map(|number| format!("{number}{}", "x".repeat(number as usize % 40)))
        };
        let s: Vec<_> = numbers(0..50).iter().map(text).collect();
        db.execute_batch(&format!("create table {name} (k int, j int, v int, s text)")).unwrap();
        let mut insert = db.prepare(&format!("insert into {name} values (?, ?, ?, ?)")).unwrap();
        for row in 0..rows as usize {
            insert.execute((k[row], j[row], v[row], &s[row])).unwrap();
        }
        let [k, j, v] = [k, j, v].map(|values| Arc::new(Int64Array::from(values)) as ArrayRef);
        let columns = vec![("k", k), ("j", j), ("v", v), ("s", Arc::new(StringArray::from(s)))];
        dir.write_parquet(&format!("{name}.parquet"), columns);
        flags += &format!(" --table {name}={name}.parquet");
    }
    (db, flags)
}

/// The inputs of an aggregate, each with a name and with keys that it can be grouped by.
const JOINS: [(&str, &str, [&str; 3]); 7] = [
    ("inner", "facts f join a on f.k = a.k", ["a.s", "a.j, f.j", "f.k"]),
    ("kept", "facts f left join a on f.k = a.k and a.v > 100", ["a.s", "a.j", "a.s, f.j"]),
    ("optional", "a left join facts f on f.k = a.k and f.v > 0", ["a.s", "a.k, a.v", "a.j"]),
    ("two joins", "facts f join a on f.k = a.k join b on a.j = b.j", ["b.s", "b.s, a.s", "f.j"]),
    ("unequal", "facts f join b on f.j = b.j and f.k < b.k", ["b.s", "f.k", "f.k, b.j"]),
    ("semi", "facts f where exists (select 1 from a where a.k = f.k)", ["f.j", "f.k", "f.j % 2"]),
    ("full", "facts f full join a on f.k = a.k", ["a.s", "f.j", "a.j"]),
];

const AGGREGATES: [&str; 8] = [
    "count(*)",
    "count(f.v)",
    "sum(f.v)",
    "min(f.s)",
    "max(f.v)",
    "count(*) filter (where f.v is null)",
    "sum(coalesce(f.v, 1))",
    "count(distinct f.j)",
];

/// Whether the last query had an aggregate before a join.
fn was_eager(dir: &Dir) -> bool {
    let operators: Vec<_> = dir.stages().iter().map(|stage| stage["operator"].clone()).collect();
    operators.iter().position(|name| name == "aggregate") < operators.iter().rposition(|name| name == "join")
}

#[test]
fn random_aggregates_of_joins_agree_with_sqlite() {
    let (dir, mut rng) = (Dir::new(), Rng::with_seed(1));
    let (db, tables) = tables(&dir, &mut rng);
    db.execute_batch("create index by_key on a (k); create index facts_by_key on facts (k)").unwrap();
    let mut eager = BTreeSet::new();
    for (name, from, keys) in JOINS {
        for (index, first) in AGGREGATES.into_iter().enumerate() {
            let (keys, mode) = (keys[index % keys.len()], MODES[rng.usize(..MODES.len())]);
            let second = AGGREGATES[rng.usize(1..5)];
            let sql = format!("select {keys}, {first}, {second} as second from {from} group by {keys}");
            dir.query(&sql, &format!("{mode} {tables} -o out.parquet")).ok();
            let found = dir.parquet_table("out.parquet").split_off(1);
            assert_same(&found, &oracle(&db, &sql).unwrap(), &format!("{mode}: {sql}"));
            eager.extend(was_eager(&dir).then_some(name));
        }
    }
    assert_eq!(eager, ["inner", "kept", "optional", "two joins", "unequal", "semi"].into());
}

#[test]
fn rows_that_only_seem_to_repeat_at_the_start_of_a_sorted_input_are_not_reduced() {
    const DAY_ROWS: i64 = 100_000;
    let dir = Dir::new();
    let column = |rows: i64, value: fn(i64) -> i64| {
        Arc::new(Int64Array::from_iter_values((0..rows).map(value))) as ArrayRef
    };
    let stock = vec![
        ("day", column(4 * DAY_ROWS, |row| row / DAY_ROWS * 50_000)),
        ("depot", column(4 * DAY_ROWS, |row| row % 100)),
    ];
    dir.write_parquet("stock.parquet", stock);
    dir.write_parquet(
        "days.parquet",
        vec![("day", column(4, |row| row * 50_000)), ("year", column(4, |row| row / 2))],
    );
    dir.write_parquet(
        "depots.parquet",
        vec![("depot", column(100, |row| row)), ("year", column(100, |row| row % 2))],
    );
    for (table, key, is_eager) in [("days", "day", false), ("depots", "depot", true)] {
        let sql = format!(
            "select year, count(*) from 'stock.parquet' join '{table}.parquet' using ({key}) group by 1"
        );
        dir.query(&sql, "").gives("year,count\n0,200000\n1,200000\n");
        assert_eq!(was_eager(&dir), is_eager, "{sql}");
    }
}
