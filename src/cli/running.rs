//! What `join` and `query` share: the flags that say how a job runs, and the running itself.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use spilljoin_frames::ByteSize;
use spilljoin_runtime::{Exchange, Job, MAX_SLICES, Resumable};
use spilljoin_sink::Destination;
use spilljoin_storage::Stores;

use super::cluster_flags::ClusterFlags;
use super::failure::Failure;
use super::flags::{AccessFlags, OutputFlags};
use super::operator_flags::OperatorFlags;
use super::report::{self, ReportFile, Summary};
use super::terminal::{self, say};
use super::values::{choice, variant};
use super::{progress, signals};
use crate::options::Options;
use crate::run::Run;
use crate::{Error, Inference};

/// Where the result goes.
#[derive(clap::Args, Debug)]
pub struct ResultFlags {
    #[command(flatten)]
    output: OutputFlags,
    /// With -o DIR/, write a folder COL=value/ for each value, and leave these columns out of the files
    #[arg(long, value_name = "COL[,COL…]", conflicts_with = "count")]
    partition_by: Vec<String>,
    /// Print the number of result rows, and nothing else
    #[arg(long, conflicts_with = "output")]
    count: bool,
}

/// How its values are written, and what the job may use.
#[derive(clap::Args, Debug)]
pub struct JobFlags {
    /// In output that has types, give a text column a type if every value keeps its spelling. With
    /// =values, only the values must be kept
    #[arg(long, value_name = "KEEPING", num_args = 0..=1, require_equals = true, default_missing_value = "spelling")]
    #[arg(value_parser = choice::<Inference>())]
    infer_types: Option<Inference>,
    /// In CSV output, put an apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    escape_formulas: bool,
    /// With -o DIR/, commit the work in slices, so that the same command goes on where it stopped
    #[arg(long, value_name = "SLICES", num_args = 0..=1, require_equals = true)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_SLICES as i64))]
    resumable: Option<Option<u16>>,

    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    access: AccessFlags,
}

/// Where the joins run, and how.
#[derive(clap::Args, Debug)]
pub struct EngineFlags {
    #[command(flatten)]
    cluster: ClusterFlags,
    /// How rows get to the workers; `auto` copies a small input to all of them, and shares out the rows
    /// of very frequent keys
    #[arg(long, default_value_t, value_parser = variant::<Exchange>(), hide_short_help = true)]
    exchange: Exchange,
    #[command(flatten)]
    operator: OperatorFlags,
}

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Resources and reports")]
struct Resources {
    /// The cap on each process's peak resident memory [default: half of what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// The number of worker threads in each process [default: one for each core, if the memory allows]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// The directory for rows that do not fit in memory. May be repeated [default: a temporary directory on a disk]
    #[arg(long, value_name = "DIR")]
    spill_dir: Vec<PathBuf>,
    /// Fail if a process needs more spill space than this
    #[arg(long, value_name = "SIZE")]
    max_spill: Option<ByteSize>,
    /// Print a summary on standard error: matches, time, memory, spill and the most frequent keys
    #[arg(long)]
    stats: bool,
    /// Write the full report: a web page if FILE ends in .html, and JSON otherwise
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Show no progress, notes or hints
    #[arg(short, long)]
    quiet: bool,
}

/// What the command does around a job.
pub struct Running {
    /// Without one, rows are only counted.
    pub output: Option<Destination>,
    report: Option<PathBuf>,
    stats: bool,
    quiet: bool,
}

impl Running {
    /// Sets the options that the flags describe.
    pub fn new(
        result: ResultFlags,
        flags: JobFlags,
        engine: EngineFlags,
        options: &mut Options,
    ) -> io::Result<Self> {
        let JobFlags { infer_types, escape_formulas, resumable, resources, access } = flags;
        let Resources { memory, workers, spill_dir, max_spill, stats, report, quiet } = resources;
        let job = &mut options.job;
        job.compression = result.output.compression.map(|compression| compression.inner());
        job.inference = infer_types.map(Inference::inner);
        job.escape_formulas = escape_formulas;
        job.partition_by = result.partition_by;
        job.resumable = resumable.map(|slices| Resumable { slices: slices.map(usize::from) });
        job.memory = memory.map(|size| size.0);
        job.workers = workers;
        access.apply(job);
        job.spill_dirs = spill_dir;
        job.max_spill = max_spill.map(|size| size.0);
        job.details = stats || report.as_deref().is_some_and(report::is_page);
        let output = (!result.count).then(|| result.output.destination());
        options.output_format = result.output.output_format;
        options.tuning = engine.operator.tuning().exchange(engine.exchange.to_string());
        options.cluster = engine.cluster.cluster()?;
        options.monitor = Some(terminal::monitor(quiet));
        Ok(Self { output, report, stats, quiet })
    }

    /// Refuses to replace a file that the command reads.
    pub fn check_against(&self, stores: &Stores, path: &Path) -> Result<(), Failure> {
        let report = self.report.clone().map(Destination::File);
        Ok(self.output.iter().chain(&report).try_for_each(|written| written.check_against(stores, path))?)
    }

    /// Runs the job, and shows its progress and its report.
    pub fn execute(self, run: Run) -> Result<(), Failure> {
        let rows_go_to_terminal = self.output == Some(Destination::Stdout) && io::stdout().is_terminal();
        let monitor = run.monitor.clone();
        signals::cancel_on_signal(&monitor)?;
        let stores = run.job.leader_stores(&monitor.control().cancelled);
        let report_file = self.report.map(|path| create_report(&stores, &path, &run.job)).transpose()?;
        let report = if self.quiet || rows_go_to_terminal {
            run.execute()?
        } else {
            progress::while_running(monitor.control(), || run.execute())?
        };
        if let Some(file) = report_file {
            file.write(&report.full)?;
        }
        if self.stats {
            say(Summary(&report.full));
        }
        if self.output.is_none() {
            writeln!(io::stdout(), "{}", report.rows_output)?;
            terminal::check_stdout()?;
        }
        Ok(())
    }
}

/// Creates the report's file before the join runs, so that a wrong path does not waste the run.
fn create_report(stores: &Stores, path: &Path, job: &Job) -> Result<ReportFile, Failure> {
    let destination = Destination::File(path.to_owned());
    if job.output.as_ref() == Some(&destination) {
        return Err(Error::usage("--report and --output name the same file").into());
    }
    for input in &job.inputs {
        input.check_output(stores, &destination)?;
    }
    ReportFile::create(stores, path, job)
}
