//! Inputs as they are pasted from DuckDB. The expected rows are DuckDB's.

use std::sync::Arc;

use arrow_array::Int64Array;

use crate::harness::Dir;

fn files() -> Dir {
    let dir = Dir::new();
    dir.write("a.csv", "k,v\n9,x\n10,y\n")
        .write("b.csv", "v,w,k\nz,u,11\n")
        .write("bare.txt", "1|p|NA\n2|q|u\n")
        .write("odd.txt", "made today\nk;v\n1;'a;''b'\n2\n")
        .write("latin.csv", b"k,v\n1,\xe9\n")
        .write("quotes.tsv", "k\tv\n1\t\"a\"\n")
        .write("escapes.csv", "k,v\n1,\"a'\"b\"\n")
        .write("days.csv", "day\n01/02/2024\n")
        .write("wide.csv", "a,b,c,d,e,f,g,h,i,j,k\n")
        .write("lines.json", "{\"k\": 1}\n{\"k\": 2}\n")
        .write("array.json", "[{\"k\": 3, \"v\": \"x\"}]");
    for (name, key) in [("t/year=2023/0.parquet", 1), ("t/year=2024/0.parquet", 2)] {
        dir.write_parquet(name, vec![("k", Arc::new(Int64Array::from(vec![key])))]);
    }
    dir
}

#[test]
fn duckdbs_functions_read_with_their_own_options() {
    let cases = [
        ("* from read_csv('a.csv')", "k,v\n9,x\n10,y\n"),
        (
            "* from READ_CSV_AUTO(\"a.csv\", HEADER = True, auto_detect := 1, sample_size = -1)",
            "k,v\n9,x\n10,y\n",
        ),
        ("* from read_csv(['a.csv', 'b.csv',], union_by_name = true)", "k,v,w\n9,x,\n10,y,\n11,z,u\n"),
        (
            "* from read_csv('bare.txt', delim = '|', header = false, nullstr = 'NA')",
            "column0,column1,column2\n1,p,\n2,q,u\n",
        ),
        ("* from read_csv('bare.txt', sep = '|', names = ['k', 'v'])", "k,v,column2\n1,p,NA\n2,q,u\n"),
        ("* from read_csv('a.csv', names = ['id'], header = true)", "id,v\n9,x\n10,y\n"),
        ("column01, column10 from read_csv('wide.csv', header = false)", "column01,column10\nb,k\n"),
        (
            "* from read_csv('odd.txt', skip = 1, delim = ';', quote = '''', escape = '''', null_padding = true)",
            "k,v\n1,a;'b\n2,\n",
        ),
        ("* from read_csv('escapes.csv', escape = '''')", "k,v\n1,\"a\"\"b\"\n"),
        ("* from read_csv('latin.csv', encoding = 'latin-1')", "k,v\n1,é\n"),
        ("* from read_csv('quotes.tsv', delim = '\\t', quote = '')", "k,v\n1,\"\"\"a\"\"\"\n"),
        ("* from read_csv('a.csv') where k < '5'", "k,v\n"),
        ("* from read_csv('a.csv', all_varchar = true) where k < '5'", "k,v\n10,y\n"),
        ("day::date as d from read_csv('days.csv', dateformat = '%d/%m/%Y')", "d\n2024-02-01\n"),
        ("* from read_json(['lines.json', 'lines.json'], format = 'newline_delimited')", "k\n1\n1\n2\n2\n"),
        ("* from read_json_auto('array.json')", "k,v\n3,x\n"),
        (
            "* from read_parquet(['t/year=2023/0.parquet', 't/year=2024/0.parquet'])",
            "k,year\n1,2023\n2,2024\n",
        ),
        ("* from read_parquet('t/year=2023/0.parquet', hive_partitioning = true)", "k,year\n1,2023\n"),
        ("* from read_parquet('t/*/*.parquet', hive_partitioning = false)", "k\n1\n2\n"),
    ];
    let dir = files();
    for (select, expected) in cases {
        for flags in ["", "--processes 2"] {
            println!("{select} {flags}");
            dir.query(&format!("select {select}"), flags).gives(expected);
        }
    }
}

#[test]
fn an_option_that_cannot_be_honoured_is_refused_by_name() {
    let options = [
        "ignore_errors = true",
        "filename = true",
        "union_by_name = false",
        "auto_detect = false",
        "columns = {'k': 'INTEGER', 'v': 'VARCHAR'}",
        "types = ['INTEGER']",
        "dateformat = '%b %d'",
        "thousands = ','",
        "skip = 1 + 1",
    ];
    let dir = files();
    for option in options {
        let ended = dir.query(&format!("select * from read_csv('a.csv', {option})"), "");
        let name = option.split(' ').next().unwrap();
        let is_named = ended.stderr.replace('"', "").contains(&format!("option {name}"));
        assert!(
            ended.code == Some(2) && is_named && ended.stderr.contains(&format!("(`{name}")),
            "{ended:?}"
        );
    }
    dir.query("select * from read_csv('a.csv', names = ['a', 'b', 'c'])", "")
        .fails(&["a.csv", "names has 3"]);
}

#[test]
fn a_table_may_have_a_schema() {
    let dir = files();
    for (from, table) in [("main.t", "main.t"), ("MAIN.\"t\"", "t"), ("shop.t", "t"), ("t", "main.t")] {
        dir.query(&format!("select t.k from {from}"), &format!("--table {table}=a.csv")).gives("k\n9\n10\n");
    }
    let both = "select a.k, t.k as new from old.t a, new.t";
    dir.query(both, "--table old.t=a.csv --table new.t=b.csv --processes 2").gives("k,new\n9,11\n10,11\n");
    dir.query("with t as (select w from 'b.csv') select k from main.t", "--table t=a.csv")
        .gives("k\n9\n10\n");
    for (sql, table, words) in
        [(both, "t", "would both be"), ("select * from new.t", "old.t", "no table \"new.t\"")]
    {
        let ended = dir.query(sql, &format!("--table {table}=a.csv"));
        assert!(ended.code == Some(2) && ended.stderr.contains(words), "{ended:?}");
    }
}

#[test]
fn a_query_that_starts_with_from_needs_no_select_before_its_other_clauses() {
    let cases = [
        ("from 'a.csv' where k > 9", "k,v\n10,y\n"),
        ("from 'a.csv' qualify row_number() over (order by k) = 1", "k,v\n9,x\n"),
        ("from 'a.csv' select v where v is distinct from 'x'", "v\ny\n"),
        (
            "with t as (from 'a.csv' where k = 9) from t where v = 'x' union all from t group by all",
            "k,v\n9,x\n9,x\n",
        ),
        ("select * exclude (k) from (from 'a.csv' where trim(v) = 'y') where k > 0", "v\ny\n"),
    ];
    let dir = files();
    for (sql, expected) in cases {
        dir.run(&format!("spilljoin query \"{sql}\"")).gives(expected);
    }
}
