//! The flags that say where a join's processes run.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use spilljoin_cluster::Launch;

use super::values::number_in;
use crate::Cluster;
use crate::cluster::{DEFAULT_TIMEOUT, MAX_PROCESSES, TIMEOUT_SECONDS};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Cluster")]
#[command(group = clap::ArgGroup::new("nodes").args(["processes", "hosts", "slurm"]))]
#[command(group = clap::ArgGroup::new("machines").args(["hosts", "slurm"]))]
pub struct ClusterFlags {
    /// Run on N processes on this machine, which talk over TCP on loopback
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_PROCESSES as i64))]
    processes: Option<u16>,
    /// Run one process for each line of FILE. A line is HOST [ADDRESS[:PORT]]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,
    /// Run one process on each node of this Slurm allocation, with the cores and memory that it grants
    #[arg(long)]
    slurm: bool,
    /// The command that runs a program on a host [default: ssh in batch mode, or srun with --slurm]
    #[arg(long, value_name = "COMMAND {host}", requires = "machines", hide_short_help = true)]
    #[arg(value_parser = launch_command)]
    launch: Option<String>,
    /// The path of spilljoin on the hosts [default: send this build to the hosts that lack it]
    #[arg(long, value_name = "PATH", requires = "nodes", hide_short_help = true)]
    remote_binary: Option<PathBuf>,
    /// Have each process read the files on its own disk; {node} in a path is the process's number
    #[arg(long, requires = "nodes")]
    local_inputs: bool,
    /// If a node is lost, run the join again without it, up to N times
    #[arg(long, value_name = "N", default_value_t = 0, hide_short_help = true)]
    retries: usize,
    /// Count a node as lost once it has been silent for this long
    #[arg(long, value_name = "SECONDS", hide_short_help = true)]
    #[arg(default_value_t = DEFAULT_TIMEOUT.as_secs_f64(), value_parser = number_in(TIMEOUT_SECONDS))]
    node_timeout: f64,
}

/// Checks the command here, so that clap's error names the flag.
fn launch_command(text: &str) -> Result<String, &'static str> {
    text.parse::<Launch>()?;
    Ok(text.to_owned())
}

impl ClusterFlags {
    /// The cluster, unless the join runs in this process.
    pub fn cluster(self) -> io::Result<Option<Cluster>> {
        let is_named = self.remote_binary.is_some();
        let binary = || self.remote_binary.map_or_else(std::env::current_exe, Ok);
        let mut cluster = match (self.processes, self.hosts) {
            (Some(count), _) => Cluster::processes(binary()?, count.into()),
            (None, Some(file)) => Cluster::hosts_file(binary()?, file),
            (None, None) if self.slurm => Cluster::slurm(binary()?),
            (None, None) => return Ok(None),
        };
        // Processes that run this very file have nothing to compare or to be sent.
        if is_named {
            cluster = cluster.match_launcher();
        } else if self.processes.is_none() {
            cluster = cluster.match_launcher().send_binary();
        }
        if let Some(command) = self.launch {
            cluster = cluster.launch(command);
        }
        if self.local_inputs {
            cluster = cluster.local_inputs();
        }
        Ok(Some(cluster.retries(self.retries).node_timeout(Duration::from_secs_f64(self.node_timeout))))
    }
}
