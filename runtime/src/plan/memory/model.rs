//! What each consumer of a node's memory needs. Whatever grows with the input is counted here.

use spilljoin_hhj::partition_count::DEFAULT_PARTITIONS;
use spilljoin_hhj::{MAX_BUDGET_BYTES, MIN_FRAMES, SPILL_BUFFER_BYTES, WRITES_BEHIND};
use spilljoin_sink::Destination;
use spilljoin_types::MAX_ROW_BYTES;

use super::divide::{MemoryRequest, divide};
use super::grants::{Lending, MemoryGrants};
use super::{KIB, LEAST_ROW_BYTES, MIB, PROCESS_BYTES, ROW_COPIES_IN_PAGES};
use crate::job::{Job, MAX_WORKERS};
use crate::plan::{Footprint, NetworkPlan, NodeResources, REDUCTION_FAN_IN};

/// The consumers' claims on spare memory. Only their ratios matter.
mod weight {
    /// The heaviest, since every further frame saves spilling. It also gets what the others cannot use.
    pub const JOIN: u64 = 36;
    /// A Parquet row group or an Arrow batch, which later readers want large.
    pub const SINK: u64 = 12;
    /// The sink's, after a row was too long. The join gets the difference, and so can lend more.
    pub const SINK_BESIDE_LONG_ROWS: u64 = 2;
    /// The sink's, for so many columns that their chunks would be too short to compress well.
    pub const WIDE_SINK: u64 = 22;
    pub const ROW_BEING_READ: u64 = 6;
    pub const ROW_COPIES: u64 = 4;
    pub const WINDOW: u64 = 3;
    pub const FILTER: u64 = 2;
    /// The filters', where they also spare the work of earlier joins.
    pub const FILTERS_OF_SEVERAL: u64 = 6;
    pub const SIDE_TABLE: u64 = 1;
}

/// One part in so many of the cap is left for the allocator's fragmentation.
const FRAGMENTATION_PARTS: u64 = 32;
/// A cap that an error suggests exceeds the least by one part in so many, which covers that margin.
const SUGGESTION_PARTS: u64 = FRAGMENTATION_PARTS - 2;

/// A sink that needs more than this has some hundreds of columns.
const WIDE_SINK_BYTES: u64 = 8 * MIB;

/// A worker's stack, its chunk of text with the index, the rows being scanned and those being routed.
const WORKER_BYTES: u64 = 3 * MIB;
/// What a stage adds that is fed by another: the batch between them, and its own rows being encoded and routed.
const FED_STAGE_BYTES: u64 = 3 * MIB / 2;
/// What a worker holds for each worker that it sends to, beside rows.
const LANE_BYTES: u64 = 120;
/// A worker's sketch of frequent keys grows with the workers, up to a limit.
const SKETCH_BYTES_PER_PEER: u64 = 3 * KIB / 2;
const MOST_SKETCH_BYTES: u64 = 768 * KIB;
/// What timely holds in one worker for each other of its process.
const THREAD_PAIR_BYTES: u64 = 8 * KIB;
/// A worker's buffers for writing and reading its spill file.
const SPILL_BUFFERS: u64 = 3;
/// The bookkeeping for one frame.
const FRAME_OVERHEAD: u64 = 128;
const LEAST_JOIN_BYTES: u64 = MIB;

/// The connections' windows get one part in so many of the memory that is spare.
const NETWORK_PARTS: u64 = 12;

/// A long row is held this many times on its way from the scan through the spill file to the sink.
const ROW_COPIES: u64 = 8;
/// In a cluster it also waits to be sent, and is put together where it arrives.
const ROW_COPIES_IN_GATEWAY: u64 = 2;

/// From one stage to the next it is gathered, made into arrays, and encoded again.
const ROW_COPIES_BETWEEN_STAGES: u64 = 3;
/// Several joins set so many eighths of their spare frames aside to lend, and more after a row was too long.
const LENT_EIGHTHS: u64 = 1;
const LENT_EIGHTHS_BESIDE_LONG_ROWS: u64 = 7;
/// A row that is sorted is also held by each run that is merged, and a pair is as long as two rows.
const ROW_COPIES_IN_SORTS: u64 = 6;
/// The values of a window's expressions.
const EXPRESSION_BYTES: u64 = 3 * MIB / 4;
/// The buffers of the further spill files that a condition needs, or that keeping the order does.
const SORTING_BYTES: u64 = 3 * MIB / 2;
const SORTING_SPILL_FILES: u64 = 3;

const LEAST_WINDOW_BYTES: u64 = 256 * KIB;
const MOST_WINDOW_BYTES: u64 = LEAST_WINDOW_BYTES + 32 * MIB;
const MOST_FILTER_BYTES: u64 = 2 * MIB;
const MOST_SIDE_TABLE_BYTES: u64 = 16 * MIB;
/// Sent keys have as many bytes of slots beside them, and partners have the replies that brought them.
const SIDE_TABLE_COPIES: u64 = 2;

