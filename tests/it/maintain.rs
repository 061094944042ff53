//! `spilljoin maintain`: the batches so far always add up to the join of the current tables.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};

use crate::harness::{Dir, Rows, feed, finish, keyed, signal};
use crate::oracle::{self, KINDS, assert_same};
use crate::properties::cases;

const COMMIT: &str = "{\"commit\": true}\n";

/// Each batch's rows and diffs. Every batch must be numbered in order, and closed.
fn batches(output: &str) -> Vec<Vec<(Value, i64)>> {
    let mut batches = vec![Vec::new()];
    for line in output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        assert_eq!(line["batch"], batches.len() - 1);
        match line["commit"] == true {
            true => batches.push(Vec::new()),
            false => batches.last_mut().unwrap().push((line["row"].clone(), line["diff"].as_i64().unwrap())),
        }
    }
    assert_eq!(batches.pop(), Some(Vec::new()), "the last batch is not closed");
    batches
}

fn change(side: &str, diff: i64, row: &Value) -> String {
    format!("{}\n", json!({"side": side, "diff": diff, "row": row}))
}

fn maintain(dir: &Dir, arguments: &str, changes: &str) -> crate::harness::Ended {
    dir.write("changes.jsonl", changes)
        .run(&format!("spilljoin maintain {arguments} --changes changes.jsonl"))
}

