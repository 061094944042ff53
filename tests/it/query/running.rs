//! Queries that are large, slow or cut short.

use std::collections::HashSet;

use super::MODES;
use crate::harness::{Dir, await_output, finish, keyed, signal, total};
use crate::memory::watch;

/// Four tables of 24 MB, each of which joins the next on another key.
fn chain() -> (Dir, &'static str) {
    const ROWS: usize = 150_000;
    let dir = Dir::new();
    for (name, step) in [("a", 7), ("b", 11), ("c", 13), ("d", 17)] {
        let rows = (0..ROWS).map(|row| format!("{row},{},{name}{row:0>140}\n", row * step % ROWS));
        dir.write(&format!("{name}.csv"), format!("id,next,{name}\n") + &rows.collect::<String>());
    }
    let sql = "select a.id, a, b, c, d from 'a.csv' a join 'b.csv' b on a.next = b.id join 'c.csv' c on b.next = c.id \
        left join 'd.csv' d on c.next = d.id";
    (dir, sql)
}

#[test]
fn all_joins_keep_to_one_cap_and_a_stalled_reader_holds_back_every_stage() {
    let (dir, sql) = chain();
    dir.write("query.sql", sql);
    let start = |flags: &str, cap| {
        let line =
            format!("exec spilljoin query --file query.sql --report report.json --memory {cap}MiB {flags}");
        dir.shell(&line).spawn().unwrap()
    };
    for (flags, cap) in [("--workers 2", 72), ("--processes 2 --workers 1", 56)] {
        assert_eq!(watch(&dir, start(flags, cap), cap, true), 150_000);
        assert!(dir.stages().iter().all(|stage| stage["spill"]["bytes_written"] != 0), "{flags}");
    }
    assert_eq!(watch(&dir, start("-o out.csv", 64), 64, false), 150_000);
    let expected = |row: usize| {
        let (b, c, d) = (row * 7 % 150_000, row * 77 % 150_000, row * 1001 % 150_000);
        format!("{row},a{row:0>140},b{b:0>140},c{c:0>140},d{d:0>140}")
    };
    let found = String::from_utf8(dir.read("out.csv")).unwrap();
    assert!(
        found.lines().skip(1).map(String::from).collect::<HashSet<_>>()
            == (0..150_000).map(expected).collect()
    );
}

#[test]
fn an_estimate_that_is_far_too_low_only_makes_a_join_spill() {
    let dir = Dir::new();
    // The filter fails at every place that is sampled, and passes everywhere else.
    let flag = |row: u64| if (row + 2000) % 100_000 > 12_000 { 1 } else { 2 + row * row % 1009 % 8 };
    let rows = (0..400_000).map(|row| format!("{row},{},{row:0>100}\n", flag(row)));
    dir.write("big.csv", "k,flag,pad\n".to_owned() + &rows.collect::<String>());
    dir.write("keys.csv", keyed("k,a", 400_000, 1, |row| row))
        .write("more.csv", keyed("k,b", 400_000, 1, |row| row));
    dir.write(
        "query.sql",
        "select * from 'big.csv' join 'keys.csv' using (k) join 'more.csv' using (k) where flag = 1",
    );
    let child = dir
        .shell("exec spilljoin query --file query.sql --report report.json --memory 64MiB --workers 2")
        .spawn();
    assert_eq!(watch(&dir, child.unwrap(), 64, false), 351_996);
    let first = &dir.stages()[0];
    assert!(
        first["estimated_rows"].as_u64().unwrap() < 1000 && first["spill"]["bytes_written"] != 0,
        "{}",
        first["inputs"]
    );
}

