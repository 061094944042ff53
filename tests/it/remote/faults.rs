//! A server that fails now and then changes no row, and one that fails for good is named as the cause.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::loopback::{Reply, Request};
use super::{JOIN, transfers, with_inputs};
use crate::harness::{finish, signal, wait_until};
use crate::oracle::assert_same;

/// The ways in which a request can fail. In the last three, the server has done what it was asked to.
const FAULTS: usize = 6;

fn fail(fault: usize, forward: &dyn Fn() -> Reply) -> Reply {
    match fault {
        0 => Reply::s3_error(503, "SlowDown"),
        1 => Reply::new(502, "", b"<html>Bad gateway</html>"),
        2 => Reply::Cut(Vec::new()),
        3 => forward().cut(0.0),
        4 => forward().cut(0.5),
        _ => forward().cut(0.99),
    }
}

const OUTPUTS: [(&str, &str); 4] = [
    ("o.csv", ""),
    ("p.parquet", "--processes 2"),
    ("out/", "--processes 2 --workers 2"),
    ("sliced/", "--resumable=3"),
];

#[test]
#[ignore = "needs MinIO"]
fn the_rows_are_right_if_one_request_in_twenty_fails_or_is_cut_short() {
    let (minio, expected) = with_inputs(100_000);
    let rng = Mutex::new(fastrand::Rng::with_seed(20));
    let proxy = minio.proxy(move |_, forward| {
        let draw = rng.lock().unwrap().usize(..20 * FAULTS);
        if draw < FAULTS { fail(draw, forward) } else { forward() }
    });
    let mut retries = 0;
    for (output, flags) in OUTPUTS {
        minio
            .run_at(
                proxy.port,
                &format!(
                    "spilljoin join {JOIN} {flags} --memory 128MiB --report report.json -o s3://lake/{output}"
                ),
            )
            .ok();
        assert_same(&minio.rows(output), &expected, output);
        retries += transfers(&minio, "retries");
    }
    assert!(retries >= 5, "{retries}");
}

#[test]
#[ignore = "needs MinIO"]
fn every_kind_of_request_outlasts_every_kind_of_fault() {
    let (minio, expected) = with_inputs(2000);
    for fault in 0..FAULTS {
        // Each request fails once.
        let seen = Mutex::new(Vec::new());
        let proxy = minio.proxy(move |request, forward| {
            let name =
                format!("{} {} {:?}", request.method, request.target, request.range().map(|range| range.end));
            let mut seen = seen.lock().unwrap();
            let is_repeated =
                seen.iter().position(|other| *other == name).map(|at| seen.swap_remove(at)).is_some();
            seen.extend((!is_repeated).then_some(name));
            drop(seen);
            if is_repeated { forward() } else { fail(fault, forward) }
        });
        for (output, flags) in [("out/", "--workers 1"), ("sliced/", "--workers 1 --resumable=1")] {
            let output = format!("{fault}{output}");
            minio.run_at(proxy.port, &format!("spilljoin join {JOIN} {flags} -o s3://lake/{output}")).ok();
            assert_same(&minio.rows(&output), &expected, &output);
        }
    }
}

#[test]
#[ignore = "needs MinIO"]
fn a_stall_and_an_error_behind_a_status_of_success_are_tried_again() {
    let (minio, expected) = with_inputs(2000);
    let (has_stalled, has_failed) = (AtomicBool::new(false), AtomicBool::new(false));
    let proxy = minio.proxy(move |request, forward| match forward {
        _ if request.range().is_some_and(|range| range.len() > 9000) && !has_stalled.swap(true, SeqCst) => {
            let Reply::Cut(half) = forward().cut(0.5) else { unreachable!() };
            Reply::Stall(half)
        }
        _ if request.is("POST", "uploadId") && !has_failed.swap(true, SeqCst) => {
            Reply::s3_error(200, "InternalError")
        }
        forward => forward(),
    });
    minio.run_at(proxy.port, &format!("spilljoin join {JOIN} --report report.json -o s3://lake/o.csv")).ok();
    assert_same(&minio.rows("o.csv"), &expected, "");
    assert_eq!(transfers(&minio, "retries"), 2);
}

