//! A file that is one JSON array of objects.

use serde_json::{Value, json};

use crate::harness::{Dir, table};

fn orders(count: usize) -> Vec<Value> {
    let order = |n: usize| match n % 3 {
        0 => json!({ "k": n % 500, "note": format!("é \"{n}\" }},{{\n\\") }),
        1 => json!({ "k": n % 500, "tags": [n, { "deep": [] }], "note": null }),
        _ => json!({ "note": "]" }),
    };
    (0..count).map(order).collect()
}

fn sorted_objects(lines: &str) -> Vec<String> {
    let mut objects: Vec<_> =
        lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap().to_string()).collect();
    objects.sort();
    objects
}

#[test]
fn an_array_has_its_objects_as_rows_however_it_is_laid_out_and_sent() {
    // On one line, this is longer than any header may be.
    let orders = orders(70_000);
    let dir = Dir::new();
    dir.write("keys.csv", format!("k\n{}", (0..250).map(|key| format!("{key}\n")).collect::<String>()))
        .write("flat.json", serde_json::to_vec(&orders).unwrap())
        .write("pretty.txt", serde_json::to_string_pretty(&orders).unwrap().replace('\n', "\r\n"));
    let kept = orders.iter().filter(|order| order["k"].as_u64().is_none_or(|key| key >= 250));
    let whole = |order: &Value| json!({ "k": order["k"], "note": order["note"], "tags": order["tags"] });
    let expected = sorted_objects(&kept.map(|order| format!("{}\n", whole(order))).collect::<String>());
    let flags = "keys.csv --on k --how anti --output-format jsonl --workers 2";
    for line in [
        format!("spilljoin join flat.json {flags}"),
        format!("spilljoin join pretty.txt {flags} --processes 2"),
        format!("gzip -1 < pretty.txt | spilljoin join - {flags}"),
    ] {
        assert!(sorted_objects(&dir.run(&line).text()) == expected, "{line}");
    }
}

#[test]
fn arrays_mix_with_json_lines_and_come_out_as_those() {
    let dir = Dir::with("", "k,b\n1,x\n2,y\n");
    dir.write("in/a.json", "\u{feff} [{\"k\": 1}]")
        .write("in/b.json", "{\"k\": 2}\n")
        .write("in/c.json", "[ ]\n");
    dir.join("in r.csv --on k --workers 1 -o out/").ok();
    let written = String::from_utf8(dir.read("out/part-00000.jsonl")).unwrap();
    assert_eq!(sorted_objects(&written), [r#"{"b":"x","k":1}"#, r#"{"b":"y","k":2}"#]);
}

#[test]
fn a_header_in_brackets_is_no_array() {
    let dir = Dir::with("[k],[a]\n1,2\n", "[k]\n1\n");
    assert_eq!(dir.pair("--on '[k]'").table(), table("[k],[a]\n1,2"));
}

#[test]
fn a_broken_array_is_an_error_that_names_the_row() {
    let good = "{\"k\": 1},\n".repeat(30_000);
    for (rest, words) in [
        ("{\"k\": 2}", "ends before the array"),
        ("{\"k\": \"cut", "ends before the array"),
        ("7]", "expected an object"),
        ("]", "expected an object"),
        ("{\"k\": 1} {\"k\": 2}]", "expected `,` or `]`"),
        ("{\"k\": 1\n2}]", "not a JSON object"),
    ] {
        let dir = Dir::with(format!("[{good}{rest}"), "k\n1\n");
        dir.pair("--on k").fails(&["l.csv, row 30001", words]);
    }
    Dir::with("[{\"k\": 1}][{\"k\": 2}]", "k\n1\n").pair("--on k").fails(&["more follows"]);
}
