//! Inputs and outputs on servers. Every request goes to loopback, with made-up keys.

mod answers;
mod credentials;
mod faults;
mod loopback;
mod minio;
mod path_lists;
mod profiles;
mod reading;
mod resuming;
mod tables;
mod web;
mod writing;

use self::minio::Minio;
use crate::harness::{Rows, keyed};
use crate::oracle;

/// The inputs that [`with_inputs`] uploads, and their key.
const JOIN: &str = "s3://lake/l.csv s3://lake/r.parquet --on k";

/// A server with `l.csv` and `r.parquet` of so many rows each, and their inner join.
fn with_inputs(rows: usize) -> (Minio, Rows) {
    let minio = Minio::start();
    let (left, right) = (keyed("k,a", rows, 100, |row| row), keyed("k,b", rows, 100, |row| row + rows / 4));
    minio
        .dir
        .write("r.csv", &right)
        .run("spilljoin query \"select * from 'r.csv'\" --compression none -o r.parquet")
        .ok();
    minio.put("l.csv", &left).upload("r.parquet");
    (minio, oracle::join(&left, &right, 1, "inner", false))
}

fn transfers(minio: &Minio, field: &str) -> u64 {
    minio.dir.report()["transfers"][field].as_u64().unwrap()
}
