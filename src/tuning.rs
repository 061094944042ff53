//! The settings of the join's algorithm, for experiments.

use spilljoin_hhj::Policies;
use spilljoin_runtime::Job;

use crate::{Error, names};

/// How a join does its work. These settings change its speed and its use of the disk, never its result.
///
/// The defaults are those that "Design Trade-offs for a Robust Dynamic Hybrid Hash Join" (Jahangiri, Carey
/// and Freytag) recommends. Policies are given by the names that `spilljoin join --help` lists.
///
/// A worker holds rows in blocks of memory called frames. In a round, it divides the rows of one input,
/// the build side, into partitions, and looks up the other input's rows in them. Partitions that do not
/// fit in memory spill to disk, and are joined in later rounds.
///
/// By default the join also suits itself to its inputs: workers share tables that fit in memory, and a large
/// input gets more partitions. Setting the frames, the algorithm or any of its policies turns that off.
///
/// ```
/// use spilljoin::{Join, Tuning};
///
/// let tuning = Tuning::new().algorithm("grace").frames(64).seed(7);
/// let join = Join::new("examples/orders.csv", "examples/customers.csv").on("customer_id", "customer_id");
/// assert_eq!(join.tuning(tuning).count()?, 3);
/// # Ok::<(), spilljoin::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Tuning {
    exchange: Option<String>,
    frames: Option<usize>,
    frame_size: Option<u64>,
    algorithm: Option<String>,
    build: Option<String>,
    partitions: Option<usize>,
    fixed_partitions: bool,
    insertion: Option<String>,
    growth: Option<String>,
    victim: Option<String>,
    disabled: Vec<String>,
    spill_compression: Option<String>,
    direct_io: bool,
    seed: Option<u64>,
    /// Fewer bits than the default force hash collisions. Only a hidden flag sets this, for tests.
    pub(crate) hash_bits: Option<u32>,
}

/// The values of [`Tuning::build`].
pub(crate) const BUILD_SIDES: [&str; 3] = ["auto", "left", "right"];

impl Tuning {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how rows get to the workers: `auto`, `hash` or `broadcast`.
    pub fn exchange(mut self, name: impl Into<String>) -> Self {
        self.exchange = Some(name.into());
        self
    }

    /// Sets the number of frames that each worker may hold, from 8 up, in place of what the memory allows.
    pub fn frames(mut self, count: usize) -> Self {
        self.frames = Some(count);
        self
    }

    /// Sets the bytes in a frame, from 4 KiB up, in place of 32 KiB.
    pub fn frame_size(mut self, bytes: u64) -> Self {
        self.frame_size = Some(bytes);
        self
    }

    /// Sets how a round divides its input between memory and disk, such as `dynamic-hybrid` or `grace`.
    pub fn algorithm(mut self, name: impl Into<String>) -> Self {
        self.algorithm = Some(name.into());
        self
    }

    /// Sets the first round's build side: `left`, `right`, or `auto` for the smaller input.
    pub fn build(mut self, side: impl Into<String>) -> Self {
        self.build = Some(side.into());
        self
    }

    /// Sets the first round's number of partitions, from 2 up.
    pub fn partitions(mut self, count: usize) -> Self {
        self.partitions = Some(count);
        self
    }

    /// Gives later rounds as many partitions as the first, in place of a number that suits their size.
    pub fn fixed_partitions(mut self) -> Self {
        self.fixed_partitions = true;
        self
    }

    /// Sets how a row finds a frame in its partition, such as `append:8` or `best-fit`.
    pub fn insertion(mut self, policy: impl Into<String>) -> Self {
        self.insertion = Some(policy.into());
        self
    }

    /// Sets how many frames a spilled partition may hold: `no-grow-no-steal` or `grow-steal`.
    pub fn growth(mut self, policy: impl Into<String>) -> Self {
        self.growth = Some(policy.into());
        self
    }

    /// Sets which partition spills next, such as `largest-size` or `random`.
    pub fn victim(mut self, policy: impl Into<String>) -> Self {
        self.victim = Some(policy.into());
        self
    }

    /// Switches off one more optimisation, such as `role-reversal` or `key-filter`.
    pub fn disable(mut self, optimisation: impl Into<String>) -> Self {
        self.disabled.push(optimisation.into());
        self
    }

    /// Sets how spilled rows are compressed: `none`, `lz4`, or `auto` for LZ4 while the disk is the bottleneck.
    pub fn spill_compression(mut self, name: impl Into<String>) -> Self {
        self.spill_compression = Some(name.into());
        self
    }

    /// Makes spill files bypass the operating system's page cache.
    pub fn direct_io(mut self) -> Self {
        self.direct_io = true;
        self
    }

    /// Seeds the hash function and the random policies, in place of a fresh seed for each join.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Writes these settings into a job that has the defaults.
    pub(crate) fn apply(&self, job: &mut Job) -> Result<(), Error> {
        if let Some(name) = &self.exchange {
            job.exchange = names::variant("exchange", name)?;
        }
        if let Some(name) = self.build.as_deref().filter(|&name| name != "auto") {
            job.build = Some(name.parse().map_err(|_| names::unknown("build side", name, &BUILD_SIDES))?);
        }
        if let Some(name) = &self.spill_compression {
            job.spill_compression = names::variant("spill compression", name)?;
        }
        job.policies = self.policies()?;
        job.is_tuned = self.sets_up_the_operator();
        job.frames = self.frames;
        job.frame_size = self.frame_size.unwrap_or(job.frame_size);
        job.direct_io = self.direct_io;
        job.seed = self.seed;
        job.hash_bits = self.hash_bits.unwrap_or(job.hash_bits);
        Ok(())
    }

    fn sets_up_the_operator(&self) -> bool {
        let names = [&self.algorithm, &self.insertion, &self.growth, &self.victim];
        let sizes = [self.frames.is_some(), self.frame_size.is_some(), self.partitions.is_some()];
        names.iter().any(|name| name.is_some())
            || sizes.contains(&true)
            || self.fixed_partitions
            || !self.disabled.is_empty()
    }

    fn policies(&self) -> Result<Policies, Error> {
        let mut policies = Policies {
            partitions: self.partitions,
            fixed_partitions: self.fixed_partitions,
            ..Policies::default()
        };
        if let Some(name) = &self.algorithm {
            policies.algorithm = names::variant("algorithm", name)?;
        }
        if let Some(name) = &self.insertion {
            policies.insertion = name
                .parse()
                .map_err(|expected| Error::usage(format!("unknown insertion policy {name:?}; {expected}")))?;
        }
        if let Some(name) = &self.growth {
            policies.growth = names::variant("growth policy", name)?;
        }
        if let Some(name) = &self.victim {
            policies.victim = names::variant("victim policy", name)?;
        }
        for name in &self.disabled {
            policies.disabled.push(names::variant("optimisation", name)?);
        }
        Ok(policies)
    }
}
