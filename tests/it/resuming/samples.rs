//! Directories that a release left, which every later release must go on with.
//!
//! `samples/v1` has the first version of the format. Never make these again: add a folder for a new version.

use super::{markers, result, resume};
use crate::harness::Dir;
use crate::oracle::{self, assert_same};

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/resuming/samples");

/// A sample's directory as `out`, beside its inputs. Git keeps no times, so they are set again.
fn restored(version: &str, sample: &str) -> Dir {
    let dir = Dir::new();
    dir.run(&format!(
        "set -e; cp '{SAMPLES}/{version}'/inputs/* .; touch -d @1700000000 *.csv *.parquet
         cp -r '{SAMPLES}/{version}/{sample}' out"
    ))
    .ok();
    dir
}

#[test]
fn jobs_that_were_stored_in_version_1_are_finished_with_their_slices() {
    for (sample, inputs, flags, reused) in [
        ("csv-by-position", ["large.csv", "small.csv"], "", 2),
        ("csv-by-key", ["large.csv", "other.csv"], "--ignore-case --trim", 2),
        ("parquet-by-position", ["large.parquet", "small.parquet"], "", 2),
        ("parquet-by-key", ["large.parquet", "other.parquet"], "", 2),
        ("finished", ["large.csv", "small.csv"], "", 4),
    ] {
        for shape in ["--workers 1", "--processes 3"] {
            let dir = restored("v1", sample);
            let job = format!("--on k --how full -o out/ --resumable=4 --report report.json {flags} {shape}");
            let notes = dir.join(&format!("{} {job}", inputs.join(" "))).ok().stderr;
            assert_eq!(resume(&dir), (4, reused), "{sample}: {notes}");
            let as_text = |name: &str| String::from_utf8(dir.read(&name.replace("parquet", "csv"))).unwrap();
            let expected = oracle::join(&as_text(inputs[0]), &as_text(inputs[1]), 1, "full", false);
            assert_same(&result(&dir), &expected, sample);
            assert_eq!(dir.report()["rows"]["output"], expected.len() - 1, "{sample}");
        }
    }
}

#[test]
fn a_job_of_version_1_goes_on_without_the_partition_that_its_glob_spells_out() {
    let dir = restored("v1", "csv-by-position");
    dir.run("mkdir year=2024 && mv large.csv year=2024").ok();
    dir.join("'year=2024/l*.csv' small.csv --on k --how full -o out/ --resumable=4 --report report.json")
        .ok();
    assert_eq!(resume(&dir), (4, 2));
    let as_text = |name: &str| String::from_utf8(dir.read(name)).unwrap();
    let expected = oracle::join(&as_text("year=2024/large.csv"), &as_text("small.csv"), 1, "full", false);
    assert_same(&result(&dir), &expected, "a glob");
}

#[test]
fn a_job_of_a_newer_version_is_refused_and_left_as_it_is() {
    let dir = restored("v1", "csv-by-position");
    let body = "spilljoin-resume 2\n{}\n";
    dir.write("out/_spilljoin/job", format!("{body}{:016x}\n", xxhash_rust::xxh3::xxh3_64(body.as_bytes())));
    dir.join("large.csv small.csv --on k --how full -o out/ --resumable").fails(&["version 2", "newer"]);
    assert_eq!(markers(&dir).len(), 2);
}
