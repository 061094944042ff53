//! A job on several processes, with no daemon and no control port.
//!
//! The *launcher* starts `spilljoin node` on each host through a launch prefix such as ssh, and talks
//! to it over that child's standard input and output (`protocol`). The job and a fresh secret travel
//! there, never on a command line. The nodes connect to each other (`mesh`), prove the secret, and
//! carry their gateways' parcels. Output is committed only once every node has reported success.
//!
//! A node's `greeting` names its build. A host that lacks the launcher's is launched again with a shell,
//! which takes the binary and then becomes the node (`launcher::install`).
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod builds;
mod error;
mod fuzz;
mod greeting;
mod hosts;
mod launcher;
mod mesh;
mod node;
mod protocol;
mod slurm;

pub use error::Error;
#[doc(hidden)]
pub use fuzz::{fuzz_messages, fuzz_seeds};
pub use hosts::{Cluster, Host, Launch, Nodes};
pub use launcher::run;
pub use node::{LogSink, serve};
pub use slurm::{AllocationError, allocated_hosts};
