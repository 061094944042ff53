//! Finds the nodes that took far longer for each row than the others.

use spilljoin_frames::Side;

use super::{Report, WorkerReport};
use crate::control::Control;

/// A slow node has at most this share of the usual speed.
const SLOW_SHARE: f64 = 0.4;
/// In less time than this, one pause of the system could make any node seem slow.
const LEAST_BUSY_SECONDS: f64 = 0.4;
/// The usual speed is that of the nodes with at least this share of its rows. Fewer rows tell little.
const COMPARABLE_SHARE: f64 = 0.5;

impl Report {
    /// Marks the slow processes, and gives a note on each to `control`.
    pub fn mark_slow_nodes(&mut self, name: impl Fn(usize) -> String, control: &Control) {
        let mut loads: Vec<_> = self.processes.iter().map(|process| (0.0, process.busy_seconds)).collect();
        for worker in &self.workers {
            loads[worker.process].0 += rows_handled(worker) as f64;
        }
        for (index, process) in self.processes.iter_mut().enumerate() {
            let Some(share) = share_of_usual_speed(&loads, index).filter(|&share| share <= SLOW_SHARE) else {
                continue;
            };
            process.is_slow = true;
            control.note(format!(
                "{} was slow: it handled rows at {:.0}% of the other nodes' speed",
                name(index),
                100.0 * share
            ));
        }
        self.notes = control.notes();
    }
}

fn rows_handled(worker: &WorkerReport) -> u64 {
    let read = |side| worker.rows_scanned[side] + worker.rows_excluded[side] + worker.rows_unwanted[side];
    Side::BOTH.map(read).iter().sum::<u64>() + worker.rows_in + worker.rows_out
}

/// A node's speed over the median of the others'. `loads` has each node's rows and busy seconds.
fn share_of_usual_speed(loads: &[(f64, f64)], node: usize) -> Option<f64> {
    let (rows, seconds) = Some(loads[node]).filter(|&(_, seconds)| seconds >= LEAST_BUSY_SECONDS)?;
    let is_comparable =
        |&(other, load): &(usize, &(f64, f64))| other != node && load.0 > COMPARABLE_SHARE * rows;
    let mut speeds: Vec<_> =
        loads.iter().enumerate().filter(is_comparable).map(|(_, (rows, seconds))| rows / seconds).collect();
    speeds.sort_by(f64::total_cmp);
    speeds.get(speeds.len().saturating_sub(1) / 2).map(|usual| rows / seconds / usual)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_compared_with_the_median_of_those_that_had_enough_rows() {
        assert_eq!(share_of_usual_speed(&[(100.0, 1.0), (500.0, 1.0)], 0), Some(0.2));
        assert_eq!(
            share_of_usual_speed(&[(100.0, 1.0), (100.0, 0.01), (100.0, 1.0), (100.0, 0.5)], 0),
            Some(0.5)
        );
        assert_eq!(share_of_usual_speed(&[(100.0, 1.0), (1.0, 0.0001)], 0), None);
        assert_eq!(share_of_usual_speed(&[(100.0, 0.1), (500.0, 0.1)], 0), None);
    }
}