#[test]
fn hot_keys_are_spread_in_a_stage_that_another_feeds() {
    let dir = Dir::new();
    let rows = (0..60_000).map(|row| format!("{row},{}\n", if row % 2 == 0 { 7 } else { row }));
    dir.write("a.csv", "id,k\n".to_owned() + &rows.collect::<String>());
    dir.write("b.csv", keyed("id,b", 50_000, 1, |row| row))
        .write("c.csv", keyed("k,c", 40_000, 1, |row| row));
    let sql = "select id, b, c from (select * from 'a.csv' join 'b.csv' using (id) limit 50000) left join 'c.csv' using (k)";
    let partner = |row: usize| {
        if row.is_multiple_of(2) {
            "7".into()
        } else if row < 40_000 {
            row.to_string()
        } else {
            String::new()
        }
    };
    let expected: String = (0..50_000).map(|row| format!("{row},{row},{}\n", partner(row))).collect();
    for flags in ["--workers 4 --frames 16", "--processes 2 --workers 2"] {
        dir.query(sql, flags).gives(&format!("id,b,c\n{expected}"));
        assert_eq!(dir.stages().pop().unwrap()["join"]["exchange"]["hot_keys"], 1, "{flags}");
    }
}

#[test]
fn a_limit_gives_exactly_so_many_rows_and_stops_the_work() {
    let dir = Dir::new();
    dir.write("a.csv", keyed("k,a", 200_000, 20, |row| row));
    for mode in MODES {
        // All pairs would be forty thousand million.
        let rows = dir.query("select x.k, y.k from 'a.csv' x, 'a.csv' y limit 70000", mode).table();
        assert_eq!(rows[1..].iter().collect::<HashSet<_>>().len(), 70_000, "{mode}");
        assert_eq!(rows.len(), 70_001);
        let sql =
            "select * from (select k from 'a.csv' limit 1234) x join 'a.csv' y using (k) where y.k = x.k + 0";
        assert_eq!(dir.query(sql, &format!("{mode} --count")).text(), "1234\n");
        dir.query("select k from 'a.csv' join 'a.csv' y using (k) limit 0", mode).gives("k\n");
    }
    dir.query("select * from 'a.csv' limit 3", "--workers 2").ok();
    assert!(total(&dir.report(), "rows_in") < 20_000);
}

#[test]
fn a_long_row_passes_through_every_stage() {
    let dir = Dir::new();
    let long = "x".repeat(3_000_000);
    dir.write("a.csv", format!("k,a\n1,{long}\n2,p\n")).write("b.csv", format!("k,j,b\n1,5,{long}\n2,6,q\n"));
    dir.write("c.csv", "j,c\n5,r\n6,s\n7,t\n");
    let sql = "select a, b, upper(c) as c from 'a.csv' join 'b.csv' using (k) left join 'c.csv' using (j)";
    for flags in ["--workers 2 --memory 1GiB", "--processes 2 --memory 256MiB", "--memory 256MiB"] {
        dir.query(sql, &format!("{flags} -o out.csv")).ok();
        assert!(
            dir.run("cat out.csv").table()
                == crate::harness::table(&format!("a,b,c\n{long},{long},R\np,q,S\n")),
            "{flags}"
        );
    }
    dir.query(sql, "--memory 64MiB -o out.csv").fails(&["--memory"]);
}

#[test]
fn a_failure_in_the_last_stage_a_closed_output_and_a_signal_each_end_all_stages() {
    let (dir, sql) = chain();
    let before = dir.write("query.sql", "").files();
    for flags in ["--workers 3 --frames 64", "--processes 2 --workers 2"] {
        let failing = sql.replace("a.id, a,", "case when a.id = 99999 then b::int end,");
        dir.query(&failing, &format!("{flags} -o out.csv")).fails(&["b.b"]);
        dir.query(
            sql,
            &format!("{flags} --frames 8 -o out.csv --max-spill 30MiB").replace("--frames 64", ""),
        )
        .fails(&["--max-spill"]);
        assert_eq!(
            dir.run(&format!("spilljoin query --file query.sql {flags} | head -1")).text(),
            "id,a,b,c,d\n"
        );
        let mut child = dir.shell(&format!("exec spilljoin query --file query.sql {flags}")).spawn().unwrap();
        await_output(&mut child);
        signal(child.id(), "TERM");
        assert_eq!(finish(child).code, Some(143));
        assert_eq!(dir.files(), before);
    }
}
