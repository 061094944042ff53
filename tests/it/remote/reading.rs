//! Objects are read as files are, and with no more requests than that takes.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use parquet::file::properties::WriterProperties;

use super::loopback::Request;
use super::minio::Minio;
use super::{JOIN, transfers, with_inputs};
use crate::harness::{keyed, total};
use crate::oracle::{self, assert_same};

const RIGHT: &str = "k,b\n1,x\n2,y\n";

fn bytes_asked(log: &[Request], key: &str) -> usize {
    log.iter().filter(|request| request.is("GET", key)).map(|request| request.range().unwrap().len()).sum()
}

#[test]
#[ignore = "needs MinIO"]
fn every_format_gives_the_rows_that_it_gives_from_disk() {
    let minio = Minio::start();
    let (left, right) = (keyed("k,a", 30_000, 100, |row| row % 20_000), keyed("k,b", 500, 9, |row| row * 50));
    minio.dir.write("l.csv", &left);
    minio.put("r%20%2B%25%C3%A9%3F.csv", &right);
    let expected = oracle::join(&left, &right, 1, "full", false);
    for name in ["t.csv", "t.csv.gz", "t.tsv.zst", "t.jsonl", "t.parquet", "t.arrow", "t.arrows"] {
        minio.dir.run(&format!("spilljoin query \"select * from 'l.csv'\" -o {name}")).ok();
        minio.upload(name).put("nameless", minio.dir.read(name));
        for (input, flags) in [(name, ""), ("nameless", "--processes 3")] {
            let line =
                format!("spilljoin join s3://lake/{input} 's3://lake/r +%é?.csv' --on k --how full {flags}");
            assert_same(&minio.run(&line).table(), &expected, &line);
        }
    }
    minio.put("query.sql", "select count(*) as n from 's3://lake/t.parquet' p join t using (k)");
    minio.run("spilljoin query --file s3://lake/query.sql --table t=s3://lake/t.csv").gives("n\n50000\n");
}

#[test]
#[ignore = "needs MinIO"]
fn a_prefix_or_a_glob_names_what_it_would_on_disk() {
    let minio = Minio::start();
    minio.dir.write("r.csv", RIGHT);
    for (key, rows) in
        [("t/d%3D1/a.csv", "1,p"), ("t/d%3D2/b.csv", "2,q"), ("t/_tmp/c.csv", "1,no"), ("tt/a.csv", "1,far")]
    {
        minio.put(key, format!("k,a\n{rows}\n"));
    }
    minio.put("t/_SUCCESS", "").put("t/empty/", "").put("t/", "").put("odd%5B1%5D.csv", "k,a\n2,odd\n");
    let join = |input: &str| minio.run(&format!("spilljoin join 's3://lake/{input}' r.csv --on k"));
    for input in ["t", "t/", "t/*/*.csv", "t/**/?.csv", "t/d=[12]"] {
        join(input).gives("k,a,d,b\n1,p,1,x\n2,q,2,y\n");
    }
    join("t*/a.csv").gives("k,a,b\n1,far,x\n");
    join("odd[1].csv").gives("k,a,b\n2,odd,y\n");
    join("t/*.parquet").fails(&["no files are there"]);
    join("lost.csv").fails(&["s3://lake/lost.csv", "no such object"]);

    minio.put("t/_delta_log/0.json", "{}");
    for input in ["", "t/d=1/", "t/d*/*.csv", "t/d=1/a*"] {
        join(input).fails(&["Delta table at s3://lake/t,"]);
    }
    join("t/d=1/a.csv").gives("k,a,b\n1,p,x\n");
    minio
        .run("spilljoin join r.csv r.csv --on k -o s3://lake/t/d=3/")
        .fails(&["would damage the Delta table"]);
}

#[test]
#[ignore = "needs MinIO"]
fn thousands_of_objects_are_listed_once_in_pages_whatever_the_processes() {
    const OBJECTS: usize = 2100;
    let minio = Minio::start();
    minio.dir.write("one.csv", "k,a\n1,p\n").write("r.csv", RIGHT);
    minio.curl(&format!("/many/n%3D[1-{OBJECTS}]/a.csv"), "--parallel -T one.csv").ok();
    let watcher = minio.watcher();
    let rows = minio
        .run_at(watcher.port, "spilljoin join s3://lake/many/ r.csv --on k --processes 3 -o s3://lake/o.csv");
    rows.ok();
    let expected: String = (1..=OBJECTS).map(|number| format!("1,p,{number},x\n")).collect();
    assert_same(&minio.rows("o.csv"), &crate::harness::table(&format!("k,a,n,b\n{expected}")), "");
    let log = watcher.take_log();
    let listings = || log.iter().filter(|request| request.is("GET", "prefix=many"));
    let is_of_folder = |target: &str| target.split(['?', '&']).any(|part| part == "prefix=many%2F");
    let is_page = |target: &str| is_of_folder(target) && !target.contains("delimiter=");
    assert_eq!(listings().filter(|request| is_page(&request.target)).count(), 3);
    // Whether the folder is a table is asked once too: of its top level, and of each format's marker.
    assert_eq!(listings().filter(|request| !is_page(&request.target)).count(), 1 + 7);
    // The first node describes all, the others their shares, and each reads its own.
    assert!(log.len() < 3 * OBJECTS, "{}", log.len());
}

