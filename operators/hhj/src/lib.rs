//! One worker's dynamic hybrid hash join: rows in, matches out, inside a budget of frames.
//!
//! It follows "Design Trade-offs for a Robust Dynamic Hybrid Hash Join" (Jahangiri, Carey and
//! Freytag). A *round* has two phases:
//!
//! 1. **Build** (`build`). Rows are split into partitions (`partition_count`) and placed in their
//!    frames (`insertion`). When frames run out, a partition is spilled (`victim`), and goes on
//!    receiving rows under a growth policy (`growth`). At the end, spilled partitions that fit are
//!    reloaded, and the resident ones get one hash table (`table`, or `key_set` for bare keys).
//! 2. **Probe** (`probe`). Rows of resident partitions are matched; the rest are spilled beside
//!    their partners.
//!
//! Each spilled pair is then joined alone (`rounds`): in memory if it fits, by another round if
//! partitioning still shrinks it, and by a block nested loop (`nested_loop`) if not. Every further
//! round shrinks one side of its pair by a fixed share, so the join ends on any input.
//!
//! The budget can be lowered while the inputs arrive. What was resident then goes to disk (`eviction`).
//!
//! The indexed nested loop, a baseline, has one round whose `index` is an `ordered_index`.
//!
//! The operator knows no input sizes, formats or threads. Outside its frames it holds three buffers
//! for spill I/O, each of [`SPILL_BUFFER_BYTES`], one frame or one row, whichever is largest.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod build;
mod config;
mod context;
mod error;
mod eviction;
mod growth;
mod index;
mod insertion;
mod key_set;
mod matcher;
mod nested_loop;
mod operator;
mod ordered_index;
mod output;
mod partition;
pub mod partition_count;
mod probe;
mod rounds;
mod spill;
mod spill_filter;
mod spilled;
mod stats;
mod table;
mod uniqueness;
mod victim;
mod words;

pub use config::{Algorithm, Config, MAX_BUDGET_BYTES, MIN_FRAME_SIZE, MIN_FRAMES, Optimisation, Policies};
pub use error::Error;
pub use growth::Growth;
pub use insertion::Insertion;
pub use operator::{Building, Probing};
pub use output::{Halted, Output, return_alone};
pub use spill::{SPILL_BUFFER_BYTES, SpillCompression, SpillConfig, SpillQuota, WRITES_BEHIND};
pub use stats::{Method, RoundStats, Stats, Writes};
pub use victim::Victim;
