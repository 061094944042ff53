//! Random queries of three to six inputs, against SQLite.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};
use fastrand::Rng;
use rusqlite::Connection;
use rusqlite::types::Value as SqlValue;

use super::MODES;
use crate::harness::{Dir, Rows};

/// Each table's rows. The last is small enough for a join without a key.
const SIZES: [usize; 5] = [1500, 900, 700, 400, 5];
const TINY: usize = SIZES.len() - 1;
const MOST_RESULT_ROWS: usize = 40_000;

/// Writes the tables as files, and into SQLite. `k` and `j` repeat and have nulls, and `v` is unique.
pub(super) fn tables(dir: &Dir, rng: &mut Rng) -> (Connection, String) {
    let db = Connection::open_in_memory().unwrap();
    let mut flags = String::new();
    for (table, &rows) in SIZES.iter().enumerate() {
        let null_odds = [8, 30, usize::MAX][rng.usize(..3)];
        let hot_odds = [4, usize::MAX, usize::MAX][rng.usize(..3)];
        let mut key = |keys: i64| match rng.usize(..null_odds) {
            0 => None,
            _ if table == 0 && rng.usize(..hot_odds) == 0 => Some(7),
            _ => Some(rng.i64(0..if table == TINY { 9 } else { keys })),
        };
        let k: Vec<_> = (0..rows).map(|_| key(800)).collect();
        let j: Vec<_> = (0..rows).map(|_| key(500)).collect();
        let mut v: Vec<_> = (0..rows as i64).map(|row| Some(row * 1500 / rows as i64)).collect();
        rng.shuffle(&mut v);
        let s: Vec<_> =
            (0..rows).map(|row| format!("{table}-{row},{}", "x".repeat(rng.usize(..90)))).collect();
        db.execute_batch(&format!(
            "create table t{table} (k int, j int, v int, s text);
             create index k{table} on t{table} (k); create index j{table} on t{table} (j);"
        ))
        .unwrap();
        let mut csv = String::from("k,j,v,s\n");
        for row in 0..rows {
            db.execute(
                &format!("insert into t{table} values (?, ?, ?, ?)"),
                (k[row], j[row], v[row], &s[row]),
            )
            .unwrap();
            let [k, j, v] =
                [k[row], j[row], v[row]].map(|value| value.map_or(String::new(), |value| value.to_string()));
            csv += &format!("{k},{j},{v},\"{}\"\n", s[row]);
        }
        let path = format!("t{table}.{}", if rng.usize(..3) == 0 { "csv" } else { "parquet" });
        if path.ends_with("csv") {
            dir.write(&path, csv);
        } else {
            let [k, j, v] = [k, j, v].map(|values| Arc::new(Int64Array::from(values)) as ArrayRef);
            let groups =
                parquet::file::properties::WriterProperties::builder().set_max_row_group_row_count(Some(200));
            dir.write_parquet_with(
                &path,
                vec![("k", k), ("j", j), ("v", v), ("s", Arc::new(StringArray::from(s)))],
                groups.build(),
            );
        }
        flags += &format!(" --table t{table}={path}");
    }
    (db, flags)
}

/// The same SQL in both dialects, since SQLite has no semi, anti or as-of join.
#[derive(Default)]
pub(super) struct Twin {
    pub ours: String,
    pub sqlite: String,
}

impl Twin {
    pub fn both(sql: String) -> Self {
        Self { ours: sql.clone(), sqlite: sql }
    }

    fn push(&mut self, ours: &str, sqlite: &str) {
        self.ours += ours;
        self.sqlite += sqlite;
    }

    fn push_both(&mut self, sql: &str) {
        self.push(sql, sql);
    }
}

struct Generator<'a> {
    rng: &'a mut Rng,
    /// The scans that the query is still to have.
    scans_left: usize,
    aliases: usize,
}

