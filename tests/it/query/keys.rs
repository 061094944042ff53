//! A query finds headers, compares keys and points out near matches as a join does.

use super::MODES;
use crate::harness::{Dir, keyed};

#[test]
fn title_rows_are_skipped_by_the_names_in_the_query_or_else_by_their_shape() {
    let dir = Dir::with("", "k,b\n1,x\n2,y\n");
    for titles in [
        "Stock list\n",
        "Stock list,,\n,,\n",
        "Stock list,,\n",
        "a,,\nPrinted,today,\n,,\n",
        "Stock,2024\n\n",
    ] {
        dir.write("l.csv", format!("{titles}k,a,c\n1,p,5\n2,q,6\n"));
        let said = dir
            .query("select * from 'l.csv' a join 'r.csv' using (k)", "")
            .gives("k,a,c,b\n1,p,5,x\n2,q,6,y\n");
        assert!(said.contains("above the header"), "{titles}: {said}");
        dir.pair("--condition 'l.k = r.k' --select c,b").gives("c,b\n5,x\n6,y\n");
        // Titles that fill more than half of the columns are known only by the names below them.
        if !titles.contains("2024") && !titles.contains("today") {
            dir.query("select count(*) from 'l.csv'", "").gives("count\n2\n");
        }
    }
    // These headers lack a name, and are no titles.
    for table in [",a\nx,y\nz,true\n", "a,\nx,y\nz,true\n", "a,,\n1,2,3\nx,y,z\n"] {
        dir.write("l.csv", table).query("select count(*) from 'l.csv' where true", "").gives("count\n2\n");
    }
}

#[test]
fn the_flags_for_keys_apply_to_every_equality_between_tables() {
    let dir =
        Dir::with("name,n,a\n Straße,01,p\nash,2,q\n  ,3,r\n", "name,n,b\nSTRASSE,1.0,x\nAsh,2,y\n ,3,z\n");
    dir.write("s.csv", "b,c\nX,one\ny,two\n");
    for mode in MODES {
        let flags = format!("--ignore-case --trim {mode}");
        let three = "select a, c from 'l.csv' l join 'r.csv' r using (name), 's.csv' s where r.b = s.b";
        dir.query(three, &flags).gives("a,c\np,one\nq,two\n");
        dir.query("select a from 'l.csv' where name not in (select name from 'r.csv' where n < 2)", &flags)
            .gives("a\nq\n");
    }
    let both =
        "select a, b from 'l.csv' l left join 'r.csv' r on l.name = r.name and l.n = r.n where a <> 'R'";
    dir.query(both, "--ignore-case --trim --key-type text,number").gives("a,b\np,x\nq,y\nr,\n");
    assert_eq!(dir.query(both, "--key-type text,number,date").code, Some(2));
    assert_eq!(dir.query("select * from 'l.csv'", "--trim").code, Some(2));
    dir.write("l.csv", "d\n5 Jan 2024\ncafe\u{301}\n").write("r.csv", "d\ncaf\u{e9}\n");
    dir.query("select r.d from 'l.csv' join 'r.csv' r using (d)", "--normalize").gives("d\ncaf\u{e9}\n");
    dir.query("select * from 'l.csv' join 'r.csv' using (d)", "--key-type date").fails(&["is not a date"]);
}

#[test]
fn keys_that_nearly_match_get_a_note_in_whichever_join_they_meet() {
    let nearly = |row: usize| format!("{},{row}{}\n", row % 3, if row > 50 { ".0" } else { "" });
    let dir = Dir::with(
        format!("j,k\n{}", (0..20_000).map(nearly).collect::<String>()),
        keyed("k,b", 2000, 1, |row| row),
    );
    dir.write("j.csv", "j\n0\n1\n2\n");
    for from in
        ["'l.csv' join 'r.csv' using (k)", "'l.csv' left join 'j.csv' using (j) join 'r.csv' using (k)"]
    {
        for flags in ["--workers 1", "--workers 1 --null NA", "--workers 1 --trim"] {
            let said = dir.query(&format!("select count(*) from {from}"), flags).gives("count\n51\n");
            assert!(
                said.contains("few rows matched; --key-type number would match"),
                "{from} {flags}: {said}"
            );
        }
        let said =
            dir.query(&format!("select count(*) from {from}"), "--key-type number").gives("count\n2000\n");
        assert!(!said.contains("matched"), "{said}");
    }
}

#[test]
fn an_as_of_join_takes_a_limit_on_the_distance_in_any_spelling() {
    let dir = Dir::with("k,t,a\n1,9,p\n1,30,q\n1,13,r\n", "k,t,u,b\n1,2,50,x\n1,8,9,y\n");
    let join = |condition: &str, mode| {
        dir.query(&format!("select a, b from 'l.csv' l asof left join 'r.csv' r on {condition}"), mode)
    };
    for mode in MODES {
        join("l.k = r.k and l.t >= r.t and l.t - r.t <= 5", mode).gives("a,b\np,y\nq,\nr,y\n");
        join("r.t > l.t - 5 and l.t >= r.t", mode).gives("a,b\np,y\nq,\nr,\n");
    }
    join("l.t >= r.t and l.t - r.t >= 5", "").fails(&["a limit on their distance"]);
    join("l.t >= r.t and l.t <= r.u + 0", "").fails(&["a limit on their distance"]);
}

#[test]
fn a_word_that_duckdb_does_not_reserve_can_name_a_column() {
    let names = "cluster,distribute,sort,top,view,minus,explain,exclude,values,struct,trim";
    let dir = Dir::with(format!("k,{names}\n{}1\n", "1,".repeat(11)), "");
    let all = names.replace(',', " + ");
    dir.query(&format!("select k, {names} from 'l.csv' where {all} = 11"), "")
        .gives(&String::from_utf8(dir.read("l.csv")).unwrap());
}
