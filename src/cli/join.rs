//! `spilljoin join`.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use spilljoin_formats::{Destination, Inference};
use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{Cardinality, Exchange, Job};

use super::cluster_flags::ClusterFlags;
use super::flags::{ColumnFlags, JoinFlags, OutputFlags, choice};
use super::operator_flags::OperatorFlags;
use super::read_flags::ReadFlags;
use super::report::{ReportFile, Summary};
use super::{Failure, progress, say, signals};

pub const EXAMPLES: &str = "\
Examples:
  spilljoin join orders.csv customers.csv --on customer_id
  spilljoin join 'events/*.parquet' users.csv.gz --on user=id --how left -o out.parquet
  spilljoin join a.parquet b.parquet --on k --memory 1GiB --processes 4 -o out/";

#[derive(clap::Args, Debug)]
pub struct Args {
    #[command(flatten)]
    join: JoinFlags,
    /// Fail, naming a repeated key, if a `1` side has one
    #[arg(long, value_name = "RULE", value_parser = choice::<Cardinality>())]
    validate: Option<Cardinality>,

    #[command(flatten)]
    output: OutputFlags,
    /// Print the number of result rows, and nothing else
    #[arg(long, conflicts_with = "output")]
    count: bool,
    #[command(flatten)]
    columns: ColumnFlags,
    /// In typed output, give a text column a type if that keeps its spelling; with =values, its values
    #[arg(long, value_name = "KEEPING", num_args = 0..=1, require_equals = true, default_missing_value = "spelling")]
    #[arg(value_parser = choice::<Inference>())]
    infer_types: Option<Inference>,
    /// In CSV output, neutralise text cells that a spreadsheet would run
    #[arg(long)]
    escape_formulas: bool,

    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    reading: ReadFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
    /// How rows get to workers; `auto` broadcasts a small build side and spreads hot keys
    #[arg(long, default_value_t, value_parser = choice::<Exchange>(), hide_short_help = true)]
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
    /// Workers in each process [default: the cores, as far as the memory allows]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// Where to spill. May repeat [default: a temporary directory on a disk]
    #[arg(long, value_name = "DIR")]
    spill_dir: Vec<PathBuf>,
    /// Fail rather than hold more than this on disk, for each process
    #[arg(long, value_name = "SIZE")]
    max_spill: Option<ByteSize>,
    /// Print a summary on standard error: matches, time, memory, spill and the hottest keys
    #[arg(long)]
    stats: bool,
    /// Write the full report: a page if FILE ends in .html, and otherwise JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Show no progress, notes or hints
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Resources { memory, workers, spill_dir: spill_dirs, max_spill, stats, report, quiet } =
        args.resources;
    let mut job = args.operator.apply(Job {
        validate: args.validate,

        output: (!args.count).then(|| args.output.destination()),
        output_format: args.output.output_format,
        compression: args.output.compression,
        inference: args.infer_types,
        escape_formulas: args.escape_formulas,
        memory: memory.map(|size| size.0),
        workers,
        spill_dirs,
        max_spill: max_spill.map(|size| size.0),
        exchange: args.exchange,
        ..args.join.job(args.columns, args.reading)
    });

    job.check()?;
    let cluster = args.cluster.cluster()?;
    let report_file = report.map(|path| open_report(&path, &job)).transpose()?;

    job.details = stats || report_file.as_ref().is_some_and(|file| file.is_page);

    let control = signals::control(quiet)?;
    let join = || match &cluster {
        Some(cluster) => spilljoin_cluster::run(&job, cluster, &control).map_err(Failure::from),
        None => spilljoin_runtime::run(&job, &control).map_err(Failure::from),
    };
    let rows_on_screen = job.output == Some(Destination::Stdout) && std::io::stdout().is_terminal();
    let report = if quiet || rows_on_screen { join() } else { progress::while_running(&control, join) }?;
    report_file.map_or(Ok(()), |file| file.write(&report))?;
    if stats {
        say(Summary(&report));
    }
    if args.count {
        writeln!(std::io::stdout(), "{}", report.rows.output)?;
        super::terminal::check_stdout()?;
    }
    Ok(())
}

/// Opens the report before the join, so that a wrong path does not waste it.
fn open_report(path: &Path, job: &Job) -> Result<ReportFile, Failure> {
    let destination = Destination::File(path.to_owned());
    if job.output.as_ref() == Some(&destination) {
        return Err(Failure::usage("--report and --output name the same file"));
    }
    Side::BOTH.into_iter().try_for_each(|side| destination.check_against(&job.inputs[side].path))?;
    ReportFile::create(path)
}
