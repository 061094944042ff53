//! JSON that starts with an object and is not JSON Lines, and the limits on JSON's names.

use serde_json::json;

use crate::harness::{Dir, Ended};

const RECORDS: &str = r#"[{"k":1,"a":"p"},{"k":2,"a":"]}\""}]"#;
const ROWS: &str = "k,a\n1,p\n2,\"]}\"\"\"";

fn with_json(text: impl AsRef<[u8]>) -> Dir {
    let dir = Dir::with("", "k\n1\n2\n");
    dir.write("l.json", text);
    dir
}

fn count(dir: &Dir) -> Ended {
    dir.run("spilljoin query \"select count(*) as n from 'l.json'\"")
}

#[test]
fn objects_follow_each_other_with_line_breaks_anywhere() {
    for text in [
        "{\n  \"k\": 1,\n  \"a\": \"p\"\n}\n{\n  \"k\": 2,\n  \"a\": \"]}\\\"\"\n}\n",
        "\u{feff}\r\n{\"k\": 1, \"a\": \"p\"}\r\n{\"k\": 2,\r\n\"a\": \"]}\\\"\"}",
        r#"{"k":1,"a":"p"}{"k":2,"a":"]}\""}"#,
    ] {
        let dir = with_json(text);
        assert_eq!(dir.join("l.json r.csv --on k").gives(ROWS), "");
        dir.run("gzip < l.json | spilljoin join - r.csv --on k").gives(ROWS);
    }
    with_json("{\n\"k\": 1\n}").join("l.json r.csv --on k").gives("k\n1");
    with_json("{\n\"k\": 1\n}\n{\n\"k\": 2").join("l.json r.csv --on k").fails(&["row 2", "ends before"]);
    with_json("{\n\"k\": 1\n}\n7").join("l.json r.csv --on k").fails(&["row 2", "expected an object"]);
    with_json("{\"k\": 1\n{\"k\": 2}\n").join("l.json r.csv --on k").fails(&["line 1", "not a JSON object"]);
}

#[test]
fn an_envelope_gives_the_records_in_it_and_a_note() {
    for (text, path) in [
        (format!(r#"{{"data":{RECORDS},"next":null}}"#), "\"data\""),
        (format!("{{\n \"totalCount\": 2,\n \"tags\": [\"[{{\"],\n \"users\": {RECORDS}\n}}\n"), "\"users\""),
        (format!(r#"{{"links":[{{"to":"x"}}],"source":"shop","results":{RECORDS}}}"#), "\"results\""),
        (format!(r#"{{"errors":[],"response":{{"found":2,"docs":{RECORDS}}}}}"#), "\"response.docs\""),
    ] {
        let dir = with_json(text);
        assert!(dir.join("l.json r.csv --on k --processes 2").gives(ROWS).contains(path));
        dir.run("iconv -t utf-16 l.json | spilljoin join - r.csv --on k").gives(ROWS);
        assert!(count(&dir).gives("n\n2").contains(path));
    }
    let dir = with_json(r#"{"status":"ok","data":[{"status":1},{"status":2}]}"#);
    dir.join("l.json r.csv --on status=k").gives("status,k\n1,1\n2,2");
    dir.write("pages/1.json", format!(r#"{{"users":{RECORDS},"took":3}}"#))
        .write("pages/2.json", r#"{"users":[],"took":1}"#);
    dir.join("pages r.csv --on k --how left").gives(ROWS);
}

#[test]
fn a_record_with_an_array_in_it_stays_one_row() {
    let dir = with_json(r#"{"k":1,"items":[{"n":2},{"n":2}]}"#);
    assert_eq!(dir.join("l.json r.csv --on k --select k").gives("k\n1"), "");
    assert!(count(&dir).gives("n\n1").contains("--format json"));
    dir.join("l.json r.csv --on n=k").gives("n,k\n2,2\n2,2");

    let both = r#"{"k":1,"data":[{"k":2}]}"#;
    let dir = with_json(both);
    assert!(dir.join("l.json r.csv --on k --select k").gives("k\n1").contains("--format json"));
    dir.join("l.json r.csv --on k --left-format json").gives("k\n2");
    dir.write("l.jsonl", both).run("spilljoin query \"select k from 'l.jsonl'\"").gives("k\n1");

    let page = format!("{{\"data\":{RECORDS}}}\n");
    count(&with_json(page.repeat(3))).gives("n\n3");
    with_json(page)
        .run("spilljoin query \"select count(*) as n from 'l.json'\" --format jsonl")
        .gives("n\n1");
}

#[test]
fn an_envelope_that_is_in_doubt_or_cut_short_is_refused() {
    let twice = with_json(format!(r#"{{"new":{RECORDS},"old":{RECORDS}}}"#));
    twice.join("l.json r.csv --on k").fails(&["\"new\"", "\"old\""]);
    with_json(format!(r#"{{"data":{RECORDS},"ne"#))
        .join("l.json r.csv --on k")
        .fails(&["l.json", "cut short"]);
    with_json(r#"{"data":[{"k":1},7]}"#).join("l.json r.csv --on k").fails(&["row 2", "expected an object"]);
}

#[test]
fn an_envelope_may_be_larger_than_the_cap() {
    let filler = "x".repeat(2000);
    let records: Vec<_> = (0..25_000).map(|key| format!(r#"{{"k":{key},"a":"{filler}"}}"#)).collect();
    let dir = with_json(format!(r#"{{"made":"today","people":[{}]}}"#, records.join(",")));
    dir.join("l.json r.csv --on k --memory 48MiB --report report.json")
        .gives(&format!("k,a\n1,{filler}\n2,{filler}"));
    assert!(dir.report()["processes"][0]["peak_memory"].as_u64().unwrap() <= 48 << 20);
}

#[test]
fn names_are_counted_up_to_a_limit_and_the_advised_cap_will_do() {
    let with_names = |count: usize| {
        let line = |number| format!("{}\n", json!({ "k": 1, format!("{number:0>20000}"): 1 }));
        with_json((0..count).map(line).collect::<String>())
    };
    with_names(55).join("l.json r.csv --on k").fails(&["l.json", "names of its columns", "1MiB"]);

    let dir = with_names(50);
    let join =
        |cap| dir.join(&format!("l.json r.csv --on k -o out.parquet --report report.json --memory {cap}MiB"));
    let refusal = join(40).fails(&["would do"]);
    let advised: u64 =
        refusal.rsplit_once("--memory ").unwrap().1.split_once("MiB").unwrap().0.parse().unwrap();
    join(advised).ok();
    assert!(dir.report()["processes"][0]["peak_memory"].as_u64().unwrap() <= advised << 20);

    let repeats = format!("{{{}\"k\":1}}", "\"\":1,".repeat(30_000));
    with_json(repeats).join("l.json r.csv --on k").fails(&["20000 columns"]);
}
