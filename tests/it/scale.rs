//! Many processes, each in little memory.

use serde_json::Value;

use crate::harness::{Dir, each, keyed};
use crate::oracle::{self, assert_same};
use crate::paths::checked;

const MIB: u64 = 1 << 20;

fn peaks(report: &Value) -> Vec<u64> {
    report["processes"].as_array().unwrap().iter().map(|each| each["peak_memory"].as_u64().unwrap()).collect()
}

#[test]
#[ignore = "takes about a minute and 4 GiB"]
fn tpch_orders_joins_itself_on_48_processes_in_128_mib_each() {
    let dir = Dir::new();
    dir.run("spilljoin generate tpch orders --scale 1 -o orders.csv").ok();
    let flags = "--on o_orderkey --processes 48 --memory 128MiB --node-timeout 120 --report report.json";
    dir.join(&format!("orders.csv orders.csv {flags} -o out/")).ok();
    // The key is unique and comes first, so each row of the result is an order and then the same without its key.
    let expected = r#"tail -n +2 orders.csv | awk '{ print $0 substr($0, index($0, ",")) }'"#;
    let [found, expected] = ["tail -q -n +2 out/*.csv", expected]
        .map(|rows| dir.run(&format!("{rows} | LC_ALL=C sort -S 1G | cksum")).text());
    assert_eq!(found, expected);
    let report = dir.report();
    assert_eq!(report["rows"]["output"], 1_500_000);
    assert_eq!(peaks(&report).len(), 48);
    assert!(peaks(&report).iter().all(|&peak| peak <= 128 * MIB), "{:?}", peaks(&report));
}

#[test]
fn a_node_has_no_thread_for_a_peer_however_many_workers_it_has() {
    let threads_of_a_node = |processes: usize, workers: usize| {
        let dir =
            Dir::with(keyed("k,a", 50_000, 100, |row| row % 100), keyed("k,b", 1000, 100, |row| row % 100));
        let flags = format!("--on k --processes {processes} --workers {workers} --node-timeout 60");
        // Nobody reads the rest of the output, so the job stays in the middle of its run.
        let mut launcher = dir.start(&format!("l.csv r.csv {flags}"));
        crate::harness::await_output(&mut launcher);
        let nodes = crate::harness::children(launcher.id());
        let threads = std::fs::read_dir(format!("/proc/{}/task", nodes[1])).unwrap().count();
        launcher.kill().unwrap();
        launcher.wait().unwrap();
        threads
    };
    for workers in [1, 4] {
        // Ten more peers. A node may have a worker or two that have not started yet.
        let [few, many] = [2, 12].map(|processes| threads_of_a_node(processes, workers));
        assert!(many <= few + workers, "{few} and {many}");
    }
}

#[test]
fn a_shared_input_is_described_once_and_each_other_node_opens_only_its_files() {
    let dir = Dir::new();
    let rows = |file: usize| keyed("k,a", 50, 10, move |row| 50 * file + row);
    (0..60).for_each(|file| _ = dir.write(&format!("left/{file:02}.csv"), rows(file)));
    let right = keyed("k,b", 3000, 10, |row| row + 100);
    dir.write("r.csv", &right);
    let ended = dir.join("left r.csv --on k --how full --processes 6 --workers 1 --log-level info").ok();
    assert_eq!(ended.stderr.lines().filter(|line| line.contains(" opened ")).count(), 2, "{}", ended.stderr);
    let left =
        keyed("k,a", 0, 0, |row| row) + &(0..60).map(|file| rows(file)[4..].to_owned()).collect::<String>();
    assert_same(&ended.table(), &oracle::join(&left, &right, 1, "full", false), "");
}

#[test]
fn several_keys_that_are_just_short_of_hot_are_spread_at_any_size() {
    const ROWS: usize = 500_000;
    let mut rng = fastrand::Rng::with_seed(3);
    // About Zipf's distribution with an exponent of 1.5.
    let keys: Vec<_> = (0..ROWS).map(|_| (rng.f64().powi(-2) as usize).min(1 << 40) % 20_000).collect();
    let skewed = keyed("k,a", ROWS, 1, |row| keys[row]);
    let even = keyed("k,b", 20_000, 100, |row| row);
    for (shape, most) in [("--workers 4", 1.15), ("--processes 4 --workers 2", 1.25)] {
        let report = checked(&skewed, &even, "inner", &format!("{shape} --build right"));
        assert_eq!(report["exchange"]["strategy"], "hash");
        let rows = each(&report, "rows_out");
        let busiest = *rows.iter().max().unwrap() as f64 * rows.len() as f64 / ROWS as f64;
        assert!(busiest <= most, "{shape}: {rows:?}");
    }
}
