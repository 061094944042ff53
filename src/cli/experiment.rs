//! `spilljoin experiment`.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use spilljoin_cluster::Host;
use spilljoin_frames::ByteSize;
use spilljoin_workloads::experiments::{self, Setup, Study, Units, UserQuery};
use strum::{VariantArray, VariantNames};

use super::failure::Failure;
use super::terminal::say;
use super::values::{named_path, number_in};
use crate::Error;

#[derive(clap::Args, Debug)]
#[command(group = clap::ArgGroup::new("units").args(["workers", "processes", "hosts"]))]
pub struct Args {
    /// The studies to run
    #[arg(required = true, value_name = "NAME", value_parser = PossibleValuesParser::new([<Study as VariantNames>::VARIANTS, &["all"]].concat()))]
    names: Vec<String>,
    /// The size of the inputs and the memory, where 1 is the paper's [default: each study's own]
    #[arg(long, value_parser = number_in(0.0001..=1000.0))]
    scale: Option<f64>,
    /// The directory for the CSV tables and SVG plots
    #[arg(short, long, value_name = "DIR", default_value = "results")]
    output: PathBuf,
    /// The directory to spill to. Put it on the device that you want to measure
    #[arg(long, value_name = "DIR")]
    spill_dir: Option<PathBuf>,
    /// How often each run of the insertion and scalability studies is repeated
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Run nothing, and draw the plots again from the CSV tables in the output directory
    #[arg(long, conflicts_with_all = ["scale", "spill_dir", "repeats", "units", "counts", "memory", "query", "join_flags"])]
    redraw: bool,
    /// Scale up to N workers in one process
    #[arg(long, value_name = "N", help_heading = SCALABILITY, value_parser = clap::value_parser!(u16).range(1..))]
    workers: Option<u16>,
    /// Scale up to N processes on this machine [default: 16, or the largest of --counts]
    #[arg(long, value_name = "N", help_heading = SCALABILITY, value_parser = clap::value_parser!(u16).range(1..))]
    processes: Option<u16>,
    /// Scale up to all of these hosts, which must all see the output directory
    #[arg(long, value_name = "FILE", help_heading = SCALABILITY)]
    hosts: Option<PathBuf>,
    /// The command that runs a program on a host [default: ssh, in batch mode]
    #[arg(long, value_name = "COMMAND {host}", requires = "hosts", help_heading = SCALABILITY)]
    launch: Option<OsString>,
    /// The path of spilljoin on the hosts
    #[arg(long, value_name = "PATH", requires = "hosts", help_heading = SCALABILITY)]
    remote_binary: Option<OsString>,
    /// The numbers of workers, processes or hosts that speed-up and scale-up run on, beside 1 [default: the
    /// powers of two, and the most]
    #[arg(long, value_name = "N,...", value_delimiter = ',', help_heading = SCALABILITY)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    counts: Vec<u16>,
    /// The cap on each process's memory, except in the memory study [default: as for `spilljoin join`]
    #[arg(long, value_name = "SIZE", help_heading = SCALABILITY)]
    memory: Option<ByteSize>,
    /// Have speed-up, scale-up or memory run this query, in place of a join of generated tables
    #[arg(long, value_name = "FILE.sql", conflicts_with = "scale", help_heading = SCALABILITY)]
    query: Option<PathBuf>,

    /// Give the query a table. May be repeated. In scale-up, {count} in a path is the number of workers, processes or
    /// hosts; without one, the largest table is read that many times
    #[arg(long, value_name = "NAME=PATH", requires = "query", help_heading = SCALABILITY)]
    #[arg(value_parser = OsStringValueParser::new().try_map(named_path))]
    table: Vec<(String, PathBuf)>,

    /// Further flags for each join or query, such as --node-timeout 60
    #[arg(last = true, value_name = "JOIN_FLAG", help_heading = SCALABILITY)]
    join_flags: Vec<OsString>,
}

const SCALABILITY: &str = "For speed-up, scale-up, memory and skew";
const DEFAULT_PROCESSES: u16 = 16;

impl Args {
    /// What the scalability studies add more of.
    fn units(&self) -> Result<Units, Error> {
        let largest_count = self.counts.iter().copied().max();
        let units = match (self.workers, &self.hosts) {
            (Some(most), _) => Units::Workers(most.into()),
            (None, Some(file)) => self.hosts_in(file)?,
            (None, None) => {
                Units::Processes(self.processes.or(largest_count).unwrap_or(DEFAULT_PROCESSES).into())
            }
        };
        match largest_count {
            Some(count) if usize::from(count) > units.most() => Err(Error::usage(format!(
                "--counts has {count}, but there are only {} workers, processes or hosts",
                units.most()
            ))),
            _ => Ok(units),
        }
    }

    fn hosts_in(&self, file: &Path) -> Result<Units, Error> {
        let hosts = Host::read_file(file).map_err(Error::cluster)?;
        // Each trial runs `spilljoin join`, which gets these flags.
        let mut flags = Vec::new();
        if let Some(command) = &self.launch {
            flags.extend(["--launch".into(), command.clone()]);
        }
        if let Some(path) = &self.remote_binary {
            flags.extend(["--remote-binary".into(), path.clone()]);
        }
        Ok(Units::Hosts(hosts.iter().map(Host::to_string).collect(), flags))
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let setup = Setup {
        units: args.units()?,
        scale: args.scale,
        output: args.output,
        spill_dir: args.spill_dir,
        repeats: args.repeats.into(),
        counts: args.counts.into_iter().map(usize::from).collect(),
        memory: args.memory,
        join_flags: args.join_flags,
        query: args.query.map(|file| UserQuery { file, tables: args.table }),
        binary: std::env::current_exe()?,
        progress: Box::new(show_progress),
    };
    let is_asked = |study: &&Study| args.names.iter().any(|name| name == "all" || *name == study.to_string());
    let studies = <Study as VariantArray>::VARIANTS.iter().filter(is_asked);
    if let Some(study) = studies.clone().find(|study| setup.query.is_some() && !study.takes_query()) {
        return Err(
            Error::usage(format!("--query is for speed-up, scale-up and memory, not for {study}")).into()
        );
    }
    for &study in studies {
        let files = if args.redraw {
            experiments::redraw(study, &setup.output)
        } else {
            experiments::run(study, &setup)
        };
        for file in files? {
            writeln!(std::io::stdout(), "{}", file.display())?;
        }
    }
    Ok(())
}

/// On a terminal, rewrites one line. In a log, writes a line for each tenth of a study.
fn show_progress(study: Study, done: usize, total: usize) {
    let tenths = |trials: usize| trials * 10 / total;
    if std::io::stderr().is_terminal() {
        let end = if done == total { "\n" } else { "" };
        let _ = write!(std::io::stderr(), "\r{study}: {done} of {total}{end}");
    } else if done == 0 || tenths(done) != tenths(done - 1) {
        say(format_args!("{study}: {done} of {total}"));
    }
}
