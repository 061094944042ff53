//! One file on a web server.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::loopback::{Reply, Server};
use crate::harness::{Dir, Ended, keyed};
use crate::oracle::{self, assert_same};

const QUERY: &str = "?X-Amz-Signature=hush/hush.parquet";

/// Runs a command, in which `URL` is the server's address.
fn run(dir: &Dir, server: &Server, arguments: &str) -> Ended {
    let arguments = arguments.replace("URL", &server.url());
    dir.run(&format!("AWS_ALLOW_HTTP=true AWS_MAX_ATTEMPTS=3 spilljoin {arguments}"))
}

#[test]
fn a_file_is_read_by_ranges_through_redirects_or_whole_if_its_server_gives_none() {
    let (left, right) = (keyed("k,a", 30_000, 100, |row| row % 999), keyed("k,b", 500, 9, |row| row * 3));
    let dir = Dir::with(&left, &right);
    dir.run("spilljoin query \"select * from 'l.csv'\" -o l.parquet").ok();
    let files = [dir.read("l.csv"), dir.read("l.parquet")];
    let server = Server::start(move |request, _| {
        let bytes = &files[usize::from(request.target.contains("l.parquet"))];
        match request.target.split('/').nth(1).unwrap() {
            "moved" => {
                Reply::new(302, &format!("Location: {}\r\n", request.target.replace("moved", "ranges")), b"")
            }
            "ranges" => request.ranged(bytes, 1),
            _ => Reply::new(200, "", bytes),
        }
    });
    let expected = oracle::join(&left, &right, 1, "inner", false);
    for place in ["ranges", "moved", "whole"] {
        for (name, processes) in [("l.csv", 1), ("l.csv", 2), ("l.parquet", 2)] {
            let line = format!("join 'URL/{place}/{name}{QUERY}' r.csv --on k --processes {processes}");
            assert_same(&run(&dir, &server, &line).table(), &expected, &line);
            let log = server.take_log();
            assert!(log.iter().all(|request| request.target.ends_with(QUERY)));
            assert_eq!(log.len() == processes, place == "whole", "{line}");
        }
    }
}

#[test]
fn a_file_that_is_cut_short_or_changes_is_an_error_and_no_short_result() {
    let left = keyed("k,a", 30_000, 100, |row| row);
    let dir = Dir::with("", "k\n1\n");
    let count = AtomicUsize::new(0);
    let server = Server::start(move |request, _| match request.target.as_str() {
        "/cut.csv" => Reply::new(200, "", left.as_bytes()).cut(0.5),
        "/changing.csv" => request.ranged(left.as_bytes(), count.fetch_add(1, SeqCst) / 3),
        "/loop.csv" => Reply::new(302, "Location: /loop.csv\r\n", b""),
        "/ftp.csv" => Reply::new(302, "Location: ftp://127.0.0.1/\r\n", b""),
        _ => Reply::new(404, "", b""),
    });
    let cases = [
        ("cut", "the connection broke"),
        ("changing", "it changed during the job"),
        ("loop", "redirects more than"),
        ("ftp", "ftp://, which is not supported"),
        ("lost", "does not have it (404"),
    ];
    for (name, words) in cases {
        run(&dir, &server, &format!("join URL/{name}.csv r.csv --on k --count")).fails(&[name, words]);
    }
    dir.join(&format!("http://127.0.0.1:{}/cut.csv r.csv --on k", server.port))
        .fails(&["http://", "AWS_ALLOW_HTTP=true"]);
}

