//! `spilljoin experiment`.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use spilljoin_cluster::Host;
use spilljoin_workloads::experiments::{self, Setup, Study, Units};
use strum::{VariantArray, VariantNames};

use super::flags::number_in;
use super::{Failure, say};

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
    /// The directory to spill to, which chooses the device
    #[arg(long, value_name = "DIR")]
    spill_dir: Option<PathBuf>,
    /// How often each run of the insertion and scalability studies is repeated
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Scale up to N workers in one process
    #[arg(long, value_name = "N", help_heading = SCALABILITY, value_parser = clap::value_parser!(u16).range(1..))]
    workers: Option<u16>,
    /// Scale up to N processes on this machine [default: 16]
    #[arg(long, value_name = "N", help_heading = SCALABILITY, value_parser = clap::value_parser!(u16).range(1..))]
    processes: Option<u16>,
    /// Scale up to all of these hosts, which must all see the output directory
    #[arg(long, value_name = "FILE", help_heading = SCALABILITY)]
    hosts: Option<PathBuf>,
    /// The prefix that runs a program on a host [default: ssh, in batch mode]
    #[arg(long, value_name = "COMMAND {host}", requires = "hosts", help_heading = SCALABILITY)]
    launch: Option<OsString>,
    /// Where spilljoin is on the hosts
    #[arg(long, value_name = "PATH", requires = "hosts", help_heading = SCALABILITY)]
    remote_binary: Option<OsString>,
}

const SCALABILITY: &str = "For speed-up, scale-up, memory and skew";

pub fn run(args: Args) -> Result<(), Failure> {
    let units = match (args.workers, args.hosts) {
        (Some(most), _) => Units::Workers(most.into()),
        (_, Some(file)) => {
            let flags = [("--launch", args.launch), ("--remote-binary", args.remote_binary)];
            let flags = flags.into_iter().filter_map(|(flag, value)| Some([flag.into(), value?])).flatten();
            Units::Hosts(Host::read_file(&file)?.iter().map(Host::to_string).collect(), flags.collect())
        }
        (None, None) => Units::Processes(args.processes.unwrap_or(16).into()),
    };
    let Args { scale, output, spill_dir, .. } = args;
    let setup = Setup {
        scale,
        output,
        spill_dir,
        repeats: args.repeats.into(),
        units,
        binary: std::env::current_exe()?,
        progress: Box::new(show),
    };
    let asked = |study: &&Study| args.names.iter().any(|name| name == "all" || *name == study.to_string());
    for &study in <Study as VariantArray>::VARIANTS.iter().filter(asked) {
        for file in experiments::run(study, &setup)? {
            writeln!(std::io::stdout(), "{}", file.display())?;
        }
    }
    Ok(())
}

/// One line that is rewritten on a terminal, and one for each tenth of a study in a log.
fn show(study: Study, done: usize, total: usize) {
    if std::io::stderr().is_terminal() {
        let _ = write!(
            std::io::stderr(),
            "\r{study}: {done} of {total}{}",
            if done == total { "\n" } else { "" }
        );
    } else if done == 0 || done * 10 / total != (done - 1) * 10 / total {
        say(format_args!("{study}: {done} of {total}"));
    }
}
