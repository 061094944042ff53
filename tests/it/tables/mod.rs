//! Tables in jobs: on nodes, across runs, and at size. `other_readers` has what other programs write.

mod mistakes;
mod snapshots;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Int64Array, StringArray};
use parquet::file::properties::WriterProperties;
use serde_json::{Value, json};

use crate::harness::{Dir, Rows};
use crate::memory::{watch, within};
use crate::oracle::{self, KINDS};

/// A Delta table `t` with the columns `k` and `a`, which is partitioned by `p`.
pub struct Delta<'a> {
    dir: &'a Dir,
    pub version: usize,
}

impl<'a> Delta<'a> {
    pub fn create(dir: &'a Dir) -> Self {
        let field = |(name, kind)| json!({"name": name, "type": kind, "nullable": true, "metadata": {}});
        let fields = [("k", "long"), ("a", "string"), ("p", "integer")].map(field);
        let schema = json!({"type": "struct", "fields": fields}).to_string();
        let table = Self { dir, version: 0 };
        table.write([
            json!({"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}),
            json!({"metaData": {"schemaString": schema, "partitionColumns": ["p"]}}),
        ]);
        table
    }

    pub fn log(&self) -> String {
        format!("t/_delta_log/{:020}.json", self.version)
    }

    /// A commit appears whole, as a reader may be looking.
    fn write(&self, actions: impl IntoIterator<Item = Value>) {
        self.dir.write(
            "t/_delta_log/.next",
            actions.into_iter().map(|action| format!("{action}\n")).collect::<String>(),
        );
        std::fs::rename(self.dir.path("t/_delta_log/.next"), self.dir.path(&self.log())).unwrap();
    }

    pub fn commit(&mut self, actions: impl IntoIterator<Item = Value>) {
        self.version += 1;
        self.write(actions);
    }

    /// Writes a file of these keys, and gives the action that adds it.
    pub fn file(&self, keys: Range<i64>, partition: i64) -> Value {
        let path = format!("{partition}-{}.parquet", keys.start);
        let values = StringArray::from_iter_values(keys.clone().map(|key| format!("v{key}")));
        let columns = vec![
            ("k", Arc::new(Int64Array::from_iter_values(keys.clone())) as _),
            ("a", Arc::new(values) as _),
        ];
        let properties = WriterProperties::builder().set_max_row_group_row_count(Some(500)).build();
        self.dir.write_parquet_with(&format!("t/{path}"), columns, properties);
        addition(&path, self.dir.read(&format!("t/{path}")).len(), keys, partition)
    }
}

fn addition(path: &str, size: usize, keys: Range<i64>, partition: i64) -> Value {
    let stats = json!({
        "numRecords": keys.end - keys.start,
        "minValues": {"k": keys.start, "a": "v"},
        "maxValues": {"k": keys.end - 1, "a": "w"},
        "nullCount": {"k": 0, "a": 0},
    });
    let values = json!({"p": partition.to_string()});
    json!({"add": {"path": path, "size": size, "partitionValues": values, "stats": stats.to_string()}})
}

pub fn removal(added: &Value) -> Value {
    json!({"remove": {"path": added["add"]["path"]}})
}

/// The rows of some files, as CSV.
pub fn csv(files: impl IntoIterator<Item = (Range<i64>, i64)>) -> String {
    let lines = files
        .into_iter()
        .flat_map(|(keys, partition)| keys.map(move |key| format!("{key},v{key},{partition}\n")));
    String::from("k,a,p\n") + &lines.collect::<String>()
}

/// Twelve files of 2,000 rows.
pub fn twelve() -> impl Iterator<Item = (Range<i64>, i64)> + Clone {
    (0..12).map(|file| (file * 2000..file * 2000 + 2000, file % 3))
}

/// A table of those, and `r.csv` with every seventh key. Gives their inner join too.
pub fn with_twelve(dir: &Dir) -> (Delta<'_>, Rows) {
    let mut table = Delta::create(dir);
    let files: Vec<_> = twelve().map(|(keys, partition)| table.file(keys, partition)).collect();
    table.commit(files);
    let right = crate::harness::keyed("k,b", 4000, 1, |row| 7 * row);
    dir.write("r.csv", &right);
    (table, oracle::join(&csv(twelve()), &right, 1, "inner", false))
}

fn pruned(report: &Value) -> u64 {
    let workers = report["workers"].as_array().unwrap().iter();
    workers
        .flat_map(|worker| worker["splits_pruned"].as_object().unwrap().values())
        .flat_map(Value::as_u64)
        .sum()
}

#[test]
fn every_kind_of_join_gives_the_rows_of_a_tables_files() {
    let dir = Dir::new();
    with_twelve(&dir);
    let right = String::from_utf8(dir.read("r.csv")).unwrap();
    for how in KINDS {
        for way in ["--workers 3 --frames 8", "--processes 3"] {
            let found = dir.join(&format!("t r.csv --on k --how {how} {way}")).table();
            assert!(found == oracle::join(&csv(twelve()), &right, 1, how, false), "{how} {way}");
        }
    }
}

#[test]
fn a_filter_rules_out_files_by_the_log_and_then_row_groups_by_their_footers() {
    let dir = Dir::new();
    with_twelve(&dir);
    dir.run("mv t/1-2000.parquet . && rm t/*.parquet && mv 1-2000.parquet t").ok();
    let sql = "from 't' where p = 1 and k between 2499 and 2500";
    dir.run(&format!("spilljoin query \"{sql}\" --report report.json")).gives(&csv([(2499..2501, 1)]));
    assert_eq!(pruned(&dir.report()), 11 + 2);
    assert!(dir.run("spilljoin query \"from 't'\" --explain").text().contains("24,000 rows"));
}

#[test]
fn a_table_of_a_hundred_thousand_files_is_joined_within_the_cap() {
    let dir = Dir::with("", "k,b\n5,x\n");
    let mut table = Delta::create(&dir);
    let real = table.file(0..10, 0);
    let size = real["add"]["size"].as_u64().unwrap() as usize;
    // None of these exists, so the job must tell from their statistics that they have no partner.
    let others = (1..100_000).map(|file| {
        let path = format!("p={file}/part-00000-{file:036}-c000.snappy.parquet");
        addition(&path, size, 10 * file..10 * file + 10, file)
    });
    table.commit(others.chain([real]));
    assert_eq!(within(&dir, 64, "t r.csv --on k --workers 2", false), 1);
    let sql = "from 't' a join 't' b using (k) where a.p = 0";
    let query =
        dir.start_command(&format!("query \"{sql}\" --processes 2 --memory 96MiB --report report.json"));
    assert_eq!(watch(&dir, query, 96, false), 10);
}

#[test]
fn the_library_reads_a_snapshot() {
    let dir = Dir::new();
    let (mut table, _) = with_twelve(&dir);
    table.commit([table.file(0..5, 9)]);
    let count = |input| spilljoin::Query::new("from t").table("t", input).count().unwrap();
    let newest = spilljoin::Input::path(dir.path("t"));
    assert_eq!(
        [count(newest.clone().snapshot(0)), count(newest.clone().snapshot(1)), count(newest)],
        [0, 24_000, 24_005]
    );
}
