//! Random groups, windows, sets and subqueries, against SQLite. The tables have nulls and a hot key.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::MODES;
use super::random::{Twin, oracle, tables};
use crate::harness::Dir;
use crate::oracle::assert_same;

struct Generator<'a>(&'a mut Rng);

impl Generator<'_> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())].clone()
    }

    /// Rows with the columns k, j, v and s. `v` and `s` together tell any two apart.
    fn rows(&mut self) -> String {
        let (first, second, bound) = (self.0.usize(..4), self.0.usize(..4), self.0.usize(..1700));
        self.pick(&[
            format!("t{first}"),
            format!("(select * from t{first} where v < {bound})"),
            format!("(select a.k, b.j, a.v, a.s || coalesce(b.s, '') as s from t{first} a left join t{second} b on a.j = b.k)"),
            format!("(select * from t{first} union all select k, j, v, s || '!' from t{second})"),
        ])
    }

    fn aggregate(&mut self, may_be_distinct: bool) -> String {
        let distinct = if may_be_distinct { self.pick(&["", "", "distinct "]) } else { "" };
        let filter = self.pick(&["", "", " filter (where v % 3 = 0)"]);
        let (function, value) = self.pick(&[
            ("count", "j"),
            ("count", "s"),
            ("sum", "j"),
            ("sum", "v"),
            ("min", "s"),
            ("max", "s"),
            ("min", "j"),
            ("max", "v"),
        ]);
        if self.0.usize(..6) == 0 {
            format!("count(*){filter}")
        } else {
            format!("{function}({distinct}{value}){filter}")
        }
    }

    fn group(&mut self) -> Twin {
        let rows = self.rows();
        let aggregates: Vec<_> = (0..self.0.usize(1..4)).map(|_| self.aggregate(true)).collect();
        let aggregates = aggregates.join(", ");
        let by = |selected: &str, keys: &str| format!("select {selected}, {aggregates} from {rows} x {keys}");
        match self.0.usize(..6) {
            0 => Twin::both(by("1", "")),
            1 => Twin {
                ours: by("k, j, grouping(k, j)", "group by rollup (k, j)"),
                sqlite: [
                    by("k, j, 0", "group by k, j"),
                    by("k, null, 1", "group by k"),
                    by("null, null, 3", ""),
                ]
                .join(" union all "),
            },
            2 => Twin::both(format!("select distinct k, j % 7 from {rows} x")),
            _ => {
                let keys = self.pick(&["k", "k, j", "s", "j % 5", "k, s"]);
                Twin::both(by(keys, &format!("group by {keys} {}", self.pick(&["", "having count(*) > 1"]))))
            }
        }
    }

    fn window(&mut self) -> Twin {
        let rows = self.rows();
        let function = |this: &mut Self| {
            let partition = this.pick(&["", "partition by k", "partition by j % 3", "partition by k, j"]);
            let unique =
                format!("{partition} order by {}, s", this.pick(&["v", "v desc", "j nulls first, v"]));
            let tied = format!("{partition} order by j {} nulls last", this.pick(&["asc", "desc"]));
            let frame = this.pick(&[
                "unbounded preceding and current row",
                "3 preceding and 2 following",
                "5 preceding and 2 preceding",
                "1 following and unbounded following",
                "current row and 40 following",
            ]);
            let (aggregate, offset) = (this.aggregate(false), this.0.usize(..4));
            this.pick(&[
                format!("row_number() over ({unique})"),
                format!("rank() over ({tied})"),
                format!("dense_rank() over ({tied})"),
                format!("lag(s, {offset}) over ({unique})"),
                format!("lead(j, {offset}, -1) over ({unique})"),
                format!("first_value(s) over ({unique} rows between {frame})"),
                format!("last_value(j) over ({unique} rows between {frame})"),
                format!("{aggregate} over ({partition})"),
                format!("{aggregate} over ({tied})"),
                format!("{aggregate} over ({unique} rows between {frame})"),
            ])
        };
        if self.0.usize(..5) == 0 {
            let (number, bound) =
                ("row_number() over (partition by k order by v desc, s)", self.pick(&["= 1", "<= 2"]));
            return Twin {
                ours: format!("select k, j, s from {rows} x qualify {number} {bound}"),
                sqlite: format!(
                    "select k, j, s from (select *, {number} as n from {rows} x) where n {bound}"
                ),
            };
        }
        let functions: Vec<_> = (0..self.0.usize(1..4)).map(|_| function(self)).collect();
        Twin::both(format!("select v, s, {} from {rows} x", functions.join(", ")))
    }

    fn set(&mut self) -> Twin {
        let (first, second) = (self.pick(&["k", "j", "k % 9"]), self.pick(&["j % 2", "0", "j"]));
        let [left, right] = [self.rows(), self.rows()]
            .map(|rows| format!("select {first} + 0 as a, {second} + 0 as b from {rows} x"));
        let operator = self.pick(&["union", "intersect", "except"]);
        if operator == "union" || self.0.bool() {
            return Twin::both(format!("{left} {operator} {right}"));
        }
        // SQLite has no `all` for these, so each repeat gets a number.
        let numbered = |side| format!("select a, b, row_number() over (partition by a, b) from ({side})");
        Twin {
            ours: format!("{left} {operator} all {right}"),
            sqlite: format!("select a, b from ({} {operator} {})", numbered(&left), numbered(&right)),
        }
    }

    fn subquery(&mut self) -> Twin {
        let (outer, inner, not) = (self.0.usize(1..4), self.0.usize(..4), self.pick(&["", "not"]));
        let link = self.pick(&[
            "i.k = o.k",
            "i.k = o.j and i.v > o.v",
            "i.v < o.v % 50",
            "i.k = o.k or i.j = o.j",
            "i.v < 30",
        ]);
        let from = self.pick(&[
            format!("from t{inner} i where ({link})"),
            format!("from t{inner} i where ({link})"),
            format!("from t4 tiny left join t{inner} i on ({link}) and tiny.v = 0 where tiny.v < 400"),
            format!("from (select * from t{inner} i where {link}) i where true"),
        ]);
        let value = self.pick(&[
            format!("(select count(*) {from})"),
            format!("(select sum(i.v) {from})"),
            format!("(select count(distinct i.j) {from})"),
            format!("(select i.v {from} order by i.v desc nulls last limit 1)"),
            format!("(select count(*) + (select count(*) from t4) {from})"),
            format!("case when {not} exists (select 1 {from}) then 1 else 0 end"),
            format!("case o.j {not} in (select i.j {from}) when true then 1 when false then 0 end"),
        ]);
        Twin::both(self.pick(&[
            format!("select o.v, {value} from t{outer} o"),
            format!("select o.v, o.s from t{outer} o where {value} > 0 or o.v < 100"),
        ]))
    }

    fn ordered(&mut self) -> Twin {
        let (rows, limit, offset) =
            (self.rows(), self.pick(&[1, 30, 700, 5000]), self.pick(&[0, 0, 11, 600]));
        let order = self.pick(&["k desc nulls last", "j nulls first", "v % 4 desc"]);
        let first = format!("select * from {rows} x order by {order}, v, s limit {limit} offset {offset}");
        Twin::both(format!(
            "with top as ({first}) select a.v, a.s, b.v from top a left join top b on a.v = b.v + 1"
        ))
    }
}

