//! What one worker keeps from stage to stage.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::{Allowance, BlockWriter};
use spilljoin_join::RuntimeFilter;
use spilljoin_spill::SpillConfig;

use super::pool::{Pool, Reservation};
use super::resources::RunResources;
use crate::exchange::Endpoint;
use crate::report::WorkerOutcome;

pub(crate) struct Worker {
    pub resources: Arc<RunResources>,
    pub endpoint: Endpoint,
    /// One for each stage.
    pub stages: Vec<StageState>,
    pub(super) pool: Rc<Pool>,
    /// Takes the last stage's rows, unless they are only counted.
    pub(super) writer: RefCell<Option<Arc<dyn BlockWriter>>>,
    /// What reading may use, and the memory that this takes beyond the usual. Neither ever falls: where one long row
    /// is, more will be.
    pub(super) allowance: Cell<Allowance>,
    pub(super) reading: Reservation,
    /// The longest row that every worker is known to have room for.
    pub announced_row: Cell<u64>,
    pub(super) phases_entered: Cell<u64>,
    pub(super) started: Instant,
}

/// What a worker keeps of one stage outside that stage's task.
#[derive(Default)]
pub(crate) struct StageState {
    /// What is known of a join's build keys, while the join has a table.
    pub runtime_filter: RefCell<Option<RuntimeFilter>>,
    /// A result that waits for its next reader.
    pub kept: Cell<Option<Box<dyn Any>>>,
    pub(super) outcome: RefCell<WorkerOutcome>,
}

impl Worker {
    pub fn new(
        timely: &timely::worker::Worker,
        resources: Arc<RunResources>,
        writer: Option<Arc<dyn BlockWriter>>,
    ) -> Self {
        let terms = &resources.plan.terms;
        let pool = Pool::new(&terms.grants);
        Self {
            endpoint: Endpoint::new(
                timely,
                Arc::clone(&resources.network),
                terms.grants.window,
                terms.lowest.side_table,
            ),
            stages: resources.plan.stages.iter().map(|_| StageState::default()).collect(),
            reading: Reservation::empty_in(&pool),
            pool,
            writer: writer.into(),
            allowance: Allowance { row: terms.lowest.usual_row, pages: terms.grants.pages }.into(),
            announced_row: terms.lowest.usual_row.into(),
            phases_entered: 0.into(),
            started: Instant::now(),
            resources,
        }
    }

    /// The seed of this worker's random choices.
    pub fn seed(&self) -> u64 {
        self.resources.plan.terms.seed.wrapping_add(self.endpoint.index() as u64)
    }

    /// The memory that has gone to long rows and large pages.
    pub fn bytes_for_reading(&self) -> u64 {
        self.reading.bytes()
    }

    pub fn spill_config(&self) -> SpillConfig {
        let RunResources { job, spill_dirs, quota, .. } = &*self.resources;
        SpillConfig {
            dir: spill_dirs[self.endpoint.index() % spill_dirs.len()].clone(),
            quota: Arc::clone(quota),
            compression: job.spill_compression,
            direct_io: job.direct_io,
        }
    }
}
