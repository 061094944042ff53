//! From a query's SQL, or the flags of a join, to the logical plan: its operators, their order and their columns.
//!
//! ```text
//! text -> syntax -> bind -> relation -> group -+-> sample -+-> order -> lower -> logical
//!                                              +-----------+
//! ```
//!
//! | Module | Job |
//! |---|---|
//! | `syntax` | Parses, refuses what cannot be run, and lists the inputs |
//! | `bind` | Looks up names, and turns subqueries into joins |
//! | `operations` | Sorts, unions, aggregates and windows, as the planner sees them |
//! | `group` | Pushes each filter as far down as it may go, and finds the joins whose order is free |
//! | `classes` | Finds the values that a chain of equalities makes equal |
//! | `sample` | Measures each scan's rows, its distinct keys, and how many of those other scans match |
//! | `order` | Chooses the order of the joins, and the side that each builds |
//! | `lower` | Gives each stage only the columns that are still needed |
//! | `partition` | Adds the last stage of a result that is written into folders |
//!
//! A join of two inputs is bound and lowered in the same way, but is neither sampled nor reordered.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod bind;
mod classes;
mod components;
mod group;
mod limit;
mod logical;
mod lower;
mod operations;
mod order;
mod partition;
mod projection;
mod query;
mod relation;
mod relation_set;
mod sample;
mod slots;
mod steps;
mod syntax;

pub use bind::{AsOfOptions, ColumnList, Expressions, JoinMistake, JoinRequest, KeyList};
pub use limit::Limit;
pub use logical::{
    Cut, Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin, PartitionOperator, SortOperator,
    Step, WindowOperator,
};
pub use projection::{project, widest_projected_window};
pub use query::{BoundQuery, PlanOptions, plan_join};
pub use sample::{SampledScan, ScanSample};
pub use syntax::{ColumnUsage, InputName, InputReference, QuerySyntax, ReadOption};
