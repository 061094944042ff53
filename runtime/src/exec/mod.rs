//! Runs a plan.
//!
//! A process opens its inputs (`open`) and starts its workers (`node`). Each `worker` goes through the
//! plan's stages (`unique_check`, and `hash_join` or `ordered_join`). A stage has `pump` move an input's rows through the
//! exchange to one of the `consumers`, which gives them to the join. If the build side fits in memory,
//! probe rows meet it where they are read (`shared_tables`). The result leaves through `sink`, by way of
//! `replicas` if copies of a row may have met different partners, and of `order` if it keeps the left input's.
//! `local` leads a job through all of this in one process, as the launcher does for a cluster.

mod consumers;
mod context;
mod forward;
mod hash_join;
mod held_back;
mod loan;
mod local;
mod node;
mod notes;
mod open;
mod order;
mod ordered_join;
mod pump;
mod replicas;
mod resources;
mod row_number;
mod shared_tables;
mod sink;
mod unique_check;
mod worker;

pub use self::local::{Handover, run, run_with};
pub use self::node::PreparedNode;
pub use self::open::{Node, OpenedNode, Visibility};
