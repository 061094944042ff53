//! Reads an input as batches, whatever its format and wherever its files are.
//!
//! An [`Input`] lists and describes the files, and has their common table. [`Splits`] cuts them into parts,
//! for one process. Each worker's [`Scan`] takes parts from there, and yields batches of the table's columns.
//! Its [`Sieve`] has all that rows are tested for, and leaves them out as early as their format allows.
//!
//! An operator reads [`Batches`], which come from a scan or from another operator, a [`Window`] at a time.
//!
//! In a cluster, one process opens the input. Each of the others gets a [`Catalog`] of the files in its share,
//! and of any that it takes over from a slower one.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod batches;
mod catalog;
mod columns;
mod file;
mod guess;
mod infer_schema;
mod input;
mod kinds;
mod overview;
mod scan;
mod sieve;
mod splits;
mod window;

pub use batches::{Batches, Reading};
pub use catalog::{Catalog, Portion};
pub use input::Input;
pub use kinds::KindsRequest;
pub use overview::FirstRows;
pub use scan::Scan;
pub use sieve::{KeyTest, Purpose, Selected, Sieve};
pub use splits::{ScanRequest, Share, Splits, Survey};
pub use window::{
    EVALUATED_ROWS, Read, RowFault, WINDOW_CELLS, Window, WindowColumns, WindowFault, WindowLimit,
};