/// Each operator that the last report has, and whether it spilled.
fn paths(dir: &Dir) -> Vec<String> {
    let path = |stage: &serde_json::Value| {
        let operator = stage["operator"].as_str().unwrap();
        if stage["spill"]["bytes_written"] == 0 { operator.to_owned() } else { format!("{operator} spilled") }
    };
    dir.stages().iter().map(path).collect()
}

fn agree(generate: fn(&mut Generator) -> Twin, expected_paths: &[&str]) {
    let mut taken = BTreeSet::new();
    for seed in 0..16 {
        let mut rng = Rng::with_seed(seed);
        let dir = Dir::new();
        let (db, tables) = tables(&dir, &mut rng);
        for mode in MODES {
            let Twin { ours, sqlite } = generate(&mut Generator(&mut rng));
            let Some(expected) = oracle(&db, &format!("select * from ({sqlite})")) else { continue };
            let context = format!("seed {seed}, {mode} {tables}: {ours}");
            let ended = dir.query(&ours, &format!("{mode} --seed {seed} {tables} -o out.parquet"));
            assert_eq!(ended.code, Some(0), "{context}\n{}", ended.stderr);
            assert_same(&dir.parquet_table("out.parquet").split_off(1), &expected, &context);
            taken.extend(paths(&dir));
            if seed % 2 == 0 {
                assert_same(
                    &dir.rows_in_slices(&ours, &format!("{mode} {tables}"), "parquet"),
                    &expected,
                    &context,
                );
            }
        }
    }
    let missing: Vec<_> = expected_paths.iter().filter(|&&path| !taken.contains(path)).collect();
    assert!(missing.is_empty(), "no query took {missing:?}");
}

#[test]
fn random_groups_agree_with_sqlite() {
    agree(|generator| generator.group(), &["aggregate", "aggregate spilled"]);
}

#[test]
fn random_windows_agree_with_sqlite() {
    agree(|generator| generator.window(), &["window", "window spilled", "aggregate"]);
}

#[test]
fn random_sets_agree_with_sqlite() {
    agree(|generator| generator.set(), &["union", "aggregate", "aggregate spilled", "window"]);
}

#[test]
fn random_subqueries_agree_with_sqlite() {
    agree(|generator| generator.subquery(), &["join", "join spilled", "aggregate", "buffer"]);
}

#[test]
fn random_limits_of_shared_results_agree_with_sqlite() {
    agree(|generator| generator.ordered(), &["top-n", "top-n spilled", "buffer", "buffer spilled"]);
}
