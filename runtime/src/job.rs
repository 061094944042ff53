//! A join as the user asks for it.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use spilljoin_formats::{
    Compression, Destination, Format, Inference, KeyCandidates, KeyOptions, Layout, OutputOptions,
    ReadOptions, Selection, Table,
};
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{ByteSize, JoinKind, Side, Sides};
use spilljoin_hhj::{MAX_BUDGET_BYTES, MIN_FRAME_SIZE, MIN_FRAMES, Policies, SpillCompression};
use strum::{Display, EnumString, VariantNames};

use crate::{ColumnList, Error, KeyList};

const MAX_FRAME_SIZE: u64 = 1 << 30;
const MAX_WORKERS: usize = 1024;

/// One input.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// A file, a directory, a glob, a named pipe or `-`.
    pub path: PathBuf,
    /// How to read it.
    pub options: ReadOptions,
}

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

/// Which sides must have each key at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
pub enum Cardinality {
    /// Both.
    #[strum(serialize = "1:1")]
    OneToOne,
    /// The left.
    #[strum(serialize = "1:m")]
    OneToMany,
    /// The right.
    #[strum(serialize = "m:1")]
    ManyToOne,
}

/// What a job does differently once an attempt has failed for want of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retry {
    /// One worker has all the memory, unless their number was given, and the output has little.
    pub with_one_worker: bool,
    /// Text is read to its end before its quoting is decided.
    pub checking_quoting: bool,
}

impl Retry {
    /// Adds what a failure asks for, and tells whether any of it is new.
    pub fn add(&mut self, more: Retry) -> bool {
        let before = *self;
        self.with_one_worker |= more.with_one_worker;
        self.checking_quoting |= more.checking_quoting;
        *self != before
    }
}

/// A join. Whatever is `None` is chosen by the plan.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Job {
    pub inputs: Sides<Source>,
    pub on: Vec<KeyList>,
    /// How the keys compare. Their names are filled in once the inputs' columns are known.
    pub keys: KeyOptions,
    pub kind: JoinKind,
    pub validate: Option<Cardinality>,
    /// The output's columns, or none for all.
    pub select: Vec<ColumnList>,
    pub suffix: String,
    /// Without one, rows are only counted.
    pub output: Option<Destination>,
    pub output_format: Option<Format>,
    pub compression: Option<Compression>,
    pub inference: Option<Inference>,
    pub escape_formulas: bool,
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
    pub seed: Option<u64>,
    /// Has the report tell each side's matched rows and hottest keys, which takes some more work.
    pub details: bool,
    /// Fewer than the default force hash collisions, for tests.
    pub hash_bits: u32,
    pub retry: Retry,
}

