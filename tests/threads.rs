//! A join that fails or is cancelled leaves no thread. It has a process to itself, so that it can count them.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use spilljoin::{Join, Monitor};

/// The threads, and the mappings, among which are the stacks of threads that nobody has waited for.
fn census() -> (usize, usize) {
    (
        fs::read_dir("/proc/self/task").unwrap().count(),
        fs::read_to_string("/proc/self/maps").unwrap().lines().count(),
    )
}

#[test]
fn failed_and_cancelled_joins_leave_no_threads_or_stacks() {
    let dir = tempfile::tempdir().unwrap();
    let [good, bad, pipe] = ["good.csv", "bad.csv", "pipe"].map(|name| dir.path().join(name));
    let rows = format!("k,a\n{}", "1,p\n".repeat(50_000));
    fs::write(&good, "k,b\n2,x\n").unwrap();
    fs::write(&bad, format!("{rows}1,p,q\n")).unwrap();
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());

    let round = || {
        assert!(Join::new(&bad, &good).on("k", "k").workers(4).count().is_err());
        let monitor = Monitor::new();
        std::thread::scope(|scope| {
            let join =
                scope.spawn(|| Join::new(&pipe, &good).on("k", "k").workers(4).monitor(&monitor).count());
            let mut writer = File::options().write(true).open(&pipe).unwrap();
            writer.write_all(rows.as_bytes()).unwrap();
            monitor.cancel();
            assert!(join.join().unwrap().is_err_and(|error| error.is_cancelled()));
            // The pipe stays open and silent, and its reader must not wait for it.
            writer
        })
    };
    let (threads, _) = census();
    let settle = |writer: File| {
        let deadline = Instant::now() + Duration::from_secs(60);
        while census().0 > threads {
            assert!(Instant::now() < deadline, "a thread is still there");
            std::thread::sleep(Duration::from_millis(5));
        }
        drop(writer);
    };
    (0..3).for_each(|_| settle(round()));
    let (_, mappings) = census();
    (0..20).for_each(|_| settle(round()));
    assert!(census().1 < mappings + 40, "{mappings} mappings became {}", census().1);
}
