//! How the joins of one worker divide its frames.
//!
//! A join that starts takes all the free frames, less what the joins that will start beside it are expected to need.
//! If its build side turns out to fit, it gives back the frames that it has not used. So an estimate that is too
//! high costs nothing once the table is built, and one that is too low makes a join spill.

use std::cell::RefCell;

use spilljoin_hhj::partition_count::DEFAULT_PARTITIONS;

use crate::plan::{JoinStage, MemoryGrants, PhysicalPlan, Routing, StageId};

pub(super) struct FrameShares {
    frames: usize,
    least: usize,
    /// Whether every join may have all the frames: it is alone, or `--frames` says so.
    are_undivided: bool,
    /// For each stage.
    held: RefCell<Vec<usize>>,
}

impl FrameShares {
    pub fn new(plan: &PhysicalPlan, grants: MemoryGrants) -> Self {
        Self {
            frames: grants.frames,
            least: grants.least_frames,
            are_undivided: plan.operator.has_fixed_frames || plan.joins().count() <= 1,
            held: vec![0; plan.stages.len()].into(),
        }
    }

    pub fn are_divided(&self) -> bool {
        !self.are_undivided
    }

    pub fn of(&self, stage: StageId) -> usize {
        if self.are_undivided { self.frames } else { self.held.borrow()[stage] }
    }

    /// Gives a join its frames, once those that feed its build side have been built.
    pub fn grant(&self, join: &JoinStage, plan: &PhysicalPlan) {
        let mut held = self.held.borrow_mut();
        let free = self.frames.saturating_sub(held.iter().sum());
        // The joins that feed the build side have ended by the time that any later one starts.
        let freed: usize = plan.joins_behind(join.build_input()).iter().map(|feeder| held[feeder.id]).sum();
        let later = plan.joins_behind(join.probe_input()).into_iter().chain(plan.end_of_pipeline(join.id));
        let needs = later.map(|later| self.need(later, plan)).collect();
        held[join.id] = share(free + freed, self.need(join, plan), needs).min(free).max(self.least);
    }

    /// Takes back all but so many of a stage's frames.
    pub fn keep(&self, stage: StageId, frames: usize) {
        self.held.borrow_mut()[stage] = frames;
    }

    fn need(&self, join: &JoinStage, plan: &PhysicalPlan) -> usize {
        let sharers =
            if join.routing == Routing::Broadcast { 1 } else { plan.network.nodes * plan.network.workers };
        let frames = |bytes: u64| (bytes / sharers as u64 / plan.operator.frame_size) as usize;
        // Each partition has a frame that is only partly filled, and one to spare.
        let need = join.build_memory.map_or(usize::MAX, frames).saturating_add(2 * DEFAULT_PARTITIONS);
        need.max(self.least)
    }
}

/// What is left of so many frames for one join, once each of the others has its need or an equal part of the rest.
fn share(frames: usize, own_need: usize, other_needs: Vec<usize>) -> usize {
    let mut needs: Vec<_> =
        other_needs.into_iter().map(|need| (need, false)).chain([(own_need, true)]).collect();
    needs.sort_unstable();
    let (mut undivided, mut own) = (frames, 0);
    for (served, &(need, is_own)) in needs.iter().enumerate() {
        let part = need.min(undivided / (needs.len() - served));
        undivided -= part;
        own += if is_own { part } else { 0 };
    }
    own + undivided
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_needs_are_met_in_full_and_large_ones_share_the_rest() {
        assert_eq!(share(1000, 50, vec![]), 1000);
        assert_eq!(share(1000, 50, vec![100, 200]), 700);
        assert_eq!(share(1000, 5000, vec![100, 200]), 700);
        assert_eq!(share(1000, 5000, vec![100, usize::MAX]), 450);
        assert_eq!(share(1000, 50, vec![5000, 5000]), 50);
        assert_eq!(share(90, usize::MAX, vec![40, 40]), 30);
    }
}
