//! The cap holds for joins that sort, with ten times as much input and half of it on one key.

use std::io::Write;

use crate::harness::{Dir, total};

const CAP_MIB: u64 = 53;
const ROWS: u64 = 680_000;

/// Each row is its key, a value, that plus a little, and padding.
fn write_input(dir: &Dir, name: &str, header: &str, offset: u64) {
    let mut file = std::io::BufWriter::new(std::fs::File::create(dir.path(name)).unwrap());
    writeln!(file, "{header}").unwrap();
    for row in (0..ROWS).map(|row| row * 7919 % ROWS) {
        let (key, value) = (if row % 2 == 0 { 0 } else { row % 1001 }, 10 * row + offset);
        writeln!(file, "{key},{value},{},{:x<400}", value + 5, "").unwrap();
    }
}

#[test]
fn a_range_join_an_as_of_join_and_their_order_stay_under_the_cap() {
    let dir = Dir::new();
    write_input(&dir, "l.csv", "k,x,y,a", 3);
    write_input(&dir, "r.csv", "k,lo,hi,b", 0);
    assert!(2 * std::fs::metadata(dir.path("l.csv")).unwrap().len() > (10 * CAP_MIB) << 20);
    // Each left row's partner is the right one that is three below it, so the check needs no second join.
    let check = r#"awk -F, 'NR > 1 && $2 == $(NF - 2) + 3 && length($4 $NF) == 800 && !seen[$2]++ { n++ } END { print n, NR }'"#;
    for join in [
        "--on k --condition 'x::int between lo and hi' --how full",
        "--on k --asof x=lo",
        "--asof x=lo --keep-order",
    ] {
        let flags = format!("{join} --memory {CAP_MIB}MiB --workers 2 --report report.json");
        let counts = dir.run(&format!("spilljoin join l.csv r.csv {flags} | {check}")).text();
        assert_eq!(counts.trim(), format!("{ROWS} {}", ROWS + 1), "{join}");
        let report = dir.report();
        assert!(
            report["processes"][0]["peak_memory"].as_u64().unwrap() <= CAP_MIB << 20,
            "{join}: {}",
            report["processes"]
        );
        assert!(total(&report, "sorted_runs") > 10 && total(&report, "partitions_spilled") > 10, "{join}");
    }
}
