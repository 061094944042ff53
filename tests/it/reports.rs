//! `--stats`, and the report as a page.

use serde_json::json;

use crate::harness::{Dir, each, keyed};

#[test]
fn the_summary_tells_matches_spill_and_hot_keys_on_threads_and_on_a_cluster() {
    let (left, right) = (
        keyed("k,a", 30_000, 40, |row| if row % 3 == 0 { 7 } else { row }) + ",null\n",
        keyed("k,b", 20_000, 40, |row| row),
    );
    let dir = Dir::with(left, right);
    for flags in ["--workers 1", "--workers 3 --exchange broadcast", "--processes 2"] {
        let flags =
            format!("--on k --count --stats --frames 16 --frame-size 4KiB --report report.json {flags}");
        let summary = dir.pair(&flags).ok().stderr;
        let lines = [
            "left      30,001 rows: 23,333 matched (77.8%), 6,668 unmatched\n",
            "right     20,000 rows: 13,333 matched (66.7%), 6,667 unmatched\n",
            "result    23,333 rows\n",
            "later rounds",
            "memory    peak ",
            " written, ",
            "hot keys  left: \"7\" ",
            "          right: none\n",
        ];
        lines.iter().for_each(|line| assert!(summary.contains(line), "no {line:?} in {summary}"));
        let hottest = &dir.report()["hottest_keys"]["left"];
        assert!(
            hottest[0]["key"] == "7" && (9990..=10_001).contains(&hottest[0]["rows"].as_u64().unwrap()),
            "{hottest}"
        );
    }
}

#[test]
fn without_stats_the_report_has_the_matches_that_cost_nothing() {
    let dir = Dir::with("k,a\n1,p\n1,q\n2,r\n", "k,b\n1,x\n3,y\n");
    dir.pair("--on k --how left --report report.json").ok();
    assert_eq!(dir.report()["rows"]["matched"], json!({"left": 2, "right": null}));
}

