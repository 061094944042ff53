//! A failure gives one clear error, and leaves everything as it was.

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
