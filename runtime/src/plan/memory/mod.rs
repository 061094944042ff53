//! Divides `--memory` into what each worker needs whatever its operators do, and the pool that those share.
//!
//! `inference` has the limits before there is a plan, `model` counts the fixed needs, and `grants` is the result for one
//! worker. `advice` refuses a cap that is too small.

mod advice;
mod grants;
mod inference;
mod model;

pub(crate) use self::advice::too_little;
pub(crate) use self::grants::{MemoryGrants, frame_cost};
pub(crate) use self::inference::InferenceLimits;
pub(crate) use self::model::MemoryModel;
use crate::cap::{MIB, PROCESS_BYTES};

const KIB: u64 = 1 << 10;

/// Under any cap, a worker has room for a row of this length.
const LEAST_ROW_BYTES: u64 = 256 * KIB;
/// So many of a long row's copies are in the pages that it is read from.
const ROW_COPIES_IN_PAGES: u64 = 4;
