//! A join with a small result tests few pairs, whatever the shape of its condition.

use super::{Tables, csv, in_order};
use crate::harness::{Dir, TINY, total};
use crate::oracle::{KINDS, assert_same};

const ROWS: usize = 600;
/// Every pair would be 600 for each row.
const MOST_PAIRS: u64 = 30 * ROWS as u64;
const SHAPES: [&str; 5] = [
    "--workers 1 --stats",
    "--workers 3 --build left",
    TINY,
    "--processes 2 --workers 1 --frames 8 --frame-size 4KiB --build left",
    "--workers 2 --keep-order",
];
const PADDING: &str = "enough text for the rows to need more than the smallest budget has";

/// Checks the rows and the pairs tested, for each of some kinds of join on two of the shapes.
#[track_caller]
fn check(tables: &Tables, kinds: &[&str], condition: &str, method: &str) {
    for (turn, how) in (condition.len()..).zip(kinds) {
        let expected = tables.expected(how, condition);
        for shape in [turn, turn + 2].map(|turn| SHAPES[turn % SHAPES.len()]) {
            let flags = format!("--how {how} --condition \"{condition}\" {shape}");
            let report = tables.check(&expected, &flags);
            assert_eq!(report["plan"]["method"], method, "{flags}");
            let tested = total(&report, "pairs_tested");
            assert!(tested <= MOST_PAIRS, "{tested} pairs for {flags}");
        }
    }
}

/// A value, but a null in a few rows.
fn mostly(row: usize, value: usize) -> String {
    if row % 250 == 7 { String::new() } else { value.to_string() }
}

#[test]
fn exists_with_a_hot_key_tests_each_row_a_few_times() {
    let left = csv("k,x,a", ROWS, |row| format!("1,{row},{PADDING}"));
    let tables = Tables::new(&left, &csv("j,y,b", 2 * ROWS, |row| format!("1,{row},{PADDING}")));
    for (how, shape) in ["semi", "anti"].into_iter().flat_map(|how| SHAPES.map(|shape| (how, shape))) {
        for condition in ["k = j and x <> y", "x::int % 7 <> y::int % 7"] {
            let tested = total(&tables.check_condition(how, condition, shape), "pairs_tested");
            assert!((1..MOST_PAIRS).contains(&tested), "{tested} pairs for {how} {condition} {shape}");
        }
    }
}

#[test]
fn exists_tests_equal_right_rows_once_where_none_is_a_partner() {
    let side = |header| csv(header, ROWS, |row| format!("{},{}", row % 2, if row == 301 { 6 } else { 5 }));
    let tables = Tables::new(&side("k,x"), &side("j,y"));
    for (how, build) in [("semi", "left"), ("anti", "left"), ("semi", "right"), ("anti", "right")] {
        let report = tables.check_condition(how, "k = j and x <> y", &format!("--workers 2 --build {build}"));
        assert!(total(&report, "pairs_tested") < MOST_PAIRS && total(&report, "repeated_keys_dropped") > 0);
    }
}

#[test]
fn a_row_of_a_spilled_semi_join_stops_at_the_first_block_that_has_its_partner() {
    let spilled = |rows: usize| {
        let side = |header, step: usize| csv(header, rows, |row| (row * step % rows).to_string());
        let tables = Tables::new(&side("x", 7919), &side("y", 104_729));
        let report = tables.check_condition("anti", "x::int < y::int", TINY);
        report["spill"]["bytes_written"].as_u64().unwrap()
    };
    let [few, many] = [2000, 8000].map(spilled);
    assert!(few > 0 && many < 6 * few, "{few} and {many} bytes");
}

#[test]
fn an_or_of_equalities_is_hashed_and_gives_each_pair_once() {
    let left = csv("k,x,a", ROWS, |row| format!("{},{},{PADDING}", mostly(row, row), row / 2));
    let right = csv("j,y,b", ROWS, |row| format!("{},{},{PADDING}", mostly(row, 2 * row), row + row % 3));
    let tables = Tables::new(&left, &right);
    check(&tables, &KINDS, "k = j or x = y", "hash");
    check(&tables, &KINDS, "k = j or (k is null and j is null)", "hash");
    check(&tables, &["full"], "not (k is distinct from j)", "hash");
    check(&tables, &["full"], "not (k <> j and x <> y)", "hash");
    check(&tables, &["full", "anti"], "a = b and x in (j, y)", "hash");
    check(&tables, &["full", "semi"], "(k = j or x = y) and x::int + 1 < j::int", "range");
}

#[test]
fn ranges_are_searched_by_their_narrowest_bounds() {
    let left = csv("k,x,a", ROWS, |row| format!("1,{},{PADDING}", mostly(row, row * 7 % ROWS * 10 + 3)));
    let right =
        csv("j,lo,hi,b", ROWS, |row| format!("1,{},{},{PADDING}", row * 12, mostly(row, row * 12 + 5)));
    let tables = Tables::new(&left, &right);
    check(&tables, &KINDS, "x::int >= lo::int and (x::int < hi::int or hi is null)", "range");
    let with_policy = tables.check_condition("left", "k = j and x::int > lo::int + 5900", "--partitions 4");
    assert_eq!(with_policy["plan"]["method"], "hash");
    let weak_first = "k::int between j::int - 1 and j::int + 1 and x::int between lo::int and hi::int";
    check(&tables, &KINDS, weak_first, "range");
    for condition in [
        "k = j and x::int > lo::int + 5900",
        "x::int between lo::int and coalesce(hi::int, x::int)",
        "not (x::int < lo::int or x::int > hi::int)",
        "k = j and abs(x::int - hi::int) < 100000 and abs(x::int - lo::int) < 4",
        "x::int > lo::int - 9000 and x::int <= hi::int and x::int >= lo::int",
    ] {
        check(&tables, &["full", "semi"], condition, "range");
    }
}

