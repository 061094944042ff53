//! Describing a join, and running it.

use std::path::PathBuf;
use std::sync::Arc;

use spilljoin_formats::{BatchChannel, Destination};
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{ColumnList, Handover, Job, KeyList};

use crate::{Batches, Error, How, Input, Monitor};

/// A join of two inputs, run on threads of this process.
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    job: Job,
    inputs: Sides<Input>,
    monitor: Option<Monitor>,
}

impl Join {
    /// An inner join. Each input is a file, a directory or a glob.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>) -> Self {
        Self::of(Input::path(left), Input::path(right))
    }

    /// An inner join of any two inputs.
    pub fn of(left: Input, right: Input) -> Self {
        Self { job: Job::new("", "", Vec::new()), inputs: Sides { left, right }, monitor: None }
    }

    /// Adds a key, by its column's name on each side.
    pub fn on(mut self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.job.on.push(KeyList::exact(Sides { left: left.into(), right: right.into() }));
        self
    }

    /// Sets which rows are returned.
    pub fn how(mut self, how: How) -> Self {
        self.job.kind = how.kind();
        self
    }

    /// Makes null keys match each other.
    pub fn nulls_equal(mut self) -> Self {
        self.job.keys.nulls_equal = true;
        self
    }

    /// Compares text keys after Unicode case folding.
    pub fn ignore_case(mut self) -> Self {
        self.job.keys.ignore_case = true;
        self
    }

    /// Compares text keys without their outer white space.
    pub fn trim(mut self) -> Self {
        self.job.keys.trim = true;
        self
    }

    /// Sets the result's columns, by their output names. Others are not read, sent or spilled.
    pub fn select(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.job.select = columns.into_iter().map(|name| ColumnList::exact(name.into())).collect();
        self
    }

    /// Sets what is added to a right column's name until it is unique, in place of `_right`.
    pub fn suffix(mut self, suffix: impl Into<String>) -> Self {
        self.job.suffix = suffix.into();
        self
    }

    /// Sets the bytes that the join plans for, in place of half of what is free. Whatever the
    /// program holds besides, or its allocator keeps, comes on top.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.job.memory = Some(bytes);
        self
    }

    /// Sets the number of worker threads, in place of one for each core that the memory allows.
    pub fn workers(mut self, count: usize) -> Self {
        self.job.workers = Some(count);
        self
    }

    /// Adds a directory to spill to, in place of a temporary one.
    pub fn spill_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.job.spill_dirs.push(dir.into());
        self
    }

    /// Lets a monitor watch and cancel the join, and gives it the report.
    pub fn monitor(mut self, monitor: &Monitor) -> Self {
        self.monitor = Some(monitor.clone());
        self
    }

    /// Writes the result to a file, in the format that its extension names, or to part files in a
    /// directory. Gives the number of rows.
    pub fn write(self, path: impl Into<PathBuf>) -> Result<u64, Error> {
        self.run(Some(Destination::of_path(path.into())), None)
    }

    /// Gives the number of rows in the result.
    pub fn count(self) -> Result<u64, Error> {
        self.run(None, None)
    }

    /// Starts the join, and gives its result as Arrow batches once the inputs have been opened. The join
    /// waits while nobody takes its batches. Text columns are strings, and dictionaries come as their values.
    pub fn batches(mut self) -> Result<Batches, Error> {
        let ((channel, batches), monitor) =
            (BatchChannel::new(), self.monitor.get_or_insert_default().clone());
        Batches::start(batches, monitor, move || self.run(Some(Destination::Caller), Some(Arc::new(channel))))
    }

    fn run(self, output: Option<Destination>, channel: Option<Arc<BatchChannel>>) -> Result<u64, Error> {
        let (mut job, mut handover) =
            (Job { output, ..self.job }, Handover { output: channel, ..Handover::default() });
        for side in Side::BOTH {
            (job.inputs[side], handover.inputs[side]) = self.inputs[side].open(side)?;
        }
        let monitor = self.monitor.unwrap_or_default();
        let report = spilljoin_runtime::run_with(&job, handover, monitor.start()).map_err(Error::new)?;
        Ok(monitor.finish(report))
    }
}
