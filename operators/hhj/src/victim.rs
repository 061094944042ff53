//! Victim selection: which resident partition spills when frames run out.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

/// Which resident partition spills next.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Victim {
    /// The one with the most bytes.
    #[default]
    LargestSize,
    /// The one with the most rows.
    LargestRecords,
    /// The one that needs the frame, or the largest if that one is empty.
    LargestSizeSelf,
    /// The middle one by bytes.
    MedianSize,
    /// The middle one by rows.
    MedianRecords,
    /// The one with the fewest bytes.
    SmallestSize,
    /// The one with the fewest rows.
    SmallestRecords,
    /// The one that needs the frame, or the smallest if that one is empty.
    SmallestSizeSelf,
    /// Any.
    Random,
    /// The smallest until more than half have spilled, then the largest.
    HalfEmpty,
    /// The one with the least unused room in its frames.
    LeastFragmentation,
    /// The smallest and the largest in turn.
    LowHigh,
    /// The one with the fewest rows among those at least 80% as large as the largest.
    RecordSizeRatio,
}

/// The measures of a resident partition that holds at least one frame, and so could be the victim.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PartitionSize {
    pub partition: usize,
    pub bytes: u64,
    pub rows: u64,
    pub unused_bytes: u64,
}

/// What a policy may know besides the candidates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shortage {
    /// The partition that needs a frame, if it is not the table that does.
    pub inserting: Option<usize>,
    pub spilled: usize,
    pub partitions: usize,
}

impl Victim {
    /// The partition to spill, unless there are no candidates.
    pub(crate) fn choose(
        self,
        candidates: &[PartitionSize],
        at: Shortage,
        rng: &mut fastrand::Rng,
    ) -> Option<usize> {
        let all = || candidates.iter().copied();
        let largest = all().max_by_key(|c| c.bytes);
        let smallest = all().min_by_key(|c| c.bytes);
        let own = all().find(|c| Some(c.partition) == at.inserting);
        let median = |measure: fn(&PartitionSize) -> u64| {
            let mut sorted = candidates.to_vec();
            sorted.sort_by_key(measure);
            sorted.get(sorted.len() / 2).copied()
        };
        let chosen = match self {
            Victim::LargestSize => largest,
            Victim::LargestRecords => all().max_by_key(|c| c.rows),
            Victim::LargestSizeSelf => own.or(largest),
            Victim::MedianSize => median(|c| c.bytes),
            Victim::MedianRecords => median(|c| c.rows),
            Victim::SmallestSize => smallest,
            Victim::SmallestRecords => all().min_by_key(|c| c.rows),
            Victim::SmallestSizeSelf => own.or(smallest),
            Victim::Random => rng.choice(all()),
            Victim::HalfEmpty if at.spilled * 2 > at.partitions => largest,
            Victim::HalfEmpty => smallest,
            Victim::LeastFragmentation => all().min_by_key(|c| c.unused_bytes),
            Victim::LowHigh if at.spilled % 2 == 1 => largest,
            Victim::LowHigh => smallest,
            Victim::RecordSizeRatio => {
                let most = largest?.bytes;
                let within_80_percent = all().filter(|c| c.bytes * 5 >= most * 4);
                within_80_percent.min_by_key(|c| c.rows)
            }
        };
        Some(chosen?.partition)
    }
}

/// Best match: once one partition could make room for all the `remaining` bytes of the build input,
/// the one closest to that size spills, so that no more goes to disk than must.
pub(crate) fn best_match(candidates: &[PartitionSize], remaining: u64) -> Option<usize> {
    if candidates.iter().all(|c| c.bytes < remaining) {
        return None;
    }
    Some(candidates.iter().min_by_key(|c| c.bytes.abs_diff(remaining))?.partition)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each partition is the extreme or the middle by one measure only.
    fn candidates() -> Vec<PartitionSize> {
        let measures = [
            (1000, 30, 9), // 0: most bytes
            (300, 90, 9),  // 1: most rows
            (500, 70, 9),  // 2: median bytes
            (200, 50, 9),  // 3: median rows
            (100, 60, 9),  // 4: fewest bytes
            (600, 10, 9),  // 5: fewest rows
            (400, 80, 1),  // 6: least unused
            (800, 20, 9),  // 7: fewest rows among the large
            (700, 40, 9),
        ];
        let candidate =
            |(partition, (bytes, rows, unused_bytes))| PartitionSize { partition, bytes, rows, unused_bytes };
        measures.into_iter().enumerate().map(candidate).collect()
    }

    fn choice(policy: &str, inserting: usize, spilled: usize, seed: u64) -> usize {
        let at = Shortage { inserting: Some(inserting), spilled, partitions: 20 };
        policy
            .parse::<Victim>()
            .unwrap()
            .choose(&candidates(), at, &mut fastrand::Rng::with_seed(seed))
            .unwrap()
    }

    #[test]
    fn each_measure_picks_its_own_partition() {
        let policies = "largest-size largest-records median-size median-records smallest-size \
                        smallest-records least-fragmentation record-size-ratio";
        for (expected, policy) in policies.split(' ').enumerate() {
            assert_eq!(choice(policy, 8, 0, 0), expected, "{policy}");
        }
    }

    #[test]
    fn self_policies_spill_the_inserting_partition_if_it_has_frames() {
        assert_eq!([8, 15].map(|own| choice("largest-size-self", own, 0, 0)), [8, 0]);
        assert_eq!([8, 15].map(|own| choice("smallest-size-self", own, 0, 0)), [8, 4]);
    }

    #[test]
    fn half_empty_turns_to_the_largest_past_half() {
        assert_eq!([10, 11].map(|spilled| choice("half-empty", 8, spilled, 0)), [4, 0]);
    }

    #[test]
    fn low_high_alternates() {
        assert_eq!([0, 1, 2, 3].map(|spilled| choice("low-high", 8, spilled, 0)), [4, 0, 4, 0]);
    }

    #[test]
    fn random_reaches_every_candidate() {
        let chosen: std::collections::BTreeSet<_> =
            (0..200).map(|seed| choice("random", 8, 0, seed)).collect();
        assert_eq!(chosen.len(), candidates().len());
    }

    #[test]
    fn best_match_waits_until_one_partition_covers_the_rest() {
        assert_eq!(best_match(&candidates(), 1001), None);
        assert_eq!(best_match(&candidates(), 290), Some(1));
    }
}