impl Generator<'_> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("a{}", self.aliases)
    }

    fn table(&mut self, is_tiny: bool) -> String {
        self.scans_left -= 1;
        format!("t{}", if is_tiny { TINY } else { self.rng.usize(..TINY) })
    }

    fn key(&mut self, alias: &str) -> String {
        format!("{alias}.{}", self.pick(&["k", "k", "j"]))
    }

    fn filter(&mut self, alias: &str) -> String {
        let bound = self.rng.usize(200..1400);
        let key = self.key(alias);
        self.pick(&[
            format!("{alias}.v < {bound}"),
            format!("{alias}.v + 1 >= {}", bound / 2),
            format!("{key} is not null"),
            format!("({key} is null or {alias}.v > {bound})"),
            format!("coalesce({key}, 0) % 3 <> 1"),
            format!("{alias}.s not like '%1,%'"),
        ])
    }

    /// A table, or a subquery with the same columns.
    fn operand(&mut self) -> Twin {
        match self.rng.usize(..7) {
            0 => {
                let (table, filter) = (self.table(false), self.filter("own"));
                Twin::both(format!("(select k, coalesce(j, 3) as j, v, s from {table} own where {filter})"))
            }
            1 if self.scans_left >= 2 => {
                let (from, aliases) = self.from(1);
                let [first, last] = [&aliases[0], &aliases[aliases.len() - 1]];
                let columns = format!("{first}.k as k, {last}.j as j, {first}.v as v, {last}.s as s");
                let select = |from| format!("(select {columns} from {from})");
                Twin { ours: select(from.ours), sqlite: select(from.sqlite) }
            }
            _ => Twin::both(self.table(false)),
        }
    }

    fn condition(&mut self, visible: &[String], alias: &str) -> String {
        let other = self.pick(visible);
        let mut terms = vec![format!("{} = {}", self.key(&other), self.key(alias))];
        let third = self.pick(visible);
        match self.rng.usize(..14) {
            0 => terms.push(self.filter(alias)),
            1 => terms.push(self.filter(&third)),
            2 => terms.push(format!("cast({third}.v as bigint) < cast({alias}.v as bigint)")),
            3 => terms.push(format!("{alias}.v between {third}.v - 400 and {third}.v + 400")),
            4 => terms.push(format!(
                "({third}.v < 700 and {alias}.v > 300 or {third}.v > 900 and {alias}.v < 800)"
            )),
            5 => terms[0] = format!("({} or {other}.v = {alias}.v)", terms[0]),
            6 => terms[0] = format!("({} or {other}.k is null and {alias}.j is null)", terms[0]),
            7 => terms.push(format!("{third}.v <> {alias}.v")),
            8 => terms.push(format!(
                "(cast({third}.v as bigint) < cast({alias}.j as bigint) or {alias}.j is null)"
            )),
            _ => {}
        }
        terms.join(" and ")
    }

    /// A chain of up to so many joins, and the aliases whose columns it has.
    fn from(&mut self, joins: usize) -> (Twin, Vec<String>) {
        let mut visible = vec![self.alias()];
        let mut from = Twin::both(format!("{} {}", self.table(false), visible[0]));
        for _ in 0..joins {
            if self.scans_left == 0 {
                break;
            }
            let (alias, other) = (self.alias(), self.pick(&visible));
            let kind = self
                .pick(&["inner", "inner", "left", "left", "right", "full", "semi", "anti", "asof", "other"]);
            let outer = self.pick(&["inner", "left", "right", "full"]);
            match kind {
                "asof" => {
                    let (table, how) = (self.table(false), self.pick(&["", "left"]));
                    let (operator, order) =
                        self.pick(&[(">=", "desc"), (">", "desc"), ("<=", "asc"), ("<", "asc")]);
                    let on = |own: &str| format!("{other}.k = {own}.k and {other}.v {operator} {own}.v");
                    let nearest = format!(
                        "select rowid from {table} own where {} order by v {order} limit 1",
                        on("own")
                    );
                    from.push(
                        &format!(" asof {how} join {table} {alias} on {}", on(&alias)),
                        &format!(" {how} join {table} {alias} on {alias}.rowid = ({nearest})"),
                    );
                }
                "other" => {
                    let table = self.table(true);
                    from.push_both(&self.pick(&[
                        format!(" cross join {table} {alias}"),
                        format!(" {outer} join {table} {alias} on {other}.v between {alias}.v - 100 and {alias}.v + 250"),
                        format!(" {outer} join {table} {alias} on ({other}.v + {alias}.v) % 7 = 0"),
                    ]));
                }
                _ => {
                    let (operand, on) = (self.operand(), self.condition(&visible, &alias));
                    let sqlite = match kind {
                        "semi" | "anti" => {
                            let not = if kind == "anti" { "not" } else { "" };
                            format!(
                                " join (select 1) on {not} exists (select 1 from {} {alias} where {on})",
                                operand.sqlite
                            )
                        }
                        _ => format!(" {kind} join {} {alias} on {on}", operand.sqlite),
                    };
                    from.push(&format!(" {kind} join {} {alias} on {on}", operand.ours), &sqlite);
                }
            }
            visible.extend((!matches!(kind, "semi" | "anti")).then_some(alias));
        }
        (from, visible)
    }

    /// A term that reads one more table.
    fn subquery(&mut self, visible: &[String]) -> String {
        let (table, alias, other) = (self.table(false), self.alias(), self.pick(visible));
        let (not, operand, column) = (self.pick(&["", "not"]), self.key(&other), self.key(&alias));
        let (on, filter) = (self.condition(visible, &alias), self.filter(&alias));
        self.pick(&[
            format!("{not} exists (select 1 from {table} {alias} where {on})"),
            format!("{operand} {not} in (select {column} from {table} {alias} where {filter})"),
            format!("{operand} {not} in (select {column} from {table} {alias} where {column} < 400)"),
            format!("{operand} {not} in (select {column} from {table} {alias} where {alias}.v < 0)"),
            format!("{other}.j {not} in (select {alias}.j from {table} {alias} where {alias}.k = {other}.k)"),
        ])
    }

    fn query(&mut self) -> Twin {
        let joins = self.scans_left - 1 - self.rng.usize(..2);
        let (mut from, mut visible) = self.from(joins);
        let mut terms = vec!["true".to_owned()];
        while self.scans_left > 0 {
            if self.rng.usize(..3) > 0 {
                terms.push(self.subquery(&visible));
                continue;
            }
            let alias = self.alias();
            from.push_both(&format!(", {} {alias}", self.table(false)));
            terms.push(self.condition(&visible, &alias));
            visible.push(alias);
        }
        for _ in 0..self.rng.usize(..3) {
            let alias = self.pick(&visible);
            terms.push(self.filter(&alias));
        }
        let mut columns: Vec<_> =
            visible.iter().map(|alias| format!("{alias}.v, {alias}.{}", self.pick(&["s", "k"]))).collect();
        if self.rng.bool() {
            columns.push(format!("coalesce({}.j, -1) + 1", self.pick(&visible)));
        }
        let select =
            |from| format!("select {} from {from} where {}", columns.join(", "), terms.join(" and "));
        Twin { ours: select(from.ours), sqlite: select(from.sqlite) }
    }
}

