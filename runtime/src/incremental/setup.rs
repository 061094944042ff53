//! What all the threads of a maintained join share.

use std::sync::Arc;

use spilljoin_formats::{BlockWriter, Layout, Splits};
use spilljoin_frames::{JoinKind, KeyHasher, Sides};

pub(super) struct MaintainedJoin {
    pub kind: JoinKind,
    pub layout: Arc<Layout>,
    pub hasher: KeyHasher,
    /// The inputs' files, which make up batch 0.
    pub splits: Sides<Arc<Splits>>,
    pub output: Arc<dyn BlockWriter>,
}
