//! Queries that are resumed, against SQLite.

use super::kills::run_with_kills;
use super::{interrupt, markers, names, result, result_in_order, resume};
use crate::conditions::{Tables, csv};
use crate::harness::{Dir, Rows, finish};
use crate::oracle::assert_same;

const JOINED: &str = "from l join r on k = rk";

fn tables() -> Tables {
    let left = csv("k,g,v,s", 20_000, |row| {
        format!("{},{},{},{:x<30}", row * 7 % 900, row % 5, row * 31 % 20_011, row % 99)
    });
    Tables::new(&left, &csv("rk,w", 600, |row| format!("{},{}", row * 3 % 1000, row % 11)))
}

/// Each with whether its first step stores rows.
fn queries() -> [(String, bool); 9] {
    [
        (
            format!(
                "select v, s, w {JOINED} left join (select rk j, count(*) n from r group by rk) on g = j"
            ),
            false,
        ),
        (format!("select g, count(*) n, sum(v) total, max(s) most {JOINED} group by g order by g"), true),
        ("select v, min(s) least, count(distinct g) n from l group by v".into(), false),
        (format!("select v, w, s {JOINED} order by v desc, w"), true),
        (format!("select v, w {JOINED} order by v, w limit 50 offset 7"), true),
        ("select v, row_number() over (partition by k order by v) n from l".into(), false),
        // In some slices, a group's count has the same bytes as its key.
        ("select cast(v % 30 + 15 as bigint) j, count(*) n from l group by 1".into(), true),
        ("select k from l union all select rk from r".into(), false),
        ("select count(*) n, sum(v) total from l where v not in (select rk from r)".into(), true),
    ]
}

fn command(dir: &Dir, sql: &str, flags: &str) -> String {
    dir.write("query.sql", sql);
    format!("query --file query.sql --table l=l.csv --table r=r.csv -o out/ --report report.json {flags}")
}

#[track_caller]
fn check(tables: &Tables, sql: &str) {
    let mut expected = tables.rows_of(sql);
    if sql.contains("order by") && !sql.contains(" over ") {
        return assert_same(&result_in_order(&tables.dir), &expected, sql);
    }
    expected[1..].sort();
    assert_same(&result(&tables.dir), &expected, sql);
}

fn stored_parts(dir: &Dir) -> Vec<String> {
    let pending = names(dir, "out/_spilljoin/pending").into_iter();
    pending
        .filter(|name| name.ends_with(".rows.pending"))
        .map(|name| format!("out/_spilljoin/pending/{name}"))
        .collect()
}

#[test]
fn a_query_goes_on_with_its_finished_slices_on_another_number_of_nodes() {
    let tables = tables();
    let dir = &tables.dir;
    for (sql, stores) in queries() {
        let finished = interrupt(dir, &command(dir, &sql, "--resumable=24 --workers 2"));
        assert!(!stores || !stored_parts(dir).is_empty(), "{sql}");
        let again = command(dir, &sql, "--resumable --processes 3 --workers 1 --memory 128MiB");
        finish(dir.start_command(&again)).ok();
        assert_eq!(resume(dir), (24, finished), "{sql}");
        check(&tables, &sql);
        assert_eq!(dir.report()["rows"]["output"], result(dir).len() - 1);
        assert_eq!(names(dir, "out/_spilljoin").len(), 2, "only the lock and the receipt are left");
        finish(dir.start_command(&again)).ok();
        assert_eq!(resume(dir), (24, 24), "{sql}");
    }
}

#[test]
fn a_query_whose_nodes_and_launchers_are_killed_at_random_gives_exactly_the_oracles_rows() {
    let (tables, mut rng) = (tables(), fastrand::Rng::with_seed(29));
    let mut resumptions = 0;
    for (sql, _) in queries() {
        resumptions += run_with_kills(&tables.dir, &command(&tables.dir, &sql, "--resumable=8"), &mut rng);
        check(&tables, &sql);
    }
    assert!(resumptions > 0);
}

#[test]
fn all_slices_see_the_same_choice_of_rows() {
    let dir = tables().dir;
    let run = |sql: &str| -> Rows {
        finish(dir.start_command(&command(&dir, sql, "--resumable=9 --processes 3 --workers 2"))).ok();
        assert_eq!(resume(&dir), (9, 0));
        result(&dir).split_off(1)
    };
    // Which row of each group gets the number 2 depends on the order in which the rows happen to arrive.
    let chosen = "select g j, v one from l qualify row_number() over (partition by g) = 2";
    let mut rows = run(&format!("select g, one from l join ({chosen}) on g = j"));
    assert_eq!(rows.len(), 20_000);
    let operators: Vec<_> = dir.report()["stages"]
        .as_array()
        .unwrap()
        .iter()
        .map(|stage| stage["operator"].to_string())
        .collect();
    assert!(operators.contains(&"\"buffer\"".into()), "{operators:?}");
    rows.dedup();
    assert_eq!(rows.len(), 5);
    assert_eq!(run("select a.v from (select v from l limit 1000) a join l b on a.v = b.v").len(), 1000);
}

#[test]
fn stored_rows_that_are_damaged_or_gone_never_reach_the_result() {
    let tables = tables();
    let (dir, sql) = (&tables.dir, format!("select v, w, s {JOINED} order by v, w"));
    let line = command(dir, &sql, "--resumable=40 --workers 1");
    interrupt(dir, &line);
    let part = &stored_parts(dir)[0];
    let mut bytes = dir.read(part);
    bytes[100] ^= 1;
    dir.write(part, bytes);
    finish(dir.start_command(&line)).fails(&[part, "damaged; remove that file"]);
    let finished = markers(dir).len();
    std::fs::remove_file(dir.path(part)).unwrap();
    let said = finish(dir.start_command(&line)).ok().stderr;
    assert!(said.contains("slice 0 in out/ is damaged"), "{said}");
    assert_eq!(resume(dir), (40, finished - 1));
    check(&tables, &sql);
}

#[test]
fn another_query_or_input_starts_afresh_and_what_cannot_be_repeated_is_refused() {
    let tables = tables();
    let dir = &tables.dir;
    let sql = "select g, sum(v) total from l group by g";
    for (change, other, why) in [
        ("true", sql.replace("sum", "max"), "the query, or a flag"),
        ("touch -d @1 l.csv", sql.into(), "an input has"),
    ] {
        interrupt(dir, &command(dir, sql, "--resumable=30 --workers 1"));
        dir.run(change).ok();
        let said = finish(dir.start_command(&command(dir, &other, "--resumable=30"))).ok().stderr;
        assert!(said.contains(why), "{said}");
        assert_eq!(resume(dir), (30, 0));
        check(&tables, &other);
    }
    for (sql, words) in
        [("select current_date from l", "resumable"), ("select * from '-'", "an input cannot be a pipe")]
    {
        let ended = finish(dir.start_command(&command(dir, sql, "--resumable")));
        assert!(ended.code != Some(0) && ended.stderr.contains(words), "{}", ended.stderr);
    }
}
