//! Runs a plan.
//!
//! A process opens its inputs (`open`) and starts its workers (`node`). Each `worker` goes through the
//! plan's stages (`unique_check`, `hash_join`). A stage has `pump` move an input's rows through the
//! exchange to one of the `consumers`, which gives them to the join. If the build side fits in memory,
//! probe rows meet it where they are read (`shared_tables`). The result leaves through `sink`.
//! `local` leads a job through all of this in one process, as the launcher does for a cluster.

mod consumers;
mod context;
mod hash_join;
mod loan;
mod local;
mod node;
mod open;
mod pump;
mod resources;
mod shared_tables;
mod sink;
mod unique_check;
mod worker;

pub use self::local::{Handover, run, run_with};
pub use self::node::PreparedNode;
pub use self::open::{Node, OpenedNode, Visibility};
