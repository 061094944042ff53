//! A process's cap on memory, and the limits that hold before there is a plan.

use spilljoin_types::MAX_ROW_BYTES;

use super::{LEAST_ROW_BYTES, MIB, PROCESS_BYTES};
use crate::job::Job;

/// Taken for the free memory where the system does not tell it.
const ASSUMED_FREE_BYTES: u64 = 2048 * MIB;
/// Inference starts one thread for so much memory.
const INFERENCE_THREAD_BYTES: u64 = 32 * MIB;
/// Inference holds a long row so many times.
const INFERENCE_ROW_COPIES: u64 = 4;

/// The most memory that a process can plan for under `ulimit -v`. That is two thirds of the address
/// space left, because more is reserved than is ever resident.
pub(crate) fn most_memory() -> u64 {
    spilljoin_platform::address_space_left().map_or(u64::MAX, |left| left / 3 * 2)
}

/// Half of the memory that is free, divided among the processes on this machine.
pub fn default_memory(processes: usize) -> u64 {
    let free = spilljoin_platform::available_memory().unwrap_or(ASSUMED_FREE_BYTES);
    most_memory().min(free / 2 / processes as u64)
}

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