/// The sorted rows, unless they are too many.
pub(super) fn oracle(db: &Connection, sql: &str) -> Option<Rows> {
    let mut statement = db
        .prepare(&format!("{sql} limit {MOST_RESULT_ROWS}"))
        .unwrap_or_else(|error| panic!("{error}: {sql}"));
    let width = statement.column_count();
    let text = |value| match value {
        SqlValue::Integer(integer) => integer.to_string(),
        SqlValue::Text(text) => text,
        other => {
            assert_eq!(other, SqlValue::Null);
            String::new()
        }
    };
    let rows = statement.query_map([], |row| (0..width).map(|column| row.get(column).map(text)).collect());
    let mut rows: Rows = rows.unwrap().map(Result::unwrap).collect();
    rows.sort();
    Some(rows).filter(|rows| rows.len() < MOST_RESULT_ROWS)
}

/// What the last report shows to have happened to rows that came from another stage.
fn paths(dir: &Dir) -> Vec<String> {
    let mut paths = Vec::new();
    for stage in dir.stages() {
        let inputs = stage["inputs"].as_array().unwrap();
        let workers = stage["workers"].as_array().cloned().unwrap_or_default();
        let has = |field: &str| workers.iter().any(|worker| worker[field].as_u64().unwrap() > 0);
        paths.extend(inputs.iter().any(|input| input["rows_unwanted"] != 0).then(|| "later keys".into()));
        let join = &stage["join"];
        if join.is_null() || inputs.iter().all(|input| input["stage"].is_null()) || stage["rows"] == 0 {
            continue;
        }
        let build = &inputs[usize::from(join["build"] == "right")];
        let names = [&join["how"], &join["method"], &join["exchange"]["strategy"]];
        paths.extend(names.map(|name| name.as_str().unwrap().to_owned()));
        paths.extend((!build["stage"].is_null()).then(|| "built from a stage".into()));
        let counters = ["partitions_spilled", "rows_probed_in_place", "pairs_tested", "rows_settled_apart"];
        paths.extend(counters.into_iter().filter(|counter| has(counter)).map(String::from));
    }
    paths
}