/// A table of few distinct rows, so that keys gain and lose their last partners and rows repeat.
struct Table {
    side: &'static str,
    names: [&'static str; 3],
    rows: Vec<[&'static str; 3]>,
}

impl Table {
    fn random_row(rng: &mut fastrand::Rng) -> [&'static str; 3] {
        let values: [&[_]; 3] = [
            &["1", "2", "3", "4", "a longer key than 16 bytes", ""],
            &["x", "x", "y", ""],
            &["p", "é,\"\n", ""],
        ];
        values.map(|values| values[rng.usize(..values.len())])
    }

    fn csv(&self) -> String {
        let mut writer = csv::Writer::from_writer(Vec::new());
        [&self.names].into_iter().chain(&self.rows).for_each(|row| writer.write_record(row).unwrap());
        String::from_utf8(writer.into_inner().unwrap()).unwrap()
    }

    fn change(&mut self, rng: &mut fastrand::Rng) -> String {
        let (diff, row) = match rng.usize(..5) {
            0..3 if !self.rows.is_empty() => (-1, self.rows.swap_remove(rng.usize(..self.rows.len()))),
            choice => (1 + i64::from(choice == 4), Self::random_row(rng)),
        };
        self.rows.extend(vec![row; diff.max(0) as usize]);
        let cell = |value: &str| if value.is_empty() && rng.bool() { Value::Null } else { value.into() };
        change(self.side, diff, &self.names.into_iter().zip(row.map(cell)).collect())
    }
}

#[test]
fn after_every_batch_the_changes_add_up_to_sqlites_join() {
    let config = Config {
        cases: cases(15),
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    };
    for how in KINDS {
        let settings = (any::<u64>(), select(vec![0, 3, 30]), 1..=2usize, any::<[bool; 2]>(), 1..=3);
        let outcome = TestRunner::new(config.clone()).run(
            &settings,
            |(seed, size, keys, [nulls_equal, selects], workers)| {
                let mut rng = fastrand::Rng::with_seed(seed);
                let names =
                    [("left", ["k", "j", "a"]), ("right", ["k", if keys == 2 { "j" } else { "i" }, "b"])];
                let mut tables = names.map(|(side, names)| Table {
                    side,
                    names,
                    rows: (0..size).map(|_| Table::random_row(&mut rng)).collect(),
                });
                let dir = Dir::with(tables[0].csv(), tables[1].csv());
                let join = |tables: &[Table; 2]| {
                    oracle::join(&tables[0].csv(), &tables[1].csv(), keys, how, nulls_equal)
                };
                let (mut changes, mut expected) = (String::new(), vec![join(&tables)]);
                for _ in 0..12 {
                    let count = [0, 1, 1, 4, 20, 300][rng.usize(..6)];
                    (0..count).for_each(|_| changes += &tables[rng.usize(..2)].change(&mut rng));
                    changes += COMMIT;
                    expected.push(join(&tables));
                }
                let flags = format!(
                    "l.csv r.csv --on {} --how {how} --workers {workers} {} {}",
                    &"k,j"[..2 * keys - 1],
                    if nulls_equal { "--nulls-equal" } else { "" },
                    if selects { "--select k,j" } else { "" },
                );
                let (found, mut sum) =
                    (batches(&maintain(&dir, &flags, &changes).text()), BTreeMap::<Vec<String>, i64>::new());
                assert_eq!(found.len(), expected.len());
                for (number, (batch, mut expected)) in found.into_iter().zip(expected).enumerate() {
                    expected.iter_mut().filter(|_| selects).for_each(|row| row.truncate(2));
                    let (header, mut seen) = (expected.remove(0), Vec::new());
                    for (row, diff) in batch {
                        assert!(
                            diff != 0 && (number == 0 || !seen.contains(&row)),
                            "batch {number} is not net: {flags}"
                        );
                        assert_eq!(row.as_object().unwrap().len(), header.len());
                        *sum.entry(
                            header.iter().map(|name| row[name].as_str().unwrap_or("").into()).collect(),
                        )
                        .or_default() += diff;
                        seen.push(row);
                    }
                    let rows: Rows = sum
                        .iter()
                        .flat_map(|(row, &count)| vec![row.clone(); count.try_into().unwrap()])
                        .collect();
                    expected.sort();
                    assert_same(&rows, &expected, &format!("batch {number}, seed {seed}: {flags}"));
                }
                Ok(())
            },
        );
        outcome.unwrap();
    }
}

#[test]
fn a_batch_is_flushed_while_the_pipe_stays_open_and_a_lone_row_comes_back() {
    let dir = Dir::with("k,a\n7,p\n", "k,b\n");
    let mut child =
        dir.shell("exec spilljoin maintain l.csv r.csv --on k --how left --changes -").spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut expect =
        |expected: &[&str]| assert_eq!(lines.by_ref().take(expected.len()).collect::<Vec<_>>(), expected);
    expect(&[
        r#"{"batch": 0, "diff": 1, "row": {"k":"7","a":"p","b":null}}"#,
        r#"{"batch": 0, "commit": true}"#,
    ]);
    feed(&mut child, &(change("right", 2, &json!({"k": 7, "b": "x"})) + COMMIT));
    expect(&[
        r#"{"batch": 1, "diff": -1, "row": {"k":"7","a":"p","b":null}}"#,
        r#"{"batch": 1, "diff": 2, "row": {"k":"7","a":"p","b":"x"}}"#,
        r#"{"batch": 1, "commit": true}"#,
    ]);
    feed(&mut child, &(change("right", -2, &json!({"b": "x", "k": "7"})) + COMMIT));
    expect(&[
        r#"{"batch": 2, "diff": -2, "row": {"k":"7","a":"p","b":"x"}}"#,
        r#"{"batch": 2, "diff": 1, "row": {"k":"7","a":"p","b":null}}"#,
        r#"{"batch": 2, "commit": true}"#,
    ]);
    signal(child.id(), "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(143));
    drop(finish(child));
}

#[test]
fn a_bad_change_names_its_line_and_nothing_of_its_batch_is_written() {
    let dir = Dir::with("k,a\n1,p\n,null key\n", "k,b\n1,x\n");
    let good = change("left", 1, &json!({"k": "1", "a": "q"}));
    let cases = [
        ("{\"side\": \"left\"", "no change"),
        ("[\"left\", 1, {}, null]", "not a JSON object"),
        (r#"{"side": "up", "diff": 1, "row": {"k": "1"}}"#, "up"),
        (r#"{"side": "left", "diff": 0, "row": {"k": "1"}}"#, "diff"),
        (r#"{"side": "left", "diff": 1.5, "row": {"k": "1"}}"#, "1.5"),
        (r#"{"side": "left", "diff": 1, "row": [1]}"#, "row"),
        (r#"{"commit": false}"#, "commit"),
        (r#"{"side": "left", "diff": 1, "row": {"k": "1", "b": "x"}}"#, "no column \"b\""),
        (r#"{"side": "left", "diff": 1, "row": {"k": "1", "K": "2"}}"#, "twice"),
        (r#"{"side": "left", "diff": 1, "row": {"a": "p"}}"#, "lacks the key"),
        (r#"{"side": "left", "diff": 1, "row": {"k": "1", "a": [1]}}"#, "column \"a\""),
        (r#"{"side": "left", "diff": 1, "row": {"k": "one"}}"#, "not a number"),
        (r#"{"side": "left", "diff": -1, "row": {"k": "1.0", "a": "p"}}"#, "does not have"),
        (r#"{"side": "left", "diff": -3, "row": {"k": "1", "a": "q"}}"#, "does not have"),
        (r#"{"side": "left", "diff": -1, "row": {"k": null, "a": "other"}}"#, "does not have"),
        (
            r#"{"side": "right", "diff": -1, "row": {"k": "1", "b": "not selected"}}"#,
            "right input does not have",
        ),
    ];
    for (line, cause) in cases {
        let changes = format!("\u{feff}{good}{COMMIT}\r\n{good}{line}\n{good}{COMMIT}");
        let ended = maintain(&dir, "l.csv r.csv --on k --key-type number --select a --workers 2", &changes);
        assert_eq!(batches(std::str::from_utf8(&ended.stdout).unwrap()).len(), 2, "{line}");
        ended.fails(&["changes.jsonl, line 5", cause]);
    }
}

#[test]
fn a_bad_input_or_command_line_writes_nothing() {
    let dir = Dir::with(keyed("k,a", 50_000, 10, |row| row) + "1,2,3\n", "k,b\n1,x\n");
    let ended = maintain(&dir, "l.csv r.csv --on k --workers 2", "");
    assert_eq!(ended.stdout, b"");
    ended.fails(&["l.csv, line 50002"]);
    dir.run("spilljoin maintain r.csv r.csv --on k --changes missing").fails(&["missing"]);
    assert_eq!(dir.run("spilljoin maintain - r.csv --on k --changes -").code, Some(2));
}

#[test]
fn rows_of_every_type_can_be_deleted_and_inserted_as_they_are_written() {
    let dir = Dir::with("", "k\n1\n2\n3\n");
    dir.write_parquet("l.parquet", crate::typed::columns());
    dir.join("l.parquet r.csv --on k --how semi -o l.jsonl").ok();
    let rows = String::from_utf8(dir.read("l.jsonl")).unwrap();
    // Spaced as Python would, but with numbers spelled as they were.
    let all = |diff: i64| -> String {
        rows.lines()
            .map(|row| {
                format!(
                    "{{\"side\": \"left\", \"diff\": {diff}, \"row\": {}}}\n",
                    row.replace(",null]", ", null]")
                )
            })
            .collect()
    };
    for input in ["l.parquet", "l.jsonl"] {
        let changes = all(-1) + COMMIT + &all(1);
        let mut found =
            batches(&maintain(&dir, &format!("{input} r.csv --on k --how semi"), &changes).text());
        found.iter_mut().for_each(|batch| batch.sort_by_key(|(row, _)| row["k"].as_i64()));
        let expected = |diff| {
            let mut rows: Vec<_> =
                rows.lines().map(|row| (serde_json::from_str::<Value>(row).unwrap(), diff)).collect();
            rows.sort_by_key(|(row, _)| row["k"].as_i64());
            rows
        };
        assert_eq!(found, [1, -1, 1].map(expected), "{input}");
    }
    let misfits = [
        ("d9", json!(1.234)),
        ("i8", json!(128)),
        ("date", json!("2024-01-01T10:00:00")),
        ("text", json!(1)),
        ("fixed", json!("abc")),
        ("list", json!(1)),
    ];
    for (column, value) in misfits {
        let changes =
            change("left", 1, &json!({"k": 1})) + &change("left", 1, &json!({"k": 1, column: value}));
        maintain(&dir, "l.parquet r.csv --on k", &changes)
            .fails(&["line 2", &format!("column \"{column}\"")]);
    }
}

#[test]
fn history_takes_no_memory_but_live_rows_that_near_the_cap_are_an_error() {
    let dir = Dir::with(keyed("k,a", 5000, 10, |row| row), keyed("k,b", 5000, 10, |row| row));
    let row = |number: usize| json!({"k": number.to_string(), "a": format!("{number:01000}")});
    let batch = |batch: usize, deletes: bool| -> String {
        let inserts = (0..500).map(|index| change("left", 1, &row(batch * 500 + index)));
        let deletes = (0..500)
            .filter(|_| deletes && batch > 0)
            .map(|index| change("left", -1, &row(batch * 500 - 500 + index)));
        inserts.chain(deletes).chain([COMMIT.into()]).collect()
    };
    let flags = "l.csv r.csv --on k --how anti --select k --memory 64MiB --workers 2";
    let steady: String = (0..160).map(|number| batch(number, true)).collect();
    assert_eq!(batches(&maintain(&dir, flags, &steady).text()).len(), 161);
    let growing: String = (0..160).map(|number| batch(number, false)).collect();
    let ended = maintain(&dir, flags, &growing);
    assert!(batches(std::str::from_utf8(&ended.stdout).unwrap()).len() > 20);
    ended.fails(&["near its cap of 64MiB", "--memory"]);
}

#[test]
fn a_hot_keys_pairs_stream_out_in_batch_0_until_the_reader_leaves() {
    let dir = Dir::with(keyed("k,a", 30_000, 5, |_| 7), keyed("k,b", 30_000, 5, |_| 7));
    let command =
        "spilljoin maintain l.csv r.csv --on k --memory 64MiB --changes /dev/null | head -n 1500000 | wc -l";
    assert_eq!(dir.run(command).text().trim(), "1500000");
}
