//! SQL expressions, with DuckDB's meaning.
//!
//! ```text
//! text -> syntax -> bind -> tree -+-> eval     the values for some rows
//!                                 +-> prune    whether statistics rule rows out
//!                                 +-> effort   in which order a scan may test the terms
//!                                 +-> split    what a join can use of a condition: keys, `inequality`, `alternatives`
//!                                 +-> terms    where a planner may put the parts of a condition
//!                                 +-> notes    what a user should hear about how text is read
//! ```
//!
//! `bind` takes every function that is called by name from the table in `functions`.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod accumulator;
mod as_of;
mod bind;
mod cells;
mod column_id;
mod dialect;
mod effort;
mod equivalence;
mod error;
mod eval;
mod functions;
mod kernel;
mod notes;
mod number;
mod order;
mod projected;
mod prune;
mod room;
mod sampled;
mod split;
mod syntax;
mod terms;
mod tree;
mod types;

pub use accumulator::{Accumulator, Spread, Targets};
pub use as_of::{AsOfColumns, Distances, Tolerance};
pub use bind::{Names, Uniting};
pub use cells::{CellsBuilder, StoredCells};
pub use equivalence::Equality;
pub use error::{Cause, Fault, Mistake};
pub use eval::Columns;
pub use order::OrderedValues;
pub use projected::Projected;
pub use room::TextRoom;
pub use split::{Alternative, Disjunctions, EqualKey, Inequality, Residual, SplitCondition};
pub use syntax::{Sql, Syntax};
pub use tree::{ColumnId, Expr};
