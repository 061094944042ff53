//! Joins tables of any size inside a fixed memory cap.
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
//! - A [`Join`] describes the join. Each [`Input`] is files, objects in a bucket, or Arrow batches.
//! - A [`Query`] joins any number of inputs, as SQL says. It is run in the same ways.
//! - [`Join::write`], [`Join::count`] and [`Join::batches`] run it, on threads of this process or on a
//!   [`Cluster`].
//! - [`Input::describe`] tells an input's columns, its files and its first rows.
//! - A [`Monitor`] shows its [`Progress`], cancels it, and has its [`Report`] at the end.
//! - An [`Error`] says why it failed, and its [`ErrorKind`] is for a program to act on.
//! - [`dataflow`] has the same join as an operator for a timely dataflow of your own.
//!
//! Inputs, keys and outputs follow the rules of the `spilljoin join` command, which is built on [`Join`].
//! The library never prints a message, exits or installs a signal handler. It logs through `tracing`, if
//! you subscribe to that.
//!
//! There are two default features. `cli` builds the command, and the library is the same without it.
//! `object-store` adds `s3://` and `https://` URLs.

mod batches;
mod characters;
mod choices;
// Public only so that `main.rs` can call it. It is not part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod cluster;
mod count;
pub mod dataflow;
mod describe;
mod error;
mod input;
mod join;
mod monitor;
mod names;
mod options;
mod query;
mod report;
mod run;
mod size;
mod stages;
mod tuning;

pub use batches::Batches;
pub use choices::{Cardinality, Compression, DateOrder, Direction, How, Inference, KeyType};
pub use cluster::Cluster;
pub use describe::{ColumnDescription, Describe, Description};
pub use error::{Error, ErrorKind};
pub use input::Input;
pub use join::Join;
pub use monitor::{Monitor, Phase, Progress};
pub use query::Query;
pub use report::Report;
pub use size::parse_size;
pub use tuning::Tuning;
pub use {arrow_array, arrow_schema, timely};

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
