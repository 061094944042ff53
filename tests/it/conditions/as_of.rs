//! As-of joins, against a search through all rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, Date32Array, Float64Array, Int64Array, TimestampMillisecondArray, TimestampNanosecondArray,
};
use fastrand::Rng;

use super::{Tables, csv, in_order, maybe, paths};
use crate::harness::{Dir, Rows, TINY, each};

struct Rule {
    has_key: bool,
    direction: &'static str,
    is_strict: bool,
    tolerance: Option<i64>,
    how: &'static str,
}

/// Rows have a key, a value and a name.
fn naive(left: &Rows, right: &Rows, rule: &Rule) -> Rows {
    let value = |row: &[String]| row[1].parse::<i64>().ok().filter(|_| !rule.has_key || !row[0].is_empty());
    let partner = |row: &Vec<String>| {
        let own = value(row)?;
        let of_key = right[1..].iter().filter(|other| !rule.has_key || other[0] == row[0]);
        let offsets: Vec<_> = of_key.filter_map(|other| Some((value(other)? - own, other))).collect();
        let allowed = offsets.iter().filter(|(offset, _)| {
            (*offset != 0 || !rule.is_strict) && offset.abs() <= rule.tolerance.unwrap_or(i64::MAX)
        });
        // Of equal ones, `max_by_key` gives the last and `min_by_key` the first.
        let backward = allowed
            .clone()
            .filter(|(offset, _)| *offset <= 0 && rule.direction != "forward")
            .max_by_key(|(offset, _)| *offset);
        let forward = allowed
            .filter(|(offset, _)| *offset >= 0 && rule.direction != "backward")
            .min_by_key(|(offset, _)| *offset);
        backward
            .into_iter()
            .chain(forward)
            .min_by_key(|(offset, _)| offset.abs())
            .map(|(_, other)| (*other).clone())
    };
    let joined = |row| {
        Some(
            [Vec::clone(row), partner(row).or((rule.how == "left").then(|| vec![String::new(); 3]))?]
                .concat(),
        )
    };
    [[left[0].clone(), right[0].clone()].concat()]
        .into_iter()
        .chain(left[1..].iter().filter_map(joined))
        .collect()
}

#[test]
fn random_as_of_joins_give_the_rows_of_a_naive_search_on_every_path() {
    let shapes = [
        "--workers 1",
        "--workers 4",
        TINY,
        "--workers 3 --frames 8 --frame-size 4KiB",
        "--processes 3 --workers 2 --stats",
        "--workers 2 --exchange broadcast",
    ];
    let mut rng = Rng::with_seed(7);
    let mut ran = BTreeSet::new();
    for _ in 0..20 {
        let (keys, values) = ([1, 12][rng.usize(..2)], [4, 150, 5000][rng.usize(..3)]);
        let mut table = |header, rows| {
            csv(header, rows, |row| {
                format!("{},{},n{row}{:x<90}", maybe(&mut rng, keys), maybe(&mut rng, values), "")
            })
        };
        let (left, right) = (table("k,t,a", 300), table("j,u,b", [1, 1500, 1500][keys * values % 3]));
        let tables = Tables::new(&left, &right);
        for direction in ["backward", "forward", "nearest"].repeat(2) {
            let tolerance = rng.bool().then(|| rng.i64(0..6));
            let rule = Rule {
                has_key: rng.bool(),
                direction,
                is_strict: rng.bool(),
                tolerance,
                how: ["inner", "left"][rng.usize(..2)],
            };
            let mut flags = format!(
                "--asof t=u --direction {direction} --how {} {}",
                rule.how,
                shapes[rng.usize(..shapes.len())]
            );
            flags.extend(
                [
                    (rule.has_key, " --on k=j"),
                    (rule.is_strict, " --strict"),
                    (rng.usize(..3) == 0, " --keep-order"),
                ]
                .map(|(is_given, flag)| if is_given { flag } else { "" }),
            );
            flags.extend(tolerance.map(|distance| format!(" --tolerance {distance}")));
            ran.extend(paths(&tables.check(&naive(&in_order(&left), &in_order(&right), &rule), &flags)));
        }
    }
    for path in [
        "range",
        "hash",
        "broadcast",
        "sorted_runs",
        "partitions_spilled",
        "max_depth",
        "rows_probed_in_place",
        "rows_sorted_apart",
    ] {
        assert!(ran.contains(&format!("as-of {path}")), "no {path} in {ran:?}");
    }
}

#[test]
fn without_a_key_every_worker_has_its_share() {
    let dir = Dir::with(
        csv("t", 60_000, |row| (row * 7919 % 60_000).to_string()),
        csv("u", 60_000, |row| row.to_string()),
    );
    dir.pair("--asof t=u --processes 2 --workers 2 --count --report report.json").gives("60000\n");
    assert!(
        each(&dir.report(), "rows_out").iter().all(|&rows| rows > 9000),
        "{:?}",
        each(&dir.report(), "rows_out")
    );
}

