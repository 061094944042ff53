//! What a join and a query both have: an output, resources, and a place to run.

use spilljoin_runtime::{Handover, Job};
use spilljoin_sink::Destination;

use crate::input::NamedInput;
use crate::run::Run;
use crate::{Cluster, Error, Monitor, Tuning, names};

#[derive(Clone, Debug)]
pub(crate) struct Options {
    /// Those that the runtime takes as they are. [`Options::to_job`] adds the others.
    pub job: Job,
    pub output_format: Option<String>,
    pub tuning: Tuning,
    pub cluster: Option<Cluster>,
    pub monitor: Option<Monitor>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            job: Job::new("", "", Vec::new()),
            output_format: None,
            tuning: Tuning::new(),
            cluster: None,
            monitor: None,
        }
    }
}

impl Options {
    /// The job as the runtime describes it. With no output, rows are counted.
    pub fn to_job(&self, inputs: &[NamedInput], output: Option<Destination>) -> Result<Job, Error> {
        let mut job = self.job.clone();
        job.inputs = inputs.iter().map(NamedInput::source).collect::<Result<_, _>>()?;
        job.output = output;
        job.output_format = self.output_format.as_deref().map(names::format).transpose()?;
        self.tuning.apply(&mut job)?;
        Ok(job)
    }

    /// Makes a job ready that has been checked.
    pub fn into_run(self, job: Job, inputs: &[NamedInput]) -> Result<Run, Error> {
        let cluster = self.cluster.as_ref().map(Cluster::resolve).transpose()?;

        // The streams are taken last, so that a job that is refused does not use them up.
        let inputs = inputs.iter().map(NamedInput::take_batches).collect::<Result<_, _>>()?;
        let handover = Handover { inputs, output: None };
        Ok(Run { job, handover, cluster, monitor: self.monitor.unwrap_or_default() })
    }

    pub fn check_for_batches(&self) -> Result<(), Error> {
        if self.output_format.is_some() || self.job.compression.is_some() {
            return Err(Error::usage("batches have no output format or compression; those are for files"));
        }
        Ok(())
    }
}

