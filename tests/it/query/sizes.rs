//! Long SQL and long computed values stay within the cap.

use crate::harness::{Dir, keyed};

const MIB: u64 = 1 << 20;

fn peak(dir: &Dir) -> u64 {
    dir.report()["processes"][0]["peak_memory"].as_u64().unwrap()
}

#[test]
fn a_query_that_is_too_large_to_plan_is_refused_with_a_cap_that_does() {
    let names = |count: usize| (0..count).map(|column| format!("c{column}")).collect::<Vec<_>>().join(",");
    let dir = Dir::with("c0,v\n1,a\n", format!("{}\n{}1\n", names(5000), "1,".repeat(4999)));
    let uses = |table: &str, count| {
        (1..count).fold(format!("{table} x0"), |all, use_| format!("{all} join {table} x{use_} using (c0)"))
    };
    let among = (0..15_000).map(|value| value.to_string()).collect::<Vec<_>>().join(",");
    for sql in [
        format!("select c0 from 'l.csv' where c0 in ({}1)", "1,".repeat(49_000)),
        format!("select {}c0 from 'l.csv'", "c0||v,".repeat(15_000)),
        format!("with a as (select c0 from 'l.csv' where c0 in ({among})) select * from {}", uses("a", 8)),
        format!("select x0.c0 from {}", uses("'r.csv'", 12)),
    ] {
        let said = dir.query(&sql, "--memory 64MiB -o o.csv").fails(&["too small to plan", "would do"]);
        let advised = said.split("--memory ").nth(1).unwrap().split(' ').next().unwrap();
        assert_eq!(dir.query(&sql, &format!("--memory {advised}")).table().len(), 2);
        assert!(peak(&dir) <= dir.report()["processes"][0]["memory_cap"].as_u64().unwrap());
    }
}

#[test]
fn long_computed_text_is_made_a_few_rows_at_a_time() {
    let dir = Dir::with(keyed("k,v", 3000, 1, |row| row), keyed("j,w", 2, 1, |row| row));
    let long = "x".repeat(45_000);
    for (from, condition, count) in [
        ("'l.csv'", format!("length(v || '{long}') < 45002"), 10),
        ("'l.csv' join 'r.csv' on k = j", format!("length(substring('{long}', k::int + 1)) > 44999"), 1),
        ("'l.csv', 'r.csv'", format!("length(v || w || '{long}') < 45003"), 20),
    ] {
        dir.query(&format!("select count(*) from {from} where {condition}"), "--memory 64MiB")
            .gives(&format!("count\n{count}\n"));
        assert!(peak(&dir) <= 64 * MIB, "{from}: {}", peak(&dir));
    }
    // Each select makes its row 16 times as long.
    let grown = |selects| {
        let grow = |inner, _| format!("select {}v as v from ({inner}) s", "v || ".repeat(15));
        format!(
            "select length(v) as n from ({}) s",
            (0..selects).fold("select v from 'l.csv' where k = 0".to_owned(), grow)
        )
    };
    dir.query(&grown(5), "--memory 256MiB --workers 1").gives("n\n1048576\n");
    dir.query(&grown(7), "--memory 64MiB").fails(&["the row is longer than", "raise --memory"]);
}
