//! Divides `--memory` before any work starts. Each consumer then keeps to its grant by construction.
//!
//! `cap` finds the cap, `model` states what each consumer needs, `divide` shares the cap among them, and
//! `grants` is the result for one worker.

mod cap;
mod divide;
mod grants;
mod model;

pub use self::cap::default_memory;
pub(crate) use self::cap::{InferenceLimits, most_memory};
pub use self::grants::MemoryGrants;
pub(super) use self::model::MemoryModel;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// The program's own code and data, and what the allocator keeps. A debug build has more code.
const PROCESS_BYTES: u64 = if cfg!(debug_assertions) { 18 * MIB } else { 14 * MIB };
/// Under any cap, a worker has room for a row of this length.
const LEAST_ROW_BYTES: u64 = 256 * KIB;
/// So many of a long row's copies are in the pages that it is read from.
const ROW_COPIES_IN_PAGES: u64 = 4;