#[test]
fn columns_of_different_types_and_units_are_compared_by_value() {
    let dir = Dir::with("", "t,b\n1970-01-01T01:00:00+01:00,zero\n1970-01-02,day\n9999-12-31,last\n");
    let names = || ("a", Arc::new(Int64Array::from(vec![1, 2])) as ArrayRef);
    dir.write_parquet(
        "ms.parquet",
        vec![
            (
                "t",
                Arc::new(TimestampMillisecondArray::from(vec![5000, 86_400_001]).with_timezone("Asia/Tokyo")),
            ),
            names(),
        ],
    )
    .write_parquet(
        "ns.parquet",
        vec![("t", Arc::new(TimestampNanosecondArray::from(vec![1, 86_400_000_999_999]))), names()],
    )
    .write_parquet("days.parquet", vec![("t", Arc::new(Date32Array::from(vec![1, 4]))), names()])
    .write_parquet("floats.parquet", vec![("t", Arc::new(Float64Array::from(vec![-0.0, 2.5]))), names()])
    .write("numbers.csv", "t,b\n0,zero\n2.25,near\n10,ten\n9,nine\n");
    dir.join("ms.parquet r.csv --asof t --tolerance 4999ms --select a,b").gives("a,b\n2,day\n");
    dir.join("ms.parquet ns.parquet --asof t --select a,a_right").gives("a,a_right\n1,1\n2,2\n");
    dir.join("ns.parquet ms.parquet --asof t --select a,a_right").gives("a,a_right\n2,1\n");
    dir.join("days.parquet r.csv --asof t --tolerance 2 --select a,b").gives("a,b\n1,day\n");
    dir.join("floats.parquet numbers.csv --asof t --direction nearest --tolerance 0.25 --select a,b")
        .gives("a,b\n1,zero\n2,near\n");
    dir.write("l.csv", "t,a\n9.5,p\n1e1,q\n")
        .join("l.csv numbers.csv --asof t --select a,b")
        .gives("a,b\np,nine\nq,ten\n");
    dir.write("clock.csv", "t\n09:30:00.250\n9:31:00\n")
        .join("clock.csv clock.csv --asof t --strict --tolerance 1m")
        .gives("t,t_right\n9:31:00,09:30:00.250\n");

    dir.pair("--asof t").fails(&["\"t\" has numbers and \"t\" has timestamps"]);
    dir.join("r.csv r.csv --asof t --tolerance 5").fails(&["--tolerance needs a unit"]);
    dir.join("ms.parquet r.csv --asof t --tolerance 5").fails(&["--tolerance needs a unit"]);
    dir.join("ms.parquet floats.parquet --asof t").fails(&["a timestamp", "a number"]);
    dir.write("mixed/1.csv", "t\n1\n").write("mixed/2.csv", "t\n2024-01-01\n");
    dir.join("l.csv mixed --asof t --processes 2 --workers 1").fails(&["2.csv, line 2", "is not a number"]);
}

#[test]
fn a_condition_gives_keys_and_takes_rows_out_before_the_nearest_is_found() {
    let dir = Dir::with("k,t\nA,5\nB,5\n", "j,u,is_valid\na,1,true\na,4,false\nb,2,true\n");
    dir.pair("--asof t=u --condition \"lower(k) = j and is_valid and k <> 'B'\" --how left --select k,u")
        .gives("k,u\nA,1\nB,\n");
    assert_eq!(dir.pair("--asof t=u --condition 'k <> j'").code, Some(2));
}

#[test]
fn scattered_rows_are_probed_in_sweeps_so_that_neighbours_have_neighbouring_partners() {
    const ROWS: i64 = 20_000;
    let times = || (0..ROWS).map(|row| row * 7919 % ROWS);
    let left = times().map(|time| format!("{time}\n"));
    let right = (0..ROWS).step_by(10).map(|time| format!("{time}\n"));
    let dir = Dir::with(
        "t\n".to_owned() + &left.collect::<String>(),
        "u\n".to_owned() + &right.collect::<String>(),
    );
    let text = dir.pair("--asof t=u --workers 1").text();
    let pair =
        |line: &str| line.split_once(',').map(|(t, u)| (t.parse().unwrap(), u.parse().unwrap())).unwrap();
    let mut pairs: Vec<(i64, i64)> = text.lines().skip(1).map(pair).collect();
    let near = pairs.windows(2).filter(|two| (two[0].1 - two[1].1).abs() < ROWS / 20).count();
    // In the order of the input, no two neighbours would be near.
    assert!(near > pairs.len() / 4, "{near}");
    pairs.sort();
    assert!(pairs.into_iter().eq((0..ROWS).map(|time| (time, time - time % 10))));
}
