//! The limits that hold before there is a plan.

use spilljoin_types::MAX_ROW_BYTES;

use super::{LEAST_ROW_BYTES, MIB, PROCESS_BYTES};
use crate::job::Job;

/// Inference starts one thread for so much memory.
const INFERENCE_THREAD_BYTES: u64 = 32 * MIB;
/// Inference holds a long row so many times.
const INFERENCE_ROW_COPIES: u64 = 4;

/// What the pass that infers an input's schema may use. Nothing else runs beside it.
pub(crate) struct InferenceLimits {
    pub threads: usize,
    pub row_bytes: usize,
}

impl InferenceLimits {
    pub fn new(job: &Job, cap: u64, cores: usize) -> Self {
        let free = cap.saturating_sub(PROCESS_BYTES);
        let affordable = (free / INFERENCE_THREAD_BYTES) as usize;
        let threads = job.workers.unwrap_or(cores).min(affordable).max(1);
        let row_bytes = free / threads as u64 / INFERENCE_ROW_COPIES;
        Self { threads, row_bytes: row_bytes.clamp(LEAST_ROW_BYTES, MAX_ROW_BYTES as u64) as usize }
    }
}
