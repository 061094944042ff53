//! What all the threads of a maintained join share.

use std::sync::Arc;

use spilljoin_formats::BlockWriter;
use spilljoin_frames::{JoinKind, KeyHasher, Sides};
use spilljoin_join::JoinPlan;
use spilljoin_scan::Splits;

pub(super) struct MaintainedJoin {
    pub kind: JoinKind,
    pub join_plan: Arc<JoinPlan>,
    pub hasher: KeyHasher,
    /// The inputs' files, which make up batch 0.
    pub splits: Sides<Arc<Splits>>,
    pub output: Arc<dyn BlockWriter>,
}
