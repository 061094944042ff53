//! Broadcasts and hot keys.

use serde_json::Value;

use crate::harness::{each, keyed};
use crate::oracle::KINDS;
use crate::paths::checked;

fn imbalance(report: &Value) -> f64 {
    let rows = each(report, "rows_out");
    *rows.iter().max().unwrap() as f64 * rows.len() as f64 / rows.iter().sum::<u64>() as f64
}

#[test]
fn a_hot_key_on_either_side_is_spread_for_every_kind_of_join() {
    let hot = keyed("k,a", 40_000, 30, |row| if row % 2 == 0 { 7 } else { row });
    let even = keyed("k,b", 30_000, 30, |row| row);
    for build in ["left", "right"] {
        for how in KINDS {
            // The filter would have unmatched rows written where they are read, which is no matter of skew.
            let report =
                checked(&hot, &even, how, &format!("--workers 4 --build {build} --disable key-filter"));
            assert_eq!(
                (&report["exchange"]["strategy"], &report["exchange"]["hot_keys"]),
                (&"hash".into(), &1.into())
            );
            assert!(imbalance(&report) <= 1.25, "{how}, built on {build}: {:?}", each(&report, "rows_out"));
        }
    }
    assert!(imbalance(&checked(&hot, &even, "inner", "--workers 4 --exchange hash")) > 2.0);
    assert!(
        imbalance(&checked(&hot, &even, "full", "--processes 2 --workers 2 --disable key-filter")) <= 1.25
    );
}

#[test]
fn a_broadcast_evens_out_a_hot_key_too() {
    let hot = keyed("k,a", 150_000, 100, |row| if row < 75_000 { 7 } else { row % 1000 });
    let report = checked(&hot, &keyed("k,b", 1000, 10, |row| row), "inner", "--workers 4");
    assert_eq!(report["exchange"]["strategy"], "broadcast");
    assert!(imbalance(&report) <= 1.25, "{:?}", each(&report, "rows_out"));
}

#[test]
fn a_hot_key_whose_partners_are_spilled_or_missing_is_spread_too() {
    let hot = keyed("k,a", 20_000, 30, |row| [7, 1_000_000, row][row % 3]);
    let few = keyed("k,b", 20_000, 30, |row| row / 3);
    for how in KINDS {
        for (left, right, build) in [(&hot, &few, "right"), (&few, &hot, "left")] {
            let flags =
                format!("--workers 3 --frames 8 --frame-size 4KiB --build {build} --disable key-filter");
            assert_eq!(checked(left, right, how, &flags)["exchange"]["hot_keys"], 2, "{how}");
        }
    }
}

#[test]
fn a_small_side_is_broadcast_for_a_tenth_of_the_bytes() {
    let (large, small) = (keyed("k,a", 50_000, 60, |row| row % 300), keyed("k,b", 200, 30, |row| row + 150));
    for how in KINDS {
        for (left, right) in [(&large, &small), (&small, &large)] {
            let [auto, hash] = ["auto", "hash"]
                .map(|exchange| checked(left, right, how, &format!("--workers 4 --exchange {exchange}")));
            let sent = |report: &Value| report["exchange"]["bytes_sent"].as_u64().unwrap();
            assert_eq!(auto["exchange"]["strategy"], "broadcast");
            // The large side of a semi or anti join on the right is only its keys.
            assert!(
                sent(&auto) * 10 < sent(&hash) || (left == &small && matches!(how, "semi" | "anti")),
                "{how}"
            );
        }
    }
}
