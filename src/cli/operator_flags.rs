//! The operator's flags, for experiments. The short help leaves them out.

use spilljoin_frames::ByteSize;
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_hhj::{Algorithm, Growth, Insertion, Optimisation, Policies, SpillCompression, Victim};
use spilljoin_runtime::Job;

use super::flags::choice;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "The operator, for experiments")]
pub struct OperatorFlags {
    /// Each worker's join budget, from 8 frames up [default: derived from --memory]
    #[arg(long, value_name = "N", hide_short_help = true)]
    frames: Option<usize>,
    /// The size of a frame, from 4KiB up
    #[arg(long, value_name = "SIZE", default_value = "32KiB", hide_short_help = true)]
    frame_size: ByteSize,
    /// How a round divides its input between memory and disk
    #[arg(long, default_value_t, value_parser = choice::<Algorithm>(), hide_short_help = true)]
    algorithm: Algorithm,
    /// The side that the first round builds on; `auto` takes the smaller
    #[arg(long, value_name = "SIDE", default_value = "auto", value_parser = ["auto", "left", "right"], hide_short_help = true)]
    build: String,
    /// The first round's number of partitions [default: 20]
    #[arg(long, value_name = "N", hide_short_help = true)]
    partitions: Option<usize>,
    /// Later rounds have the first round's number of partitions, in place of Shapiro's
    #[arg(long, hide_short_help = true)]
    fixed_partitions: bool,
    /// How a row finds a frame: append:N, first-fit, first-fit:P%, best-fit, next-fit or random:P%
    #[arg(long, value_name = "POLICY", default_value_t, hide_short_help = true)]
    insertion: Insertion,
    /// How many frames a spilled partition may hold
    #[arg(long, value_name = "POLICY", default_value_t, value_parser = choice::<Growth>(), hide_short_help = true)]
    growth: Growth,
    /// Which partition spills next
    #[arg(long, value_name = "POLICY", default_value_t, value_parser = choice::<Victim>(), hide_short_help = true)]
    victim: Victim,
    /// Optimisations to switch off
    #[arg(long, value_name = "NAME[,…]", value_delimiter = ',', value_parser = choice::<Optimisation>(), hide_short_help = true)]
    disable: Vec<Optimisation>,
    /// Whether spilled rows are compressed; `auto` does so while the disk is the slower part
    #[arg(long, value_name = "CODEC", default_value_t, value_parser = choice::<SpillCompression>(), hide_short_help = true)]
    spill_compression: SpillCompression,
    /// Spill without the page cache
    #[arg(long, hide_short_help = true)]
    direct_io: bool,
    /// Seeds the hash function and the random policies [default: fresh for each job]
    #[arg(long, value_name = "N", hide_short_help = true)]
    seed: Option<u64>,
    /// Narrows the hash, to force collisions in tests
    #[arg(long, default_value_t = HASH_BITS, hide = true)]
    hash_bits: u32,
}

impl OperatorFlags {
    pub fn apply(self, job: Job) -> Job {
        let Self {
            algorithm,
            partitions,
            fixed_partitions,
            insertion,
            growth,
            victim,
            disable: disabled,
            ..
        } = self;
        Job {
            frames: self.frames,
            frame_size: self.frame_size.0,
            build: self.build.parse().ok(),
            policies: Policies {
                algorithm,
                partitions,
                fixed_partitions,
                insertion,
                growth,
                victim,
                disabled,
            },
            spill_compression: self.spill_compression,
            direct_io: self.direct_io,
            seed: self.seed,
            hash_bits: self.hash_bits,
            ..job
        }
    }
}
