//! One process's steps in a job.
//!
//! It opens its inputs (`open`), samples them for a query (`sampling`), tells the user what to expect (`notes`), and runs
//! the plan on its workers (`node`), with the splits that it is dealt (`dealing`).
//! `local` leads a job through all of this in one process, as the launcher does for a
//! cluster.

mod dealing;
mod local;
mod node;
mod notes;
mod open;
mod sampling;
mod slice;

pub use self::dealing::Dealing;
pub use self::local::{Handover, run, run_with};
pub use self::node::PreparedNode;
pub use self::open::{Node, OpenedNode, Visibility};
pub use self::sampling::merge_samples;
