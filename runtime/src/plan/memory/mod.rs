//! Divides `--memory` before any work starts. Each consumer then keeps to its grant by construction.
//!
//! `inference` has the limits before there is a plan, `model` states what each consumer needs, `divide` shares the cap
//! among them, and `grants` is the result for one worker. `advice` refuses a cap that is too small.

mod advice;
mod divide;
mod grants;
mod inference;
mod model;

pub(super) use self::advice::too_little;
pub use self::grants::MemoryGrants;
pub(crate) use self::inference::InferenceLimits;
pub(super) use self::model::MemoryModel;
use crate::cap::{MIB, PROCESS_BYTES};

const KIB: u64 = 1 << 10;

/// Under any cap, a worker has room for a row of this length.
const LEAST_ROW_BYTES: u64 = 256 * KIB;
/// So many of a long row's copies are in the pages that it is read from.
const ROW_COPIES_IN_PAGES: u64 = 4;