#[test]
#[ignore = "needs MinIO"]
fn a_fault_that_lasts_is_reported_as_what_it_is_and_never_as_damage() {
    let (minio, _) = with_inputs(80_000);
    minio.dir.run("gzip -1 <r.csv >r.csv.gz; spilljoin query \"select * from 'r.csv'\" -o r.arrow").ok();
    minio.upload("r.csv.gz").upload("r.arrow");
    let is_later =
        |request: &Request| request.range().is_some_and(|range| range.end > 170_000 && range.len() > 70_000);
    for (fault, words) in
        [(0, "is throttling requests (503"), (1, "the server failed (502"), (2, "the connection broke")]
    {
        let proxy = minio
            .proxy(move |request, forward| if is_later(request) { fail(fault, forward) } else { forward() });
        for input in ["l.csv", "r.parquet", "r.csv.gz", "r.arrow"] {
            let line = format!(
                "AWS_MAX_ATTEMPTS=3 spilljoin join s3://lake/{input} r.csv --on k -o s3://lake/o.csv"
            );
            let message =
                minio.run_at(proxy.port, &line).fails(&[input, words, "gave up after 3 attempt(s)"]);
            assert!(!message.contains("damaged"), "{message}");
        }
    }
    assert_eq!((minio.keys("o."), minio.open_uploads()), (vec![], vec![]));
}

#[test]
#[ignore = "needs MinIO"]
fn an_object_that_changes_during_the_job_is_an_error() {
    let (minio, _) = with_inputs(30_000);
    for (key, flags) in [("l.csv", ""), ("r.parquet", "--processes 2")] {
        // Uploads start once the inputs have been described.
        let (paused, go_on) =
            (std::sync::Arc::new(AtomicBool::new(false)), std::sync::Arc::new(AtomicBool::new(false)));
        let flags_of_proxy = (paused.clone(), go_on.clone());
        let proxy = minio.proxy(move |request, forward| {
            if request.is("POST", "uploads") {
                flags_of_proxy.0.store(true, SeqCst);
                wait_until("the object has changed", || flags_of_proxy.1.load(SeqCst));
            }
            forward()
        });
        let join = minio.start_join(proxy.port, &format!("{JOIN} {flags} -o s3://lake/o.csv"));
        wait_until("the upload starts", || paused.load(SeqCst));
        let mut bytes = minio.get(key);
        let at = bytes.iter().rposition(|&byte| byte == b'x').unwrap();
        bytes[at] = b'y';
        minio.put(key, bytes);
        go_on.store(true, SeqCst);
        finish(join).fails(&[key, "it changed during the job"]);
    }
    assert_eq!((minio.keys("o."), minio.open_uploads()), (vec![], vec![]));
}

#[test]
#[ignore = "needs MinIO"]
fn a_server_that_dies_at_any_step_leaves_no_output_that_looks_finished() {
    let (minio, expected) = with_inputs(2000);
    let line = format!("AWS_MAX_ATTEMPTS=1 spilljoin join {JOIN} --workers 2 -o s3://lake/out/");
    let watcher = minio.watcher();
    minio.run(&line).ok();
    minio.run_at(watcher.port, &line).ok();
    let mut guarded = 0;
    for answered in 0..watcher.take_log().len() {
        let count = AtomicUsize::new(0);
        let proxy = minio.proxy(move |_, forward| {
            if count.fetch_add(1, SeqCst) < answered { forward() } else { Reply::Cut(Vec::new()) }
        });
        minio.run_at(proxy.port, &line).fails(&["the connection broke"]);
        let keys = minio.keys("out/");
        if keys.contains(&"out/part-unfinished.csv".into()) {
            minio.run("spilljoin join s3://lake/out s3://lake/l.csv --on k").fails(&["has not finished"]);
            guarded += 1;
        } else {
            // All the rows are there, of the older run or of this one.
            minio.put("out/_SUCCESS", "");
            assert_same(&minio.rows("out/"), &expected, &format!("{keys:?}"));
        }
        minio.run(&line).ok();
    }
    assert!(guarded >= 5, "{guarded}");

    let pid = minio.pid();
    let killing = minio.proxy(move |request, forward| {
        if request.is("PUT", "partNumber") {
            signal(pid, "KILL");
        }
        forward()
    });
    let line = format!("AWS_MAX_ATTEMPTS=3 spilljoin join {JOIN} -o s3://lake/o.csv");
    minio.run_at(killing.port, &line).fails(&["cannot write s3://lake/o.csv", "gave up"]);
    assert!(!minio.dir.path("minio/lake/o.csv").exists() && minio.dir.path("minio/lake/l.csv").exists());
}
