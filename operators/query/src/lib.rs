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
//! | `sample` | Estimates each scan's rows and distinct keys |
//! | `order` | Chooses the order of the joins |
//! | `lower` | Gives each stage only the columns that are still needed |
//!
//! A join of two inputs is a [`LogicalPlan`] too, of one stage.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod bind;
mod group;
mod logical;
mod lower;
mod order;
mod query;
mod relation;
mod sample;
mod slots;
mod syntax;

pub use logical::{Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin, ProjectionOperator};
pub use query::BoundQuery;
pub use sample::ScanSample;
pub use syntax::{ColumnUsage, InputName, InputReference, QuerySyntax, ReadOption};
