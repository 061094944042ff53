//! The same join in SQLite.

use rusqlite::{Connection, params_from_iter};

use crate::harness::{Rows, table};

pub const KINDS: [&str; 6] = ["inner", "left", "right", "full", "semi", "anti"];

/// Joins two CSV texts on their first `keys` columns, which have the same names on both sides.
pub fn join(left: &str, right: &str, keys: usize, how: &str, nulls_equal: bool) -> Rows {
    let db = Connection::open_in_memory().unwrap();
    let [left, right] = [("l", left), ("r", right)].map(|(name, text)| {
        let mut rows = table(text).into_iter();
        let header = rows.next().unwrap();
        db.execute(&format!("create table {name} ({})", header.join(",")), []).unwrap();
        let mut insert = db
            .prepare(&format!(
                "insert into {name} values ({})",
                vec!["nullif(?, '')"; header.len()].join(",")
            ))
            .unwrap();
        rows.for_each(|row| _ = insert.execute(params_from_iter(row)).unwrap());
        db.execute(&format!("create index {name}_keys on {name} ({})", header[..keys].join(",")), [])
            .unwrap();
        header
    });
    let equal =
        left[..keys].iter().map(|key| format!("l.{key} {} r.{key}", if nulls_equal { "is" } else { "=" }));
    let equal = equal.collect::<Vec<_>>().join(" and ");
    let query = match how {
        "semi" => format!("select * from l where exists (select 1 from r where {equal})"),
        "anti" => format!("select * from l where not exists (select 1 from r where {equal})"),
        _ => {
            let shared = left[..keys].iter().map(|key| format!("coalesce(l.{key}, r.{key}) as {key}"));
            let columns: Vec<_> = shared.chain(left[keys..].iter().chain(&right[keys..]).cloned()).collect();
            format!("select {} from l {how} join r on {equal}", columns.join(","))
        }
    };
    let mut statement = db.prepare(&query).unwrap();
    let header: Vec<_> = statement.column_names().map(String::from).collect();
    let cells = |row: &rusqlite::Row| {
        (0..header.len()).map(|column| row.get(column).map(Option::unwrap_or_default)).collect()
    };
    let mut rows: Rows = statement.query_map([], cells).unwrap().map(Result::unwrap).collect();
    rows.sort();
    [vec![header], rows].concat()
}

/// Fails briefly, since the tables can be long.
#[track_caller]
pub fn assert_same(found: &Rows, expected: &Rows, context: &str) {
    let first = found.iter().zip(expected).find(|(found, expected)| found != expected);
    assert!(
        found == expected,
        "{context}: {} rows for {}; first difference {:.300}",
        found.len(),
        expected.len(),
        format!("{first:?}")
    );
}
