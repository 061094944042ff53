//! `spilljoin describe`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use spilljoin_frames::ByteSize;

use super::failure::Failure;
use super::flags::AccessFlags;
use super::read_flags::ReadFlags;
use super::values::choice;
use super::{signals, terminal};
use crate::{Describe, Inference, Input, Monitor};

pub const EXAMPLES: &str = "\
Examples:
  spilljoin describe orders.csv
  spilljoin describe 'events/*.parquet'
  spilljoin describe export.txt --delimiter '|' --no-header";

#[derive(clap::Args, Debug)]
#[command(mut_args(plain_heading))]
pub struct Args {
    /// A file, a directory, a glob, a URL, a named pipe, or '-'. Several are described as one input
    #[arg(value_name = "INPUT", required = true)]
    paths: Vec<PathBuf>,
    /// Show the types that --infer-types gives text columns in a join, instead of their kinds. This reads all rows
    #[arg(long, value_name = "KEEPING", num_args = 0..=1, require_equals = true, default_missing_value = "spelling")]
    #[arg(value_parser = choice::<Inference>())]
    infer_types: Option<Inference>,
    /// The cap on the process's peak resident memory [default: half of what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// The directory for the copy that a pipe may need [default: a temporary directory on a disk]
    #[arg(long, value_name = "DIR")]
    spill_dir: Vec<PathBuf>,
    /// Fail if that copy needs more space than this
    #[arg(long, value_name = "SIZE")]
    max_spill: Option<ByteSize>,
    /// Show no notes
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    access: AccessFlags,
    #[command(flatten)]
    reading: ReadFlags<false>,
}

/// The usual heading of the reading flags tells how to set them for one input of several.
fn plain_heading(flag: clap::Arg) -> clap::Arg {
    let is_reading = flag.get_help_heading().is_some_and(|heading| heading.starts_with("Reading"));
    if is_reading { flag.help_heading("Reading") } else { flag }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let monitor = Monitor::new();
    signals::cancel_on_signal(&monitor)?;
    let mut describe = Describe::new(args.reading.apply(None, Input::paths(args.paths))).monitor(&monitor);
    let job = &mut describe.options.job;
    job.inference = args.infer_types.map(Inference::inner);
    job.memory = args.memory.map(|size| size.0);
    job.spill_dirs = args.spill_dir;
    job.max_spill = args.max_spill.map(|size| size.0);
    args.access.apply(job);
    let mut description = describe.run()?;
    if args.quiet {
        description.notes.clear();
    }
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "{description}")?;
    out.flush()?;
    Ok(terminal::check_stdout()?)
}
