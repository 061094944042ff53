//! Inputs of many files, compressed files, pipes and JSON Lines.

use std::sync::Arc;

use arrow_array::{Int32Array, Int64Array, StringArray};
use arrow_schema::DataType;

use crate::harness::Dir;

const KEYS: &str = "k\n1\n2\n3\n";

#[test]
fn files_line_up_by_column_name() {
    let dir = Dir::with("", KEYS);
    dir.write("a1.csv", "k,a\n1,p\n")
        .write("a2.csv", "A;k;b\nq;2;x\n")
        .write("a3.csv", "")
        .write("a4.csv", "k\n3\n");
    assert!(
        dir.join("'a?.csv' r.csv --on k")
            .gives("k,a,b\n1,p,\n2,q,x\n3,,\n")
            .contains("only other files have")
    );
    dir.write("a5.csv", "a\nlost\n").join("'a?.csv' r.csv --on k").fails(&["a5.csv", "key column"]);
}

#[test]
fn a_directory_gives_its_folders_as_columns_and_hides_its_markers() {
    let dir = Dir::with("", KEYS);
    dir.write("t/day=2024-01-01/town=New%20York/0.csv", "k\n1\n")
        .write("t/day=2024-01-02/town=__HIVE_DEFAULT_PARTITION__/0.csv", "k\n2\n");
    dir.write("t/_SUCCESS", "junk").write("t/.0.csv.crc", "junk").write("t/_temporary/0.csv", "k\n3\n");
    for input in ["t", "t/", "'t/*'", "'./t/**/*.csv'"] {
        dir.join(&format!("{input} r.csv --on k"))
            .gives("k,day,town\n1,2024-01-01,New York\n2,2024-01-02,\n");
    }
    dir.write_parquet("p/k=2/0.parquet", vec![("a", Arc::new(Int32Array::from(vec![5])))])
        .write("j/k=3/0.jsonl", "{\"a\":6}\n");
    dir.join("p r.csv --on k").gives("a,k\n5,2\n");
    dir.join("j r.csv --on k").gives("a,k\n6,3\n");
}

#[test]
fn a_glob_has_the_partitions_that_it_spells_out() {
    let dir = Dir::with("", "year,month,b\n2024,1,x\n2023,1,y\n");
    dir.write("d/year=2024/month=1/f.csv", "a\np\n").write("d/year=2023/month=1/f.csv", "a\nq\n");
    for input in ["d/year=2024/*/*.csv", "./d/year=2024/month=1/*", "d/year=*4/month=1/f.csv"] {
        dir.join(&format!("'{input}' r.csv --on '*'")).gives("a,year,month,b\np,2024,1,x");
    }
    dir.join("d/year=2024 r.csv --on month --how semi").gives("a,month\np,1");
    dir.write("e/month=2/month=1/f.csv", "a\np\n");
    dir.join("'e/month=2/*/*' r.csv --on month --how semi").gives("a,month\np,1");
}

#[test]
fn a_partition_that_null_names_is_null_in_every_format() {
    let dir = Dir::new();
    for (folder, key) in [("NULL", 1), ("2", 2)] {
        dir.write(&format!("csv/g={folder}/f.csv"), format!("k\n{key}\n"))
            .write(&format!("json/g={folder}/f.jsonl"), format!("{{\"k\":{key}}}\n"))
            .write_parquet(
                &format!("parquet/g={folder}/f.parquet"),
                vec![("k", Arc::new(Int32Array::from(vec![key])))],
            );
    }
    for input in ["csv", "json", "parquet"] {
        for (filter, expected) in
            [("g > 1", "k\n2"), ("g is null", "k\n1"), ("coalesce(g::int, k) = 1", "k\n1")]
        {
            dir.run(&format!("spilljoin query \"select k from '{input}' where {filter}\" --null NULL"))
                .gives(expected);
        }
        let flags = "--on k --how semi --select g --null NULL --infer-types --output-format jsonl";
        let text = dir.join(&format!("{input} {input} {flags} | sort")).text();
        assert_eq!(text, "{\"g\":2}\n{\"g\":null}\n", "{input}");
    }
}

