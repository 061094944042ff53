//! Data generators, the models and experiments of "Design Trade-offs for a Robust Dynamic Hybrid Hash
//! Join", and scalability runs.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod error;
pub mod experiments;
pub mod generate;
pub mod models;

pub use error::Error;
