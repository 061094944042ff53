//! A join or a query as the user asks for it.

mod check;
mod column_usage;
mod conditions;
mod logical;
mod query;
mod query_size;
mod source;
mod stores;

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Compression, Format, ReadOptions};
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{JoinKind, Side};
use spilljoin_hhj::Policies;
pub use spilljoin_query::{AsOfOptions, ColumnList, Expressions, KeyList};
use spilljoin_sink::Destination;
use spilljoin_spill::SpillCompression;
use spilljoin_storage::StoreAccess;
use spilljoin_types::{Inference, KeyOptions};
use strum::{Display, EnumString, VariantNames};

pub use self::query::Query;
pub use self::source::Source;
use crate::cardinality::Cardinality;
use crate::error::Retry;

/// The most workers in one process.
pub(crate) const MAX_WORKERS: usize = 1024;
/// The most slices of a resumable job.
pub const MAX_SLICES: usize = 10_000;
const DEFAULT_FRAME_SIZE: u64 = 32 << 10;

/// How rows get to the worker that joins them.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Exchange {
    /// Broadcast if that is cheaper; otherwise by hash, with hot keys spread.
    #[default]
    Auto,
    /// Both sides go to the worker that their key's hash names.
    Hash,
    /// The build side goes to every worker, and the probe side stays where it was read.
    Broadcast,
}

/// Asks for a job to be committed slice by slice.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Resumable {
    /// How many, unless the inputs are to decide.
    pub slices: Option<usize>,
}

/// A join of two inputs, or a query. Whatever is `None` is chosen by the plan.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Job {
    /// The left and the right, or else those of the query, in the order in which it names them.
    pub inputs: Vec<Source>,
    /// A query takes the place of all the fields from `on` to `keeps_order`, but for `keys`.
    pub query: Option<Query>,
    pub on: Vec<KeyList>,
    /// How the keys compare. Their names are filled in once the inputs' columns are known.
    pub keys: KeyOptions,
    pub expressions: Expressions,
    pub as_of: AsOfOptions,
    pub kind: JoinKind,
    pub validate: Option<Cardinality>,
    /// The output's columns, or none for all.
    pub select: Vec<ColumnList>,
    pub suffix: String,
    /// The name of a last column that tells which sides each row has.
    pub indicator: Option<String>,
    /// Whether the result has the order of the left input.
    pub keeps_order: bool,
    /// Without an output, rows are only counted.
    pub output: Option<Destination>,
    /// The columns whose values name the folders of a directory.
    pub partition_by: Vec<String>,
    pub output_format: Option<Format>,
    pub compression: Option<Compression>,
    pub inference: Option<Inference>,
    pub escape_formulas: bool,
    pub resumable: Option<Resumable>,
    pub access: StoreAccess,
    /// Has the job make its plan and run nothing.
    pub only_plans: bool,
    /// The cap on each process's resident memory.
    pub memory: Option<u64>,
    pub workers: Option<usize>,
    pub spill_dirs: Vec<PathBuf>,
    pub max_spill: Option<u64>,
    pub spill_compression: SpillCompression,
    pub direct_io: bool,
    pub exchange: Exchange,
    pub build: Option<Side>,
    pub frames: Option<usize>,
    pub frame_size: u64,
    pub policies: Policies,
    /// Whether the user set up the operator. It then runs as the paper has it, whatever the inputs' sizes.
    pub is_tuned: bool,
    pub seed: Option<u64>,
    /// Has the report tell each side's matched rows and hottest keys, which takes some more work.
    pub details: bool,
    /// Fewer than the default force hash collisions, for tests.
    pub hash_bits: u32,
    pub retry: Retry,
    /// Whether text may get its columns and types from its first rows. Only a job that can start over is told so.
    pub guesses_types: bool,
    /// Whether a range of text may take its start from the lines just before it. The same holds for this.
    pub trusts_rows: bool,
    /// What `now()` and `current_date` give, on every node and in every attempt.
    pub start: SystemTime,
    /// Whether the `name=value` folders before a glob's first wildcard are no columns, as in the slices that it resumes.
    pub skips_spelled_partitions: bool,
}

impl Job {
    /// An inner join, to standard output, with every default.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>, on: Vec<KeyList>) -> Self {
        let source = |path: PathBuf| Source::new(&path, ReadOptions::default());
        Self {
            inputs: vec![source(left.into()), source(right.into())],
            query: None,
            on,
            keys: KeyOptions::default(),
            expressions: Expressions::default(),
            as_of: AsOfOptions::default(),
            kind: JoinKind::Inner,
            indicator: None,
            keeps_order: false,
            validate: None,
            select: Vec::new(),
            suffix: "_right".into(),
            output: Some(Destination::Stdout),
            partition_by: Vec::new(),
            output_format: None,
            compression: None,
            inference: None,
            escape_formulas: false,
            resumable: None,
            access: StoreAccess::default(),
            only_plans: false,
            memory: None,
            workers: None,
            spill_dirs: Vec::new(),
            max_spill: None,
            spill_compression: SpillCompression::Auto,
            direct_io: false,
            exchange: Exchange::Auto,
            build: None,
            frames: None,
            frame_size: DEFAULT_FRAME_SIZE,
            policies: Policies::default(),
            is_tuned: false,
            seed: None,
            details: false,
            hash_bits: HASH_BITS,
            retry: Retry::default(),
            guesses_types: false,
            trusts_rows: false,
            start: SystemTime::now(),
            skips_spelled_partitions: false,
        }
    }

    /// The output directory, if the job is resumable.
    pub fn resume_dir(&self) -> Option<&Path> {
        match (&self.output, self.resumable) {
            (Some(Destination::Directory(dir)), Some(_)) => Some(dir),
            _ => None,
        }
    }

    /// Whether nothing of it is seen or kept before its end, and all its inputs can be read again.
    pub fn can_start_over(&self) -> bool {
        let is_hidden = match &self.output {
            Some(Destination::File(path)) => path.symlink_metadata().map_or(true, |old| old.is_file()),
            Some(Destination::Directory(_)) | None => true,
            Some(Destination::Stdout | Destination::Caller) => false,
        };
        let has_only_files = !self.inputs.iter().any(|input| input.pipe.is_some() || input.is_pipe());
        is_hidden && has_only_files && self.resumable.is_none() && !self.only_plans
    }

    /// The time for `now()`, unless the job is resumable: each of its runs would have another.
    pub(crate) fn usable_start(&self) -> Option<SystemTime> {
        self.resumable.is_none().then_some(self.start)
    }

    /// The spill directories are meant for the nodes, and may not exist where the job is led from.
    pub fn leader_scratch_dir(&self) -> PathBuf {
        let existing = self.spill_dirs.iter().find(|dir| dir.is_dir());
        existing.cloned().unwrap_or_else(spilljoin_platform::default_spill_dir)
    }

    /// Whether a side must have each key at most once.
    pub fn is_unique(&self, side: Side) -> bool {
        self.validate.is_some_and(|rule| rule.is_unique(side))
    }

    /// One of the two inputs of a job that is no query.
    pub fn input(&self, side: Side) -> &Source {
        &self.inputs[side.position()]
    }

    /// The side of an input, unless the job is a query.
    pub(crate) fn side_of(&self, input: usize) -> Option<Side> {
        Side::BOTH.get(input).copied().filter(|_| self.query.is_none())
    }

    /// Whether an input is scanned more than once.
    pub fn is_read_twice(&self, input: usize) -> bool {
        match &self.query {
            Some(query) => query.scans[input] > 1,
            None => self.side_of(input).is_some_and(|side| self.is_unique(side)),
        }
    }
}