/// The methods of a type that has `options` and a method `prepare`.
macro_rules! common_methods {
    () => {
        /// Sets what text keys are compared as. Give one type for all keys, or one for each key.
        pub fn key_types(mut self, types: impl IntoIterator<Item = crate::KeyType>) -> Self {
            self.options.job.keys.types = types.into_iter().map(crate::KeyType::inner).collect();
            self
        }

        /// Compares text keys after Unicode case folding.
        pub fn ignore_case(mut self) -> Self {
            self.options.job.keys.ignore_case = true;
            self
        }

        /// Compares text keys without their outer white space.
        pub fn trim(mut self) -> Self {
            self.options.job.keys.trim = true;
            self
        }

        /// Compares text keys in Unicode's normalization form NFKC.
        pub fn normalize(mut self) -> Self {
            self.options.job.keys.normalize = true;
            self
        }

        /// Sets the format that [`write`](Self::write) uses, whatever the path's extension, by a name that
        /// `--output-format` takes, such as `csv` or `parquet`.
        pub fn output_format(mut self, name: impl Into<String>) -> Self {
            self.options.output_format = Some(name.into());
            self
        }

        /// Has [`write`](Self::write) put the rows into folders such as `day=2024-01-05/` in its directory, by the values of
        /// these columns. The files then lack those columns.
        pub fn partition_by(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
            self.options.job.partition_by = columns.into_iter().map(Into::into).collect();
            self
        }

        /// Sets how [`write`](Self::write) compresses its output.
        pub fn compression(mut self, compression: crate::Compression) -> Self {
            self.options.job.compression = Some(compression.inner());
            self
        }

        /// Gives text columns a type, where their values allow one, in batches and in formats that have types.
        /// Text inputs are then read twice.
        pub fn infer_types(mut self, inference: crate::Inference) -> Self {
            self.options.job.inference = Some(inference.inner());
            self
        }

        /// In CSV or TSV output, puts an apostrophe before text that a spreadsheet would run as a formula.
        pub fn escape_formulas(mut self) -> Self {
            self.options.job.escape_formulas = true;
            self
        }

        /// Sets the bytes that it plans for, in place of half of what is free. Whatever the
        /// program holds besides, or its allocator keeps, comes on top.
        pub fn memory(mut self, bytes: u64) -> Self {
            self.options.job.memory = Some(bytes);
            self
        }

        /// Sets the number of worker threads, in place of one for each core that the memory allows.
        pub fn workers(mut self, count: usize) -> Self {
            self.options.job.workers = Some(count);
            self
        }

        /// Adds a directory to spill to, in place of a temporary one.
        pub fn spill_dir(mut self, dir: impl Into<std::path::PathBuf>) -> Self {
            self.options.job.spill_dirs.push(dir.into());
            self
        }

        /// Fails rather than let a process hold more than this many bytes on disk at once.
        pub fn max_spill(mut self, bytes: u64) -> Self {
            self.options.job.max_spill = Some(bytes);
            self
        }

        /// Commits the result slice by slice, so that the same job can go on after a failure without doing the
        /// finished slices again. The inputs must be files, and the result must be written to a directory.
        pub fn resumable(mut self) -> Self {
            self.options.job.resumable = Some(spilljoin_runtime::Resumable { slices: None });
            self
        }

        /// Like [`resumable`](Self::resumable), with this many slices, from 1 to 10,000.
        pub fn resumable_in(mut self, slices: usize) -> Self {
            self.options.job.resumable = Some(spilljoin_runtime::Resumable { slices: Some(slices) });
            self
        }

        /// Signs no request to a bucket, which must then be public.
        pub fn anonymous(mut self) -> Self {
            self.options.job.access.is_anonymous = true;
            self
        }

        /// Lets a process that has no keys for a bucket ask its machine's metadata service for some.
        pub fn instance_credentials(mut self) -> Self {
            self.options.job.access.uses_instance_credentials = true;
            self
        }

        /// Sets how the joins do their work, in place of the defaults. The result stays the same.
        pub fn tuning(mut self, tuning: crate::Tuning) -> Self {
            self.options.tuning = tuning;
            self
        }

        /// Runs it on other processes. The memory, the workers and the spill options then apply to each.
        ///
        /// Any Arrow batches travel through this process, and an input of them is copied to the disk of the first node.
        pub fn cluster(mut self, cluster: crate::Cluster) -> Self {
            self.options.cluster = Some(cluster);
            self
        }

        /// Adds each side's matched rows and a join's most frequent keys to [`Report::to_json`](crate::Report::to_json).
        /// Counting them takes some time.
        pub fn detailed_report(mut self) -> Self {
            self.options.job.details = true;
            self
        }

        /// Lets a monitor watch and cancel it, and gives it the report.
        pub fn monitor(mut self, monitor: &crate::Monitor) -> Self {
            self.options.monitor = Some(monitor.clone());
            self
        }

        /// Writes the result to a file, in the format that its extension names, or to part files in a
        /// directory. Either may be an `s3://` URL, and `-` is standard output. Returns the number of rows.
        pub fn write(self, path: impl Into<std::path::PathBuf>) -> Result<u64, crate::Error> {
            let output = spilljoin_sink::Destination::of_path(path.into());
            Ok(self.prepare(Some(output))?.execute()?.rows_output)
        }

        /// Returns the number of rows in the result.
        pub fn count(self) -> Result<u64, crate::Error> {
            Ok(self.prepare(None)?.execute()?.rows_output)
        }

        /// Starts it, and returns its result as Arrow batches once the inputs have been opened. It
        /// waits while nobody takes its batches.
        ///
        /// Text columns are strings, unless their types are inferred. Dictionaries come as their values.
        pub fn batches(self) -> Result<crate::Batches, crate::Error> {
            self.options.check_for_batches()?;
            crate::Batches::start(self.prepare(Some(spilljoin_sink::Destination::Caller))?)
        }
    };
}

pub(crate) use common_methods;