/// A worker is added by default only if every worker then has this much above its least.
const WORTHWHILE_BYTES: u64 = 8 * MIB;
/// A job that cannot start again with fewer workers has one worker for so much memory, which is enough
/// for rows of 5 MB. It may have two in any case.
const LONG_ROW_WORKER_BYTES: u64 = 96 * MIB;
/// The file descriptors that are set aside for the process, for each node and for each worker.
const PROCESS_DESCRIPTORS: u64 = 12;
const NODE_DESCRIPTORS: u64 = 2;
const WORKER_DESCRIPTORS: u64 = 4;

/// One node's memory, for one job.
pub(in crate::plan) struct MemoryModel<'a> {
    job: &'a Job,
    node: &'a NodeResources,
    footprint: Footprint,
    /// The job's nodes, this one included.
    nodes: u64,
}

impl<'a> MemoryModel<'a> {
    pub fn new(job: &'a Job, node: &'a NodeResources, nodes: usize) -> Self {
        Self { job, node, footprint: node.footprint, nodes: nodes as u64 }
    }

    /// The workers that were asked for, or else the cores, as far as memory and file descriptors allow.
    pub fn workers(&self) -> usize {
        // Batches that are handed over cannot wait on disk for their turn.
        if self.job.writes_in_order() && self.job.output == Some(Destination::Caller) {
            return 1;
        }
        if let Some(workers) = self.job.workers {
            return workers;
        }
        if self.job.retry.with_one_worker {
            return 1;
        }
        let reserved = PROCESS_DESCRIPTORS + NODE_DESCRIPTORS * self.nodes;
        let for_descriptors = self.node.open_file_limit.saturating_sub(reserved)
            / (WORKER_DESCRIPTORS + self.spill_files() - 1);
        let mut most = self.node.cores.min(MAX_WORKERS).min(for_descriptors as usize);
        if !self.node.can_restart {
            most = most.min((self.node.memory_cap / LONG_ROW_WORKER_BYTES).max(2) as usize);
        }
        let is_worthwhile =
            |&workers: &usize| self.least(workers) + workers as u64 * WORTHWHILE_BYTES <= self.usable();
        (2..=most).rev().find(is_worthwhile).unwrap_or(1)
    }

    /// The connections that this node can afford.
    pub fn network(&self, workers: usize) -> NetworkPlan {
        let spare = self.usable().saturating_sub(self.least(workers));
        self.least_network(workers).widened(spare / NETWORK_PARTS)
    }

    fn least_network(&self, workers: usize) -> NetworkPlan {
        NetworkPlan::least(self.nodes as usize, workers, self.footprint.exchanges as usize)
    }

    /// Each worker's grants, unless the cap is too small for so many workers.
    pub fn grants(&self, workers: usize) -> Option<MemoryGrants> {
        let process_bytes = self.process_bytes(self.network(workers));
        let per_worker = self.usable().saturating_sub(process_bytes) / workers as u64;
        let [_buffers, join, sink, row_being_read, row_copies, window, filters, side_tables] =
            divide(per_worker, self.requests(workers))?;

        let lending = self.lending(join);
        let usual_row = LEAST_ROW_BYTES + (row_copies - self.row_copies_request().least) / self.row_copies();
        let extra_row = row_being_read.min(lending.most_bytes / self.row_copies());
        let set_aside =
            if lending.frame_size.is_some() { 0 } else { lending.most_bytes / self.job.frame_size };
        Some(MemoryGrants {
            frames: self.job.frames.unwrap_or((join / self.frame_cost() - set_aside) as usize),
            least_frames: self.least_frames() as usize,
            usual_row,
            longest_row: (usual_row + extra_row).min(MAX_ROW_BYTES as u64),
            pages: self.node.reading_bytes + usual_row * ROW_COPIES_IN_PAGES,
            sink,
            window: window / self.footprint.exchanges,
            filter: filters / self.filter_copies(),
            side_table: side_tables / self.side_table_copies(),
            lending,
        })
    }

