//! What a query refuses, and how it says so.

use super::shops;

#[track_caller]
fn refused(sql: &str, code: i32, words: &[&str]) {
    let dir = shops();
    let ended = dir.query(sql, "-o out.csv");
    assert_eq!((ended.code, ended.stderr.lines().count()), (Some(code), 1), "{sql:.200}: {}", ended.stderr);
    words.iter().for_each(|word| assert!(ended.stderr.contains(word), "no {word:?} in {}", ended.stderr));
    assert!(!dir.path("out.csv").exists());
}

#[test]
fn the_rest_of_sql_is_refused_by_name_and_place_before_any_input_is_opened() {
    let cases = [
        ("with recursive r as (select a from 'x') select * from r", "RECURSIVE", "recursive"),
        ("select * from 'x', lateral (select 1)", "LATERAL", "lateral"),
        ("select * from 'x' pivot (sum(a) for b in (1))", "PIVOT", "pivot"),
        ("select * from 'x' positional join 'y'", "POSITIONAL JOIN", "positional"),
        ("select * from 'x' tablesample (10)", "TABLESAMPLE", "tablesample"),
        ("delete from 'x'", "DELETE", "delete"),
    ];
    for (sql, name, place) in cases {
        let place = format!("character {} (`{place}", sql.find(place).unwrap() + 1);
        refused(sql, 2, &[name, &place, "pipe its result"]);
    }
}

#[test]
fn a_mistake_points_into_the_text() {
    refused(
        "select id,\n  amuont\nfrom 'sales.csv'",
        1,
        &["line 2, character 3 (`amuont", "did you mean \"amount\""],
    );
    refused(
        "select shop from 'sales.csv' x join 'shops.csv' y on true",
        1,
        &["character 8", "x.shop or y.shop"],
    );
    refused("select z.id from 'sales.csv' x", 1, &["character 8", "no table \"z\""]);
    refused(
        "select * from 'sales.csv' join 'shops.csv' using (id)",
        1,
        &["(`id)`)", "shops", "no column \"id\""],
    );
    refused("select * from 'sales.csv' where id < day", 1, &["(`id < day`)", "compares numbers with dates"]);
    refused("select shop, amount from 'sales.csv' group by shop", 1, &["(`amount", "GROUP BY"]);
    refused(
        "select * from 'sales.csv' where id in (select * from 'shops.csv')",
        1,
        &["1 value(s)", "3 column(s)"],
    );
    refused(
        "select * from 'sales.csv' x asof join 'shops.csv' y on x.shop = y.shop",
        1,
        &["(`join", "one inequality"],
    );
    refused("select * from 'sales.csv', 'sales.csv'", 2, &["two tables are called \"sales\""]);
    refused("select * from sales.csv", 2, &["(`sales.csv`)", "single quotes"]);
    refused("select * from sales", 2, &["(`sales`)", "--table"]);
    refused("select * from 'sales.csv' join 'shops.csv'", 2, &["(`join", "CROSS JOIN"]);
    refused("select * from read('sales.csv', delim = ';')", 2, &["(`delim =", "delimiter"]);
    refused(
        "select * from read('sales.csv', delimiter = 'ab')",
        2,
        &["(`delimiter =", "one ASCII character"],
    );
    refused("select * from read_text('sales.csv')", 2, &["(`read_text", "read('path'"]);
    refused("select * from 'sales.csv' where", 2, &["at its end"]);
    refused("select * from 'sales.csv'; select 1", 2, &["more than one statement"]);
    refused("select *", 2, &["needs a FROM"]);
    refused("select rank() from 'sales.csv'", 1, &["(`rank()", "needs OVER"]);
    refused(" -- nothing", 2, &["empty"]);
    refused("select * from 'missing.csv'", 1, &["missing.csv"]);
}

#[test]
fn a_bad_value_names_its_line_at_a_scan_and_its_column_in_a_later_stage() {
    refused("select name + 1 from 'shops.csv'", 1, &["shops.csv, line 2, column \"name\"", "\"Ash\""]);
    refused(
        "select name + id from 'sales.csv' join 'shops.csv' s using (shop) where id = 3",
        1,
        &["shops.csv", "\"s.name\"", "\"Birch\""],
    );
}

#[test]
fn flags_that_cannot_apply_are_refused_with_the_reason() {
    let dir = shops();
    let refusal = |flags: &str| {
        let ended = dir.query("select * from 'sales.csv'", flags);
        assert_ne!(ended.code, Some(0), "{flags}");
        ended.stderr
    };
    assert!(refusal("-o out.csv --resumable").contains("give one with -o DIR/"));
    assert!(refusal("--build left").contains("--build is not for queries"));
    assert!(refusal("--table a=x --table A=y").contains("twice"));
    assert!(refusal("-o query.sql --output-format csv").contains("query.sql"));
    assert!(refusal("-o sales.csv").contains("sales.csv"));
    dir.query("select count(*) from 'sales.csv'", "-o sales.csv").fails(&["sales.csv"]);
}

#[test]
fn length_depth_and_inputs_have_limits_and_a_query_at_them_runs() {
    let dir = shops();
    let chain = |inputs: usize| {
        let joins: String =
            (1..inputs).map(|n| format!(" full join 'regions.csv' r{n} using (region)")).collect();
        format!("select region from 'regions.csv' r0 {joins}")
    };
    dir.query(&chain(64), "--workers 2").gives("region\nn\ns\nw\n");
    refused(&chain(65), 2, &["more than 64 inputs"]);
    let named = |selects: usize, from: fn(usize) -> String| {
        let each = (1..selects - 1).map(|n| format!(", s{n} as (select 1 + 1 as n from {})", from(n - 1)));
        format!(
            "with s0 as (select 1 as n from 'regions.csv'){} select * from s{}",
            each.collect::<String>(),
            selects - 2
        )
    };
    dir.query(&named(128, |n| format!("s{n} limit 9")), "--processes 2").gives("n\n2\n2\n2\n");
    refused(&named(129, |n| format!("s{n}")), 2, &["more than 128 selects"]);
    refused(&named(60, |n| format!("s{n} a, s{n} b")), 2, &["more than 128", "limit"]);
    let nested = |depth: usize| {
        format!("select * from {}'regions.csv'{}", "(select * from ".repeat(depth), ")".repeat(depth))
    };
    assert_eq!(dir.query(&nested(8), "--count").text(), "3\n");
    refused(&nested(9), 2, &["nested more than 8"]);
    refused(
        &format!("select * from {}'regions.csv' oops oops", "(".repeat(1000)),
        2,
        &["nested more than 8"],
    );
    refused(&format!("select {}1{} from 'x'", "(".repeat(100), ")".repeat(100)), 2, &["64 levels"]);
    refused(&format!("select '{}' from 'x'", "é".repeat(600_000)), 2, &["longer than 100000 bytes"]);
    let terms =
        |terms: usize| format!("select id from 'sales.csv' where {}", vec!["id = 1"; terms].join(" or "));
    dir.query(&terms(1300), "").gives("id\n1\n");
    refused(&terms(1400), 2, &["more than 4000"]);
    let columns: Vec<_> = (0..3000).map(|n| format!("x.id as c{n}")).collect();
    assert_eq!(
        dir.query(&format!("select {} from 'sales.csv' x", columns.join(", ")), "").table()[1].len(),
        3000
    );
}
