//! The number of partitions, and the split function that maps rows to them.

use spilljoin_frames::hash::{Remix, scale};

use crate::{Algorithm, Policies};

/// The paper's default for an input of unknown size, and its lower bound for any other.
pub const DEFAULT_PARTITIONS: usize = 20;

/// Shapiro's F: the memory that a frame of rows needs once it has a hash table.
pub const FUDGE: f64 = 1.3;

/// Shapiro's equation: the number of disk partitions for a build input and a memory of the given
/// sizes, both in frames.
pub fn shapiro(build: f64, memory: usize, fudge: f64) -> usize {
    ((build * fudge - memory as f64) / (memory as f64 - 1.0)).ceil().max(0.0) as usize
}

/// The high bits of a remixed hash that decide, in effect, whether it is in a static algorithm's resident
/// partition. The bits after them choose among the other partitions.
const RESIDENT_CHOICE_BITS: u32 = 20;

/// Maps a row's hash to its partition.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SplitFunction {
    remix: Remix,
    pub partitions: usize,
    /// Partitions from this one on are on disk from the start.
    pub first_spilled: usize,
    /// A static algorithm gives partition 0 the hashes below this. At 0, all get equal shares.
    resident_below: u64,
}

impl SplitFunction {
    /// The function for a round that has `memory` frames, and `build` frames of input if that is known.
    pub fn new(policies: &Policies, depth: u32, build: Option<f64>, memory: usize) -> Self {
        // Each partition needs a frame to spill through, and the table needs one.
        let most = memory - 1;
        let asked = policies.partitions.filter(|_| depth == 0 || policies.fixed_partitions);
        let on_disk = build.map(|build| shapiro(build, memory, FUDGE));
        // Partitions of equal shares.
        let equal = |count: usize, first_spilled: usize| Self {
            remix: Remix::partition(depth),
            partitions: count.min(most),
            first_spilled,
            resident_below: 0,
        };
        // One partition that is sized to fill memory, and `on_disk` others that share the rest.
        let with_resident = |on_disk: usize| {
            let on_disk = on_disk.min(most - 1);
            let share = build.map_or(0.0, |build| (memory - on_disk) as f64 / (build * FUDGE));
            Self { resident_below: (share * u64::MAX as f64) as u64, ..equal(on_disk + 1, 1) }
        };
        let at_least_default = |count: Option<usize>| count.unwrap_or(0).max(DEFAULT_PARTITIONS);
        match policies.algorithm {
            Algorithm::DynamicHybrid => {
                let sized = on_disk.filter(|_| depth > 0 && !policies.fixed_partitions);
                equal(asked.unwrap_or(at_least_default(sized.map(|on_disk| on_disk + 1))), usize::MAX)
            }
            Algorithm::Grace => equal(asked.unwrap_or(at_least_default(on_disk.map(|n| n + 1))), 0),
            Algorithm::Hybrid => {
                with_resident(asked.map(|count| count - 1).or(on_disk).unwrap_or(DEFAULT_PARTITIONS - 1))
            }
            Algorithm::Simple => with_resident(on_disk.unwrap_or(1).min(1)),
            Algorithm::NestedLoop | Algorithm::IndexedNestedLoop => equal(1, usize::MAX),
        }
    }

    /// The largest share of evenly spread keys that one spilled partition gets.
    pub fn spilled_share(&self) -> f64 {
        match self.resident_below {
            0 => 1.0 / self.partitions as f64,
            _ if self.partitions == 1 => 1.0,
            below => {
                let resident = below as f64 / u64::MAX as f64;
                resident.max((1.0 - resident) / (self.partitions - 1) as f64)
            }
        }
    }

    #[inline(always)]
    pub fn partition_of(&self, hash: u64) -> usize {
        let mixed = self.remix.apply(hash);
        if self.resident_below == 0 {
            scale(mixed, self.partitions)
        } else if mixed < self.resident_below || self.partitions == 1 {
            0
        } else {
            1 + scale(mixed << RESIDENT_CHOICE_BITS, self.partitions - 1)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapiros_equation_gives_the_papers_table() {
        let counts = [64, 128, 256, 512, 1024, 2048, 4096, 8192]
            .map(|megabytes| shapiro(f64::from(megabytes * 32), 128 * 32, FUDGE).max(2));
        assert_eq!(counts, [2, 2, 2, 5, 10, 20, 41, 83]);
    }

    #[test]
    fn twenty_is_the_default_and_the_minimum_where_the_frames_allow() {
        let count =
            |depth, build, memory| SplitFunction::new(&Policies::default(), depth, build, memory).partitions;
        assert_eq!(count(0, Some(1e6), 100), 20, "the first round takes no notice of sizes");
        assert_eq!(count(1, Some(200.0), 100), 20);
        assert_eq!(count(1, Some(4000.0), 100), 53);
        assert_eq!(count(0, None, 8), 7);
    }
}
