//! A table that cannot be read as it is asked for is refused, and never read in part.

use serde_json::json;

use super::{Delta, with_twelve};
use crate::harness::Dir;

#[test]
fn what_a_table_requires_and_the_reader_lacks_is_named() {
    let protocols = [
        (
            json!({"minReaderVersion": 3, "readerFeatures": ["timestampNtz", "catalogManaged"]}),
            "feature catalogManaged",
        ),
        (json!({"minReaderVersion": 4}), "reader version 4"),
    ];
    for (protocol, words) in protocols {
        let dir = Dir::new();
        let (mut table, expected) = with_twelve(&dir);
        table.commit([json!({"protocol": protocol})]);
        dir.join("t r.csv --on k").fails(&["Delta", words]);
        assert!(dir.join("t r.csv --on k --snapshot 1").table() == expected);
    }
}

#[test]
fn a_log_that_is_cut_short_or_names_what_cannot_be_read_is_an_error() {
    let dir = Dir::with("", "k\n1\n");
    let mut table = Delta::create(&dir);
    let added = table.file(0..10, 1).to_string();
    table.commit([]);
    let cases = [
        (added[..added.len() - 1].to_owned(), "line 1: it is cut short"),
        (format!("{added}\n{{\"ad"), "line 2: it is cut short"),
        (added.replace("\"p\":\"1\"", "\"p\":\"one\""), "\"one\" is no partition value"),
        (added.replace("1-0.parquet", "gone.parquet"), "gone.parquet"),
        (added.replace("1-0.parquet", "http://127.0.0.1:1/a.parquet"), "another kind of store"),
    ];
    for (log, words) in cases {
        dir.write(&table.log(), log);
        dir.join("t r.csv --on k").fails(&[words]);
    }
}

#[test]
fn flags_for_tables_do_nothing_else() {
    let dir = Dir::new();
    with_twelve(&dir);
    dir.join("t r.csv --on k --format delta").fails(&["r.csv", "no Delta table", "--left-format"]);
    dir.join("t t --on k --format iceberg").fails(&["no Iceberg table"]);
    dir.join("t t --on k --format parquet").fails(&["Delta table", "--format delta"]);
    dir.run("spilljoin query \"from read(['t', 't'])\"").fails(&["Delta table", "alone"]);
    for (arguments, words) in [
        ("t r.csv --on k --right-snapshot 1", "r.csv is none"),
        ("t r.csv --on k -o t/", "would damage the Delta table"),
    ] {
        let ended = dir.join(arguments);
        assert!(ended.code == Some(2) && ended.stderr.contains(words), "{}", ended.stderr);
    }
    dir.join("t r.csv --on k -o t/0-0.parquet").fails(&["would replace the input"]);
}
