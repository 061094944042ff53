//! Everything that can be chosen about the operator.

use serde::{Deserialize, Serialize};
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{Returns, Side};
use strum::{Display, EnumString, VariantArray, VariantNames};

use spilljoin_spill::SpillConfig;

use crate::{Growth, Insertion, Victim};

/// The smallest budget.
pub const MIN_FRAMES: usize = 8;
/// The smallest frame.
pub const MIN_FRAME_SIZE: usize = 4096;
/// The largest budget: the table links rows by their position, in the bits that held the hash.
pub const MAX_BUDGET_BYTES: u64 = (1 << HASH_BITS) - 1;

/// One worker's join.
#[derive(Clone, Debug)]
pub struct Config {
    /// Which rows to return.
    pub returns: Returns,
    /// The input that arrives first.
    pub build: Side,
    /// The budget, from [`MIN_FRAMES`] up.
    pub frames: usize,
    /// The most frames that the budget may be raised to.
    pub most_frames: usize,
    /// The bytes in a frame, from [`MIN_FRAME_SIZE`] up.
    pub frame_size: usize,
    /// A guess at the build input's bytes. Only the static algorithms use it.
    pub build_estimate: Option<u64>,
    /// Seeds the random policies.
    pub seed: u64,
    /// The design choices.
    pub policies: Policies,
    /// Where and how to spill.
    pub spill: SpillConfig,
}

/// The design choices that the paper studies. The defaults are its recommendations.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Policies {
    /// How a round divides its input between memory and disk.
    pub algorithm: Algorithm,
    /// The first round's number of partitions.
    pub partitions: Option<usize>,
    /// Whether later rounds keep the first round's number, in place of Shapiro's.
    pub fixed_partitions: bool,
    /// How a row finds a frame.
    pub insertion: Insertion,
    /// How many frames a spilled partition may hold.
    pub growth: Growth,
    /// Which partition spills next.
    pub victim: Victim,
    /// The optimisations that are switched off.
    pub disabled: Vec<Optimisation>,
}

impl Policies {
    /// Whether an optimisation is on.
    pub fn uses(&self, optimisation: Optimisation) -> bool {
        !self.disabled.contains(&optimisation)
    }
}

/// How a round divides its input between memory and disk.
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
pub enum Algorithm {
    /// Every partition starts in memory, and victims are chosen as frames run out.
    #[default]
    DynamicHybrid,
    /// One partition, sized in advance to fill memory, stays; the others go to disk.
    Hybrid,
    /// Every partition goes to disk.
    Grace,
    /// One partition fills memory, and all other rows wait on disk for the next round.
    Simple,
    /// No partitions: each memory-sized block of one input meets all of the other.
    NestedLoop,
    /// No partitions and no disk: each probe row is looked up in an ordered index of the build input.
    IndexedNestedLoop,
}

/// A technique that can be switched off, to measure what it is worth.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantArray, VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Optimisation {
    /// A spilled pair builds on its smaller side.
    RoleReversal,
    /// Spilled partitions that fit are read back when the build input ends.
    Reload,
    /// Near the end of a build input of known size, the victim is the one that just makes room.
    BestMatch,
    /// A spilled pair that fits in memory is not partitioned.
    InMemoryRounds,
    /// A Bloom filter of build keys drops probe rows before they are sent or spilled.
    KeyFilter,
}
