//! `--resumable` in a bucket.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use super::loopback::Reply;
use super::minio::Minio;
use super::{JOIN, with_inputs};
use crate::oracle::assert_same;

fn reused(minio: &Minio) -> u64 {
    minio.dir.report()["resume"]["reused"].as_u64().unwrap()
}

#[test]
#[ignore = "needs MinIO"]
fn a_job_goes_on_from_wherever_its_server_was_lost() {
    let (minio, expected) = with_inputs(2000);
    let line = |output: &str| {
        format!("spilljoin join {JOIN} --resumable=3 --report report.json -o s3://lake/{output}")
    };
    let watcher = minio.watcher();
    minio.run_at(watcher.port, &format!("{} --workers 1", line("whole/"))).ok();
    let changes = watcher
        .take_log()
        .iter()
        .filter(|request| !["GET", "HEAD"].contains(&request.method.as_str()))
        .count();
    let mut reuses = Vec::new();
    for answered in 0..changes {
        let count = AtomicUsize::new(0);
        let proxy = minio.proxy(move |request, forward| {
            let is_change = !["GET", "HEAD"].contains(&request.method.as_str());
            if count.fetch_add(is_change.into(), SeqCst) + usize::from(is_change) <= answered {
                forward()
            } else {
                Reply::Cut(Vec::new())
            }
        });
        let output = format!("out{answered}/");
        minio
            .run_at(proxy.port, &format!("AWS_MAX_ATTEMPTS=1 {} --workers 1", line(&output)))
            .fails(&["the connection broke"]);
        assert!(!minio.keys(&output).contains(&format!("{output}_SUCCESS")));
        minio.run(&format!("{} --processes 2", line(&output))).ok();
        assert_same(&minio.rows(&output), &expected, &output);
        assert_eq!(minio.keys(&format!("{output}_spilljoin/")).len(), 1);
        reuses.push(reused(&minio));
    }
    assert!((0..=3).all(|slices| reuses.contains(&slices)), "{reuses:?}");
}

#[test]
#[ignore = "needs MinIO"]
fn a_finished_job_is_done_again_only_if_an_object_has_another_etag() {
    let (minio, expected) = with_inputs(2000);
    let line = format!("spilljoin join {JOIN} --resumable=2 --report report.json -o s3://lake/out/");
    minio.run(&line).ok();
    let keys = minio.keys("out/");
    minio.put("l.csv", minio.get("l.csv")).run(&line).ok();
    assert_eq!((reused(&minio), minio.keys("out/")), (2, keys));
    assert_same(&minio.rows("out/"), &expected, "");

    let changed = String::from_utf8(minio.get("l.csv")).unwrap().replace("\n1999,1999x", "\n1999,1999y");
    assert!(minio.put("l.csv", changed).run(&line).ok().stderr.contains("the left input has changed"));
    let rows = minio.rows("out/");
    assert_eq!(
        (rows.len(), rows.iter().filter(|row| row[1].starts_with("1999y")).count()),
        (expected.len(), 1)
    );
}

#[test]
#[ignore = "needs MinIO"]
fn a_job_finishes_on_a_server_that_copies_no_parts_or_no_objects_or_nothing() {
    let (minio, expected) = with_inputs(2000);
    let line = format!("spilljoin join {JOIN} --resumable=2 --workers 1 -o s3://lake/out/");
    for (copies_parts, copies_objects, status) in
        [(false, true, 400), (true, false, 501), (false, false, 405), (false, false, 200)]
    {
        minio.run("spilljoin join r.csv r.csv --on k -o s3://lake/out/").ok();
        let proxy = minio.proxy(move |request, forward| {
            let is_known = if request.is("PUT", "partNumber") { copies_parts } else { copies_objects };
            match status {
                _ if is_known || request.header("x-amz-copy-source").is_none() => forward(),
                200 => Reply::new(200, "ETag: \"empty\"\r\n", b""),
                _ => Reply::s3_error(status, "NotImplemented"),
            }
        });
        minio.run_at(proxy.port, &line).ok();
        assert_same(&minio.rows("out/"), &expected, &status.to_string());
        let log = proxy.take_log();
        let downloads_parts = log.iter().any(|request| request.is("GET", ".pending"));
        assert_eq!(downloads_parts, !copies_parts && !copies_objects);
        assert!(minio.open_uploads().is_empty());
    }
}

#[test]
#[ignore = "needs MinIO"]
fn an_older_results_parts_stay_until_the_new_ones_have_their_names() {
    let (minio, _) = with_inputs(100);
    minio.run(&format!("spilljoin join {JOIN} -o s3://lake/out/")).ok();
    let older = minio.keys("out/part-0");
    let proxy = minio.proxy(|request, forward| match request.method.as_str() {
        "PUT" | "POST" if request.target.contains("/out/part-0") => Reply::s3_error(403, "AccessDenied"),
        _ => forward(),
    });
    minio
        .run_at(proxy.port, &format!("spilljoin join {JOIN} --resumable -o s3://lake/out/"))
        .fails(&["access is denied"]);
    assert!(!older.is_empty());
    assert_eq!(minio.keys("out/part-0"), older);
}

#[test]
#[ignore = "needs MinIO"]
fn a_query_stores_its_steps_in_the_bucket_and_leaves_only_its_result() {
    let (minio, expected) = with_inputs(20_000);
    let sql = "from 's3://lake/l.csv' join 's3://lake/r.parquet' using (k) order by a";
    for (shape, output) in [("--workers 2", "alone/"), ("--processes 2", "cluster/")] {
        let watcher = minio.watcher();
        minio
            .run_at(
                watcher.port,
                &format!("spilljoin query \"{sql}\" --resumable=4 {shape} -o s3://lake/{output}"),
            )
            .ok();
        assert_same(&minio.rows(output), &expected, shape);
        assert!(
            watcher
                .take_log()
                .iter()
                .any(|request| request.method == "GET" && request.target.contains(".rows.pending"))
        );
        assert!(minio.keys(output).iter().all(|key| !key.contains("pending")));
    }
}
