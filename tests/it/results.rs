//! The result's columns, and where it goes.

use std::os::unix::fs::PermissionsExt;

use crate::harness::{Dir, keyed, table};

const LEFT: &str = "k,a,n\n1,p,l1\n2,q,l2\n";
const RIGHT: &str = "b,k,n\nx,1,r1\ny,3,r3\n";

#[test]
fn a_shared_key_appears_once_and_a_taken_name_gets_the_suffix() {
    let dir = Dir::with(LEFT, RIGHT);
    dir.pair("--on k --how full").gives("k,a,n,b,n_right\n1,p,l1,x,r1\n2,q,l2,,\n3,,,y,r3\n");
    dir.pair("--on k --suffix .2").gives("k,a,n,b,n.2\n1,p,l1,x,r1\n");
    dir.pair("--on a=b --how anti").gives(LEFT);
    Dir::with("k,n\n1,p\n", "k,n,n_right\n1,x,y\n")
        .pair("--on k")
        .gives("k,n,n_right_right,n_right\n1,p,x,y\n");
}

#[test]
fn select_takes_columns_in_any_order_for_text_and_typed_output() {
    let dir = Dir::with(LEFT, RIGHT);
    let cases = [
        ("n_right,a,b,k,n", "n_right,a,b,k,n\nr1,p,x,1,l1\n,q,,2,l2\nr3,,y,3,\n"),
        ("k", "k\n1\n2\n3\n"),
        ("b", "b\nx\n\"\"\ny\n"),
        ("a,a", "a,a_2\np,p\nq,q\n,\n"),
    ];
    for (select, expected) in cases {
        dir.pair(&format!("--on k --how full --select {select}")).gives(expected);
        dir.pair(&format!("--on k --how full --select {select} -o out.parquet")).ok();
        assert_eq!(dir.parquet_table("out.parquet"), table(expected));
    }
}

#[test]
fn columns_that_are_not_selected_are_not_sent_or_spilled() {
    let dir = Dir::with(keyed("k,a", 5000, 500, |row| row), keyed("k,b", 5000, 500, |row| row));
    let traffic = |flags| {
        dir.pair(&format!("--on k --workers 2 --frames 8 --frame-size 4KiB --report report.json {flags}"))
            .ok();
        ["/spill/bytes_written", "/exchange/bytes_sent"]
            .map(|path| dir.report().pointer(path).unwrap().as_u64().unwrap())
    };
    let (all, key) = (traffic(""), traffic("--select k"));
    assert!(key[0] * 20 < all[0] && key[1] * 20 < all[1], "{key:?} {all:?}");
}

#[test]
fn every_output_format_and_compression_reads_back_as_a_file_a_directory_and_a_pipe() {
    let rows = "k,a\n1,\"x,\"\"y\"\"\n\tz\"\n2,\n3,007\n";
    let dir = Dir::with(rows, "k\n1\n2\n3\n");
    let text = ["csv", "tsv", "jsonl"]
        .into_iter()
        .flat_map(|format| ["none", "gzip", "zstd"].map(|codec| (format, codec)));
    let parquet = ["snappy", "none", "gzip", "zstd"].map(|codec| ("parquet", codec));
    for (format, codec) in text.chain(parquet).chain([("arrow", "none"), ("arrow", "zstd")]) {
        let flags = format!("--on k --workers 3 --output-format {format} --compression {codec}");
        for output in ["file", "parts/"] {
            dir.pair(&format!("{flags} -o {output}")).ok();
            dir.join(&format!("{output} r.csv --on k")).gives(rows);
        }
        dir.run(&format!("spilljoin join l.csv r.csv {flags} | spilljoin join - r.csv --on k")).gives(rows);
    }
}

#[test]
fn the_extension_tells_the_format_and_the_compression() {
    let dir = Dir::with("k,a\n1,\"p,q\"\n", "k\n1\n");
    let starts: [(_, &[u8]); 6] = [
        ("tsv", b"k\ta\n1\tp,q\n"),
        ("jsonl", b"{\"k\":\"1\",\"a\":\"p,q\"}\n"),
        ("parquet", b"PAR1"),
        ("arrow", b"ARROW1"),
        ("csv.gz", b"\x1f\x8b"),
        ("jsonl.zst", b"\x28\xb5\x2f\xfd"),
    ];
    for (extension, start) in starts {
        dir.pair(&format!("--on k -o out.{extension}")).ok();
        assert!(dir.read(&format!("out.{extension}")).starts_with(start), "{extension}");
    }
}