fn urls(header: &str, step: usize) -> String {
    let hosts = ["example.com", "example.org/a/longer/path"];
    csv(header, ROWS, |row| format!("https://{}/products/{}", hosts[row % 2], 1000 + row * step % 701))
}

#[test]
fn texts_with_a_common_start_are_told_apart() {
    let tables = Tables::new(&urls("x", 3), &urls("y", 5));
    check(&tables, &KINDS, "x || '' between y and y || 'z'", "range");
    check(&tables, &["inner", "anti"], "y || '' > x and y < x || '0'", "range");
    for (operator, nearest) in [(">=", "max"), (">", "max"), ("<=", "min"), ("<", "min")] {
        let query = format!(
            "select x, y from 'l.csv' l asof left join 'r.csv' r on x::varchar {operator} y::varchar"
        );
        let oracle = format!("select x, (select {nearest}(y) from r where x {operator} y) y from l");
        for shape in ["--workers 3", TINY] {
            check_query(&tables, &query, &oracle, shape);
        }
    }
}

#[test]
fn a_band_is_as_narrow_around_large_integers_and_beside_nans() {
    let large =
        |header, step: usize| csv(header, ROWS, |row| (1_700_000_000_000_000_000 + row * step).to_string());
    check(&Tables::new(&large("x", 1), &large("y", 3)), &KINDS, "abs(x - y) <= 1", "range");

    let special = ["NaN", "inf", "-inf"];
    let floats =
        |header| csv(header, ROWS, |row| special.get(row % 4).map_or(row.to_string(), |text| (*text).into()));
    let pairs = csv("x,y", ROWS / 4, |row| format!("{0},{0}", 4 * row + 3));
    let nanos = |header| csv(header, ROWS, |row| format!("2024-03-01 10:00:00.{row:09}"));
    let same_nanos =
        csv("x,y", ROWS, |row| format!("2024-03-01 10:00:00.{row:09},2024-03-01 10:00:00.{row:09}"));
    let same_large = csv("x,y", ROWS, |row| format!("{0},{0}", 1_700_000_000_000_000_000 + row));
    for (left, right, band, expected) in [
        (floats("x"), floats("y"), "abs(x::double - y::double) <= 1", &pairs),
        (floats("x"), floats("y"), "abs(x - y) <= 1", &pairs),
        (large("x", 1), large("y", 1), "abs(x::bigint - y::bigint) < 1", &same_large),
        (nanos("x"), nanos("y"), "abs(x::timestamp_ns - y::timestamp_ns) <= interval 0 second", &same_nanos),
    ] {
        let dir = Dir::with(left, right);
        let found = dir.pair(&format!("--condition '{band}' --keep-order --report report.json")).text();
        assert_same(&in_order(&found), &in_order(expected), band);
        assert!(total(&dir.report(), "pairs_tested") <= 3 * ROWS as u64, "{band}");
    }
}

/// Compares a query's rows with SQLite's, and gives the pairs that it tested.
#[track_caller]
fn check_query(tables: &Tables, query: &str, oracle: &str, flags: &str) -> u64 {
    let mut expected = tables.rows_of(oracle);
    let mut found = in_order(&tables.dir.query(query, flags).text());
    found[1..].sort();
    expected[1..].sort();
    assert_same(&found, &expected, &format!("{query} {flags}"));
    total(&tables.dir.report(), "pairs_tested")
}

#[test]
fn not_in_on_several_columns_is_hashed_and_follows_sqls_rule_for_nulls() {
    let left =
        csv("k,x,s", ROWS, |row| format!("{},{},{}", mostly(row, row % 2), mostly(row + 9, row), row % 3));
    let right = csv("j,y,t", ROWS, |row| {
        let y = if row == 4 { String::new() } else { (3 * row).to_string() };
        format!("{},{y},{}", mostly(row, row % 2), row % 5)
    });
    let tables = Tables::new(&left, &right);
    for test in [
        "(k, x) not in (select j, y from r)",
        "(k, s, x) not in (select j, t, y from r)",
        "x not in (select y from r where j = k)",
    ] {
        let query = format!("select * from l where {test}");
        assert!((10..ROWS).contains(&tables.rows_of(&query).len()), "{test}");
        for shape in ["--workers 3", TINY, "--processes 2 --workers 1"] {
            let tested =
                check_query(&tables, &query, &query, &format!("--table l=l.csv --table r=r.csv {shape}"));
            assert!((1..MOST_PAIRS).contains(&tested), "{tested} pairs for {test} {shape}");
        }
    }
}

#[test]
fn a_guard_within_a_branch_still_keeps_a_value_from_being_read() {
    let dir = Dir::with("k,v\n1,none\n2,7\n3,1\n", "j\n3\n");
    for condition in ["k = j or (v = 'none' or v::int > 9)", "not (k <> j and (v <> 'none' and v::int < 9))"]
    {
        dir.pair(&format!("--condition \"{condition}\" --keep-order")).gives("k,v,j\n1,none,3\n3,1,3\n");
    }
}
