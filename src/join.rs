//! The description of a join. The command turns its flags into one of these too.

use std::path::PathBuf;
use std::sync::Arc;

use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{ColumnList, Handover, Job, KeyList, Resumable};
use spilljoin_sink::{BatchChannel, Destination};

use crate::run::Run;
use crate::{
    Batches, Cardinality, Cluster, Compression, Direction, Error, How, Inference, Input, KeyType, Monitor,
    Tuning, names,
};

/// A join of two inputs.
///
/// Setting an option never fails. The options are checked when the join is run, and a wrong one is an
/// error of the kind [`Usage`](crate::ErrorKind::Usage).
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    /// The options that the runtime takes as they are. [`Join::to_job`] adds the others.
    job: Job,
    inputs: Sides<Input>,
    output_format: Option<String>,
    tuning: Tuning,
    cluster: Option<Cluster>,
    monitor: Option<Monitor>,
}

impl Join {
    /// An inner join. Each input is a file, a directory or a glob.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>) -> Self {
        Self::of(Input::path(left), Input::path(right))
    }

    /// An inner join of any two inputs.
    pub fn of(left: Input, right: Input) -> Self {
        Self {
            job: Job::new("", "", Vec::new()),
            inputs: Sides { left, right },
            output_format: None,
            tuning: Tuning::new(),
            cluster: None,
            monitor: None,
        }
    }

    /// Adds a key, by its column's name on each side.
    pub fn on(self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.on_list(KeyList::exact(Sides { left: left.into(), right: right.into() }))
    }

    /// Adds a key for every column name that both inputs have, as `--on '*'` does.
    pub fn on_shared_columns(self) -> Self {
        self.on_list(KeyList::parse("*"))
    }

    /// Adds keys whose names may depend on the inputs' columns, as those in one value of `--on` do.
    pub(crate) fn on_list(mut self, keys: KeyList) -> Self {
        self.job.on.push(keys);
        self
    }

    /// Lets only those left rows take part for which a SQL expression is true. If there are several, all must be.
    pub fn left_filter(mut self, expression: impl Into<String>) -> Self {
        self.job.expressions.filters.left.push(expression.into());
        self
    }

    /// The same for the right rows.
    pub fn right_filter(mut self, expression: impl Into<String>) -> Self {
        self.job.expressions.filters.right.push(expression.into());
        self
    }

    /// Adds a SQL expression that must be true of two rows for them to match, as SQL's `ON` does. In it, `l.` and
    /// `r.` name a column's side. The join then needs no key.
    pub fn condition(mut self, expression: impl Into<String>) -> Self {
        self.job.expressions.conditions.push(expression.into());
        self
    }

    /// Gives each left row at most one right row of its key: the last whose value in a column is at or before its
    /// own. The inputs need not be sorted, and the join needs no key.
    pub fn asof(self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.asof_list(KeyList::exact(Sides { left: left.into(), right: right.into() }))
    }

    /// The same, with names that may depend on the inputs' columns.
    pub(crate) fn asof_list(mut self, columns: KeyList) -> Self {
        self.job.as_of.columns = Some(columns);
        self
    }

    /// Sets where an as-of join looks, in place of backward.
    pub fn direction(mut self, direction: Direction) -> Self {
        self.job.as_of.direction = Some(direction.inner());
        self
    }

    /// Sets the greatest distance of an as-of match, such as `5` for numbers or `5s` for times.
    pub fn tolerance(mut self, distance: impl Into<String>) -> Self {
        self.job.as_of.tolerance = Some(distance.into());
        self
    }

    /// Makes an as-of join pass over right rows whose value equals the left row's.
    pub fn strict(mut self) -> Self {
        self.job.as_of.is_strict = true;
        self
    }

    /// Returns the rows in the order of the left input, and each row's partners in that of the right. Right rows
    /// without a partner come last. [`batches`](Self::batches) then uses one worker.
    pub fn keep_order(mut self) -> Self {
        self.job.keeps_order = true;
        self
    }

    /// Adds a last column of this name, which is `both`, `left_only` or `right_only` for each row.
    pub fn indicator(mut self, name: impl Into<String>) -> Self {
        self.job.indicator = Some(name.into());
        self
    }

    /// Sets which rows are returned.
    pub fn how(mut self, how: How) -> Self {
        self.job.kind = how.inner();
        self
    }

    /// Fails the join, before it returns any row, if an input repeats a key that must be unique.
    ///
    /// Such an input is read twice, so it cannot be a stream of batches.
    pub fn validate(mut self, rule: Cardinality) -> Self {
        self.job.validate = Some(rule.inner());
        self
    }

    /// Sets what text keys are compared as. Give one type for all keys, or one for each key.
    pub fn key_types(mut self, types: impl IntoIterator<Item = KeyType>) -> Self {
        self.job.keys.types = types.into_iter().map(KeyType::inner).collect();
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

    /// Compares text keys in Unicode's normalization form NFKC.
    pub fn normalize(mut self) -> Self {
        self.job.keys.normalize = true;
        self
    }

    /// Sets the result's columns, by their output names. Others are not read, sent or spilled.
    pub fn select(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.select_lists(columns.into_iter().map(|name| ColumnList::exact(name.into(), None)))
    }

    /// Like [`select`](Self::select), with the name that each column is to have instead.
    pub fn select_as(
        self,
        columns: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.select_lists(
            columns.into_iter().map(|(name, new_name)| ColumnList::exact(name.into(), Some(new_name.into()))),
        )
    }

    /// Sets the result's columns from lists of names, such as the values of `--select`.
    pub(crate) fn select_lists(mut self, lists: impl Iterator<Item = ColumnList>) -> Self {
        self.job.select = lists.collect();
        self
    }

    /// Sets what is added to a right column's name until it is unique, in place of `_right`.
    pub fn suffix(mut self, suffix: impl Into<String>) -> Self {
        self.job.suffix = suffix.into();
        self
    }

    /// Sets the format that [`write`](Self::write) uses, whatever the path's extension, by a name that
    /// `--output-format` takes, such as `csv` or `parquet`.
    pub fn output_format(mut self, name: impl Into<String>) -> Self {
        self.output_format = Some(name.into());
        self
    }

    /// Sets how [`write`](Self::write) compresses its output.
    pub fn compression(mut self, compression: Compression) -> Self {
        self.job.compression = Some(compression.inner());
        self
    }

    /// Gives text columns a type, where their values allow one, in batches and in formats that have types.
    /// Text inputs are then read twice.
    pub fn infer_types(mut self, inference: Inference) -> Self {
        self.job.inference = Some(inference.inner());
        self
    }

    /// In CSV or TSV output, puts an apostrophe before text that a spreadsheet would run as a formula.
    pub fn escape_formulas(mut self) -> Self {
        self.job.escape_formulas = true;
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

    /// Fails the join rather than let a process hold more than this many bytes on disk at once.
    pub fn max_spill(mut self, bytes: u64) -> Self {
        self.job.max_spill = Some(bytes);
        self
    }

    /// Sets how the join does its work, in place of the defaults. The result stays the same.
    pub fn tuning(mut self, tuning: Tuning) -> Self {
        self.tuning = tuning;
        self
    }

    /// Runs the join on other processes. The memory, the workers and the spill options then apply to each.
    ///
    /// A cluster reads and writes files. It cannot take or give Arrow batches.
    pub fn cluster(mut self, cluster: Cluster) -> Self {
        self.cluster = Some(cluster);
        self
    }

    /// Commits the result slice by slice, so that the same join can go on after a failure without doing the
    /// finished slices again. The inputs must be files, and the result must be written to a directory.
    pub fn resumable(mut self) -> Self {
        self.job.resumable = Some(Resumable { slices: None });
        self
    }

    /// Like [`resumable`](Self::resumable), with this many slices, from 1 to 10,000.
    pub fn resumable_in(mut self, slices: usize) -> Self {
        self.job.resumable = Some(Resumable { slices: Some(slices) });
        self
    }

    /// Adds each input's matched rows and most frequent keys to [`Report::to_json`](crate::Report::to_json).
    /// Counting them takes some time.
    pub fn detailed_report(mut self) -> Self {
        self.job.details = true;
        self
    }

    /// Lets a monitor watch and cancel the join, and gives it the report.
    pub fn monitor(mut self, monitor: &Monitor) -> Self {
        self.monitor = Some(monitor.clone());
        self
    }

    /// Writes the result to a file, in the format that its extension names, or to part files in a
    /// directory. The path `-` is standard output. Returns the number of rows.
    pub fn write(self, path: impl Into<PathBuf>) -> Result<u64, Error> {
        let output = Destination::of_path(path.into());
        Ok(self.prepare(Some(output))?.execute()?.rows_output)
    }

    /// Returns the number of rows in the result.
    pub fn count(self) -> Result<u64, Error> {
        Ok(self.prepare(None)?.execute()?.rows_output)
    }

    /// Starts the join, and returns its result as Arrow batches once the inputs have been opened. The join
    /// waits while nobody takes its batches.
    ///
    /// Text columns are strings, unless their types are inferred. Dictionaries come as their values.
    pub fn batches(self) -> Result<Batches, Error> {
        if self.output_format.is_some() || self.job.compression.is_some() {
            return Err(Error::usage("batches have no output format or compression; those are for files"));
        }
        let (channel, receiver) = BatchChannel::new();
        let mut run = self.prepare(Some(Destination::Caller))?;
        run.handover.output = Some(Arc::new(channel));
        Batches::start(run, receiver)
    }

    /// Checks everything that can be checked without opening the inputs. With no output, rows are counted.
    pub(crate) fn prepare(self, output: Option<Destination>) -> Result<Run, Error> {
        let job = self.to_job(output)?;
        job.check().map_err(Error::new)?;
        self.check_streams(&job)?;
        let cluster = self.cluster.as_ref().map(Cluster::resolve).transpose()?;
        // The streams are taken last, so that a join that is refused does not use them up.
        let inputs = Sides::try_from_fn(|side| self.inputs[side].take_stream(side))?;
        let handover = Handover { inputs, output: None };
        Ok(Run { job, handover, cluster, monitor: self.monitor.unwrap_or_default() })
    }

    /// The join as the runtime describes it.
    pub(crate) fn to_job(&self, output: Option<Destination>) -> Result<Job, Error> {
        let mut job = self.job.clone();
        job.inputs = Sides::try_from_fn(|side| self.inputs[side].source(side))?;
        job.output = output;
        job.output_format = self.output_format.as_deref().map(names::format).transpose()?;
        self.tuning.apply(&mut job)?;
        Ok(job)
    }

    /// Refuses what cannot be done with batches, which exist only in this process and pass only once.
    fn check_streams(&self, job: &Job) -> Result<(), Error> {
        let mut uses_batches = job.output == Some(Destination::Caller);
        for side in Side::BOTH.into_iter().filter(|&side| self.inputs[side].is_stream()) {
            uses_batches = true;
            if job.resumable.is_some() {
                return Err(Error::new(spilljoin_runtime::Error::not_resumable(side)));
            }
            if job.is_unique(side) {
                return Err(Error::usage(format!(
                    "the {side} stream cannot be validated, because it can be read only once"
                )));
            }
        }
        if uses_batches && self.cluster.is_some() {
            return Err(Error::usage("a cluster cannot take or give Arrow batches; use files"));
        }
        Ok(())
    }
}
