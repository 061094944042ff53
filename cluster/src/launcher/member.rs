//! A node as the launcher knows it.

use crate::hosts::Host;

/// One process of the job.
#[derive(Clone, Debug)]
pub(super) struct Member {
    /// Its number in the first attempt, which is what `{node}` in a path and every message refer to.
    pub number: usize,
    pub host: Host,
}

impl Member {
    pub fn name(&self) -> String {
        format!("node {} ({})", self.number, self.host.name)
    }
}