#[test]
fn the_query_and_the_password_of_a_url_are_sent_but_never_shown() {
    let dir = Dir::with("", "k,b\n1,x\n");
    let server = Server::start(|request, _| match request.target.split_once('?') {
        Some(("/l.csv", _)) if request.header("authorization") == Some("Basic bWU6aHVzaA==") => {
            request.ranged(b"k;a\n1;p\n", 1)
        }
        Some(("/bad.csv", _)) => request.ranged(b"k,a\n1,p,q\n2,r\n", 1),
        Some(("/reset.csv", _)) => Reply::Cut(Vec::new()),
        _ => Reply::new(
            403,
            "",
            format!("<Error><Code>Denied</Code><Message>{}</Message></Error>", request.target).as_bytes(),
        ),
    });
    let url = |name: &str| format!("'http://me:hush@127.0.0.1:{}/{name}{QUERY}'", server.port);
    let (good, sql) = (url("l.csv"), format!("select l.a, b from {} join 'r.csv' using (k)", url("l.csv")));
    let cases = [
        (format!("join {good} r.csv --on k --stats --report report.json"), 0),
        (format!("join {good} r.csv --on k --processes 2 --report report.html"), 0),
        (format!("query \"{sql}\" --stats --report query.json"), 0),
        (format!("query \"{sql}\" --report query.html"), 0),
        (format!("query \"{sql}\" --explain"), 0),
        (format!("query \"select * from 'r.csv' {good} {good}\""), 2),
        (format!("query \"select lost from {good}\""), 1),
        (format!("join {good} r.csv --on lost"), 1),
        (format!("join {} r.csv --on k", url("bad.csv")), 1),
        (format!("join {} r.csv --on k", url("reset.csv")), 1),
        (format!("join {} r.csv --on k --processes 2", url("denied.csv")), 1),
        (format!("join r.csv r.csv --on k -o {good}"), 2),
        (format!("join r.csv r.csv {good} --on k"), 2),
        (format!("join {} r.csv --on k", good.replace("http", "gs")), 1),
    ];
    for (arguments, code) in cases {
        let ended = run(&dir, &server, &format!("{arguments} --log-level trace"));
        let shown = format!("{}{}", String::from_utf8_lossy(&ended.stdout), ended.stderr);
        assert!(ended.code == Some(code) && !shown.contains("hush"), "{arguments}: {:?} {shown}", ended.code);
    }
    for report in ["report.json", "report.html", "query.json", "query.html"] {
        let text = String::from_utf8(dir.read(report)).unwrap();
        assert!(text.contains("/l.csv") && !text.contains("hush"), "{report}");
    }
}

#[test]
fn an_answer_that_is_not_the_file_is_an_error_and_no_table_without_rows() {
    const PAGE: &[u8] = b"\n<!-- portal -->\n<!DOCTYPE html>\n<html><body>Sign in</body></html>\n";
    let dir = Dir::with("", "k\n1\n");
    let server = Server::start(|request, _| match request.target.split('/').nth(1).unwrap() {
        "page" => Reply::new(200, "Content-Type: text/html\r\n", PAGE),
        "untyped-page" => request.ranged(PAGE, 1),
        "empty-page" => Reply::new(200, "Content-Type: text/html; charset=utf-8\r\n", b""),
        "brotli" => Reply::new(200, "Content-Encoding: br\r\n", b"k\n1\n"),
        "part" => Reply::new(206, "Content-Range: bytes 0-1/*\r\n", b"k\n"),
        status => Reply::new(status.parse().unwrap(), "", b""),
    });
    let statuses = ["201", "202", "203", "204", "205", "300", "302", "304"].map(|status| (status, status));
    let others = [
        ("page", "a web page"),
        ("untyped-page", "a web page"),
        ("empty-page", "a web page"),
        ("brotli", "encoding br"),
        ("part", "only a part"),
    ];
    for (place, words) in statuses.into_iter().chain(others) {
        run(&dir, &server, &format!("join r.csv URL/{place}/l.jsonl --on k --how anti")).fails(&[words]);
    }
    run(&dir, &server, "join r.csv URL/200/l.jsonl --on k --how anti").gives("k\n1\n");
}

#[test]
fn a_file_is_read_whole_whatever_its_type_and_however_its_server_takes_ranges() {
    const FILE: &[u8] = b"<TICKER>,k\np,1\n";
    let dir = Dir::with("", "k\n1\n");
    let server = Server::start(|request, _| match (request.target.as_str(), request.range()) {
        ("/as-html.csv", _) => Reply::new(200, "Content-Type: text/html\r\n", FILE),
        ("/no-range.csv", Some(_)) => Reply::new(416, "", b""),
        ("/range-as-200.csv", Some(range)) => {
            let header = format!("Content-Range: bytes {}-{}/{}\r\n", range.start, range.end - 1, FILE.len());
            Reply::new(200, &header, &FILE[range])
        }
        _ => Reply::new(200, "", FILE),
    });
    for name in ["as-html", "no-range", "range-as-200"] {
        run(&dir, &server, &format!("join r.csv URL/{name}.csv --on k")).gives("k,<TICKER>\n1,p\n");
    }
}
