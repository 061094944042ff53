//! `spilljoin maintain`.

use std::path::PathBuf;

use spilljoin_frames::ByteSize;
use spilljoin_runtime::Job;

use super::flags::{ColumnFlags, JoinFlags};
use super::read_flags::ReadFlags;
use super::{Failure, signals};

pub const EXAMPLES: &str = r#"Examples:
  spilljoin maintain orders.csv customers.csv --on customer_id --changes changes.jsonl
  tail -f changes.jsonl | spilljoin maintain a.csv b.csv --on k --how left --changes -

Changes are JSON Lines, and a commit line or their end closes a batch:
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
    /// Fail before the process's resident memory passes this; nothing spills [default: half of what is free]
    #[arg(long, value_name = "SIZE", help_heading = RESOURCES)]
    memory: Option<ByteSize>,
    /// Worker threads [default: the cores, as far as the memory allows]
    #[arg(long, value_name = "N", help_heading = RESOURCES)]
    workers: Option<usize>,
    /// Show no notes
    #[arg(short, long, help_heading = RESOURCES)]
    quiet: bool,
    #[command(flatten)]
    reading: ReadFlags,
}

const RESOURCES: &str = "Resources";

pub fn run(args: Args) -> Result<(), Failure> {
    let job = Job {
        memory: args.memory.map(|size| size.0),
        workers: args.workers,
        ..args.join.job(args.columns, args.reading)
    };
    spilljoin_runtime::maintain(&job, &args.changes, &signals::control(args.quiet)?)?;
    Ok(super::terminal::check_stdout()?)
}
