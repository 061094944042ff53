//! A failure gives one clear error, and leaves everything as it was.

use spilljoin::{Cluster, ErrorKind, Join};

use crate::harness::{Dir, await_output, feed, finish, is_spilling, keyed, signal, wait_until};

const SPILLING: &str = "--on k --workers 2 --frames 8 --spill-dir spill";

/// Inputs that spill, and an older output.
fn prepared() -> Dir {
    let dir = Dir::with(keyed("k,a", 40_000, 100, |row| row), keyed("k,b", 40_000, 100, |row| row));
    dir.write("out.csv", "older").write("out/part-00000.csv", "older");
    dir
}

/// Whatever `act` does, the directory is unchanged after it.
fn leaves_nothing(dir: &Dir, act: impl FnOnce()) {
    let before = dir.files();
    act();
    assert_eq!(dir.files(), before);
    assert_eq!([dir.read("out.csv"), dir.read("out/part-00000.csv")], [b"older"; 2]);
}

#[test]
fn a_spill_or_an_output_that_cannot_grow_fails_cleanly() {
    let dir = prepared();
    leaves_nothing(&dir, || {
        for output in ["out.csv", "out/", "new/out/", "new.parquet"] {
            dir.run(&format!("ulimit -f 8; spilljoin join l.csv r.csv {SPILLING} -o {output}"))
                .fails(&["cannot spill to spill", "--spill-dir"]);
            dir.run(&format!("ulimit -f 8; spilljoin join l.csv r.csv --on k -o {output}"))
                .fails(&["cannot write", output]);
            dir.pair(&format!("{SPILLING} --max-spill 1MiB -o {output}")).fails(&["--max-spill 1MiB"]);
        }
        dir.pair("--on k -o /dev/full").fails(&["/dev/full", "No space left"]);
        dir.pair("--on k -o nowhere/out.csv").fails(&["nowhere/out.csv"]);
        dir.pair("--on k --spill-dir nowhere").fails(&["nowhere"]);
    });
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_fails_cleanly() {
    let dir = prepared();
    let on_small_disk = |flags: &str| {
        dir.run(&format!("unshare -m bash -c 'mount -t tmpfs -o size=1m none spill && spilljoin join l.csv r.csv {flags}; s=$?; ls -A spill >&2; exit $s'"))
    };
    leaves_nothing(&dir, || {
        on_small_disk(&format!("{SPILLING} -o out.csv")).fails(&["cannot spill", "No space left"]);
        on_small_disk("--on k -o spill/out.csv").fails(&["cannot write", "No space left"]);
        on_small_disk(&format!("{SPILLING} --processes 2 -o out/")).fails(&["node ", "No space left"]);
        // The usual temporary directory is now in memory, and too small, so the join must go elsewhere.
        on_small_disk("--on k --frames 8 --count").gives("40000\n");
    });
}

#[test]
fn the_spill_limit_counts_what_is_held_and_not_what_was_ever_written() {
    let dir = prepared();
    dir.pair("--on k --workers 1 --frames 8 --frame-size 4KiB --max-spill 11MiB --report report.json").ok();
    assert!(dir.report()["spill"]["bytes_written"].as_u64().unwrap() > 20 << 20);
}

#[test]
fn one_workers_bad_row_stops_them_all_and_names_its_true_line() {
    let dir = prepared();
    let rows: String = (0..60_000).map(|row| format!("{row},\"two\nlines\"\n")).collect();
    dir.write("bad.csv", format!("k,c\n{rows}1,2,3\n{rows}")).run("gzip -k bad.csv").ok();
    leaves_nothing(&dir, || {
        for flags in ["--workers 1", "--workers 4 --build left", "--workers 4 --build right", "--processes 3"]
        {
            for input in ["bad.csv", "bad.csv.gz"] {
                dir.join(&format!("{input} r.csv --on k -o out.csv {flags}"))
                    .fails(&[&format!("{input}, line 120002:"), "3 fields, not 2"]);
            }
        }
    });
}

#[test]
fn a_file_that_is_cut_short_is_an_error_in_every_format() {
    let dir = prepared();
    for name in ["cut.parquet", "cut.arrow", "cut.csv.gz", "cut.csv.zst", "cut.jsonl"] {
        dir.pair(&format!("--on k -o {name}")).ok();
        let whole = dir.read(name);
        dir.write(name, &whole[..whole.len() - 30]);
        leaves_nothing(&dir, || _ = dir.join(&format!("{name} r.csv --on k -o out.csv")).fails(&[name]));
    }
}

#[test]
fn a_wrong_name_is_an_error_that_suggests_the_right_one() {
    let dir = Dir::with("customer,a\n1,p\n", "customer,b,b\n1,x,y\n");
    dir.pair("--on custmer").fails(&["l.csv", "\"custmer\"", "did you mean \"customer\""]);
    dir.pair("--on customer --select customers").fails(&["did you mean \"customer\""]);
    dir.pair("--on a=b").fails(&["r.csv", "more than one column"]);
    dir.join("'none*.csv' r.csv --on k").fails(&["none*.csv", "no files"]);
    dir.write("empty.csv", "").join("empty.csv r.csv --on k").fails(&["empty.csv", "empty"]);
}

#[test]
fn an_output_that_is_an_input_is_refused_under_any_name() {
    let dir = prepared();
    dir.run("ln l.csv hard.csv; ln -s l.csv soft.csv").ok();
    for flags in
        ["-o ./l.csv", "-o hard.csv", "-o soft.csv", ">> r.csv", "--report l.csv", "-o l.csv --processes 2"]
    {
        dir.pair(&format!("--on k {flags}")).fails(&["would replace the input"]);
    }
    dir.join("out r.csv --on k -o out/").fails(&["would replace the input"]);
}

#[test]
fn a_bad_command_line_exits_with_2() {
    let dir = Dir::with("k\n", "k\n");
    let wrong = "--how sideways|--memory lots|--workers 0|--frames 7|--frame-size 1KiB|--suffix ''|--key-type text,text|--partitions 1|\
                 --compression snappy|-o a.csv.gz --compression zstd|--count -o a.csv|--processes 2 --hosts h|--on =k|--insertion append:0";
    wrong
        .split('|')
        .for_each(|flags| assert_eq!(dir.pair(&format!("--on k {flags}")).code, Some(2), "{flags}"));
    assert_eq!(dir.join("- - --on k").code, Some(2));
}

#[test]
fn a_signal_leaves_no_spill_and_no_output() {
    let dir = prepared();
    for (name, code) in [("INT", Some(130)), ("TERM", Some(143)), ("KILL", None)] {
        for output in ["out.csv", "out/", "new/"] {
            leaves_nothing(&dir, || {
                let mut child = dir.start(&format!("- r.csv {SPILLING} -o {output}"));
                feed(&mut child, &keyed("k,a", 40_000, 100, |row| row));
                wait_until("it spills", || is_spilling(child.id(), &dir));
                signal(child.id(), name);
                let _open = child.stdin.take();
                let ended = finish(child);
                assert_eq!((ended.code, ended.stderr.as_str()), (code, ""));
            });
        }
    }
}

#[test]
fn a_signal_ends_a_join_that_is_blocked_on_its_output() {
    let dir = prepared();
    let mut child = dir.start("l.csv r.csv --on k");
    await_output(&mut child);
    signal(child.id(), "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(143));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    for flags in ["", "--processes 2", "--output-format parquet"] {
        let ended = prepared().run(&format!("spilljoin join l.csv r.csv --on k {flags} | head -c 1 | wc -c"));
        assert_eq!((ended.code, ended.stderr.as_str()), (Some(0), ""));
    }
}

#[test]
fn few_descriptors_do_for_many_files_partitions_and_rounds() {
    let dir = prepared();
    (0..200).for_each(|file| {
        _ = dir.write(&format!("many/{file}.csv"), keyed("k,a", 200, 100, |row| file * 200 + row))
    });
    dir.run(
        "ulimit -n 64; spilljoin join many r.csv --on k --workers 8 --frames 8 --frame-size 4KiB -o out/",
    )
    .ok();
    dir.join("out r.csv --on k --count").gives("40000\n");
}

/// Makes the call that `$FAIL` names fail on any regular file that is open for writing, as NFS does over quota.
const LATE_ERRORS: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int call(const char *name, long number, int fd) {
    struct stat file;
    int is_output = fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY;
    int fails = is_output && strcmp(getenv("FAIL"), name) == 0 && (!getenv("ONLY_EMPTY") || file.st_size == 0);
    int result = syscall(number, fd);
    if (fails) errno = EDQUOT;
    return fails ? -1 : result;
}
int close(int fd) { return call("close", SYS_close, fd); }
int fsync(int fd) { return call("fsync", SYS_fsync, fd); }
"#;

/// Small inputs, an older output, and the shim.
fn with_late_errors() -> Dir {
    let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
    dir.write("out.csv", "older").write("out/part-00000.csv", "older").write("redirected", "");
    dir.write("shim.c", LATE_ERRORS).run("cc -shared -fPIC -o shim.so shim.c").ok();
    dir
}

#[test]
fn an_error_at_close_fails_the_job_and_keeps_the_older_output() {
    let dir = with_late_errors();
    let join = "join l.csv r.csv --on k";
    let commands = [
        (format!("{join} -o out.csv"), "out.csv"),
        (format!("{join} -o new.parquet"), "new.parquet"),
        (format!("{join} -o out/"), "out/part-0000"),
        (format!("{join} -o out.csv --processes 2"), "out.csv"),
        (format!("{join} -o out/ --processes 2"), "out/part-0000"),
        (format!("{join} > redirected"), "standard output"),
        (format!("{join} --processes 2 > redirected"), "standard output"),
        (format!("{join} --count --report out.csv"), "out.csv"),
        ("generate wisconsin --rows 10 -o out.csv".into(), "out.csv"),
        ("generate wisconsin --rows 10 -o out/".into(), "out/part-00000"),
    ];
    leaves_nothing(&dir, || {
        for (command, name) in commands {
            dir.run(&format!("FAIL=close LD_PRELOAD=$PWD/shim.so spilljoin {command}")).fails(&[
                "cannot write",
                name,
                "quota",
            ]);
        }
        dir.run(&format!("FAIL=close ONLY_EMPTY=1 LD_PRELOAD=$PWD/shim.so spilljoin {join} -o out/"))
            .fails(&["cannot write out/_SUCCESS", "quota"]);
    });
}

#[test]
fn new_data_is_synced_if_and_only_if_it_replaces_an_older_output() {
    let dir = with_late_errors();
    let run = |command: &str| dir.run(&format!("FAIL=fsync LD_PRELOAD=$PWD/shim.so spilljoin {command}"));
    leaves_nothing(&dir, || {
        for output in ["out.csv", "out/", "out/ --output-format parquet"] {
            for flags in ["", "--processes 2"] {
                run(&format!("join l.csv r.csv --on k {flags} -o {output}"))
                    .fails(&["cannot write out", "quota"]);
            }
        }
        run("generate wisconsin --rows 10 -o out/").fails(&["cannot write out", "quota"]);
    });
    run("join l.csv r.csv --on k -o new.csv").ok();
    run("join l.csv r.csv --on k --workers 1 -o new/").ok();
    assert_eq!([dir.read("new.csv"), dir.read("new/part-00000.csv")], [b"k,a,b\n1,p,x\n"; 2]);
    run("generate wisconsin --rows 10 --node 1 --nodes 2 -o out/").ok();
}

#[test]
fn an_input_that_is_a_url_is_refused_by_its_scheme() {
    let dir = Dir::with("", "k\n1\n");
    dir.write("s3:/bucket/l.csv", "k\n1\n");
    for (url, scheme) in [("s3a://bucket/l.csv", "s3a://"), ("'gs://bucket/*.csv'", "gs://")] {
        dir.join(&format!("{url} r.csv --on k")).fails(&[&format!("{scheme} is not supported")]);
    }
    dir.join("./s3://bucket/l.csv r.csv --on k").gives("k\n1\n");
}

#[test]
fn a_table_formats_folder_is_neither_read_as_plain_files_nor_written_into() {
    let tables = [
        ("Delta", "_delta_log/00000000000000000000.json", "day=1"),
        ("Iceberg", "metadata/v1.metadata.json", "data"),
        ("Hudi", ".hoodie/hoodie.properties", "europe"),
        ("Paimon", "schema/schema-0", "bucket-0"),
        ("Lance", "_versions/1.manifest", "data"),
        ("Hive ACID", "delete_delta_0000002_0000002_0000/bucket_00000", "delta_0000001_0000001_0000"),
    ];
    for (format, marker, folder) in tables {
        let dir = Dir::with("k,a\n1,p\n", "k,b\n1,x\n");
        let part = format!("lake/t/{folder}/part-00000.csv");
        dir.write(&format!("lake/t/{marker}"), "{}").write(&part, "k,a\n1,old\n");
        dir.write("lake/beside.csv", "k,a\n1,near\n");
        dir.run(&format!("mkdir linked; ln -s ../lake/t/{folder} linked/part")).ok();
        let before = dir.files();
        let named = format!("{format} table");
        let inside = format!("lake/t/{folder}");
        let inputs = [
            "lake/t --format csv",
            "lake",
            "'lake/*'",
            "'lake/t/*/*.csv'",
            "'lake/**/part*'",
            &inside,
            "linked",
        ];
        for input in inputs {
            dir.join(&format!("{input} r.csv --on k")).fails(&[&named, "deleted"]);
        }
        dir.run(&format!("cd {inside}; spilljoin join '*.csv' ../../../r.csv --on k")).fails(&[&named]);
        dir.join(&format!("{part} r.csv --on k")).gives("k,a,b\n1,old,x\n");
        dir.join("'lake/*.csv' r.csv --on k").gives("k,a,b\n1,near,x\n");
        for output in ["lake/t", &inside, &format!("{inside}/new")] {
            let ended = dir.pair(&format!("--on k -o {output}/"));
            assert_eq!(ended.code, Some(2), "{output}");
            assert!(ended.stderr.contains(&named), "{}", ended.stderr);
        }
        assert_eq!(dir.files(), before);
    }
}

#[test]
fn folders_that_only_resemble_a_table_formats_are_read() {
    let dir = Dir::with("", "k\n1\n");
    for folder in ["metadata", "schema", "delta_20240105_20240106", "base_1"] {
        dir.write(&format!("plain/{folder}/rows.csv"), format!("k,a\n1,{folder}\n"));
    }
    dir.join("plain r.csv --on k --select a").gives("a\nmetadata\nschema\ndelta_20240105_20240106\nbase_1\n");
}

#[test]
fn a_failure_on_a_node_keeps_the_kind_of_its_cause() {
    let dir = Dir::with("k,a\n1,p\n1,q\n", "k,b\n1,x\n");
    dir.write("ragged.csv", "k,a\n1,p\n2,q,extra\n");
    let join = |left: &str| Join::new(dir.path(left), dir.path("r.csv")).on("k", "k");
    let on_nodes = |join: Join| join.cluster(Cluster::processes(crate::harness::BINARY, 2).retries(1));
    let cases = [
        (on_nodes(join("ragged.csv")), ErrorKind::Input),
        (on_nodes(join("l.csv").validate("1:1".parse().unwrap())), ErrorKind::RepeatedKey),
        (on_nodes(join("l.csv").spill_dir(dir.path("absent"))), ErrorKind::Io),
        (join("l.csv").cluster(Cluster::processes(dir.path("absent"), 1)), ErrorKind::Cluster),
    ];
    for (join, cause) in cases {
        let error = join.count().unwrap_err();
        assert_eq!((error.kind(), error.cause_kind()), (ErrorKind::Cluster, cause), "{error}");
    }
    assert_eq!(join("l.csv").on("absent", "k").count().unwrap_err().cause_kind(), ErrorKind::Schema);
}