    /// What each consumer in one worker asks for.
    fn requests(&self, workers: usize) -> [MemoryRequest; 8] {
        let sink_weight = if self.job.retry.with_one_worker {
            weight::SINK_BESIDE_LONG_ROWS
        } else if self.node.least_sink_bytes > WIDE_SINK_BYTES {
            weight::WIDE_SINK
        } else {
            weight::SINK
        };
        let buffers = MemoryRequest::exactly(self.buffer_bytes(workers));
        let join = MemoryRequest {
            least: self.footprint.joins.max(1) * self.least_frames() * self.frame_cost(),
            most: MAX_BUDGET_BYTES,
            weight: weight::JOIN + weight::SINK - sink_weight,
        };
        let sink = MemoryRequest {
            least: self.node.least_sink_bytes,
            most: self.node.most_sink_bytes,
            weight: sink_weight,
        };
        // A scan learns how long a row is by reading it, so one copy is held before any can be borrowed.
        let row_being_read =
            MemoryRequest { least: 0, most: MAX_ROW_BYTES as u64, weight: weight::ROW_BEING_READ };
        let window = MemoryRequest {
            least: self.footprint.exchanges * LEAST_WINDOW_BYTES,
            most: MOST_WINDOW_BYTES,
            weight: weight::WINDOW,
        };
        let filters = MemoryRequest {
            least: 0,
            most: self.filter_copies() * MOST_FILTER_BYTES,
            weight: if self.footprint.joins > 1 { weight::FILTERS_OF_SEVERAL } else { weight::FILTER },
        };
        let side_tables = MemoryRequest {
            least: 0,
            most: self.side_table_copies() * MOST_SIDE_TABLE_BYTES,
            weight: weight::SIDE_TABLE,
        };
        [buffers, join, sink, row_being_read, self.row_copies_request(), window, filters, side_tables]
    }

    fn row_copies_request(&self) -> MemoryRequest {
        let least = self.row_copies() * LEAST_ROW_BYTES;
        let growth = self.row_copies() * (MAX_ROW_BYTES as u64 - LEAST_ROW_BYTES);
        MemoryRequest { least, most: least + growth, weight: weight::ROW_COPIES }
    }

    /// A lone join can lend all of its grant but a frame for each partition and its own least. Of several, some are
    /// in the middle of a step whenever a long row comes, so what they may lend is never given to them.
    fn lending(&self, join_bytes: u64) -> Lending {
        let Footprint { joins, .. } = self.footprint;
        let frames = join_bytes / self.frame_cost();
        let partitions = self.job.policies.partitions.unwrap_or(DEFAULT_PARTITIONS);
        let spare = |kept_frames: u64| frames.saturating_sub(joins.max(1) * kept_frames);
        let eighths =
            if self.job.retry.with_one_worker { LENT_EIGHTHS_BESIDE_LONG_ROWS } else { LENT_EIGHTHS };
        let lendable_frames = match self.job.frames {
            Some(frames) => spare(frames as u64),
            None if joins > 1 => spare(self.least_frames()) * eighths / 8,
            None => spare(partitions.saturating_add(MIN_FRAMES) as u64),
        };
        Lending {
            most_bytes: lendable_frames * self.job.frame_size,
            frame_size: (self.job.frames.is_none() && joins <= 1).then_some(self.job.frame_size),
            row_copies: self.row_copies(),
        }
    }

    /// The least cap for so many workers, if nothing that depends on the cap were to grow.
    pub(super) fn least_cap(&self, workers: usize) -> u64 {
        let least = self.least(workers);
        least + least / SUGGESTION_PARTS
    }

    fn usable(&self) -> u64 {
        self.node.memory_cap - self.node.memory_cap / FRAGMENTATION_PARTS
    }

    /// The least usable memory with which so many workers can run.
    fn least(&self, workers: usize) -> u64 {
        let per_worker: u64 = self.requests(workers).iter().map(|request| request.least).sum();
        self.process_bytes(self.least_network(workers)) + workers as u64 * per_worker
    }

    /// What the process holds outside its workers.
    fn process_bytes(&self, network: NetworkPlan) -> u64 {
        let transfers = self.job.transfer_bytes(self.node.memory_cap, self.nodes);
        PROCESS_BYTES + self.node.listing_bytes + network.memory_bytes() + transfers
    }

    /// A worker's buffers whose size does not depend on the cap.
    fn buffer_bytes(&self, workers: usize) -> u64 {
        let Footprint { tables, exchanges, has_expressions, .. } = self.footprint;
        let spill = tables * SPILL_BUFFERS * self.job.frame_size.max(SPILL_BUFFER_BYTES as u64);
        let write_behind = if self.job.direct_io { WRITES_BEHIND * SPILL_BUFFER_BYTES } else { 0 };
        let write_behind = write_behind as u64 * self.spill_files();
        let peers = workers as u64 * self.nodes;
        let sketch = (peers * SKETCH_BYTES_PER_PEER).min(MOST_SKETCH_BYTES);
        let exchange = exchanges * (peers * LANE_BYTES + workers as u64 * THREAD_PAIR_BYTES + sketch);
        let conditions = u64::from(has_expressions) * EXPRESSION_BYTES + self.sorts() * SORTING_BYTES;
        let fed_stages = self.footprint.fed_stages() * FED_STAGE_BYTES;
        WORKER_BYTES + self.node.reading_bytes + spill + write_behind + exchange + conditions + fed_stages
    }

