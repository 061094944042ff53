//! Why a join stops early.

use std::io;

use spilljoin_frames::{ByteSize, Side};

use crate::Halted;

/// Why a join stops early.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot reserve {size} for the join's frames: {source}; lower --memory or --frames")]
    Reserve { size: ByteSize, source: io::Error },
    #[error(transparent)]
    Spill(#[from] spilljoin_spill::Error),
    #[error(
        "the {side} input and its index do not fit a worker's {budget}, and indexed-nested-loop cannot spill; \
         raise --memory or --frames, or choose another --algorithm"
    )]
    IndexTooLarge { side: Side, budget: ByteSize },
    #[error(
        "a round's {partitions} partitions leave no frames for a long row or a large page; raise --memory"
    )]
    NoFramesToLend { partitions: usize },
    #[error("the join lost count of its frames; this is a bug in spilljoin")]
    Budget,
    #[error("a hot key came before its build rows; this is a bug in spilljoin")]
    UnknownHotKey,
    #[error("a table was probed in place although it is not shared; this is a bug in spilljoin")]
    NotShared,
    /// The [`Output`](crate::Output) asked to stop, and knows why.
    #[error("the join was stopped")]
    Halted(#[from] Halted),
}
