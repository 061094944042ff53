//! Each path through the operator really runs, and gives the right rows for every kind of join.

use serde_json::Value;

use crate::harness::{Dir, TINY, each, keyed, total};
use crate::oracle::{self, KINDS, assert_same};

/// Checks one kind of join, and gives its report.
pub fn checked(left: &str, right: &str, how: &str, flags: &str) -> Value {
    let dir = Dir::with(left, right);
    let flags = format!("--on k --how {how} --seed 1 --report report.json {flags}");
    assert_same(&dir.pair(&flags).table(), &oracle::join(left, right, 1, how, false), &flags);
    let report = dir.report();
    assert!(
        each(&report, "peak_frames")
            .iter()
            .zip(each(&report, "frame_budget"))
            .all(|(peak, budget)| *peak <= budget)
    );
    report
}

fn for_each_kind(left: &str, right: &str, flags: &str, ran: impl Fn(&Value) -> bool) {
    for how in KINDS {
        let report = checked(left, right, how, flags);
        assert!(ran(&report), "{how}: {:.1500}", report["workers"].to_string());
    }
}

/// Two inputs that share two thirds of their keys.
fn overlapping(rows: usize) -> (String, String) {
    (keyed("k,a", rows, 100, |row| row), keyed("k,b", rows, 100, |row| row + rows / 3))
}

#[test]
fn an_input_that_fits_spills_nothing() {
    let (left, right) = overlapping(2000);
    for_each_kind(&left, &right, "--workers 1", |report| {
        report["spill"]["bytes_written"] == 0 && total(report, "rounds") == 1
    });
}

#[test]
fn a_larger_input_spills_some_partitions_and_joins_them_in_memory() {
    let (left, right) = overlapping(6000);
    for_each_kind(&left, &right, "--workers 1 --frames 100 --frame-size 4KiB --build left", |report| {
        let spilled = total(report, "partitions_spilled");
        (1..20).contains(&spilled)
            && total(report, "in_memory_rounds") == spilled
            && report["spill"]["bytes_read"] != 0
    });
}

#[test]
fn a_far_larger_input_recurses_three_levels_deep() {
    let (left, right) = overlapping(30_000);
    let flags = format!("{TINY} --build left --disable role-reversal");
    for_each_kind(&left, &right, &flags, |report| {
        total(report, "max_depth") >= 3 && total(report, "bail_outs") == 0
    });
}

#[test]
fn a_smaller_probe_side_reverses_the_roles() {
    let (large, small) = (keyed("k,a", 5000, 100, |row| row), keyed("k,b", 300, 100, |row| row * 20));
    for_each_kind(&large, &small, &format!("{TINY} --build left"), |report| {
        total(report, "role_reversals") > 0
    });
    let report = checked(&large, &small, "inner", &format!("{TINY} --build left --disable role-reversal"));
    assert_eq!(total(&report, "role_reversals"), 0);
}

#[test]
fn a_key_that_fills_both_sides_bails_out_and_takes_no_sibling_with_it() {
    let hot = |header, shift| keyed(header, 260, 1000, |row| if row < 60 { 0 } else { row + shift });
    // For semi and anti joins the right rows are bare keys, which fit: reversal would spare the loop.
    let flags = format!("{TINY} --build left --disable role-reversal");
    for_each_kind(&hot("k,a", 0), &hot("k,b", 50), &flags, |report| {
        total(report, "bail_outs") == 1 && total(report, "in_memory_rounds") > 1
    });
}

#[test]
fn keys_whose_hashes_all_collide_bail_out_with_either_side_kept() {
    let (left, right) = overlapping(4000);
    for build in ["left", "right"] {
        for_each_kind(&left, &right, &format!("{TINY} --hash-bits 0 --build {build}"), |report| {
            total(report, "bail_outs") == 1
        });
    }
}

#[test]
fn small_victims_are_reloaded_once_a_large_one_has_made_room() {
    // Even keys fill the memory and spill a few partitions. A hot key then pushes out more, and itself.
    let (left, right) = (
        keyed("k,a", 8000, 100, |row| if row < 4000 { row } else { 0 }),
        keyed("k,b", 3000, 100, |row| row * 2),
    );
    let flags = "--workers 1 --frames 120 --frame-size 4KiB --build left --victim smallest-size";
    for_each_kind(&left, &right, flags, |report| total(report, "reloads") > 0);
    assert_eq!(total(&checked(&left, &right, "inner", &format!("{flags} --disable reload")), "reloads"), 0);
}

#[test]
fn rows_longer_than_a_frame_and_than_the_whole_budget_join() {
    for width in [10_000, 100_000] {
        let (left, right) = (keyed("k,a", 30, width, |row| row / 2), keyed("k,b", 20, width, |row| row + 5));
        for_each_kind(&left, &right, &format!("{TINY} --build left"), |report| {
            total(report, "partitions_spilled") > 0
        });
    }
}

#[test]
fn best_match_and_in_memory_rounds_can_be_switched_off() {
    let (left, right) = overlapping(60_000);
    let flags = "--workers 1 --frames 64 --frame-size 4KiB";
    let on = checked(&left, &right, "inner", flags);
    let off = checked(&left, &right, "inner", &format!("{flags} --disable best-match,in-memory-rounds"));
    for counter in ["best_matches", "in_memory_rounds"] {
        assert!(total(&on, counter) > 0 && total(&off, counter) == 0, "{counter}");
    }
}

#[test]
fn the_key_filters_cover_spilled_partitions_too() {
    let (left, right) = (keyed("k,a", 8000, 100, |row| row), keyed("k,b", 40_000, 20, |row| row * 3));
    let flags = "--workers 1 --frames 128 --frame-size 4KiB --build left";
    for_each_kind(&left, &right, flags, |report| {
        total(report, "partitions_spilled") > 0 && total(report, "rows_ruled_out") > 35_000
    });
    let off = checked(&left, &right, "full", &format!("{flags} --disable key-filter"));
    assert_eq!(total(&off, "rows_ruled_out") + total(&off, "rows_filtered"), 0);
}

