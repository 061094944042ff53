//! `--stats`, and the report as a page.

use serde_json::json;

use crate::harness::{Dir, keyed};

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
