//! A mistake in an expression shows before any work, and a bad value has its place.

use crate::harness::Dir;

fn prepared() -> Dir {
    Dir::with("k,price,note\n1,5,a\n2,\"many\",b\n", "k,limit_,rate\n1,9,0\n2,9,0\n")
}

#[test]
fn what_is_wrong_whatever_the_inputs_hold_is_a_wrong_command_line() {
    let dir = Dir::new();
    let deep = |opening: &str, closing: &str| {
        format!("--condition '{}k{}'", opening.repeat(600), closing.repeat(600))
    };
    for (flags, words) in [
        ("--condition 'a = = b'".into(), "--condition, character 5 (`= b`): expected an expression"),
        ("--on k --left-filter 'a >'".into(), "--left-filter, at its end"),
        ("--on k --right-filter \"é = 'b\"".into(), "--right-filter, character 5"),
        ("--condition 'unit price > 1'".into(), "double quotes"),
        ("--condition 'a = 1; drop table b'".into(), "character 6"),
        (deep("(", ")"), "64 levels"),
        (deep("cast(", " as int)"), "64 levels"),
        (deep("not ", ""), "64 levels"),
        (format!("--condition '{}1'", "1+".repeat(5000)), "4000 names and operators"),
        (format!("--condition 'k in ({}1)'", "1,".repeat(60_000)), "100000 bytes"),
        ("--on k --strict".into(), "--strict needs --asof"),
        ("--asof t --tolerance soon".into(), "--tolerance"),
        ("--asof t --tolerance -1".into(), "--tolerance"),
        ("--asof t --how full".into(), "inner or left"),
        ("--condition true --trim".into(), "--trim needs --on"),
        (String::new(), "--on"),
    ] {
        let ended = dir.pair(&flags);
        assert!(ended.code == Some(2) && ended.stderr.contains(words), "{flags:.80}: {:.300}", ended.stderr);
    }
}

#[test]
fn a_wrong_name_or_type_has_its_place_and_the_nearest_right_one() {
    let dir = prepared();
    let doubling =
        (0..30).fold("price = 1".to_owned(), |inner, _| format!("({inner}) between true and true"));
    for (condition, words) in [
        ("rate = 1 and prize > 1", &["character 14", "did you mean \"price\""][..]),
        ("r.price > 1", &["r.csv has no column \"price\""]),
        ("lowr(note) = 'a'", &["character 1", "did you mean lower"]),
        ("length(note, 1) = 1", &["takes 1 argument(s), not 2"]),
        ("k > 1", &["l.k or r.k"]),
        ("note = \\\"a\\\"", &["text has single ones"]),
        ("nvl(price, 0) > 1", &["did you mean ifnull"]),
        ("is_null(price)", &["there is no function `is_null`; the functions"]),
        ("price::date > 5", &["mixes a date with an integer"]),
        ("price::date > '2024-13-01'", &["\"2024-13-01\" is not a date"]),
        ("price::money > 5", &["the type `money`"]),
        ("lower(note)", &["true or false"]),
        ("price in (select 1)", &["subquery"]),
        ("2147483647 + 1 > price", &["overflows"]),
        (&format!("{}price > 1", "1+".repeat(500)), &["64 levels"]),
        (&doubling, &["too large an operand"]),
    ] {
        dir.pair(&format!("--condition \"{condition}\" -o out.csv")).fails(words);
    }
    dir.pair("--on k --left-filter 'r.rate = 1'").fails(&["only the left input"]);
    assert!(!dir.path("out.csv").exists());
    let long_chain = format!("{}k = 1", "k = 0 or ".repeat(1000));
    dir.pair(&format!("--on k --left-filter '{long_chain}' --count")).gives("1\n");
}

#[test]
fn a_bad_value_names_its_file_line_and_column() {
    let dir = prepared();
    for flags in [
        "--on k --left-filter 'price > 1'",
        "--condition 'price::int < limit_'",
        "--on k --condition 'price + rate > 1' --processes 2",
    ] {
        dir.pair(flags).fails(&["l.csv, line 3, column \"price\"", "\"many\" is not"]);
    }
    dir.pair("--on k --right-filter '5 % rate::int = 0'")
        .fails(&["r.csv, line 2, column \"rate\"", "division by zero"]);
    dir.pair("--on k --condition 'l.k::tinyint * 60 + limit_::tinyint > 0'")
        .fails(&["a pair of rows", "120 + 9 overflows"]);
    // A value that only the other row's guard keeps from being read is no error.
    dir.pair("--on k --condition 'case when r.k = 1 then price::int < limit_ end' --count").gives("1\n");
}