    /// The reasons that a worker may have to sort rows: one for each condition, and one for the result's order.
    fn sorts(&self) -> u64 {
        self.footprint.sorting_joins.min(self.footprint.tables) + u64::from(self.job.writes_in_order())
    }

    /// A join that feeds another stage may have a second file, for the build rows that have no key.
    fn spill_files(&self) -> u64 {
        2 * self.footprint.tables - 1 + self.sorts() * SORTING_SPILL_FILES
    }

    fn least_frames(&self) -> u64 {
        match self.job.frames {
            Some(frames) => frames as u64,
            None => (LEAST_JOIN_BYTES / self.job.frame_size).max(MIN_FRAMES as u64),
        }
    }

    fn frame_cost(&self) -> u64 {
        self.job.frame_size + FRAME_OVERHEAD
    }

    fn row_copies(&self) -> u64 {
        let in_gateway = if self.nodes == 1 { 0 } else { ROW_COPIES_IN_GATEWAY };
        let between_stages = self.footprint.fed_stages() * ROW_COPIES_BETWEEN_STAGES;
        ROW_COPIES + in_gateway + between_stages + if self.sorts() > 0 { ROW_COPIES_IN_SORTS } else { 0 }
    }

    /// A worker holds a filter for each table, one to send, and those that arrive from the nodes below its own.
    fn filter_copies(&self) -> u64 {
        self.footprint.tables + 1 + (self.nodes - 1).min(REDUCTION_FAN_IN as u64)
    }

    fn side_table_copies(&self) -> u64 {
        SIDE_TABLE_COPIES * self.footprint.exchanges
    }
}

#[cfg(test)]
mod tests {
    use spilljoin_formats::Allowance;

    use super::*;
    use crate::job::KeyList;

    fn job() -> Job {
        Job::new("l.csv", "r.csv", vec![KeyList::parse("k")])
    }

    fn grants(job: &Job, cap: u64, nodes: usize, workers: usize) -> Option<MemoryGrants> {
        MemoryModel::new(job, &NodeResources::with_cap(cap), nodes).grants(workers)
    }

    #[test]
    fn a_peer_costs_under_a_mebibyte_and_a_hundred_nodes_of_eight_workers_fit_in_256() {
        let job = job();
        let node = NodeResources::with_cap(256 * MIB);
        for workers in [1, 8, 64] {
            let least = |nodes| MemoryModel::new(&job, &node, nodes).least(workers);
            assert!((least(1000) - least(100)) / 900 < MIB, "{workers} workers");
        }
        assert!(grants(&job, 256 * MIB, 100, 8).is_some());
    }

    #[test]
    fn the_join_gets_most_of_a_large_cap_and_no_cap_overflows() {
        let join_bytes = |cap| grants(&job(), cap, 1, 2).unwrap().frames as u64 * job().frame_size;
        assert!((320 * MIB..512 * MIB).contains(&join_bytes(1024 * MIB)));
        assert!(join_bytes(u64::MAX) <= MAX_BUDGET_BYTES);
    }

    #[test]
    fn the_join_can_lend_enough_for_the_longest_row_and_keeps_a_frame_for_each_partition() {
        for cap in [64 * MIB, 256 * MIB, 4096 * MIB] {
            let grants = grants(&job(), cap, 2, 2).unwrap();
            assert_eq!(grants.frames_beside(grants.allowance()), Some(grants.frames));
            let kept = grants.frames_beside(Allowance { row: grants.longest_row, pages: 0 }).unwrap();
            assert!((DEFAULT_PARTITIONS..grants.frames).contains(&kept));
            assert_eq!(grants.frames_beside(Allowance { row: 0, pages: grants.most_pages() + 1 }), None);
        }
    }

    #[test]
    fn a_job_with_a_fixed_number_of_frames_lends_none_of_them() {
        let grants = grants(&Job { frames: Some(16), ..job() }, 256 * MIB, 1, 1).unwrap();
        assert!(grants.longest_row > grants.usual_row);
        assert_eq!(grants.frames_beside(Allowance { row: grants.longest_row, pages: 0 }), Some(16));
    }

    #[test]
    fn the_default_workers_are_the_cores_as_far_as_memory_and_descriptors_allow() {
        let workers = |node: NodeResources| MemoryModel::new(&job(), &node, 1).workers();
        let ample = NodeResources::with_cap(256 * MIB);
        assert_eq!(workers(ample), 4);
        assert_eq!(workers(NodeResources { memory_cap: 32 * MIB, ..ample }), 1);
        assert_eq!(workers(NodeResources { open_file_limit: 28, ..ample }), 3);
        assert_eq!(workers(NodeResources { can_restart: false, ..ample }), 2);
    }
}