impl Job {
    /// An inner join, to standard output, with every default.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>, on: Vec<KeyList>) -> Self {
        let source = |path| Source { path, options: ReadOptions::default() };
        Self {
            inputs: Sides { left: source(left.into()), right: source(right.into()) },
            on,
            keys: KeyOptions::default(),
            kind: JoinKind::Inner,
            validate: None,
            select: Vec::new(),
            suffix: "_right".into(),
            output: Some(Destination::Stdout),
            output_format: None,
            compression: None,
            inference: None,
            escape_formulas: false,
            memory: None,
            workers: None,
            spill_dirs: Vec::new(),
            max_spill: None,
            spill_compression: SpillCompression::Auto,
            direct_io: false,
            exchange: Exchange::Auto,
            build: None,
            frames: None,
            frame_size: 32 << 10,
            policies: Policies::default(),
            seed: None,
            details: false,
            hash_bits: HASH_BITS,
            retry: Retry::default(),
        }
    }

    /// Refuses a job that contradicts itself.
    pub fn check(&self) -> Result<(), Error> {
        if let Some(keys) = self.on.iter().map(KeyList::known_length).sum() {
            self.check_key_types(keys)?;
        }
        let budget = (self.frames.unwrap_or(0) as u64).saturating_mul(self.frame_size);
        let problem = if self.on.is_empty() {
            "no key is given; name one with --on".into()
        } else if let Some(problem) =
            Side::BOTH.iter().find_map(|&side| self.inputs[side].options.contradiction())
        {
            problem.into()
        } else if self.suffix.is_empty() {
            "--suffix is empty, so it cannot make a name unique".into()
        } else if Side::BOTH.iter().all(|&side| self.inputs[side].path == Path::new("-")) {
            "only one input can be standard input".into()
        } else if self.workers.is_some_and(|workers| !(1..=MAX_WORKERS).contains(&workers)) {
            format!("--workers must be from 1 to {MAX_WORKERS}")
        } else if self.frames.is_some_and(|frames| frames < MIN_FRAMES) || budget > MAX_BUDGET_BYTES {
            format!(
                "--frames must be at least {MIN_FRAMES}, and hold less than {} in all",
                ByteSize(MAX_BUDGET_BYTES + 1)
            )
        } else if !(MIN_FRAME_SIZE as u64..=MAX_FRAME_SIZE).contains(&self.frame_size) {
            format!(
                "--frame-size must be from {} to {}",
                ByteSize(MIN_FRAME_SIZE as u64),
                ByteSize(MAX_FRAME_SIZE)
            )
        } else if self.policies.partitions.is_some_and(|partitions| partitions < 2) {
            "--partitions must be at least 2".into()
        } else if let (Some(dir @ Destination::Directory(_)), None) = (&self.output, self.output_format) {
            return dir.check_path(None).map_err(Error::Invalid);
        } else {
            return self.output_options(None).map(drop);
        };
        Err(Error::Invalid(problem))
    }

    /// Whether a side must have each key at most once.
    pub fn is_unique(&self, side: Side) -> bool {
        let other_only = if side == Side::Left { Cardinality::ManyToOne } else { Cardinality::OneToMany };
        self.validate.is_some_and(|rule| rule != other_only)
    }

    fn check_key_types(&self, keys: usize) -> Result<(), Error> {
        match self.keys.types.len() {
            types if types > 1 && types != keys && keys > 0 => Err(Error::Invalid(format!(
                "--key-type has {types} values for {keys} key(s); give one, or one for each key"
            ))),
            _ => Ok(()),
        }
    }

    /// What a side's key columns may be, which helps to find its header.
    pub fn key_candidates(&self, side: Side) -> Vec<KeyCandidates> {
        self.on.iter().filter_map(|keys| keys.candidates(side)).collect()
    }

    /// How the rows of these tables, complete, become the result.
    pub fn layout(&self, mut tables: Sides<Table>) -> Result<Layout, Error> {
        let mut keys = self.keys.clone();
        for list in &self.on {
            keys.names.extend(list.resolve(&tables)?);
        }
        self.check_key_types(keys.names.len())?;
        for side in Side::BOTH {
            let names: Vec<_> = keys.names.iter().map(|names| names[side].as_str()).collect();
            tables[side].complete(&names)?;
        }
        if keys.names.is_empty() {
            return Err(Error::NoSharedColumn { left: tables.left.name, right: tables.right.name });
        }
        let output = self.output_options(tables.left.format)?;
        let layout =
            |selection| Layout::new(tables.clone(), &keys, self.kind, &selection, &self.suffix, output);
        let exist = |names: &[String]| layout(Selection::Count(names.to_vec())).is_ok();
        let select: Vec<_> = self.select.iter().flat_map(|list| list.resolve(exist)).cloned().collect();
        Ok(layout(match self.output {
            None => Selection::Count(select),
            Some(_) if select.is_empty() => Selection::All,
            Some(_) => Selection::Named(select),
        })?)
    }

    fn output_options(&self, left: Option<Format>) -> Result<OutputOptions, Error> {
        let destination = self.output.as_ref().unwrap_or(&Destination::Stdout);
        let options = destination
            .options(self.output_format, self.compression, left.unwrap_or(Format::Csv))
            .map_err(Error::Invalid)?;
        if self.escape_formulas && !matches!(options.format, Format::Csv | Format::Tsv) {
            return Err(Error::Invalid(format!(
                "--escape-formulas is for CSV and TSV output, not {}",
                options.format
            )));
        }
        Ok(OutputOptions { escape_formulas: self.escape_formulas, ..options })
    }
}
