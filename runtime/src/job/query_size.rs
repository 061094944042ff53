//! The memory that parsing, binding and planning a query take. It is known before each of those steps.

use serde::{Deserialize, Serialize};
use spilljoin_frames::ByteSize;
use spilljoin_types::MAX_COLUMNS;

use super::Job;
use crate::cap::{MIB, PROCESS_BYTES, default_memory};
use crate::error::Error;

/// A token, its part of the parser's tree, and its part of the bound expressions while they are made.
const PARSED_TOKEN_BYTES: u64 = 1000;
/// A token's part of the plan, which outlives the trees.
const PLANNED_TOKEN_BYTES: u64 = 160;
/// The copies of a column's description that the planner makes for one stage.
const PLANNED_COLUMN_BYTES: u64 = 1536;
/// A cap that an error advises has this room for running the query as well: for each scan, for each worker, and
/// for each byte of the plan.
const RUNNING_BYTES_PER_SCAN: u64 = 8 * MIB;
const RUNNING_BYTES_PER_WORKER: u64 = 48 * MIB;
const RUNNING_BYTES_PER_PLANNED_BYTE: u64 = 4;

/// How large a query is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct QuerySize {
    pub tokens: usize,
    /// The tokens of the named subqueries, once for each use.
    pub repeated_tokens: usize,
    pub scans: usize,
    /// The columns of all its scans.
    pub columns: usize,
    /// Whether its stages may all carry those.
    pub selects_all: bool,
}

impl QuerySize {
    /// The size of a query that has not been parsed.
    pub fn of_text(tokens: usize) -> Self {
        Self { tokens, scans: 1, ..Self::default() }
    }

    /// The bytes of its expressions that stay while it runs.
    pub fn expression_bytes(self) -> u64 {
        (self.tokens + self.repeated_tokens) as u64 * PLANNED_TOKEN_BYTES
    }

    /// Refuses it if the job's cap is too small to plan it.
    pub fn check(self, job: &Job) -> Result<(), Error> {
        let carried = if self.selects_all { self.columns.min(MAX_COLUMNS) * self.scans / 2 } else { 0 };
        let planned = self.expression_bytes() + (self.columns + carried) as u64 * PLANNED_COLUMN_BYTES;
        let planning = self.tokens as u64 * PARSED_TOKEN_BYTES + planned;
        let cap = job.memory.unwrap_or_else(|| default_memory(1));
        // For an ordinary query, the model of the whole job gives the closer advice.
        if planning < MIB || PROCESS_BYTES + planning <= cap {
            return Ok(());
        }
        let per_worker = RUNNING_BYTES_PER_WORKER + self.scans as u64 * RUNNING_BYTES_PER_SCAN;
        let running = job.workers.unwrap_or(1) as u64 * per_worker + planned * RUNNING_BYTES_PER_PLANNED_BYTE;
        let needed = (PROCESS_BYTES + planning + running).next_multiple_of(MIB);
        Err(Error::QueryTooLarge { cap: ByteSize(cap), needed: ByteSize(needed) })
    }
}
