//! `--keep-order`.

use super::{Tables, csv, in_order};
use crate::harness::{Dir, Rows, total};
use crate::oracle::{KINDS, assert_same};

fn tables() -> Tables {
    let left = csv("k,a", 20_000, |row| {
        format!("{},a{row}", if row % 50 == 0 { String::new() } else { (row * 7919 % 3000).to_string() })
    });
    Tables::new(&left, &csv("j,b", 3000, |row| format!("{},b{row}{:x<30}", 1000 + row * 31 % 2500, "")))
}

#[test]
fn a_right_side_that_fits_needs_no_sort_and_any_other_gives_the_same_order() {
    let tables = tables();
    for how in KINDS {
        let expected = tables.expected(how, "k = j");
        let sorted = |flags: &str| {
            let report = tables.check(&expected, &format!("--on k=j --how {how} --keep-order {flags}"));
            total(&report, "rows_sorted_apart") - report["rows"]["right_alone"].as_u64().unwrap()
        };
        for flags in ["--workers 1", "--workers 4", "--processes 3 --workers 2"] {
            assert_eq!(sorted(flags), 0, "{how} {flags}");
        }
        for flags in
            ["--workers 3 --frames 8 --frame-size 4KiB", "--processes 2 --exchange hash", "--build left"]
        {
            assert!(sorted(flags) > 0, "{how} {flags}");
        }
    }
}

#[test]
fn every_kind_of_input_and_output_has_the_order() {
    let tables = tables();
    let (dir, expected) = (&tables.dir, tables.expected("full", "k = j"));
    dir.write("none.csv", "k\n").run("gzip -k l.csv").ok();
    for copy in ["l.parquet", "l.jsonl", "l.arrow", "parts/"] {
        dir.join(&format!("l.csv none.csv --on k --how anti --keep-order --workers 5 -o {copy}")).ok();
    }
    let read = |name: &str| -> Rows {
        in_order(&dir.join(&format!("{name} none.csv --on k --how anti --workers 1")).text())
    };
    let cases = [
        ("l.parquet", "out.parquet --workers 3"),
        ("parts", "out.parquet --processes 3"),
        ("l.jsonl", "out.csv.gz --processes 2 --workers 2"),
        ("l.arrow", "out.jsonl --workers 2"),
        ("l.csv.gz", "out.arrow --workers 3"),
        ("<(cat l.csv)", "out.csv --processes 2"),
        ("l.csv", "out/ --processes 3 --workers 2"),
        ("parts", "resumed/ --processes 2 --resumable=5 --output-format parquet"),
    ];
    for (input, output) in cases {
        dir.join(&format!("{input} r.csv --on k=j --how full --keep-order -o {output}")).ok();
        assert_same(&read(output.split(' ').next().unwrap()), &expected, &format!("{input} {output}"));
    }
}

#[test]
fn a_long_row_in_the_middle_ends_the_joining_in_place_but_not_the_order() {
    let long = |row: usize| if row % 10_000 == 6000 { "y".repeat(900_000) } else { "y".into() };
    let left = csv("k,a", 20_000, |row| format!("{},a{row}{}", row * 7919 % 35_000, long(row)));
    let right = csv("j,z,b", 35_000, |row| format!("{row},{row},b{:x<150}", ""));
    let tables = Tables::new(&left, &right);
    let expected = tables.expected("left", "k = j");
    for (join, workers) in [("--on k=j", 2), ("--condition 'k::int between j and z'", 1), ("--asof k=j", 1)] {
        let report = tables.check(
            &expected,
            &format!("{join} --how left --keep-order --memory {}MiB --workers {workers}", 29 + 22 * workers),
        );
        assert!(total(&report, "frames_lent") > 0 && total(&report, "rows_probed_in_place") > 0, "{join}");
        assert!(total(&report, "rows_sorted_apart") > 0, "{join}");
    }
}

#[test]
fn a_row_with_more_partners_than_a_step_holds_has_them_in_order() {
    let dir = Dir::with("k,a\n1,p\n2,q\n1,r\n", csv("k,b", 60_000, |row| format!("1,{row}")));
    let expected = csv("a,b", 120_001, |row| match row {
        ..60_000 => format!("p,{row}"),
        60_000 => "q,".into(),
        _ => format!("r,{}", row - 60_001),
    });
    assert!(dir.pair("--on k --how left --keep-order --select a,b --workers 2").text() == expected);
}