#[test]
fn a_directory_gets_a_part_for_each_worker_and_loses_only_its_older_parts() {
    let dir = Dir::with(LEFT, RIGHT);
    dir.pair("--on k --workers 3 -o new/out/ --output-format parquet").ok();
    dir.write("new/out/notes.txt", "mine").pair("--on k --workers 2 -o new/out/").ok();
    assert_eq!(
        dir.run("LC_ALL=C ls -A new/out").text(),
        "_SUCCESS\nnotes.txt\npart-00000.csv\npart-00001.csv\n"
    );
}

#[test]
fn an_output_is_replaced_through_its_link_and_keeps_its_mode() {
    let dir = Dir::with(LEFT, RIGHT);
    dir.run("echo old > real.csv; chmod 600 real.csv; ln -s real.csv link.csv").ok();
    dir.pair("--on k --select a -o link.csv").ok();
    assert_eq!(dir.read("real.csv"), b"a\np\n");
    assert_eq!(dir.path("real.csv").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn formulas_are_neutralised_only_when_asked_and_numbers_never() {
    let rows = "k,=a\n1,=1+1\n2,-5.5\n3,@x\n4,\" +cmd\"\n5,-x\n";
    let dir = Dir::with(rows, "k\n");
    dir.pair("--on k --how anti").gives(rows);
    dir.pair("--on k --how anti -o l.parquet").ok();
    for input in ["l.csv", "l.parquet"] {
        dir.join(&format!("{input} r.csv --on k --how anti --escape-formulas"))
            .gives("k,'=a\n1,'=1+1\n2,-5.5\n3,'@x\n4,' +cmd\n5,'-x\n");
    }
}

#[test]
fn the_report_and_the_summary_count_the_rows() {
    let dir = Dir::with(LEFT, RIGHT);
    let ended = dir.pair("--on k --how left --count --stats --workers 2 --report report.json");
    assert!(ended.stderr.contains("2 rows: 1 paired, 1 left alone"), "{}", ended.stderr);
    assert_eq!(ended.text(), "2\n");
    let report = dir.report();
    assert_eq!(
        [&report["version"], &report["rows"]["left"], &report["rows"]["right"], &report["rows"]["output"]],
        [1, 2, 2, 2]
    );
    let fields = "process rows_in rows_out frame_budget peak_frames rounds max_depth partitions_spilled role_reversals bail_outs reloads";
    fields.split(' ').for_each(|field| assert!(report["workers"][1][field].is_u64(), "{field}"));
}

#[test]
fn an_output_that_cannot_be_written_is_a_bad_command_line() {
    let dir = Dir::with(LEFT, RIGHT);
    let before = dir.files();
    let cases = [
        ("o.xlsx", ".xlsx files"),
        ("o.ORC", ".orc files"),
        ("o.xml.gz", ".xml files"),
        ("o.csv.bz2", ".bz2 files"),
        ("o.zip --output-format csv", ".zip files"),
        ("o.tar.gz", ".tar files"),
        ("https://host.invalid/o.csv", "https:// URLs"),
        ("hdfs://cluster/out/", "hdfs:// URLs"),
    ];
    for (output, words) in cases {
        for command in ["join l.csv r.csv --on k", "generate wisconsin --rows 1"] {
            let ended = dir.run(&format!("spilljoin {command} -o {output}"));
            assert_eq!(ended.code, Some(2), "{output}");
            assert!(ended.stderr.contains(words), "{}", ended.stderr);
        }
    }
    assert_eq!(dir.files(), before);
}

#[test]
fn a_neutral_name_gets_csv_and_a_named_format_overrides_a_foreign_one() {
    let dir = Dir::with(LEFT, RIGHT);
    for (name, flags) in [("o.txt", ""), ("o.dat", ""), ("xlsx", ""), ("o.xls", "--output-format csv")] {
        dir.pair(&format!("--on k --select a,b -o {name} {flags}")).ok();
        assert_eq!(dir.read(name), b"a,b\np,x\n");
    }
    dir.pair("--on k -o /dev/null").ok();
}
