//! Where a job's processes run.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::TypedValueParser;
use spilljoin_cluster::{Cluster, Host, Launch, Nodes};

use super::Failure;
use super::flags::number_in;

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Cluster")]
#[command(group = clap::ArgGroup::new("nodes").args(["processes", "hosts"]))]
pub struct ClusterFlags {
    /// Run on N processes on this machine, over TCP on loopback
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    processes: Option<u16>,
    /// Run one process for each line of FILE: HOST [ADDRESS[:PORT]]
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,
    /// The prefix that runs a program on a host [default: ssh, in batch mode]
    #[arg(long, value_name = "COMMAND {host}", requires = "hosts", hide_short_help = true)]
    launch: Option<Launch>,
    /// Where spilljoin is on the hosts [default: the launcher's own path]
    #[arg(long, value_name = "PATH", requires = "nodes", hide_short_help = true)]
    remote_binary: Option<PathBuf>,
    /// Each process reads all that the paths match on its own disk; {node} in a path is its number
    #[arg(long, requires = "nodes")]
    local_inputs: bool,
    /// Run again without a lost node, up to N times
    #[arg(long, value_name = "N", default_value_t = 0, hide_short_help = true)]
    retries: usize,
    /// The silence after which a node counts as lost
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = number_in(0.1..=1e6).map(Duration::from_secs_f64), hide_short_help = true)]
    node_timeout: Duration,
}

impl ClusterFlags {
    /// The cluster, unless the job runs in this process.
    pub fn cluster(self) -> Result<Option<Cluster>, Failure> {
        let nodes = match (self.processes, self.hosts) {
            (Some(count), _) => Nodes::Local(count.into()),
            (_, Some(file)) => Nodes::Hosts(
                Host::read_file(&file)?,
                self.launch.unwrap_or_else(|| Launch::ssh(self.node_timeout)),
            ),
            (None, None) => return Ok(None),
        };
        let binary = self.remote_binary.map_or_else(std::env::current_exe, Ok)?;
        Ok(Some(Cluster {
            nodes,
            binary,
            local_inputs: self.local_inputs,
            retries: self.retries,
            timeout: self.node_timeout,
        }))
    }
}
