//! Nodes and launchers are killed at random moments, until the job ends.

use std::time::{Duration, Instant};

use super::{is_finished, large_and_small, markers, names, result, two_large};
use crate::harness::{Dir, children, finish, is_running, wait_until};
use crate::oracle::{self, KINDS, assert_same};

const SEED: u64 = 15;
const SLICES: usize = 6;

/// Runs a command to its end, and gives how many runs found some slices finished and others not.
pub(super) fn run_with_kills(dir: &Dir, job: &str, rng: &mut fastrand::Rng) -> usize {
    // The moments are spread over an undisturbed run, so that they fall within it on any machine.
    let started = Instant::now();
    finish(dir.start_command(&format!("{job} --processes 2"))).ok();
    let mut span = started.elapsed().mul_f64(0.6);
    dir.run("rm -r out").ok();

    let mut resumptions = 0;
    loop {
        let finished = markers(dir).len();
        resumptions += usize::from(finished > 0);
        let shape = ["--workers 2", "--processes 2 --workers 2", "--processes 3 --retries 1"][rng.usize(..3)];
        let spill = ["", "--frames 8 --frame-size 4KiB"][rng.usize(..2)];
        let mut launcher = dir.start_command(&format!("{job} {shape} {spill} --node-timeout 60"));
        std::thread::sleep(span.mul_f64(rng.f64()));
        let nodes = children(launcher.id());
        match nodes.get(rng.usize(..4)) {
            // It may have ended by itself just now.
            Some(node) => _ = dir.run(&format!("kill -9 {node}")),
            None => launcher.kill().unwrap(),
        }
        let ended = finish(launcher);
        wait_until("the nodes are gone", || !nodes.iter().copied().any(is_running));
        match ended.code {
            Some(0) => return resumptions,
            None => {}
            Some(_) => _ = ended.fails(&["node "]),
        }

        // No finished slice is lost, and there is no moment at which a reader would get only some rows.
        let names = names(dir, "out");
        let is_guarded = names.iter().any(|name| name == "part-unfinished.csv");
        let has_receipt =
            super::names(dir, "out/_spilljoin").iter().any(|name| name.starts_with("finished-"));
        assert!(has_receipt || markers(dir).len() >= finished);
        assert!(
            has_receipt || is_guarded || names.iter().all(|name| !name.starts_with("part-")),
            "{names:?}"
        );
        assert!(has_receipt || !is_finished(dir));
        if markers(dir).len() == finished {
            span += span / 4 + Duration::from_millis(1);
        }
    }
}

#[test]
fn a_job_whose_nodes_and_launchers_are_killed_at_random_gives_exactly_the_oracles_rows() {
    let mut rng = fastrand::Rng::with_seed(SEED);
    let mut resumptions = 0;
    for (left, right) in [two_large(), large_and_small()] {
        for how in KINDS {
            let dir = Dir::with(&left, &right);
            let job = format!("join l.csv r.csv --on k --how {how} -o out/ --resumable={SLICES}");
            resumptions += run_with_kills(&dir, &job, &mut rng);
            assert_same(&result(&dir), &oracle::join(&left, &right, 1, how, false), how);
        }
    }
    assert!(resumptions > 0);
}
