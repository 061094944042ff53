//! Hot keys in joins by order, which are divided by their values.

use std::collections::HashMap;

use fastrand::Rng;
use serde_json::Value;

use super::{Tables, csv};
use crate::harness::{Dir, each, table, total};
use crate::oracle::{KINDS, assert_same};

const SHAPES: [&str; 3] =
    ["--workers 4", "--workers 4 --frames 8 --frame-size 4KiB", "--processes 2 --workers 2"];

/// The key 7 for so many percent of the rows, and otherwise one of 500.
fn key(rng: &mut Rng, hot_percent: usize) -> usize {
    if rng.usize(..100) < hot_percent { 7 } else { rng.usize(..500) }
}

#[track_caller]
fn assert_spread(report: &Value, what: &str) {
    let rows = each(report, "rows_out");
    assert_eq!(report["exchange"]["strategy"], "hash", "{what}");
    assert!(report["exchange"]["hot_keys"].as_u64().unwrap() >= 1, "{what}");
    assert!(rows.iter().max().unwrap() * 4 * 100 <= 125 * total(report, "rows_out"), "{what}: {rows:?}");
}

#[test]
fn an_as_of_join_divides_a_key_that_is_hot_on_either_side_or_both() {
    let mut rng = Rng::with_seed(1);
    // With few values, most probe rows of the hot key are equal.
    for (left_percent, right_percent, values) in
        [(80, 80, 1_000_000), (80, 0, 1_000_000), (0, 80, 1_000_000), (80, 80, 3)]
    {
        let mut rows =
            |percent| Vec::from_iter((0..30_000).map(|_| (key(&mut rng, percent), rng.i64(0..values))));
        let (left, right) = (rows(left_percent), rows(right_percent));
        let text = |header, rows: &[(usize, i64)]| {
            csv(header, rows.len(), |row| format!("{},{},{row}", rows[row].0, rows[row].1))
        };
        let dir = Dir::with(text("k,t,a", &left), text("k,u,b", &right));
        let mut sorted = HashMap::<_, Vec<_>>::new();
        right
            .iter()
            .enumerate()
            .for_each(|(row, &(key, value))| sorted.entry(key).or_default().push((value, row)));
        sorted.values_mut().for_each(|rows| rows.sort_unstable());
        for (shape, rule) in SHAPES.into_iter().zip(["", "--direction forward --strict", "--strict"]) {
            let line = |row: usize| {
                let (key, value) = left[row];
                let own = sorted.get(&key).map_or(&[][..], Vec::as_slice);
                let (before, up_to) = (
                    own.partition_point(|other| other.0 < value),
                    own.partition_point(|other| other.0 <= value),
                );
                let partner = match rule {
                    "" => own[..up_to].last(),
                    "--strict" => own[..before].last(),
                    _ => own.get(up_to),
                };
                format!("{row},{}", partner.map_or(String::new(), |(_, row)| row.to_string()))
            };
            let flags =
                format!("--on k --asof t=u --how left --select a,b {rule} {shape} --report report.json");
            assert_same(&dir.pair(&flags).table(), &table(&csv("a,b", left.len(), line)), &flags);
            assert_spread(&dir.report(), &format!("{left_percent}, {right_percent}, {flags}"));
        }
    }
}

#[test]
fn a_range_join_of_every_kind_divides_a_hot_key_even_if_it_has_one_range() {
    let mut rng = Rng::with_seed(2);
    for hot_percent in [0, 40] {
        let points = csv("k,t", 6000, |_| format!("{},{}", key(&mut rng, 80), rng.usize(..100_000)));
        let ranges = csv("j,lo,hi", 1500, |row| match (row, rng.usize(..100_000)) {
            (0, _) => "7,5000,99000".into(),
            (_, start) => format!("{},{start},{}", key(&mut rng, hot_percent), start + 150),
        });
        let tables = Tables::new(&points, &ranges);
        for (how, shape) in KINDS.into_iter().zip(SHAPES.into_iter().cycle()) {
            let condition = "k = j and t::int between lo::int and hi::int";
            let report = tables.check_condition(how, condition, &format!("{shape} --exchange auto"));
            assert!(report["exchange"]["hot_keys"] != 0, "{how}");
            if how == "left" {
                assert_spread(&report, how);
            }
            for flags in ["--build left", "--keep-order"] {
                tables.check_condition(how, condition, &format!("{shape} {flags}"));
            }
        }
    }
}

#[test]
fn every_join_of_a_query_spreads_its_hot_keys_and_names_them() {
    let mut rng = Rng::with_seed(3);
    let dir = Dir::with(
        csv("k,t", 40_000, |row| format!("{},{row}", key(&mut rng, 80))),
        csv("k,u", 20_000, |row| format!("{row},{row}")),
    );
    let sql = "select count(*) from 'l.csv' l left join 'r.csv' a on l.k = a.k asof left join 'r.csv' b on l.k = b.k and t >= b.u";
    let ended = dir.query(sql, "--processes 4 --workers 1 --stats");
    assert_eq!(ended.stderr.matches("probe key \"7\"").count(), 2, "{}", ended.stderr);
    assert_eq!(ended.table()[1], ["40000"]);
    for stage in &dir.report()["stages"].as_array().unwrap()[..2] {
        assert_eq!(stage["join"]["exchange"]["hot_keys"], 1);
        assert_eq!(stage["join"]["hottest_keys"]["left"][0]["key"], "7");
        assert!(each(stage, "rows_out").iter().all(|&rows| rows <= 12_500), "{stage}");
    }
}