#[test]
fn each_algorithm_divides_its_input_in_its_own_way() {
    let (left, right) = overlapping(12_000);
    let rounds = |algorithm: &str| {
        let report = checked(
            &left,
            &right,
            "full",
            &format!("--workers 1 --frames 100 --frame-size 4KiB --algorithm {algorithm}"),
        );
        let (worker, first) = (&report["workers"][0], &report["workers"][0]["round_log"][0]);
        let shape = (first["partitions"].as_u64().unwrap(), first["partitions_spilled"].as_u64().unwrap());
        (
            shape,
            worker["resident_bytes"] != 0,
            total(&report, "max_depth"),
            worker["round_log"][1]["method"].as_str().unwrap().to_owned(),
        )
    };
    assert_eq!(rounds("grace"), ((20, 20), false, 1, "in-memory".into()));
    assert_eq!(rounds("hybrid"), ((5, 4), true, 1, "in-memory".into()));
    assert_eq!(rounds("simple"), ((2, 1), true, 3, "partitioned".into()));
    assert_eq!(rounds("nested-loop"), ((1, 1), false, 1, "nested-loop".into()));
}

#[test]
fn grow_steal_writes_the_same_volume_in_longer_writes() {
    let (left, right) = overlapping(40_000);
    let writes = |growth| {
        let report = checked(
            &left,
            &right,
            "inner",
            &format!("--workers 1 --frames 200 --frame-size 4KiB --growth {growth}"),
        );
        ["bytes", "random_writes"].map(|field| report["workers"][0]["build_writes"][field].as_f64().unwrap())
    };
    let (fixed, growing) = (writes("no-grow-no-steal"), writes("grow-steal"));
    assert!(
        (growing[0] / fixed[0] - 1.0).abs() < 0.06 && growing[1] * 4.0 < fixed[1],
        "{fixed:?} {growing:?}"
    );
}

#[test]
fn spill_can_be_compressed_or_bypass_the_page_cache() {
    let (left, right) = overlapping(6000);
    let written = |flags| {
        checked(&left, &right, "full", &format!("{TINY} {flags}"))["spill"]["bytes_written"].as_u64().unwrap()
    };
    assert!(written("--spill-compression lz4") * 2 < written("--spill-compression none"));
    assert_eq!(written("--direct-io") % 4096, 0);
}

#[test]
fn inputs_of_twice_the_budget_spill_little_more_than_they_must() {
    const BUDGET: usize = 512 * (32 << 10);
    let input = |header| keyed(header, 2 * BUDGET / 1000, 993, |row| row);
    let dir = Dir::with(input("k,a"), input("k,b"));
    for seed in 1..=3 {
        dir.pair(&format!("--on k --workers 1 --frames 512 --spill-compression none --seed {seed} -o /dev/null --report report.json")).ok();
        // Half of each input cannot be held, which makes one input's worth.
        let ratio = dir.report()["spill"]["bytes_written"].as_f64().unwrap() / (2 * BUDGET) as f64;
        assert!((1.0..=1.25).contains(&ratio), "{ratio}");
    }
}

#[test]
fn bare_integer_keys_get_the_compact_table_unless_they_repeat() {
    let left = keyed("k,a", 6000, 5, |row| if row % 2 == 0 { 8 } else { row / 4 });
    let right = (0..1000).fold("k\n".to_owned(), |text, row| text + &format!("{}\n", row * 2));
    for flags in ["--workers 3", "--workers 2 --frames 8 --frame-size 4KiB"] {
        for how in ["inner", "left", "semi", "anti"] {
            let flags = format!("--key-type number --build right {flags}");
            assert!(total(&checked(&left, &right, how, &flags), "key_sets") > 0, "{how}");
            let repeating =
                checked(&left, &format!("{right}0\n"), how, &format!("--exchange broadcast {flags}"));
            assert!(
                matches!(how, "semi" | "anti")
                    || flags.contains("frames")
                    || total(&repeating, "key_sets") == 0,
                "{how}"
            );
        }
    }
    // Enough keys that they queue for their regions.
    let dir = Dir::with(keyed("k,a", 1_500_000, 0, |row| row), keyed("k,b", 700_000, 0, |row| row * 3));
    dir.pair("--on k --key-type number --count --workers 1 --report report.json").gives("500000\n");
    assert_eq!(total(&dir.report(), "key_sets"), 1);
}

#[test]
fn the_indexed_nested_loop_joins_in_one_round_or_is_refused() {
    let (left, right) = (
        keyed("k,a", 3000, 20, |row| row % 700 * 100_000_001),
        keyed("k,b", 3000, 20, |row| (row % 1100 + 300) * 100_000_001),
    );
    for flags in [
        "--workers 1 --build left",
        "--workers 3 --hash-bits 2",
        "--workers 2 --exchange broadcast --key-type number",
    ] {
        for_each_kind(&left, &right, &format!("--algorithm indexed-nested-loop {flags}"), |report| {
            report["workers"][0]["round_log"][0]["method"] == "indexed-nested-loop"
                && total(report, "max_depth") == 0
        });
    }
    // The rows alone do not fit 8 frames; with 40 they do, but not with their index.
    for frames in [8, 40] {
        let flags =
            format!("--on k --algorithm indexed-nested-loop --workers 1 --frame-size 4KiB --frames {frames}");
        Dir::with(&left, &right).pair(&flags).fails(&["index", "do not fit", "--memory"]);
    }
}
