//! One worker's dynamic hybrid hash join: rows in, matches out, inside a budget of frames.
//!
//! It follows "Design Trade-offs for a Robust Dynamic Hybrid Hash Join" (Jahangiri, Carey and
//! Freytag). A *round* has two phases:
//!
//! 1. **Build** (`build`). Rows are split into partitions (`partition_count`) and placed in their
//!    frames (`insertion`). When frames run out, a partition is spilled (`victim`), and goes on
//!    receiving rows under a growth policy (`growth`). At the end, spilled partitions that fit are
//!    reloaded, and the resident ones get one table (`hash_table`, or `key_set` for bare keys).
//! 2. **Probe** (`probe`). Rows of resident partitions are matched. The rest are spilled beside their
//!    build rows, unless a Bloom filter shows that they have none (`spill_filter`).
//!
//! Each spilled pair is then joined by itself (`rounds`): in memory if it fits, by another round if
//! partitioning still shrinks it, and by a block nested loop (`nested_loop`) if not. Every further
//! round shrinks one side of its pair by a fixed share, so the join ends on any input.
//!
//! All of these, and the copies of hot keys' build rows (`hot_keys`), match rows and emit the result in
//! one place (`matching`).
//!
//! If the first round keeps every build row in memory, other threads may probe its table too.
//!
//! The budget can change while the inputs arrive. In the build phase, victims spill until the rest fits a lower
//! budget. In the probe phase, all resident rows go to disk (`eviction`).
//!
//! The indexed nested loop, a baseline, has one round whose `index` is an `ordered_index`.
//!
//! Ranges and as-of joins have an operator of their own (`ordered`), which sorts its build side and then
//! matches rows in that same place.
//!
//! The operator needs no input sizes and knows no formats. It runs on its caller's thread, and starts one
//! more only to write with direct I/O. Outside its frames it holds three buffers for spill I/O, each of
//! `SPILL_BUFFER_BYTES`, one frame or one row, whichever is largest. Direct I/O adds `WRITES_BEHIND`.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod build;
mod config;
mod context;
mod error;
mod eviction;
mod growth;
mod hash_table;
mod hot_keys;
mod index;
mod insertion;
mod key_set;
mod matching;
mod nested_loop;
mod operator;
mod ordered;
mod ordered_index;
mod output;
mod paged_array;
mod partition;
pub mod partition_count;
mod probe;
mod rounds;
mod spill_filter;
mod spilled;
mod stats;
mod uniqueness;
mod victim;

pub use config::{Algorithm, Config, MAX_BUDGET_BYTES, MIN_FRAME_SIZE, MIN_FRAMES, Optimisation, Policies};
pub use error::Error;
pub use growth::Growth;
pub use hot_keys::HotKeys;
pub use insertion::Insertion;
pub use matching::emit_unmatched;
pub use operator::{Building, Prober, Probing};
pub use ordered::{AsOf, Direction, OrderedBuilding, OrderedProbing, OrderedRule, RangeDirectory};
pub use output::{Halted, Output};
pub use stats::{Method, RoundStats, Stats, Writes};
pub use victim::Victim;
