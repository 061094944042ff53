//! The command line: its subcommands, and how each way of ending becomes an exit code.
//!
//! `join` and `maintain` turn their flags into a [`Join`](crate::Join), and `query` into a [`Query`](crate::Query).

mod cluster_flags;
mod condition_flags;
mod describe;
mod experiment;
mod failure;
mod flags;
mod generate;
mod join;
mod log;
mod maintain;
mod manual;
mod operator_flags;
mod progress;
mod query;
mod read_flags;
mod report;
mod running;
mod signals;
mod terminal;
mod values;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use self::failure::Failure;
use self::terminal::say;

const EXAMPLES: &str = "\
Examples:
  spilljoin join orders.csv customers.csv --on customer_id
  spilljoin join a.parquet b.parquet --on k --how left --memory 256MiB -o out.parquet
  spilljoin query \"select * from 'a.csv' a join 'b.csv' b using (k) join 'c.csv' c on b.id = c.id\"
  spilljoin join -h";

#[derive(Parser)]
#[command(name = "spilljoin", version, about = "Joins tables of any size inside a fixed memory cap")]
#[command(before_help = EXAMPLES)]
struct Cli {
    /// Log what happens on standard error, for diagnosis
    #[arg(
        long,
        global = true,
        value_name = "LEVEL",
        default_value = "off",
        help_heading = "Diagnosis",
        hide_short_help = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(log::LEVELS).try_map(|level| level.parse::<LevelFilter>()))]
    log_level: LevelFilter,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Join two tables
    #[command(before_help = join::EXAMPLES)]
    Join(Box<join::Args>),
    /// Join any number of tables, as a SQL query says
    #[command(before_help = query::EXAMPLES)]
    Query(Box<query::Args>),
    /// Show an input's columns, what was detected about it, and its first rows
    #[command(before_help = describe::EXAMPLES)]
    Describe(Box<describe::Args>),
    /// Keep a join's result current as its inputs change, holding both inputs in memory
    #[command(before_help = maintain::EXAMPLES)]
    Maintain(Box<maintain::Args>),
    /// Write a table of test data
    #[command(subcommand)]
    Generate(generate::Args),
    /// Repeat a study from the hybrid hash join paper, or measure how the join scales
    Experiment(experiment::Args),
    /// Print a script that completes spilljoin's flags in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages
    Man {
        /// The directory to write all of the pages to [default: print the main page]
        dir: Option<PathBuf>,
    },
    /// Serve one job as a node of a cluster. Only a launcher starts this.
    #[command(hide = true)]
    Node,
}

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    spilljoin_platform::tune_allocator();
    spilljoin_platform::release_loader_pages();
    // Panics are caught and reported as errors, so the default hook would report them twice.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| ()));
    }
    let Cli { log_level, command } = Cli::try_parse().unwrap_or_else(|error| exit_with_usage(&error));
    log::start(log_level, Arc::new(|line| say(line)));
    let result = catch_unwind(AssertUnwindSafe(|| run(command))).unwrap_or(Err(Failure::Panic));
    let Err(failure) = result else { return ExitCode::SUCCESS };
    if let Some(signal) = signals::received() {
        return ExitCode::from(signals::exit_code(signal));
    }
    let code = failure.exit_code();
    if code != 0 {
        say(format_args!("error: {failure}"));
    }
    ExitCode::from(code)
}

/// Prints help, the version or a mistake. The last may repeat an argument, and that may be a signed URL.
fn exit_with_usage(error: &clap::Error) -> ! {
    let text = error.to_string();
    let shown = spilljoin_types::without_secrets(&text);
    if !error.use_stderr()
        || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
        || shown == text
    {
        error.exit();
    }
    say(shown.trim_end());
    std::process::exit(error.exit_code());
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Join(args) => join::run(*args),
        Command::Query(args) => query::run(*args),
        Command::Describe(args) => describe::run(*args),
        Command::Maintain(args) => maintain::run(*args),
        Command::Completions { shell } => manual::completions(shell, Cli::command()),
        Command::Man { dir } => manual::man(dir, Cli::command()),
        Command::Generate(args) => generate::run(args),
        Command::Experiment(args) => experiment::run(args),
        Command::Node => {
            signals::exit_on_signal(Arc::default())?;
            Ok(spilljoin_cluster::serve(|| std::process::exit(1), log::start)?)
        }
    }
}
