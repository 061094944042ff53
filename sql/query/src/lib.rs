//! From a query's SQL to the logical plan: which joins are done, in what order, and on which columns.
//!
//! ```text
//! text -> syntax -> bind -> relation -> group -+-> sample -+-> order -> lower -> logical
//!                                              +-----------+
//! ```
//!
//! | Module | Job |
//! |---|---|
//! | `syntax` | Parses, refuses what is not a select, a projection or a join, and lists the inputs |
//! | `bind` | Looks up names, and turns subqueries into joins |
//! | `group` | Moves each term as far down as it may go, and finds the joins whose order is free |
//! | `classes` | Finds the values that a chain of equalities makes equal |
//! | `sample` | Measures each scan's rows, its distinct keys, and how many of those other scans match |
//! | `order` | Chooses the order of the joins, and the side that each builds |
//! | `lower` | Gives each stage only the columns that are still needed |
//!
//! A join of two inputs is a [`LogicalPlan`] too, of one stage.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod bind;
mod classes;
mod components;
mod group;
mod logical;
mod lower;
mod order;
mod query;
mod relation;
mod relation_set;
mod sample;
mod slots;
mod syntax;

pub use logical::{Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin, ProjectionOperator};
pub use query::BoundQuery;
pub use sample::{SampledScan, ScanSample};
pub use syntax::{ColumnUsage, InputName, InputReference, QuerySyntax, ReadOption};
