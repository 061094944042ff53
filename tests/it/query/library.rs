//! Queries from a program.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator, RecordBatchReader, StringArray};
use spilljoin::{Cluster, ErrorKind, Input, Monitor, Query};

use super::shops;
use crate::harness::{BINARY, Dir};

fn query(dir: &Dir, sql: &str) -> Query {
    let columns: [(_, ArrayRef); 2] = [
        ("region", Arc::new(StringArray::from(vec!["n", "s"]))),
        ("tax", Arc::new(Int64Array::from(vec![20, 7]))),
    ];
    let taxes = RecordBatch::try_from_iter(columns).unwrap();
    let taxes = Input::batches(RecordBatchIterator::new([Ok(taxes.clone())], taxes.schema()));
    let files = Query::new(sql).table("sales", Input::path(dir.path("sales.csv")));
    files.table("shops", Input::path(dir.path("shops.csv"))).table("taxes", taxes)
}

fn integers(query: Query) -> Vec<i64> {
    let batches = query.batches().unwrap();
    assert_eq!(batches.schema().fields().len(), 1);
    let values =
        batches.flat_map(|batch| batch.unwrap().column(0).as_primitive::<Int64Type>().values().to_vec());
    let mut values: Vec<_> = values.collect();
    values.sort();
    values
}

const FROM: &str = "from sales join shops using (shop) join taxes using (region)";

#[test]
fn a_query_joins_files_and_a_stream_into_batches_a_count_or_a_file() {
    let dir = shops();
    assert_eq!(integers(query(&dir, &format!("select tax {FROM}"))), [7, 20, 20]);
    assert_eq!(integers(query(&dir, &format!("select tax + id::bigint {FROM}"))), [10, 21, 22]);
    assert_eq!(integers(query(&dir, &format!("select count(*) {FROM}"))), [3]);
    assert_eq!(
        query(&dir, "select * from taxes where tax not in (select id from sales)").count().unwrap(),
        2
    );
    let monitor = Monitor::new();
    assert_eq!(
        query(&dir, &format!("select id, tax {FROM}")).monitor(&monitor).write(dir.path("out.csv")).unwrap(),
        3
    );
    dir.run("cat out.csv").gives("id,tax\n1,20\n2,20\n3,7\n");
    assert_eq!(
        (monitor.progress().stage, monitor.progress().stages, monitor.progress().rows_read),
        (2, 2, 10)
    );
    let on_two =
        query(&dir, "select * from sales join shops using (shop)").cluster(Cluster::processes(BINARY, 2));
    assert_eq!(on_two.count().unwrap(), 3);
    let plan = query(&dir, &format!("select tax {FROM}")).explain().unwrap();
    assert!(plan.contains("the taxes stream as taxes: no estimate"), "{plan}");
}

#[test]
fn a_stream_may_be_used_twice() {
    assert_eq!(query(&shops(), "select * from taxes a, taxes b").count().unwrap(), 4);
}

#[test]
fn a_querys_failures_have_kinds() {
    let dir = shops();
    let kind = |sql: &str| query(&dir, sql).count().unwrap_err().kind();
    assert_eq!(kind("select tax from taxes tablesample (10)"), ErrorKind::Usage);
    assert_eq!(kind("select tux from taxes"), ErrorKind::Schema);
    assert_eq!(kind("select * from shops where name::int = 1"), ErrorKind::Input);
    let on_two = query(&dir, "select nome from shops").cluster(Cluster::processes(BINARY, 2));
    assert_eq!(on_two.count().unwrap_err().kind(), ErrorKind::Schema);
}
