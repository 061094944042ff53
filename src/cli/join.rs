//! `spilljoin join`.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::Destination;
use spilljoin_frames::{ByteSize, JoinKind, Side};
use spilljoin_runtime::{Cardinality, Control, Exchange, Job};

use super::cluster_flags::ClusterFlags;
use super::flags::{KeyFlags, OutputFlags, choice};
use super::operator_flags::OperatorFlags;
use super::read_flags::ReadFlags;
use super::report_file::ReportFile;
use super::{Failure, progress, say, signals, stats};

pub const EXAMPLES: &str = "\
Examples:
  spilljoin join orders.csv customers.csv --on customer_id
  spilljoin join 'events/*.parquet' users.csv.gz --on user=id --how left -o out.parquet --memory 1GiB
  spilljoin join a.parquet b.parquet --on k --processes 4 -o out/";

#[derive(clap::Args, Debug)]
pub struct Args {
    /// A file, a directory, a quoted glob, a named pipe, or - for standard input
    left: PathBuf,
    /// The same, for the other side
    right: PathBuf,
    /// Which rows to return; semi and anti return left rows, each at most once
    #[arg(long, value_name = "KIND", default_value_t, value_parser = choice::<JoinKind>())]
    how: JoinKind,
    #[command(flatten)]
    keys: KeyFlags,
    /// Fail, naming a repeated key, if a `1` side has one
    #[arg(long, value_name = "RULE", value_parser = choice::<Cardinality>())]
    validate: Option<Cardinality>,

    #[command(flatten)]
    output: OutputFlags,
    /// Print the number of result rows, and nothing else
    #[arg(long, conflicts_with = "output")]
    count: bool,
    /// The output's columns, by their output names
    #[arg(long, value_name = "COL[,COL…]", value_delimiter = ',')]
    select: Vec<String>,
    /// Added to a right column's name until it is unique
    #[arg(long, default_value = "_right", allow_hyphen_values = true)]
    suffix: String,
    /// In typed output, give a text column a type if that changes none of its values
    #[arg(long)]
    infer_types: bool,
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
    /// Print a summary on standard error
    #[arg(long)]
    stats: bool,
    /// Write the full report, as JSON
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
        keys: args.keys.options()?,
        kind: args.how,
        validate: args.validate,
        select: args.select,
        suffix: args.suffix,
        output: (!args.count).then(|| args.output.destination()),
        output_format: args.output.output_format,
        compression: args.output.compression,
        infer_types: args.infer_types,
        escape_formulas: args.escape_formulas,
        memory: memory.map(|size| size.0),
        workers,
        spill_dirs,
        max_spill: max_spill.map(|size| size.0),
        exchange: args.exchange,
        ..Job::new(args.left, args.right, Vec::new())
    });
    Side::BOTH.into_iter().for_each(|side| job.inputs[side].options = args.reading.0[side].clone());
    job.check()?;
    let cluster = args.cluster.cluster()?;
    let report_file = report.map(|path| open_report(&path, &job)).transpose()?;

    let control = Arc::new(Control::new(move |note| {
        if !quiet {
            say(format_args!("note: {note}"))
        }
    }));
    let cancelling = Arc::clone(&control);
    signals::exit_on_signal(move || cancelling.cancel())?;
    let join = || match &cluster {
        Some(cluster) => spilljoin_cluster::run(&job, cluster, &control).map_err(Failure::from),
        None => spilljoin_runtime::run(&job, &control).map_err(Failure::from),
    };
    let rows_on_screen = job.output == Some(Destination::Stdout) && std::io::stdout().is_terminal();
    let report = if quiet || rows_on_screen { join() } else { progress::while_running(&control, join) }?;
    report_file.map_or(Ok(()), |file| file.write(&report))?;
    if stats {
        say(stats::Summary(&report));
    }
    if args.count {
        writeln!(std::io::stdout(), "{}", report.rows.output)?;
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
