//! What a user is told about a result that may not be the one they meant.

use crate::harness::{Dir, keyed};

#[test]
fn rows_that_only_a_null_keeps_apart_are_pointed_out() {
    let rows = |keys: &mut dyn Iterator<Item = usize>| {
        format!("k,j\n{}0,0\n", keys.map(|key| format!("{key},\n")).collect::<String>())
    };
    let dir = Dir::with(rows(&mut (0..50_000)), rows(&mut (0..50_000).rev()));
    assert!(dir.pair("--on k,j --how anti --count --processes 2").ok().stderr.contains("about 50000 left"));
    assert_eq!(dir.pair("--on k,j --how anti --count --nulls-equal").gives("0\n"), "");
    dir.write("r.csv", rows(&mut (50_000..100_000)));
    assert!(!dir.pair("--on k,j --how anti --count").ok().stderr.contains("--nulls-equal"));
}

#[test]
fn keys_in_two_unicode_forms_get_a_hint_and_then_match() {
    let plain =
        keyed("k", 0, 0, |row| row) + &(0..200).map(|row| format!("town {row}\n")).collect::<String>();
    let dir = Dir::with(format!("{plain}caf\u{e9}\nＡ\u{a0}b\n"), format!("{plain}cafe\u{301}\na B\n"));
    assert!(dir.pair("--on k --count").gives("200\n").contains("--normalize"));
    assert_eq!(dir.pair("--on k --count --normalize").gives("201\n"), "");
    dir.pair("--on k --count --normalize --ignore-case").gives("202\n");
}

#[test]
fn a_join_that_matches_nothing_shows_a_key_of_each_side() {
    let said = Dir::with("k\nfig\n", "k\n17\n").pair("--on k").gives("k\n");
    assert!(
        said.contains("no rows matched") && said.contains("\"fig\"") && said.contains("\"17\""),
        "{said}"
    );
}

#[test]
fn no_message_advises_what_is_already_so() {
    let said = Dir::with("k\n Fig\n", "k\nfig\n").pair("--on k --trim").gives("k\n");
    assert!(said.contains("--ignore-case") && !said.contains("--trim"), "{said}");
    let dir = Dir::with(keyed("k,a", 1, 9_000_000, |row| row), "k\n0\n");
    assert!(!dir.pair("--on k --memory 40MiB --workers 1").fails(&["raise --memory"]).contains("--workers"));
    dir.pair("--on k --memory 64MiB --workers 2").fails(&["line 2", "lower --workers"]);
    assert!(
        !Dir::with("k,a\n\"1\n", "k\n")
            .pair("--on k --no-quoting")
            .fails(&["1 fields"])
            .contains("--no-quoting")
    );
}

#[test]
fn other_tools_names_for_a_join_point_to_ours() {
    for (theirs, ours) in [("outer", "'full'"), ("left_outer", "'left'"), ("leftanti", "'anti'")] {
        let ended = Dir::new().pair(&format!("--on k --how {theirs}"));
        assert!(ended.code == Some(2) && ended.stderr.contains(ours), "{}", ended.stderr);
    }
}

#[test]
fn a_hot_key_is_listed_although_it_has_no_partner() {
    let dir = Dir::with(
        keyed("k,a", 50_000, 1, |row| if row % 2 == 0 { 777_777 } else { row }),
        keyed("k,b", 50, 1, |row| row),
    );
    dir.pair("--on k --how left -o left.parquet").ok();
    for left in ["l.csv", "left.parquet"] {
        dir.join(&format!("{left} r.csv --on k --count --stats --report report.json")).gives("25\n");
        assert_eq!(dir.report()["hottest_keys"]["left"][0]["key"], "777777");
    }
}

#[test]
fn a_hint_is_about_the_rows_that_took_part_and_names_only_a_flag_that_could_help() {
    let said =
        Dir::with("k,a\n1,p\n2,q\n", "k\n1\n").pair("--on k --left-filter \"a = 'q'\" --count").gives("0\n");
    assert!(said.contains("a left key is \"2\", and a right key is \"1\""), "{said}");
    let codes = |prefix: &str, first: usize| {
        format!("k\n{}", (first..first + 200).map(|row| format!("{prefix}{row}\n")).collect::<String>())
    };
    let advice = |right| Dir::with(codes("AB-", 0), right).pair("--on k --count").gives("0\n");
    assert!(advice(codes("ab-", 500)).contains("--ignore-case"));
    assert!(!advice(codes("", 500)).contains("--ignore-case"));
    assert_eq!(Dir::with("", "1\n").pair("--on 1 --no-header --count").gives("0\n"), "");
}
