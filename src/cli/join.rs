//! `spilljoin join`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{Exchange, Job, MAX_SLICES};
use spilljoin_sink::Destination;

use super::cluster_flags::ClusterFlags;
use super::failure::Failure;
use super::flags::{ColumnFlags, JoinFlags, OutputFlags};
use super::operator_flags::OperatorFlags;
use super::read_flags::ReadFlags;
use super::report::{self, ReportFile, Summary};
use super::terminal::{self, say};
use super::values::{choice, variant};
use super::{progress, signals};
use crate::{Cardinality, Error, Inference, Join};

pub const EXAMPLES: &str = "\
Examples:
  spilljoin join orders.csv customers.csv --on customer_id
  spilljoin join 'events/*.parquet' users.csv.gz --on user=id --how left -o out.parquet
  spilljoin join sales.parquet rates.csv --on currency --condition 'day between since and until'
  spilljoin join trades.parquet quotes.parquet --on symbol --asof time --tolerance 5s --how left
  spilljoin join a.parquet b.parquet --on k --memory 1GiB --processes 4 -o out/";

#[derive(clap::Args, Debug)]
pub struct Args {
    #[command(flatten)]
    join: JoinFlags,
    /// Fail if keys are not unique: in both inputs (1:1), in the left (1:m) or in the right (m:1)
    #[arg(long, value_name = "RULE", value_parser = choice::<Cardinality>())]
    validate: Option<Cardinality>,

    #[command(flatten)]
    output: OutputFlags,
    /// Print the number of result rows, and nothing else
    #[arg(long, conflicts_with = "output")]
    count: bool,
    #[command(flatten)]
    columns: ColumnFlags,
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
    reading: ReadFlags,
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

impl Resources {
    fn apply(&self, mut join: Join) -> Join {
        if let Some(size) = self.memory {
            join = join.memory(size.0);
        }
        if let Some(count) = self.workers {
            join = join.workers(count);
        }
        for dir in &self.spill_dir {
            join = join.spill_dir(dir);
        }
        if let Some(size) = self.max_spill {
            join = join.max_spill(size.0);
        }
        if self.stats || self.report.as_deref().is_some_and(report::is_page) {
            join = join.detailed_report();
        }
        join
    }
}

impl Args {
    /// The join that the flags describe.
    fn into_join(self) -> io::Result<Join> {
        let mut join = self.join.join(&self.reading);
        join = self.columns.apply(join);
        join = self.output.apply(join);
        join = self.resources.apply(join);
        join = join.tuning(self.operator.tuning().exchange(self.exchange.to_string()));
        if let Some(rule) = self.validate {
            join = join.validate(rule);
        }
        if let Some(inference) = self.infer_types {
            join = join.infer_types(inference);
        }
        if self.escape_formulas {
            join = join.escape_formulas();
        }
        if let Some(slices) = self.resumable {
            join = match slices {
                Some(slices) => join.resumable_in(slices.into()),
                None => join.resumable(),
            };
        }
        if let Some(cluster) = self.cluster.cluster()? {
            join = join.cluster(cluster);
        }
        Ok(join)
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Resources { stats, quiet, .. } = args.resources;
    let report_path = args.resources.report.clone();
    let only_counts = args.count;
    let output = if only_counts { None } else { Some(args.output.destination()) };
    let rows_go_to_terminal = output == Some(Destination::Stdout) && io::stdout().is_terminal();

    let monitor = terminal::monitor(quiet);
    let run = args.into_join()?.monitor(&monitor).prepare(output)?;
    let report_file = report_path.map(|path| create_report(&path, &run.job)).transpose()?;
    signals::cancel_on_signal(&monitor)?;
    let report = if quiet || rows_go_to_terminal {
        run.execute()?
    } else {
        progress::while_running(monitor.control(), || run.execute())?
    };

    if let Some(file) = report_file {
        file.write(&report.full)?;
    }
    if stats {
        say(Summary(&report.full));
    }
    if only_counts {
        writeln!(io::stdout(), "{}", report.rows_output)?;
        terminal::check_stdout()?;
    }
    Ok(())
}

/// Creates the report's file before the join runs, so that a wrong path does not waste the run.
fn create_report(path: &Path, job: &Job) -> Result<ReportFile, Failure> {
    let destination = Destination::File(path.to_owned());
    if job.output.as_ref() == Some(&destination) {
        return Err(Error::usage("--report and --output name the same file").into());
    }
    for side in Side::BOTH {
        destination.check_against(&job.inputs[side].path)?;
    }
    ReportFile::create(path, job)
}
