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
//! - A [`Join`] describes the join. Each [`Input`] is files or a stream of Arrow batches.
//! - [`Join::write`], [`Join::count`] and [`Join::batches`] run it, on threads of this process.
//! - A [`Monitor`] shows its [`Progress`], cancels it, and has its [`Report`] at the end.
//! - [`dataflow`] has the same join as an operator for a timely dataflow of your own.
//!
//! Inputs, keys and outputs follow the rules of the `spilljoin join` command. The library never
//! prints, exits or installs a signal handler. It logs through `tracing`, if you subscribe to that.

mod batches;
pub mod dataflow;
mod error;
mod how;
mod input;
mod join;
mod monitor;
mod report;

pub use batches::Batches;
pub use error::Error;
pub use how::How;
pub use input::Input;
pub use join::Join;
pub use monitor::{Monitor, Phase, Progress};
pub use report::Report;
pub use {arrow_array, arrow_schema, timely};
