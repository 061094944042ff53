//! Joins two tables of any size inside a fixed memory cap.
//!
//! ```
//! use spilljoin::{How, Join};
//!
//! let orders_without_a_customer = Join::new("examples/orders.csv", "examples/customers.csv")
//!     .on("customer_id", "customer_id")
//!     .how(How::Anti)
//!     .count()?;
//! assert_eq!(orders_without_a_customer, 1);
//! # Ok::<(), spilljoin::Error>(())
//! ```
//!
//! Inputs, keys and outputs follow the rules of the `spilljoin join` command. The library never
//! prints, exits or installs a signal handler.

use std::path::PathBuf;
use std::sync::Arc;

use spilljoin_formats::Destination;
use spilljoin_frames::{JoinKind, Sides};
use spilljoin_runtime::Job;

/// Which rows a join returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum How {
    /// Every pair of rows with equal keys.
    Inner,
    /// The pairs, and the left rows that have no partner.
    Left,
    /// The pairs, and the right rows that have no partner.
    Right,
    /// The pairs, and the rows of both sides that have no partner.
    Full,
    /// Each left row that has a partner, once.
    Semi,
    /// Each left row that has no partner.
    Anti,
}

/// Why a join failed. Its message has the cause, the place and what to do.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(spilljoin_runtime::Error);

/// A join of two inputs, run on threads of this process.
#[derive(Clone, Debug)]
#[must_use]
pub struct Join(Job);

impl Join {
    /// An inner join. Each input is a file, a directory or a glob.
    pub fn new(left: impl Into<PathBuf>, right: impl Into<PathBuf>) -> Self {
        Self(Job::new(left, right, Vec::new()))
    }

    /// Adds a key, by its column's name on each side.
    pub fn on(mut self, left: impl Into<String>, right: impl Into<String>) -> Self {
        self.0.keys.names.push(Sides { left: left.into(), right: right.into() });
        self
    }

    /// Sets which rows are returned.
    pub fn how(self, how: How) -> Self {
        let kind = match how {
            How::Inner => JoinKind::Inner,
            How::Left => JoinKind::Left,
            How::Right => JoinKind::Right,
            How::Full => JoinKind::Full,
            How::Semi => JoinKind::Semi,
            How::Anti => JoinKind::Anti,
        };
        Self(Job { kind, ..self.0 })
    }

    /// Sets the bytes that the join plans for, in place of half of what is free. Whatever the
    /// program holds besides, or its allocator keeps, comes on top.
    pub fn memory(self, bytes: u64) -> Self {
        Self(Job { memory: Some(bytes), ..self.0 })
    }

    /// Writes the result to a file, in the format that its extension names, or to part files in a
    /// directory. Gives the number of rows.
    pub fn write(self, path: impl Into<PathBuf>) -> Result<u64, Error> {
        self.run(Some(Destination::of_path(path.into())))
    }

    /// Gives the number of rows in the result.
    pub fn count(self) -> Result<u64, Error> {
        self.run(None)
    }

    fn run(self, output: Option<Destination>) -> Result<u64, Error> {
        Ok(spilljoin_runtime::run(&Job { output, ..self.0 }, &Arc::default()).map_err(Error)?.rows.output)
    }
}
