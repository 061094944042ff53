//! From a job to a result: the plan, the timely dataflow that every worker runs, and the report.
//!
//! A process goes through the same steps alone ([`run`]) or as a node of a cluster: it opens the
//! inputs ([`Opened`]), agrees with the others on a [`Decision`], runs its workers ([`Planned::run`])
//! and, only once every worker everywhere has succeeded, commits the output.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod control;
mod error;
mod exchange;
mod hints;
mod job;
mod loan;
mod local;
mod maintain;
mod names;
mod node;
mod operator;
mod outlet;
mod plan;
mod progress;
mod report;
mod threads;
mod worker;

pub use control::Control;
pub use error::Error;
pub use job::{Cardinality, Exchange, Job, Retry, Source};
pub use local::{Handover, run, run_with};
pub use maintain::maintain;
pub use names::{ColumnList, KeyList};
pub use node::{Node, Opened, Planned, Visibility};
pub use operator::{Operator, Results};
pub use plan::{Decision, Offer, default_memory};
pub use progress::{Phase, Progress};
pub use report::{
    ExchangeReport, KeyReport, PlanReport, ProcessOutcome, ProcessReport, Report, RowsReport, SpillReport,
    Timeline, WorkerReport,
};