#[test]
#[ignore = "needs MinIO"]
fn only_the_wanted_columns_and_row_groups_are_fetched_and_neighbours_come_together() {
    const GROUPS: usize = 20;
    const ROWS: usize = 40_000;
    let minio = Minio::start();
    let column = |step: i64| {
        Arc::new(Int64Array::from_iter_values((0..(GROUPS * ROWS) as i64).map(|row| row * step))) as ArrayRef
    };
    let properties =
        WriterProperties::builder().set_max_row_group_row_count(Some(ROWS)).set_dictionary_enabled(false);
    let columns = ["k", "a", "c", "d", "e"].into_iter().zip([1, 2, 3, 4, 5].map(column)).collect();
    minio.dir.write_parquet_with("l.parquet", columns, properties.build());
    minio.upload("l.parquet");
    let watcher = minio.watcher();
    let chunk = ROWS * 8;
    for (filter, rows, groups) in
        [("", vec![0, 500_000], GROUPS), ("k >= 480000 and k < 560000 and", vec![500_000], 2)]
    {
        for processes in [1, 2] {
            let sql = format!("select k, a from 's3://lake/l.parquet' where {filter} a % 1000000 = 0");
            let ended = minio.run_at(
                watcher.port,
                &format!("spilljoin query \"{sql}\" --processes {processes} --report report.json"),
            );
            ended.gives(&format!(
                "k,a\n{}",
                rows.iter().map(|k| format!("{k},{}\n", 2 * k)).collect::<String>()
            ));
            let log = watcher.take_log();
            // A query samples up to five row groups first.
            let asked = bytes_asked(&log, "l.parquet");
            assert!((2 * groups * chunk..2 * (groups + 6) * chunk).contains(&asked), "{asked}");
            assert!(log.len() <= groups + 12, "{:?}", log.iter().map(Request::range).collect::<Vec<_>>());
            assert_eq!(transfers(&minio, "requests"), log.len() as u64);
        }
    }
}

#[test]
#[ignore = "needs MinIO"]
fn processes_share_a_text_without_quotes_and_read_little_of_it_twice() {
    let (minio, expected) = with_inputs(250_000);
    let watcher = minio.watcher();
    let ended =
        minio.run_at(watcher.port, &format!("spilljoin join {JOIN} --processes 4 --report report.json"));
    assert_same(&ended.table(), &expected, "");
    let log = watcher.take_log();
    let size = minio.get("l.csv").len();
    // The file's start is read once more, for the spelling of its keys.
    let (asked, most) = (bytes_asked(&log, "l.csv"), size + size / 8 + (4 << 20));
    assert!((size..most).contains(&asked), "{asked} bytes of {size}");
    assert!(log.iter().filter(|request| request.is("GET", "l.csv")).count() < 40);
    assert_eq!(total(&minio.dir.report(), "rows_out"), 187_500);
}

#[test]
#[ignore = "needs MinIO"]
fn a_quoted_field_that_looks_like_rows_is_never_taken_for_them() {
    let minio = Minio::start();
    minio.put("r.csv", RIGHT);
    // The second process starts in the middle of the field. Only in the first case does that look like the file.
    for (inner, restarts) in [("1,a", true), ("1,a,b", false)] {
        let field = format!("start\n{}end", format!("{inner}\n").repeat(600_000));
        let left = format!("k,a\n{}2,\"{field}\"\n1,last\n", "7,none\n".repeat(20_000));
        minio.put("l.csv", &left);
        let watcher = minio.watcher();
        let line = "spilljoin join s3://lake/l.csv s3://lake/r.csv --on k --quote '\"' --processes 2 -o s3://lake/o.csv";
        minio.run_at(watcher.port, line).ok();
        assert_same(&minio.rows("o.csv"), &oracle::join(&left, RIGHT, 1, "inner", false), inner);
        let starts = watcher.take_log().iter().filter(|request| request.is("POST", "uploads")).count();
        assert_eq!(starts, 1 + usize::from(restarts));
    }
}
