//! `spilljoin maintain`.

use std::path::PathBuf;

use spilljoin_frames::ByteSize;
use spilljoin_sink::Destination;

use super::failure::Failure;
use super::flags::{AccessFlags, ColumnFlags, JoinFlags};
use super::read_flags::ReadFlags;
use super::{signals, terminal};
use crate::Error;

pub const EXAMPLES: &str = r#"Examples:
  spilljoin maintain orders.csv customers.csv --on customer_id --changes changes.jsonl
  tail -f changes.jsonl | spilljoin maintain a.csv b.csv --on k --how left --changes -

Changes are JSON Lines. A commit line, or the end of the changes, closes a batch:
  {"side": "left", "diff": 1, "row": {"k": "7", "a": "p"}}
  {"side": "right", "diff": -1, "row": {"k": "7", "b": "x"}}
  {"commit": true}

Standard output gets the join of the files as batch 0, then each batch's net changes."#;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// The changes: a file, a named pipe, or - for standard input
    #[arg(long, value_name = "FILE")]
    changes: PathBuf,
    #[command(flatten)]
    join: JoinFlags,
    #[command(flatten, next_help_heading = "Output")]
    columns: ColumnFlags,
    /// The cap on the process's resident memory. Nothing spills, so reaching it is an error [default: half of what is free]
    #[arg(long, value_name = "SIZE", help_heading = RESOURCES)]
    memory: Option<ByteSize>,
    /// The number of worker threads [default: one for each core, if the memory allows]
    #[arg(long, value_name = "N", help_heading = RESOURCES)]
    workers: Option<usize>,
    /// Show no notes
    #[arg(short, long, help_heading = RESOURCES)]
    quiet: bool,
    #[command(flatten)]
    reading: ReadFlags,
    #[command(flatten)]
    access: AccessFlags,
}

const RESOURCES: &str = "Resources";

pub fn run(args: Args) -> Result<(), Failure> {
    let mut join = args.columns.apply(args.join.join(&args.reading));
    if let Some(size) = args.memory {
        join = join.memory(size.0);
    }
    if let Some(count) = args.workers {
        join = join.workers(count);
    }
    args.access.apply(&mut join.options.job);
    let job = join.to_job(Some(Destination::Stdout))?;
    let monitor = terminal::monitor(args.quiet);
    signals::cancel_on_signal(&monitor)?;
    spilljoin_runtime::maintain(&job, &args.changes, monitor.control()).map_err(Error::new)?;
    Ok(terminal::check_stdout()?)
}