#[test]
fn types_widen_across_files_or_are_refused() {
    let dir = Dir::with("", "k\n1\n5000000000\n");
    dir.write_parquet("t/1.parquet", vec![("k", Arc::new(Int32Array::from(vec![1])))]);
    dir.write_parquet("t/2.parquet", vec![("k", Arc::new(Int64Array::from(vec![5_000_000_000])))]);
    dir.join("t r.csv --on k -o out.parquet").ok();
    assert_eq!(dir.open_parquet("out.parquet").schema().field(0).data_type(), &DataType::Int64);
    assert_eq!(dir.parquet_table("out.parquet"), [["k"], ["1"], ["5000000000"]]);
    dir.write_parquet("t/3.parquet", vec![("k", Arc::new(StringArray::from(vec!["x"])))]);
    dir.join("t r.csv --on k").fails(&["3.parquet", "Utf8", "Int64"]);
}

#[test]
fn compressed_files_may_have_several_members_and_any_name() {
    let dir = Dir::with("", KEYS);
    dir.write(
        "data",
        [zstd::encode_all(&b"k,a\n1,"[..], 0).unwrap(), zstd::encode_all(&b"p\n2,q\n"[..], 19).unwrap()]
            .concat(),
    );
    dir.run("(printf 'k,a\\n1,' | gzip; printf 'p\\n2,q\\n' | gzip) > data.csv").ok();
    for input in ["data", "data.csv"] {
        dir.join(&format!("{input} r.csv --on k")).gives("k,a\n1,p\n2,q\n");
    }
}

#[test]
fn pipes_of_every_sort_are_read_alone_and_on_a_cluster() {
    let dir = Dir::with("k,a\n1,p\n", KEYS);
    dir.run("mkfifo pipe").ok();
    for flags in ["", "--processes 2", "--validate 1:1 --infer-types"] {
        dir.run(&format!("cat l.csv > pipe & spilljoin join pipe <(sleep 0.1; gzip < r.csv) --on k {flags}"))
            .gives("k,a\n1,p\n");
        dir.run(&format!("spilljoin join l.csv - --on k {flags} < r.csv")).gives("k,a\n1,p\n");
    }
}

#[test]
fn a_json_field_that_is_first_seen_late_is_not_lost() {
    let dir = Dir::with("", "k\n2\n");
    dir.write("l.jsonl", "{\"k\":1}\n".repeat(100_000) + "{\"late\":true,\"k\":2}");
    dir.join("l.jsonl r.csv --on k").gives("k,late\n2,true\n");
    dir.run("cat l.jsonl | spilljoin join - r.csv --on k").gives("k,late\n2,true\n");
}

#[test]
fn json_values_keep_their_digits_and_their_shape() {
    let line = r#"{"k":1,"price":1.50,"id":123456789012345678901234567890,"tags":["a",{"b":1e3}],"text":"é\n\"","any":"x","none":null}"#;
    let dir = Dir::with("", "k\n1\n");
    dir.write("l.jsonl", format!("{line}\r\n\n{{\"k\":2,\"any\":5}}\n"));
    assert_eq!(dir.join("l.jsonl r.csv --on k --output-format jsonl").text(), format!("{line}\n"));
    let row = ["1", "1.50", "123456789012345678901234567890", r#"["a",{"b":1e3}]"#, "é\n\"", "x", ""];
    assert_eq!(dir.join("l.jsonl r.csv --on k").table()[1], row);
    dir.write("r.csv", "any\nx\n5\n").join("l.jsonl r.csv --on any --select k").gives("k\n1\n2\n");
}

#[test]
fn a_bad_json_line_is_named() {
    let dir = Dir::with("", KEYS);
    for bad in ["{\"k\":", "[1]", "{\"k\":1,\"k\":2}", "{\"k\":1} {\"k\":2}"] {
        dir.write("l.jsonl", format!("{{\"k\":1}}\n\n{bad}\n"))
            .join("l.jsonl r.csv --on k")
            .fails(&["l.jsonl, line 3:"]);
    }
}
