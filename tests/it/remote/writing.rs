//! Outputs in a bucket are whole or absent, and keep to the cap.

use super::minio::Minio;
use super::{JOIN, transfers, with_inputs};
use crate::harness::{finish, signal, total, wait_until};
use crate::memory::watch;
use crate::oracle::assert_same;

#[test]
#[ignore = "needs MinIO, and Python with pyarrow and DuckDB"]
fn two_processes_join_csv_and_parquet_from_bucket_to_bucket_in_256_mib_for_pyarrow() {
    let minio = Minio::start();
    minio.dir.run("spilljoin generate tpch lineitem --scale 0.5 -o l.csv; spilljoin generate tpch orders --scale 0.5 -o o.parquet").ok();
    for name in ["l.csv", "o.parquet"] {
        minio.curl(&format!("/{name}"), &format!("-T {name}")).ok();
    }
    let flags = "--on l_orderkey=o_orderkey --output-format parquet --processes 2 --memory 256MiB --report report.json";
    let join = minio
        .start_join(minio.port, &format!("s3://lake/l.csv s3://lake/o.parquet {flags} -o s3://lake/out/"));
    watch(&minio.dir, join, 256, false);
    minio.run(&format!("python3 -B {}/tests/read_bucket.py", env!("CARGO_MANIFEST_DIR"))).ok();
}

#[test]
#[ignore = "needs MinIO"]
fn row_groups_and_parts_that_are_larger_than_their_share_of_the_cap_wait_on_disk() {
    let (minio, expected) = with_inputs(400_000);
    for (output, flags) in [("o.csv", ""), ("out/", "--workers 2 --output-format parquet --compression none")]
    {
        let join = minio.start_join(
            minio.port,
            &format!("{JOIN} {flags} --memory 89MiB --report report.json -o s3://lake/{output}"),
        );
        watch(&minio.dir, join, 89, false);
        assert_same(&minio.rows(output), &expected, output);
        assert!(total(&minio.dir.report(), "partitions_spilled") > 0);
        assert!(transfers(&minio, "bytes_written") > 50 << 20);
    }
    // The disk is under --max-spill, and with enough memory it is not needed.
    let line = "spilljoin join s3://lake/r.parquet s3://lake/l.csv --on k --right-filter 'k < 0' --how anti --max-spill 0 --workers 2";
    minio
        .run(&format!("{line} --memory 89MiB --output-format csv -o s3://lake/none/"))
        .fails(&["--max-spill"]);
    minio.run(&format!("{line} --memory 128MiB --output-format csv -o s3://lake/all/")).ok();
    assert_eq!(minio.rows("all/").len(), 400_001);
    assert_eq!((minio.keys("none/"), minio.open_uploads()), (vec![], vec![]));
}

#[test]
#[ignore = "needs MinIO"]
fn an_output_replaces_an_older_one_but_never_an_input() {
    let (minio, expected) = with_inputs(1000);
    minio.put("out/notes.txt", "kept");
    for flags in ["--processes 2 --workers 3 --output-format parquet", "--workers 2"] {
        minio
            .run(&format!("spilljoin join {JOIN} {flags} -o s3://lake/out/ --report s3://lake/report.json"))
            .ok();
    }
    assert_eq!(
        minio.keys("out/"),
        ["out/_SUCCESS", "out/notes.txt", "out/part-00000.csv", "out/part-00001.csv"]
    );
    minio.curl("/out/notes.txt", "-X DELETE").ok();
    assert_same(&minio.rows("out/"), &expected, "");
    assert!(minio.get("report.json").starts_with(b"{"));

    for (input, output) in [
        ("l.csv", "l.csv"),
        ("*.csv", "l.csv"),
        ("out", "out/"),
        ("out/part-00001.csv", "out/"),
        ("o*/*", "out/"),
    ] {
        for flags in ["", "--processes 2"] {
            let line = format!(
                "spilljoin join 's3://lake/{input}' s3://lake/r.parquet --on k {flags} -o s3://lake/{output}"
            );
            minio.run(&line).fails(&["would replace the input"]);
        }
        minio
            .run(&format!(
                "spilljoin query \"select count(*) from 's3://lake/{input}'\" -o s3://lake/{output}"
            ))
            .fails(&["would replace"]);
    }
    minio.run("spilljoin query \"select count(*) as n from 's3://lake/out'\" -o s3://lake/n.csv").ok();
    assert_eq!(minio.get("n.csv"), b"n\n750\n");
    minio.run(&format!("spilljoin join {JOIN} --left-filter false -o s3://lake/empty.jsonl")).ok();
    assert_eq!(minio.get("empty.jsonl"), b"");
    minio.run("spilljoin generate tpch region -o s3://lake/region.csv").ok();
    assert_eq!(minio.rows("region.csv").len(), 6);
    assert_eq!(minio.open_uploads(), [""; 0]);
}

#[test]
#[ignore = "needs MinIO"]
fn a_failure_or_an_interrupt_aborts_the_uploads_and_keeps_the_older_output() {
    let (minio, expected) = with_inputs(100_000);
    minio.put("bad.csv", [minio.get("l.csv"), b"1,2,3\n".into()].concat());
    minio
        .run(&format!("spilljoin join {JOIN} -o s3://lake/out/ && spilljoin join {JOIN} -o s3://lake/o.csv"))
        .ok();
    let before = minio.keys("");
    for flags in [
        "-o s3://lake/out/",
        "-o s3://lake/o.csv",
        "--processes 2 -o s3://lake/out/",
        "--processes 2 -o s3://lake/o.csv",
    ] {
        minio
            .run(&format!("spilljoin join s3://lake/bad.csv s3://lake/r.parquet --on k {flags}"))
            .fails(&["line 100002"]);
        assert_eq!(minio.open_uploads(), [""; 0], "{flags}");

        let stalling = minio.proxy(|request, forward| {
            if request.is("PUT", "partNumber") {
                super::loopback::Reply::Stall(Vec::new())
            } else {
                forward()
            }
        });
        let join = minio.start_join(stalling.port, &format!("{JOIN} {flags}"));
        wait_until("a part is on its way", || {
            stalling.take_log().iter().any(|request| request.method == "PUT")
        });
        signal(join.id(), "INT");
        assert_eq!(finish(join).code, Some(130));
        wait_until("the uploads are aborted", || minio.open_uploads().is_empty());
    }
    assert_eq!(minio.keys(""), before);
    assert_same(&minio.rows("out/"), &expected, "");
    assert_same(&minio.rows("o.csv"), &expected, "");
}