fn agree(seeds: std::ops::Range<u64>) -> BTreeSet<String> {
    let mut taken = BTreeSet::new();
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let dir = Dir::new();
        let (db, tables) = tables(&dir, &mut rng);
        for mode in MODES {
            let scans_left = rng.usize(3..=6);
            let Twin { ours, sqlite } = Generator { rng: &mut rng, scans_left, aliases: 0 }.query();
            let Some(expected) = oracle(&db, &sqlite) else { continue };
            let exchange = ["auto", "auto", "hash", "broadcast"][rng.usize(..4)];
            let flags = format!("{mode} --exchange {exchange} --seed {seed} {tables}");
            let is_typed = rng.usize(..4) == 0;
            let ended =
                dir.query(&ours, &format!("{flags} {}", if is_typed { "-o out.parquet" } else { "" }));
            assert_eq!(ended.code, Some(0), "seed {seed}, {flags}: {ours}\n{}", ended.stderr);
            let mut found =
                if is_typed { dir.parquet_table("out.parquet") } else { ended.table() }.split_off(1);
            // A number that is computed from text becomes a double.
            found
                .iter_mut()
                .flatten()
                .for_each(|cell| cell.truncate(cell.strip_suffix(".0").map_or(cell.len(), str::len)));
            found.sort();
            assert!(
                found == expected,
                "seed {seed}, {flags}: {} rows, not {}: {ours}",
                found.len(),
                expected.len()
            );
            taken.extend(paths(&dir));
            if seed.is_multiple_of(3) {
                assert!(
                    dir.rows_in_slices(&ours, &flags, "csv") == expected,
                    "seed {seed}, in slices, {flags}: {ours}"
                );
            }
        }
    }
    taken
}

#[test]
fn random_queries_agree_with_sqlite_on_every_path() {
    let taken = agree(0..40);
    let expected = [
        "inner",
        "left",
        "full",
        "semi",
        "anti",
        "hash",
        "nested-loop",
        "range",
        "as-of",
        "broadcast",
        "later keys",
        "built from a stage",
        "partitions_spilled",
        "rows_probed_in_place",
        "pairs_tested",
        "rows_settled_apart",
    ];
    let missing: Vec<_> = expected.into_iter().filter(|path| !taken.contains(*path)).collect();
    assert!(missing.is_empty(), "no query took {missing:?}");
}
