//! Where a join's processes run.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use spilljoin_cluster::{Host, Launch, Nodes, allocated_hosts};

use crate::Error;

/// A guard against a mistyped number: every pair of processes takes a connection and threads of its own.
pub(crate) const MAX_PROCESSES: usize = 1024;
/// A shorter timeout leaves no time for a heartbeat. The upper limit keeps deadlines from overflowing.
pub(crate) const TIMEOUT_SECONDS: RangeInclusive<f64> = 0.1..=1e6;
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Processes that run a join together, on this machine or on others. Each is called a node.
///
/// A node runs the `spilljoin` command, which must have the same version as this library. `binary` is its
/// path on the node's machine, or a name to look for in that machine's `PATH`. Nodes that have the
/// same system, processor and kind of C library must also have the same build, which is to say identical
/// files. [`send_binary`](Self::send_binary) sees to that.
///
/// ```no_run
/// use spilljoin::{Cluster, Join};
///
/// let cluster = Cluster::hosts("/usr/local/bin/spilljoin", ["alpha", "beta"]).retries(1);
/// Join::new("/data/a/*.parquet", "/data/b/*.parquet").on("k", "k").cluster(cluster).write("/data/out/")?;
/// # Ok::<(), spilljoin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Cluster {
    binary: PathBuf,
    matches_launcher: bool,
    sends_binary: bool,
    placement: Placement,
    launch: Option<String>,
    local_inputs: bool,
    retries: usize,
    node_timeout: Duration,
}

#[derive(Clone, Debug)]
enum Placement {
    Processes(usize),
    Hosts(Vec<String>),
    HostsFile(PathBuf),
    Slurm,
}

impl Cluster {
    /// This many processes on this machine, from 1 to 1,024. They talk over TCP on loopback.
    pub fn processes(binary: impl Into<PathBuf>, count: usize) -> Self {
        Self::new(binary.into(), Placement::Processes(count))
    }

    /// One process on each of these hosts. A host is written `HOST [ADDRESS[:PORT]]`: HOST goes to the
    /// launch command, and ADDRESS is what the other nodes dial.
    pub fn hosts(binary: impl Into<PathBuf>, hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(binary.into(), Placement::Hosts(hosts.into_iter().map(Into::into).collect()))
    }

    /// Like [`hosts`](Self::hosts), from a file that has a host on each line. `#` starts a comment.
    pub fn hosts_file(binary: impl Into<PathBuf>, file: impl Into<PathBuf>) -> Self {
        Self::new(binary.into(), Placement::HostsFile(file.into()))
    }

    /// One process on each node of the Slurm allocation that this program runs in, started with `srun`. Each
    /// uses the cores and memory that it is granted, unless the join sets its own workers or memory.
    pub fn slurm(binary: impl Into<PathBuf>) -> Self {
        Self::new(binary.into(), Placement::Slurm)
    }

    fn new(binary: PathBuf, placement: Placement) -> Self {
        Self {
            binary,
            matches_launcher: false,
            sends_binary: false,
            placement,
            launch: None,
            local_inputs: false,
            retries: 0,
            node_timeout: DEFAULT_TIMEOUT,
        }
    }

    /// Sets the command that runs a program on a host, in place of `ssh` or `srun`. It is split into words
    /// as a shell would split it, and `{host}` is replaced by the host's name.
    pub fn launch(mut self, command: impl Into<String>) -> Self {
        self.launch = Some(command.into());
        self
    }

    /// Takes `binary` to be a command on this machine, and sends it to each host that lacks that very build.
    /// It travels through the launch command, and stays in the user's private cache directory on the host.
    pub fn send_binary(mut self) -> Self {
        self.sends_binary = true;
        self
    }

    /// Says that this process is the `spilljoin` command, so that the nodes must have its build.
    #[cfg(feature = "cli")]
    pub(crate) fn match_launcher(mut self) -> Self {
        self.matches_launcher = true;
        self
    }

    /// Makes each node read all that the inputs' paths match on its own disk, in place of its share of
    /// files that all nodes see. `{node}` in a path is the node's number, from 0.
    pub fn local_inputs(mut self) -> Self {
        self.local_inputs = true;
        self
    }

    /// Runs the join again without a node that was lost, up to this many times.
    pub fn retries(mut self, count: usize) -> Self {
        self.retries = count;
        self
    }

    /// Sets how long a node may be silent before it counts as lost, in place of ten seconds.
    pub fn node_timeout(mut self, timeout: Duration) -> Self {
        self.node_timeout = timeout;
        self
    }

    /// Checks the options, and reads any file of hosts or allocation.
    pub(crate) fn resolve(&self) -> Result<spilljoin_cluster::Cluster, Error> {
        if !TIMEOUT_SECONDS.contains(&self.node_timeout.as_secs_f64()) {
            let (least, most) = TIMEOUT_SECONDS.into_inner();
            return Err(Error::usage(format!("the node timeout must be from {least} to {most} seconds")));
        }
        Ok(spilljoin_cluster::Cluster {
            nodes: self.nodes()?,
            binary: self.binary.clone(),
            matches_launcher: self.matches_launcher,
            sends_binary: self.sends_binary,
            local_inputs: self.local_inputs,
            retries: self.retries,
            timeout: self.node_timeout,
        })
    }

    fn nodes(&self) -> Result<Nodes, Error> {
        let hosts = match &self.placement {
            Placement::Processes(count) => return self.local_nodes(*count),
            Placement::Hosts(hosts) => parse_hosts(hosts)?,
            Placement::HostsFile(file) => Host::read_file(file).map_err(Error::cluster)?,
            Placement::Slurm => {
                allocated_hosts(self.node_timeout).map_err(|problem| Error::usage(problem.to_string()))?
            }
        };
        let launch = match &self.launch {
            Some(command) => command
                .parse()
                .map_err(|problem| Error::usage(format!("invalid launch command {command:?}: {problem}")))?,
            None if matches!(self.placement, Placement::Slurm) => Launch::srun(),
            None => Launch::ssh(self.node_timeout),
        };
        Ok(Nodes::Hosts(hosts, launch))
    }

    fn local_nodes(&self, count: usize) -> Result<Nodes, Error> {
        if !(1..=MAX_PROCESSES).contains(&count) {
            return Err(Error::usage(format!("the number of processes must be from 1 to {MAX_PROCESSES}")));
        }
        if self.launch.is_some() {
            return Err(Error::usage("a launch command is for hosts, not for processes on this machine"));
        }
        if self.sends_binary {
            return Err(Error::usage("the binary is sent to hosts, not to processes on this machine"));
        }
        Ok(Nodes::Local(count))
    }
}

fn parse_hosts(hosts: &[String]) -> Result<Vec<Host>, Error> {
    if hosts.is_empty() || hosts.iter().any(|host| host.trim().is_empty()) {
        return Err(Error::usage("a cluster needs at least one host, and each host needs a name"));
    }
    let parse = |host: &String| {
        host.parse().map_err(|problem| Error::usage(format!("invalid host {host:?}: {problem}")))
    };
    hosts.iter().map(parse).collect()
}