#[test]
fn a_hot_key_is_spelled_as_its_input_has_it_and_cannot_act_on_the_terminal() {
    let dir = Dir::with("k,j\n\u{1b}[2J,2024-01-01\n\u{1b}[2J,2024-01-01\n", "k,j\n\u{1b}[2J,2024-01-01\n");
    dir.pair("--on k,j --infer-types -o l.parquet").ok();
    for input in ["l.csv", "l.parquet"] {
        let summary = dir.join(&format!("{input} r.csv --on k,j --stats")).ok().stderr;
        assert!(summary.contains(r#"left: "\u{1b}[2J, 2024-01-01" 2 (100%)"#), "{summary}");
    }
}

const HOSTILE: &str = "<img src=x onerror=alert(1)>&";

/// Writes `run.html` for a join that spills, reverses roles and bails out, with markup in every name.
fn hostile_page() -> Dir {
    let (dir, column) = (Dir::new(), "<script>k</script>");
    let hot = |value| format!("{HOSTILE},{value}\n").repeat(700);
    dir.write(
        &format!("{HOSTILE}.csv"),
        keyed(&format!("{column},<b>a"), 9000, 60, |row| row) + &hot("p".repeat(90)),
    );
    dir.write("r.csv", keyed(&format!("{column},b"), 3000, 60, |row| row) + &hot("x".repeat(90)));
    let flags = "--workers 2 --exchange hash --frames 8 --frame-size 4KiB --build left --seed 1";
    dir.join(&format!("'{HOSTILE}.csv' r.csv --on '{column}' {flags} -o /dev/null --report run.html")).ok();
    dir
}

#[track_caller]
fn assert_complete_and_inert(page: &str) {
    let escaped = "&lt;img src=x onerror=alert(1)&gt;&amp;";
    let parts = [
        &format!("<code>{escaped}.csv</code>"),
        &format!("<code>{escaped}</code>"),
        "&lt;script&gt;k",
        "&lt;b&gt;a",
        &format!(
            "<code>spilljoin join '{escaped}.csv' r.csv --on '&lt;script&gt;k&lt;/script&gt;' --workers 2 "
        ),
    ];
    let sections = [
        "id=\"plan\"",
        "id=\"timeline\"",
        "id=\"balance\"",
        "worker 1",
        "spilled 7 of 7 partitions",
        "roles reversed",
        ">bail-out<",
    ];
    parts.iter().chain(&sections).for_each(|part| assert!(page.contains(part), "no {part:?} in the page"));
    ["<img", "<script", "<link", "http:", "https:", "url("]
        .iter()
        .for_each(|part| assert!(!page.contains(part), "{part:?} is in the page"));
}

#[test]
fn the_page_has_every_section_and_keeps_names_and_keys_as_text() {
    assert_complete_and_inert(std::str::from_utf8(&hostile_page().read("run.html")).unwrap());
}

/// The HTML of one section of `run.html`.
fn section(dir: &Dir, id: &str) -> String {
    let page = String::from_utf8(dir.read("run.html")).unwrap();
    let (_, rest) = page.split_once(&format!("<section id=\"{id}\">")).unwrap();
    rest.split_once("</section>").unwrap().0.to_owned()
}

/// The pieces of text between the tags, as a browser would show them.
fn texts(html: &str) -> Vec<String> {
    let pieces =
        html.split('<').filter_map(|tag| Some(tag.split_once('>')?.1)).filter(|text| !text.is_empty());
    let entities = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&amp;", "&")];
    let decoded =
        |text: &str| entities.iter().fold(text.to_owned(), |text, (name, sign)| text.replace(name, sign));
    pieces.map(decoded).collect()
}

#[test]
fn the_command_on_the_page_can_be_pasted_to_run_the_join_again() {
    let dir = Dir::new();
    dir.write("it's $HOME.csv", "the key\ta\n1\tp\n").write("r.csv", "the key\tb\n1\tx\n");
    dir.join(r#""it's \$HOME.csv" r.csv --on 'the key' --delimiter $'\t' --report run.html"#)
        .gives("the key,a,b\n1,p,x\n");
    let command = texts(&section(&dir, "command")).remove(1);
    dir.run(&format!("rm run.html; {command}")).gives("the key,a,b\n1,p,x\n");
    assert_eq!(texts(&section(&dir, "command"))[1], command);
}

#[test]
fn the_page_tells_where_the_result_went_and_in_what_format() {
    let dir = Dir::with("k,a\n1,p\n1,q\n", "k,b\n1,x\n");
    dir.pair("--on k --how semi -o l.parquet").ok();
    let cases = [
        ("l.csv", "", "standard output|format|csv"),
        ("l.csv", "--count", "nowhere: the rows were only counted"),
        ("l.csv", "-o '<b>.jsonl.gz'", "<b>.jsonl.gz|format|jsonl, compressed with gzip"),
        ("l.csv", "-o out.bin --output-format arrow", "out.bin|format|arrow"),
        ("l.csv", "-o out/ --workers 1", "out/|, as 1 part file|format|csv"),
        (
            "l.parquet",
            "-o out/ --processes 2 --workers 1",
            "out/|, as 2 part files|format|parquet, compressed with snappy",
        ),
    ];
    for (left, flags, expected) in cases {
        dir.join(&format!("{left} r.csv --on k {flags} --report run.html")).ok();
        assert_eq!(texts(&section(&dir, "output")).join("|"), format!("Output|written to|{expected}|rows|2"));
    }
}

#[test]
fn with_a_hundred_workers_the_page_and_the_summary_stay_short_and_the_busiest_is_named() {
    let left = keyed("k,a", 6000, 10, |row| if row < 5000 { 0 } else { row });
    let dir = Dir::with(left, keyed("k,b", 6000, 10, |row| row));
    let flags = "--on k --count --exchange hash --frames 16 --seed 1 --quiet";
    let [threads, processes] = ["--workers 100 --memory 2GiB", "--processes 20 --workers 5 --memory 1GiB"];
    dir.pair(&format!("{flags} {threads} --report report.json")).ok();
    let rows_out = each(&dir.report(), "rows_out");
    let busiest = rows_out.iter().position(|&rows| rows >= 5000).unwrap();

    for workers in [threads, processes] {
        let summary = dir.pair(&format!("{flags} {workers} --stats --report run.html")).ok().stderr;
        assert!(summary.lines().count() == 9 && summary.contains("100 workers"), "{summary}");
        for id in ["timeline", "balance", "rounds"] {
            let html = section(&dir, id);
            let (shown, folded) = html.split_once("<details><summary>All 100 workers").unwrap();
            assert!(shown.matches("<tr>").count() <= 10, "{shown}");
            assert_eq!(folded.matches("<th scope=\"row\">worker ").count(), 100);
        }
        assert_eq!(section(&dir, "rounds").matches("class=\"tree\"").count(), 5);

        let balance = texts(&section(&dir, "balance"));
        let row = &balance[balance.iter().position(|text| text == "rows out").unwrap()..];
        assert_eq!(row[1], rows_out.iter().min().unwrap().to_string());
        assert_eq!(row[3].replace(',', ""), rows_out[busiest].to_string());
        assert_eq!(row[4], format!("{:.2}", rows_out[busiest] as f64 / 60.0));
        assert_eq!(row[5].trim(), format!("worker {busiest}"));
    }
    assert!(section(&dir, "nodes").contains("All 20 nodes"));
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_the_page_and_finds_no_markup_in_its_names() {
    let dir = hostile_page();
    let browser = "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                   --disable-component-update --disable-sync --host-resolver-rules='MAP * ~NOTFOUND' --no-proxy-server \
                   --user-data-dir=profile $([ $(id -u) = 0 ] && echo --no-sandbox) --window-size=1100,1600";
    // The browser's socket must have a short path.
    let open = |flag: &str, page: &str| {
        dir.run(&format!("TMPDIR=/tmp {browser} {flag} \"file://$PWD/{page}\"")).text()
    };
    assert_complete_and_inert(&open("--dump-dom", "run.html"));
    dir.write("blank.html", "");
    open("--screenshot=blank.png", "blank.html");
    open("--screenshot=run.png", "run.html");
    assert!(dir.read("run.png").len() > 5 * dir.read("blank.png").len());
    std::fs::copy(dir.path("run.png"), concat!(env!("CARGO_TARGET_TMPDIR"), "/report.png")).unwrap();
}
