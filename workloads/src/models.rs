//! The paper's models. Sizes are in frames, keys are spread evenly, and both inputs are equally large.

pub use spilljoin_hhj::partition_count::shapiro;
use spilljoin_hhj::partition_count::{DEFAULT_PARTITIONS, FUDGE};

/// The fudge factor of the paper's simulator of ideal spilling.
const IDEAL_FUDGE: f64 = 1.4;

/// How many of `partitions` equal partitions stay in memory, given that each other needs a frame.
pub fn resident_partitions(build: f64, memory: usize, partitions: usize) -> usize {
    let fits = |&resident: &usize| {
        resident as f64 * build / partitions as f64 + (partitions - resident) as f64 <= memory as f64
    };
    (0..=partitions).rfind(fits).unwrap_or(0)
}

/// The partition-count simulation: the frames that both inputs spill over all rounds. Later rounds
/// keep the first's count if it is `fixed`, and otherwise take Shapiro's.
pub fn simulated_spill(build: f64, memory: usize, partitions: usize, fixed: bool) -> f64 {
    let spilled = partitions - resident_partitions(build, memory, partitions);
    let each = build / partitions as f64;
    let next = if fixed {
        partitions
    } else {
        (shapiro(each, memory, FUDGE) + 1).max(DEFAULT_PARTITIONS).min(memory)
    };
    if spilled == 0 {
        0.0
    } else {
        spilled as f64 * (2.0 * each + simulated_spill(each, memory, next, fixed))
    }
}

/// The build frames that a hybrid hash join spills over all rounds if it knows every size in advance.
pub fn ideal_spill(build: f64, memory: usize) -> f64 {
    let on_disk = shapiro(build, memory, IDEAL_FUDGE).min(memory);
    if on_disk == 0 {
        return 0.0;
    }
    let spilled = build - (memory - on_disk) as f64 / IDEAL_FUDGE;
    spilled + on_disk as f64 * ideal_spill(spilled / on_disk as f64, memory)
}

/// The frames that the first round's build phase writes, by the paper's formulas.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct BuildWrites {
    pub random: f64,
    pub sequential: f64,
}

/// The frames that each victim has when it is chosen. The paper counts resident partitions with a
/// maximum where it means a minimum.
fn victims(build: f64, memory: usize, partitions: usize) -> impl Iterator<Item = f64> {
    let resident = partitions.min((memory as f64 / (build / partitions as f64)) as usize);
    (0..partitions - resident).map(move |earlier| (memory - earlier) as f64 / (partitions - earlier) as f64)
}

/// Under No Grow-No Steal, a victim's frames go at once and the rest of its partition one by one.
pub fn no_grow_no_steal(build: f64, memory: usize, partitions: usize) -> BuildWrites {
    let rest = |victim: f64| (build / partitions as f64 - victim).max(0.0);
    BuildWrites {
        random: victims(build, memory, partitions).map(rest).sum(),
        sequential: victims(build, memory, partitions).sum(),
    }
}

/// Under Grow-Steal, a victim's frames go at once and are followed by a geometric series of chunks.
pub fn grow_steal(build: f64, memory: usize, partitions: usize) -> BuildWrites {
    let series = 1.0 / (1.0 - 1.0 / partitions as f64);
    BuildWrites {
        random: 0.0,
        sequential: victims(build, memory, partitions).map(|victim| victim * (1.0 + series)).sum(),
    }
}

#[cfg(test)]
mod tests {
    use spilljoin_hhj::{Growth, Optimisation, Policies, Stats};

    use super::*;
    use crate::experiments::{FRAME, Trial};
    use crate::generate::Wisconsin;

    const MEMORY: usize = 400;

    /// The operator's counters, and its build input in frames, for an input `ratio` times the memory.
    fn run(ratio: f64, policies: Policies) -> (Stats, f64) {
        let table = Wisconsin::small(0, 1).of_bytes(ratio * (MEMORY * FRAME) as f64);
        let policies = Policies { disabled: vec![Optimisation::Reload, Optimisation::KeyFilter], ..policies };
        let stats = Trial { policies, ..Trial::new(table, (MEMORY * FRAME) as f64) }
            .run(&std::env::temp_dir())
            .unwrap()
            .stats;
        // Frames are not quite full, and the table takes some too.
        let frames = stats.round_log[0].build_bytes as f64 / FRAME as f64 / 0.97;
        (stats, frames)
    }

    #[track_caller]
    fn assert_near(found: f64, model: f64, tolerance: f64) {
        assert!((found / model - 1.0).abs() <= tolerance, "{found} is not within {tolerance} of {model}");
    }

    #[test]
    fn the_no_grow_no_steal_formula_predicts_the_operators_writes() {
        for ratio in [2.2, 4.5, 9.0] {
            let (stats, frames) = run(ratio, Policies::default());
            let writes = stats.round_log[0].build_writes;
            let model = no_grow_no_steal(frames, MEMORY, 20);
            assert_near(writes.sequential_frames as f64, model.sequential, 0.12);
            assert_near(writes.random_writes as f64, model.random, 0.12);
        }
    }

    #[test]
    fn the_grow_steal_formula_holds_near_three_times_the_memory_and_falls_short_far_above() {
        let written = |ratio| {
            let (stats, frames) = run(ratio, Policies { growth: Growth::GrowSteal, ..Policies::default() });
            let writes = stats.round_log[0].build_writes;
            assert!(writes.random_writes * 5 < writes.sequential_frames, "{writes:?}");
            (
                (writes.sequential_frames + writes.random_writes) as f64,
                grow_steal(frames, MEMORY, 20).sequential,
            )
        };
        let near = written(3.5);
        let far = written(15.0);
        assert_near(near.0, near.1, 0.2);
        assert!(far.0 > 2.0 * far.1, "{far:?}");
    }

    #[test]
    fn the_simulation_predicts_the_operators_spill() {
        for (partitions, fixed_partitions) in [(2, true), (5, false), (20, false)] {
            let (stats, frames) =
                run(6.0, Policies { partitions: Some(partitions), fixed_partitions, ..Policies::default() });
            let spilled = (stats.build_writes.bytes + stats.probe_writes.bytes) as f64 / FRAME as f64 / 0.97;
            assert_near(spilled, simulated_spill(frames, MEMORY, partitions, fixed_partitions), 0.1);
        }
    }

    #[test]
    fn the_ideal_keeps_what_fits_with_its_fudge() {
        assert_eq!(ideal_spill(700.0, 1000), 0.0);
        assert_near(ideal_spill(2000.0, 1000), 2000.0 - 998.0 / 1.4, 1e-9);
    }
}
