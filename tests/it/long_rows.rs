//! A long row borrows from the join's frames, and the job goes on.

use crate::harness::{Dir, keyed, total};
use crate::oracle::{self, KINDS, assert_same};

/// Short rows, with one of `width` bytes among them.
fn with_long_row(header: &str, rows: usize, padding: usize, key: fn(usize) -> usize, width: usize) -> String {
    let mut text = keyed(header, rows, padding, key);
    let middle = text[text.len() / 2..].find('\n').unwrap() + text.len() / 2 + 1;
    text.insert_str(middle, &format!("8,{}\n", "y".repeat(width)));
    text
}

#[track_caller]
fn assert_borrowed_within_the_cap(dir: &Dir) {
    let report = dir.report();
    assert!(total(&report, "frames_lent") > 0);
    for process in report["processes"].as_array().unwrap() {
        assert!(process["peak_memory"].as_u64() <= process["memory_cap"].as_u64(), "{process}");
    }
}

#[test]
fn a_cell_of_five_megabytes_goes_from_a_pipe_to_standard_output() {
    let left = with_long_row("k,a", 50_000, 20, |row| row, 5_000_000);
    let right = keyed("k,b", 50_000, 20, |row| row);
    let dir = Dir::with(&left, &right);
    let expected = oracle::join(&left, &right, 1, "inner", false);
    for flags in ["", "--workers 4 --build left", "--processes 2 --workers 2"] {
        let ended = dir.run(&format!(
            "cat l.csv | spilljoin join - r.csv --on k --memory 512MiB --report report.json {flags}"
        ));
        assert_same(&ended.table(), &expected, flags);
        assert_borrowed_within_the_cap(&dir);
    }
}

#[test]
fn resident_rows_that_make_room_in_either_phase_give_the_same_result() {
    let left = with_long_row("k,a", 60_000, 10, |row| row * 3, 1_200_000);
    let right = keyed("k,b", 100_000, 200, |row| row * 2 % 150_000);
    let dir = Dir::with(&left, &right);
    for how in KINDS {
        let expected = oracle::join(&left, &right, 1, how, false);
        for build in ["left", "right"] {
            let flags = format!(
                "--on k --how {how} --build {build} --memory 64MiB --workers 2 --stats --report report.json"
            );
            assert_same(&dir.pair(&flags).table(), &expected, &flags);
            assert_borrowed_within_the_cap(&dir);
        }
    }
    // The right side had filled the frames, so it was on disk by the end.
    dir.pair("--on k --build right --memory 64MiB --workers 2 --report report.json").ok();
    assert!(dir.report()["workers"][0]["round_log"][0]["partitions_spilled"] == 20);
}

#[test]
fn a_table_of_bare_keys_makes_room_too() {
    let left = with_long_row("k,a", 60_000, 10, |row| row * 3, 1_200_000);
    let right = keyed("k,b", 400_000, 1, |row| row * 2);
    let dir = Dir::with(&left, &right);
    let flags =
        "--on k --how semi --key-type number --build right --memory 64MiB --workers 2 --report report.json";
    assert_same(&dir.pair(flags).table(), &oracle::join(&left, &right, 1, "semi", false), flags);
    assert_borrowed_within_the_cap(&dir);
    assert!(total(&dir.report(), "key_sets") > 0 && total(&dir.report(), "partitions_spilled") > 0);
}

#[test]
fn the_default_cap_heeds_a_limit_on_address_space() {
    let dir = Dir::with(keyed("k,a", 200_000, 100, |row| row), keyed("k,b", 200_000, 100, |row| row));
    for (limit, flags) in
        [("-v 400000", ""), ("-v 400000", "--memory 8GiB"), ("-v 500000", "--processes 2"), ("-d 200000", "")]
    {
        dir.run(&format!("ulimit {limit}; spilljoin join l.csv r.csv --on k --count {flags}"))
            .gives("200000\n");
    }
}
