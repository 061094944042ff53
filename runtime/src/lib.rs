//! From a job to a result: the plan, the timely dataflow that every worker runs, and the report.
//!
//! A process goes through the same steps alone ([`run`]) or as a node of a cluster. It opens the inputs
//! ([`OpenedNode`]) and states its [`NodeResources`]. One [`PhysicalPlan`] is made from those of all the
//! nodes. Each node runs that plan on its workers ([`PreparedNode::run`]). The output is committed only
//! once every worker on every node has succeeded.
//!
//! Each module imports only from those above it, and from the small `error`, `error_kind`, `cardinality` and `threads`.
//!
//! | Module | Holds |
//! |---|---|
//! | `job` | What the user asks for |
//! | `plan` | Inputs, stages and memory grants, as data |
//! | `control` | Progress, metrics and cancellation |
//! | `exchange` | Routing and flow control between workers |
//! | `report` | What a finished job tells |
//! | `resume` | A job that is committed slice by slice |
//! | `pipeline` | Tasks, their inputs and outputs, and the pool of memory |
//! | `operators` | How each kind of stage is planned and run |
//! | `planner` | From a logical plan to a physical one |
//! | `exec` | A node, which opens the inputs and starts the workers |
//! | `describe` | One input, opened only to be looked at |
//! | `incremental` | A join that is kept current as its inputs change |
//! | `embedded` | A join inside somebody else's dataflow |
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod cap;
mod cardinality;
mod control;
mod describe;
mod embedded;
mod error;
mod error_kind;
mod exchange;
mod exec;
mod incremental;
mod job;
mod operators;
mod pipeline;
mod plan;
mod planner;
mod report;
mod resume;
mod threads;

pub use cap::default_memory;
pub use cardinality::Cardinality;
pub use control::{Control, Phase, Progress};
pub use describe::{Overview, describe};
pub use embedded::{JoinedRecords, Operator};
pub use error::{Error, Retry};
pub use error_kind::ErrorKind;
pub use exchange::{Bell, Network, Parcel};
pub use exec::{Dealing, Handover, Node, OpenedNode, PreparedNode, Visibility, merge_samples, run, run_with};
pub use incremental::maintain;
pub use job::{
    AsOfOptions, ColumnList, Exchange, Expressions, Job, KeyList, MAX_SLICES, Query, Resumable, Source,
};
pub use plan::{
    Deal, Dealer, JoinMethod, NetworkPlan, NodeResources, PhysicalPlan, ScanId, StoredPart, Terms,
};
pub use report::{
    ExchangeReport, FeedReport, KeyReport, PlanReport, ProcessOutcome, ProcessReport, Report, ResumeReport,
    RowsReport, SpillReport, StageJoinReport, StageReport, Strategy, Timeline, WorkerReport,
};
pub use resume::{SlicedJob, recall_reading, run_slices};
