//! What the launcher's threads tell its supervisor.

use crate::protocol::Response;

/// A number is a node's position among the members.
pub(super) enum Event {
    Greeted(usize),
    OtherVersion(usize, String),
    Response(usize, Response),
    /// The node's output has closed.
    Ended(usize),
    /// Time to count who is silent.
    Beat,
    /// A failure in one of the launcher's own threads.
    Failed(spilljoin_types::Error),
}
