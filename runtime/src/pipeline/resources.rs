//! What the workers of one process use together while they run a plan.

use std::any::Any;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use spilljoin_query::LogicalPlan;
use spilljoin_scan::Splits;
use spilljoin_spill::SpillQuota;
use spilljoin_storage::InputFile;

use crate::control::{Cancellation, Metrics};
use crate::exchange::Network;
use crate::job::Job;
use crate::plan::{PhysicalPlan, StoredPart};

pub(crate) struct RunResources {
    pub job: Job,
    pub logical: Arc<LogicalPlan>,
    pub plan: PhysicalPlan,
    /// For each input of each stage, this process's part of its files: one queue for all workers, or one for each.
    /// An input that another stage gives has none.
    pub splits: Vec<Vec<Vec<Arc<Splits>>>>,
    /// For each stage, whatever its operator shares among the workers.
    pub shared: Vec<OnceLock<Box<dyn Any + Send + Sync>>>,
    /// The files of earlier steps that its workers read.
    pub stored: Vec<(StoredPart, InputFile)>,
    pub network: Arc<Network>,
    pub spill_dirs: Vec<PathBuf>,
    pub quota: Arc<SpillQuota>,
    pub cancellation: Cancellation,
    pub metrics: Arc<Metrics>,
}
