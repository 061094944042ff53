//! What the launcher's threads tell its supervisor.

use super::install::Step;
use crate::greeting::Greeting;
use crate::protocol::Response;

/// A number is a node's position among the members.
pub(super) enum Event {
    Greeted(usize, Greeting),
    /// News from the script that installs the binary.
    Installing(usize, Step),
    Response(usize, Response),
    /// The output of this launch has closed.
    Ended(usize, Program),
    /// Time to count who is silent.
    Beat,
    /// A failure in one of the launcher's own threads.
    Failed(spilljoin_types::Error),
}

/// What a launch runs. A member is launched at most once with each, in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Program {
    /// The binary that the host is expected to have.
    Node,
    /// A shell, which installs the binary and then becomes the node.
    Installer,
}
