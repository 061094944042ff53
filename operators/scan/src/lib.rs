//! Reads an input as batches, whatever its format and wherever its files are.
//!
//! An [`Input`] lists and describes the files, and has their common table. [`Splits`] cuts them into parts,
//! for one process. Each worker's [`Scan`] takes parts from there, and yields batches of the table's columns.
//!
//! In a cluster, one process opens the input. Each of the others gets a [`Catalog`] of the files in its share.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod catalog;
mod file;
mod infer_schema;
mod input;
mod kinds;
mod opener;
mod scan;
mod splits;

pub use catalog::{Catalog, Portion};
pub use input::Input;
pub use kinds::KindsRequest;
pub use scan::Scan;
pub use splits::{ScanRequest, Share, Splits, Survey};
