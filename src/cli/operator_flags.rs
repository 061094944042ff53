//! The operator's flags, for experiments. The short help leaves them out.

use spilljoin_frames::ByteSize;
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_hhj::{Algorithm, Growth, Insertion, Optimisation, Victim};
use spilljoin_spill::SpillCompression;

use super::values::variant;
use crate::Tuning;
use crate::tuning::BUILD_SIDES;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "The operator, for experiments")]
pub struct OperatorFlags {
    /// The number of frames (blocks of memory for rows) that each worker may hold, from 8 up [default: derived from --memory]
    #[arg(long, value_name = "N", hide_short_help = true)]
    frames: Option<usize>,
    /// The size of a frame, from 4KiB up [default: 32KiB]
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    frame_size: Option<ByteSize>,
    /// How a round (one pass over the inputs, or over spilled rows) divides rows between memory and disk [default: dynamic-hybrid]
    #[arg(long, value_parser = variant::<Algorithm>(), hide_short_help = true)]
    algorithm: Option<Algorithm>,
    /// The input that the first round builds its hash table from; `auto` takes the smaller
    #[arg(long, value_name = "SIDE", default_value = "auto", value_parser = BUILD_SIDES, hide_short_help = true)]
    build: String,
    /// The number of partitions that the first round divides its rows into [default: 20, or more for a large input]
    #[arg(long, value_name = "N", hide_short_help = true)]
    partitions: Option<usize>,
    /// Give later rounds as many partitions as the first, instead of a number that suits their size
    #[arg(long, hide_short_help = true)]
    fixed_partitions: bool,
    /// How a row finds a frame: append:N, first-fit, first-fit:P%, best-fit, next-fit or random:P% [default: append:8]
    #[arg(long, value_name = "POLICY", hide_short_help = true)]
    insertion: Option<Insertion>,
    /// How many frames a spilled partition may hold [default: no-grow-no-steal]
    #[arg(long, value_name = "POLICY", value_parser = variant::<Growth>(), hide_short_help = true)]
    growth: Option<Growth>,
    /// Which partition spills next [default: largest-size]
    #[arg(long, value_name = "POLICY", value_parser = variant::<Victim>(), hide_short_help = true)]
    victim: Option<Victim>,
    /// The optimisations to switch off
    #[arg(long, value_name = "NAME[,…]", value_delimiter = ',', value_parser = variant::<Optimisation>(), hide_short_help = true)]
    disable: Vec<Optimisation>,
    /// How spilled rows are compressed; `auto` compresses them while the disk is the bottleneck
    #[arg(long, value_name = "CODEC", default_value_t, value_parser = variant::<SpillCompression>(), hide_short_help = true)]
    spill_compression: SpillCompression,
    /// Bypass the operating system's page cache when spilling
    #[arg(long, hide_short_help = true)]
    direct_io: bool,
    /// The seed of the hash function and the random policies [default: a new one for each run]
    #[arg(long, value_name = "N", hide_short_help = true)]
    seed: Option<u64>,
    /// Use only this many bits of the hash, to force collisions in tests
    #[arg(long, default_value_t = HASH_BITS, hide = true)]
    hash_bits: u32,
}

impl OperatorFlags {
    pub fn tuning(self) -> Tuning {
        // Only the flags that were given are passed on, since giving one makes a difference.
        let mut tuning =
            Tuning::new().build(self.build).spill_compression(self.spill_compression.to_string());
        if let Some(size) = self.frame_size {
            tuning = tuning.frame_size(size.0);
        }
        if let Some(algorithm) = self.algorithm {
            tuning = tuning.algorithm(algorithm.to_string());
        }
        if let Some(policy) = self.insertion {
            tuning = tuning.insertion(policy.to_string());
        }
        if let Some(policy) = self.growth {
            tuning = tuning.growth(policy.to_string());
        }
        if let Some(policy) = self.victim {
            tuning = tuning.victim(policy.to_string());
        }
        if let Some(count) = self.frames {
            tuning = tuning.frames(count);
        }
        if let Some(count) = self.partitions {
            tuning = tuning.partitions(count);
        }
        if self.fixed_partitions {
            tuning = tuning.fixed_partitions();
        }
        for optimisation in self.disable {
            tuning = tuning.disable(optimisation.to_string());
        }
        if self.direct_io {
            tuning = tuning.direct_io();
        }
        if let Some(seed) = self.seed {
            tuning = tuning.seed(seed);
        }
        tuning.hash_bits = Some(self.hash_bits);
        tuning
    }
}
