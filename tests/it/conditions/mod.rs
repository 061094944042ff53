//! Joins beyond equal keys: filters, conditions, ranges, as-of joins and the left input's order.

mod as_of;
mod columns;
mod filters;
mod growth;
mod hot_keys;
mod memory;
mod mistakes;
mod order;
mod pairs;

use rusqlite::{Connection, params_from_iter};
use serde_json::Value;

use crate::harness::{Dir, Rows, in_order, total};
use crate::oracle::assert_same;

/// Two CSV inputs whose column names all differ, and the same in SQLite, where what looks like an integer is one.
pub struct Tables {
    pub dir: Dir,
    db: Connection,
}

impl Tables {
    pub fn new(left: &str, right: &str) -> Self {
        let db = Connection::open_in_memory().unwrap();
        for (name, text) in [("l", left), ("r", right)] {
            let mut rows = in_order(text).into_iter();
            let header = rows.next().unwrap();
            db.execute(&format!("create table {name} ({} integer)", header.join(" integer,")), []).unwrap();
            let places = vec!["nullif(?, '')"; header.len()].join(",");
            let mut insert = db.prepare(&format!("insert into {name} values ({places})")).unwrap();
            rows.for_each(|row| _ = insert.execute(params_from_iter(row)).unwrap());
            db.execute(&format!("create index {name}_first on {name} ({})", header[0]), []).unwrap();
        }
        Self { dir: Dir::with(left, right), db }
    }

    /// SQLite's result, in the order that `--keep-order` promises. It needs no casts.
    fn expected(&self, how: &str, condition: &str) -> Rows {
        let on = condition.replace("::int", "");
        let query = match how {
            "semi" => format!("select * from l where exists (select 1 from r where {on}) order by rowid"),
            "anti" => format!("select * from l where not exists (select 1 from r where {on}) order by rowid"),
            _ => format!("select * from l {how} join r on {on} order by l.rowid nulls last, r.rowid"),
        };
        self.rows_of(&query)
    }

    /// The header and the rows that SQLite gives for a query.
    pub fn rows_of(&self, query: &str) -> Rows {
        let mut statement = self.db.prepare(query).unwrap();
        let header: Vec<_> = statement.column_names().map(String::from).collect();
        let cell = |row: &rusqlite::Row, column| match row.get_unwrap(column) {
            rusqlite::types::Value::Integer(integer) => integer.to_string(),
            rusqlite::types::Value::Text(text) => text,
            _ => String::new(),
        };
        let cells = |row: &rusqlite::Row| Ok((0..header.len()).map(|column| cell(row, column)).collect());
        let rows: Rows = statement.query_map([], cells).unwrap().map(Result::unwrap).collect();
        [vec![header], rows].concat()
    }

    /// Compares a join's rows with those, also in their order if it keeps that. Gives its report.
    #[track_caller]
    fn check(&self, expected: &Rows, flags: &str) -> Value {
        let mut found = in_order(&self.dir.pair(&format!("{flags} --report report.json")).text());
        let mut expected = expected.clone();
        if !flags.contains("--keep-order") {
            found[1..].sort();
            expected[1..].sort();
        }
        assert_same(&found, &expected, flags);
        self.dir.report()
    }

    #[track_caller]
    fn check_condition(&self, how: &str, condition: &str, flags: &str) -> Value {
        self.check(
            &self.expected(how, condition),
            &format!("--how {how} --condition \"{condition}\" {flags}"),
        )
    }
}

/// CSV with a header and so many rows.
pub fn csv(header: &str, rows: usize, mut line: impl FnMut(usize) -> String) -> String {
    format!("{header}\n") + &(0..rows).map(|row| line(row) + "\n").collect::<String>()
}

/// An integer below a bound, or now and then a null.
fn maybe(rng: &mut fastrand::Rng, bound: usize) -> String {
    if rng.usize(..20) == 0 { String::new() } else { rng.usize(..bound).to_string() }
}

/// The paths that a report shows to have run.
fn paths(report: &Value) -> Vec<String> {
    let counters = [
        "role_reversals",
        "bail_outs",
        "hot_keys",
        "sorted_runs",
        "rows_probed_in_place",
        "rows_settled_apart",
        "rows_sorted_apart",
        "partitions_spilled",
        "max_depth",
    ];
    let method = report["plan"]["method"].as_str().unwrap();
    let ran = counters.into_iter().filter(|counter| total(report, counter) > 0);
    ran.chain(report["exchange"]["strategy"].as_str()).map(|path| format!("{method} {path}")).collect()
}
