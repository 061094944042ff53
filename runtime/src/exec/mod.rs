//! Runs a plan.
//!
//! A process opens its inputs (`open`) and starts its workers (`node`). Each `worker` does any `unique_check`, and
//! then runs one `pipeline` after another. A stage of one is a `projection` or a `join`, which is a `hash_join` or an
//! `ordered_join`. A join has `pump` move an input's rows through the exchange to one of the `consumers`. If the build
//! side fits in memory, probe rows meet it where they are (`shared_tables`). The result leaves through `sink` and its
//! `outlet`, by way of `replicas` if copies of a row may have met different partners, and of `order` if it keeps the
//! left input's. The joins divide the worker's frames by `frame_shares`, and make room for long rows by `loan`.
//! `local` leads a job through all of this in one process, as the launcher does for a cluster.

mod consumers;
mod context;
mod count;
mod distinct_rows;
mod forward;
mod frame_shares;
mod hash_join;
mod held_back;
mod join;
mod loan;
mod local;
mod node;
mod notes;
mod open;
mod order;
mod ordered_join;
mod outlet;
mod pipeline;
mod projection;
mod pump;
mod replicas;
mod resources;
mod row_number;
mod sampling;
mod shared_tables;
mod sink;
mod unique_check;
mod worker;

pub use self::count::CountOutput;
pub use self::local::{Handover, run, run_with};
pub use self::node::PreparedNode;
pub use self::open::{Node, OpenedNode, Visibility};
pub use self::sampling::merge_samples;
