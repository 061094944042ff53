//! Decides whether a node has the right build to take part in the job.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::member::Member;
use crate::builds::{Build, Executable};
use crate::greeting::Greeting;
use crate::hosts::Cluster;
use crate::protocol::VERSION;

/// Why a node may not take part. The text follows the node's name.
#[derive(Debug, thiserror::Error)]
pub(super) enum Mismatch {
    #[error(
        "has spilljoin version {0}, not {VERSION}; install the same version there, or name it with \
         --remote-binary"
    )]
    Version(String),
    #[error(
        "has build {found} of spilljoin, but the launcher has build {wanted}; copy the launcher's binary \
         there, or leave out --remote-binary to have it sent"
    )]
    Launcher { found: Build, wanted: Build },
    #[error(
        "has build {found} of spilljoin, but {other} has build {wanted}; copy the same binary to both hosts"
    )]
    Peer { found: Build, wanted: Build, other: String },
}

pub(super) struct Admission {
    /// The build that the nodes on this platform must have. With none, they need only agree.
    wanted: Option<Arc<Executable>>,
    sends_binary: bool,
    /// The builds of the nodes that have been admitted, by their positions.
    builds: BTreeMap<usize, Build>,
}

impl Admission {
    pub fn new(cluster: &Cluster) -> io::Result<Self> {
        let wanted = if cluster.matches_launcher {
            // An executable that may be run but not read still works with hosts that have their own.
            Executable::own().inspect_err(|error| tracing::warn!("cannot read this executable: {error}")).ok()
        } else if cluster.sends_binary {
            Some(open_command(&cluster.binary)?)
        } else {
            None
        };
        Ok(Self { wanted: wanted.map(Arc::new), sends_binary: cluster.sends_binary, builds: BTreeMap::new() })
    }

    /// Whether there is a build that the nodes' own are compared with.
    pub fn wants_a_build(&self) -> bool {
        self.wanted.is_some()
    }

    /// What a host is sent if it lacks the right build.
    pub fn binary_to_send(&self) -> Option<Arc<Executable>> {
        self.wanted.clone().filter(|_| self.sends_binary)
    }

    /// Compares a node with the launcher.
    pub fn admit(&mut self, index: usize, greeting: Greeting) -> Result<(), Mismatch> {
        if greeting.version != VERSION {
            return Err(Mismatch::Version(greeting.version));
        }
        let Some(found) = greeting.build else { return Ok(()) };
        if let Some(wanted) = &self.wanted
            && found.conflicts_with(&wanted.build)
        {
            return Err(Mismatch::Launcher { found, wanted: wanted.build.clone() });
        }
        self.builds.insert(index, found);
        Ok(())
    }

    /// Compares each node with the first on its platform, and gives one that differs.
    pub fn odd_one_out(&self, members: &[Member]) -> Option<(usize, Mismatch)> {
        let mut firsts = BTreeMap::new();
        self.builds.iter().find_map(|(&index, found)| {
            let (first, wanted) = *firsts.entry(&found.platform).or_insert((index, found));
            found.conflicts_with(wanted).then(|| {
                let other = members[first].name();
                (index, Mismatch::Peer { found: found.clone(), wanted: wanted.clone(), other })
            })
        })
    }
}

/// Opens a command, which like any other is looked for in `PATH` if it is a bare name.
fn open_command(binary: &Path) -> io::Result<Executable> {
    let is_bare = binary.parent() == Some(Path::new(""));
    let path = is_bare.then(|| find_in_path(binary)).flatten().unwrap_or_else(|| binary.into());
    Executable::open(&path).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot read {}, the binary to send: {error}", path.display()))
    })
}

fn find_in_path(name: &Path) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?).map(|dir| dir.join(name)).find(|path| path.is_file())
}
