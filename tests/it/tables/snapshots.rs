//! A job reads one state of a table, whatever is committed meanwhile.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Delta, csv, removal, twelve, with_twelve};
use crate::harness::Dir;
use crate::oracle;
use crate::resuming::{interrupt, result};

#[test]
fn all_nodes_and_both_sides_read_the_same_version() {
    let dir = Dir::new();
    let mut table = Delta::create(&dir);
    // Each version has all the files of one partition, and no others.
    let states =
        [0, 1].map(|partition| [0, 1, 2, 3].map(|file| table.file(file * 10..file * 10 + 10, partition)));
    table.commit(states[0].clone());
    let has_ended = AtomicBool::new(false);
    let results = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !has_ended.load(Relaxed) {
                let (old, new) = (&states[1 - table.version % 2], &states[table.version % 2]);
                table.commit(old.iter().map(removal).chain(new.clone()));
                std::thread::sleep(std::time::Duration::from_millis(3));
            }
        });
        let results = [(); 6].map(|()| dir.join("t ./t/ --on k,p --how semi --processes 3"));
        has_ended.store(true, Relaxed);
        results
    });
    assert!(table.version > 6);
    for ended in results {
        let rows = ended.table();
        let partition = rows.get(1).expect("both sides have the same partition")[2].parse().unwrap();
        assert_eq!(rows, crate::harness::table(&csv([(0..40, partition)])));
    }
}

#[test]
fn a_resumable_job_goes_on_with_the_version_that_it_began_with() {
    for (first, second) in [("--workers 1", "--processes 2"), ("--processes 2", "--workers 2")] {
        let dir = Dir::new();
        let (mut table, expected) = with_twelve(&dir);
        let job = "t r.csv --on k --resumable=40 --output-format csv -o out/ --report report.json";
        let finished = interrupt(&dir, &format!("{job} {first}"));
        table.commit([table.file(0..1, 9)]);
        dir.join(&format!("{job} {second}")).ok();
        assert!(result(&dir) == expected);
        assert_eq!(dir.report()["resume"]["reused"], finished);

        // Once it has ended, the same command is a new job.
        assert!(dir.join(&format!("{job} {second}")).ok().stderr.contains("the left input has changed"));
        assert_eq!(result(&dir).len(), expected.len() + 1);
    }
}

#[test]
fn a_job_that_starts_afresh_reads_the_newest_version() {
    for way in ["--workers 2", "--processes 2"] {
        let dir = Dir::new();
        let (mut table, _) = with_twelve(&dir);
        let job = format!("t r.csv --on k --resumable=40 --output-format csv -o out/ {way}");
        interrupt(&dir, &job);
        table.commit([table.file(0..1, 9)]);
        assert_eq!(dir.join(&format!("{job} --how semi")).ok().stderr.matches("starts afresh").count(), 1);
        let right = String::from_utf8(dir.read("r.csv")).unwrap();
        assert!(result(&dir) == oracle::join(&csv(twelve().chain([(0..1, 9)])), &right, 1, "semi", false));
    }
}
