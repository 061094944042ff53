//! Text is read once if its first rows tell its columns, and the result is the same if they mislead.

use arrow_schema::DataType;

use crate::harness::Dir;
use crate::oracle::assert_same;

const ROWS: usize = 130_000;
/// Far from the start, and from every place where a guess is tried.
const ODD_ROW: usize = ROWS - 500;
const PADDING: &str = "some text that makes the file long enough for a guess to pay";
const RESTART: &str = "starting over";

/// `l.csv`, with a column that has one odd value, and `r.csv`, with the keys of all its rows.
fn with_csv(usual: impl Fn(usize) -> String, odd: &str) -> Dir {
    let value = |row| if row == ODD_ROW { odd.to_owned() } else { usual(row) };
    let lines = (0..ROWS).map(|row| format!("{},{},{PADDING}\n", row % 10, value(row)));
    Dir::with("k,v,text\n".to_owned() + &lines.collect::<String>(), "k\n0\n1\n2\n3\n4\n5\n6\n7\n8\n9\n")
}

/// Runs a query on an input whose columns must be guessed. Tells whether it started over.
#[track_caller]
fn starts_over(dir: &Dir, sql: &str) -> bool {
    let log = dir.query(sql, "--infer-types --log-level info --workers 2 -o out.parquet").ok().stderr;
    assert!(log.contains("guessed=true"), "{log}");
    log.contains(RESTART)
}

fn type_of_v(dir: &Dir) -> DataType {
    dir.open_parquet("out.parquet").schema().field_with_name("v").unwrap().data_type().clone()
}

#[test]
fn one_late_value_decides_a_type_as_if_it_had_come_first() {
    let number: fn(usize) -> String = |row| row.to_string();
    let price: fn(usize) -> String = |row| format!("{row}.50");
    let day: fn(usize) -> String = |row| format!("2024-03-{}", 10 + row % 20);
    let flag: fn(usize) -> String = |row| (row % 3 == 0).to_string();
    let cases = [
        (number, "-7", false),
        (number, "", false),
        (number, "007", true),
        (number, "n/a", true),
        (number, "1.5", true),
        (number, "99999999999999999999", true),
        (price, "0.25", false),
        (price, "0.125", true),
        (price, "1e3", true),
        (day, "1999-12-31", false),
        (day, "2024-02-30", true),
        (flag, "maybe", true),
    ];
    for (usual, odd, is_misleading) in cases {
        let dir = with_csv(usual, odd);
        let sql = "select v from 'l.csv' l join 'r.csv' r using (k)";
        assert_eq!(starts_over(&dir, sql), is_misleading, "{odd}");
        let (found_type, found) = (type_of_v(&dir), dir.parquet_table("out.parquet"));
        // A job that writes to a pipe cannot start over, so it reads every row first.
        let whole = dir.query(sql, "--infer-types --log-level info --output-format parquet").ok();
        assert!(!whole.stderr.contains("guessed=true"));
        dir.write("out.parquet", whole.stdout);
        assert_eq!(found_type, type_of_v(&dir), "{odd}");
        assert_same(&found, &dir.parquet_table("out.parquet"), odd);
        assert_eq!(found.len(), 1 + ROWS);
    }
}

#[test]
fn rows_that_a_job_does_not_need_still_decide_its_types() {
    let dir = with_csv(|row| row.to_string(), "n/a");
    for sql in ["select v from 'l.csv' limit 3", "select v from 'l.csv' where k = 1"] {
        assert!(starts_over(&dir, sql), "{sql}");
        assert_eq!(type_of_v(&dir), DataType::Utf8, "{sql}");
    }
}

#[test]
fn a_late_field_of_json_is_a_column() {
    let dir = Dir::new();
    for (odd, is_misleading, columns) in [
        (r#"{"v":5}"#, false, "v,text"),
        (r#"{"v":5,"late":true}"#, true, "v,text,late"),
        (r#"{"v":"five"}"#, true, "v,text"),
    ] {
        let line = |row| {
            if row == ODD_ROW {
                format!("{odd}\n")
            } else {
                format!("{{\"v\":{row},\"text\":\"{PADDING}\"}}\n")
            }
        };
        dir.write("l.jsonl", (0..ROWS).map(line).collect::<String>());
        assert_eq!(starts_over(&dir, "select * from 'l.jsonl'"), is_misleading, "{odd}");
        let found = dir.parquet_table("out.parquet");
        assert_eq!((found[0].join(","), found.len()), (columns.to_owned(), 1 + ROWS));
        assert_eq!(found.iter().any(|row| row[0] == "\"five\""), odd.contains("five"));
    }
}

#[test]
fn a_late_fault_is_one_error_with_its_line_and_leaves_no_output() {
    let dir = with_csv(|row| row.to_string(), "1,2");
    let line = format!("line {}", ODD_ROW + 2);
    dir.query("select * from 'l.csv'", "--infer-types -o out.parquet").fails(&["l.csv", &line]);
    assert!(!dir.path("out.parquet").exists());
}
