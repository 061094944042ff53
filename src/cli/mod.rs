//! The command line: its subcommands, and how each way of ending becomes an exit code.

mod cluster_flags;
mod experiment;
mod failure;
mod flags;
mod generate;
mod join;
mod operator_flags;
mod progress;
mod read_flags;
mod report_file;
mod signals;
mod stats;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::failure::Failure;

#[derive(Parser)]
#[command(name = "spilljoin", version, about = "Joins two tables of any size inside a fixed memory cap")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Join two tables
    #[command(before_help = join::EXAMPLES)]
    Join(Box<join::Args>),
    /// Write a table of test data
    #[command(subcommand)]
    Generate(generate::Args),
    /// Redo one of the paper's studies, or measure how the join scales
    Experiment(experiment::Args),
    /// Serve one job as a node of a cluster. Only a launcher starts this.
    #[command(hide = true)]
    Node,
}

pub fn main() -> ExitCode {
    spilljoin_platform::tune_allocator();
    // A panic is caught where it happens and reported once, as an error.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| ()));
    }
    let command = Cli::parse().command;
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match command {
        Command::Join(args) => join::run(*args),
        Command::Generate(args) => generate::run(args),
        Command::Experiment(args) => experiment::run(args),
        Command::Node => {
            signals::exit_on_signal(|| ())?;
            Ok(spilljoin_cluster::serve(|| std::process::exit(1))?)
        }
    }));
    match (signals::received(), result.unwrap_or(Err(Failure::Bug))) {
        (_, Ok(())) => ExitCode::SUCCESS,
        (Some(signal), _) => ExitCode::from(signals::exit_code(signal)),
        (None, Err(failure)) => {
            if failure.exit_code() != 0 {
                say(format_args!("error: {failure}"));
            }
            ExitCode::from(failure.exit_code())
        }
    }
}

/// Writes a line to standard error, which may have been closed.
fn say(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
