//! Tables and partitioned outputs in a bucket.

use super::loopback::Reply;
use super::minio::Minio;
use crate::harness::{keyed, table};
use crate::tables::{csv, with_twelve};

/// Uploads every file under a folder of the server's directory.
fn upload_all(minio: &Minio, folder: &str) {
    for file in
        minio.dir.files().iter().filter(|file| file.is_file() && file.starts_with(minio.dir.path(folder)))
    {
        minio.upload(file.strip_prefix(minio.dir.path("")).unwrap().to_str().unwrap());
    }
}

#[test]
#[ignore = "needs MinIO"]
fn a_delta_table_is_read_without_listing_or_opening_files_that_are_ruled_out() {
    let minio = Minio::start();
    let (mut delta, expected) = with_twelve(&minio.dir);
    upload_all(&minio, "t");
    for way in ["--workers 2", "--processes 2"] {
        assert!(minio.run(&format!("spilljoin join s3://lake/t r.csv --on k {way}")).table() == expected);
    }
    let watcher = minio.watcher();
    minio
        .run_at(watcher.port, "spilljoin query \"from 's3://lake/t/' where k = 2001\"")
        .gives(&csv([(2001..2002, 1)]));
    let log = watcher.take_log();
    let mut opened: Vec<_> =
        log.iter().map(|request| &request.target).filter(|target| target.ends_with(".parquet")).collect();
    opened.sort();
    opened.dedup();
    // The largest file tells what the rows take.
    assert_eq!(opened.len(), 2, "{opened:?}");
    assert!(log.iter().all(|request| !request.is("GET", "list-type")
        || request.target.contains("delimiter")
        || request.target.contains("_delta_log")));

    minio.curl("/t/0-0.parquet", "-X DELETE").ok();
    minio.run("spilljoin join s3://lake/t r.csv --on k --count").fails(&["0-0.parquet", "no such object"]);

    let mut local = delta.file(0..1, 9);
    local["add"]["path"] = format!("file://{}", minio.dir.path("t/9-0.parquet").display()).into();
    delta.commit([local]);
    minio.upload(&delta.log());
    minio.run("spilljoin join s3://lake/t r.csv --on k").fails(&["another kind of store"]);
}

#[test]
#[ignore = "needs MinIO, and Python with pyiceberg"]
fn an_iceberg_table_is_read_with_its_deletes() {
    let minio = Minio::start();
    let script = "from iceberg_samples import Sample
table = Sample(version=3)
files = [table.data(k=range(start, start + 3), p=[1] * 3) for start in (0, 10)]
table.commit(*files)
table.commit(table.positions((files[0], [0])), table.vector(files[1], [1]), table.keys(k=[2]))";
    let tests = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");
    minio.dir.write("make.py", script).run(&format!("PYTHONPATH={tests} python3 -B make.py spilljoin")).ok();
    upload_all(&minio, "t");
    minio.dir.run("rm -r t").ok();
    let query =
        |source: &str| minio.run(&format!("spilljoin query \"select k from {source}\" --processes 2"));
    query("'s3://lake/t'").gives("k\n1\n10\n12\n");
    query("iceberg_scan('s3://lake/t/metadata/v1.metadata.json')").gives("k\n0\n1\n2\n10\n11\n12\n");
}

#[test]
#[ignore = "needs MinIO"]
fn partitions_are_whole_or_absent() {
    let minio = Minio::start();
    let text = keyed("k,a", 4000, 10, |row| row % 40);

    let command =
        |flags: &str| format!("spilljoin query \"from 'l.csv'\" --partition-by k -o s3://lake/out/ {flags}");
    let read = || minio.run("spilljoin query \"select k, a from 's3://lake/out/'\"");
    for flags in ["--resumable=2", "--processes 2", "--workers 2"] {
        minio.dir.write("l.csv", "k,a\n../old,gone\n");
        minio.run(&command(flags)).ok();
        read().gives("k,a\n../old,gone\n");
        minio.dir.write("l.csv", &text);
        minio.run(&command(flags)).ok();
        assert!(read().table() == table(&text), "{flags}");
    }
    let before = minio.keys("out/");
    assert_eq!(before.len(), 1 + 40, "{before:?}");

    let denying = minio.proxy(|request, forward| match request.is("PUT", "_9.pending") {
        true => Reply::s3_error(403, "AccessDenied"),
        false => forward(),
    });
    minio.run_at(denying.port, &command("--workers 2")).fails(&["cannot write"]);
    assert_eq!((minio.keys("out/"), minio.open_uploads()), (before, Vec::new()));
    // A commit that fails halfway leaves a directory that readers refuse.
    let denying = minio.proxy(|request, forward| {
        match request.target.contains("k%3D7/") && request.method != "DELETE" {
            true => Reply::s3_error(403, "AccessDenied"),
            false => forward(),
        }
    });
    minio.run_at(denying.port, &command("--workers 2")).fails(&["cannot write"]);
    read().fails(&["has not finished"]);
}
