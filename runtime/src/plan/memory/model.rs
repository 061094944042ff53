//! What a node needs whatever its operators do. All the rest is the pool that those share.

use spilljoin_hhj::partition_count::DEFAULT_PARTITIONS;
use spilljoin_hhj::{MAX_BUDGET_BYTES, MIN_FRAMES};
use spilljoin_query::Expressions;
use spilljoin_sink::Destination;
use spilljoin_spill::{SPILL_BUFFER_BYTES, WRITES_BEHIND};
use spilljoin_types::MAX_ROW_BYTES;

use super::grants::{MemoryGrants, frame_cost};
use super::{KIB, LEAST_ROW_BYTES, MIB, PROCESS_BYTES, ROW_COPIES_IN_PAGES};
use crate::job::{Job, MAX_WORKERS};
use crate::plan::demand::Demand;
use crate::plan::{NetworkPlan, NodeResources, REDUCTION_FAN_IN};

/// Shares of the memory that a worker has beyond its least, in 64ths.
mod share {
    /// The first three shares never go to the pool.
    pub const WINDOWS: u64 = 2;
    pub const USUAL_ROW: u64 = 1;
    pub const SIDE_TABLES: u64 = 1;
    /// A Parquet row group or an Arrow batch, which later readers want large.
    pub const SINK: u64 = 12;
    /// The sink's, after a row was too long.
    pub const SINK_BESIDE_LONG_ROWS: u64 = 2;
    /// The sink's, for so many columns that their chunks would be too short to compress well.
    pub const WIDE_SINK: u64 = 22;
    pub const LONGEST_ROW: u64 = 6;
    pub const FILTERS: u64 = 2;
    /// The filters', where they also spare the work of earlier stages.
    pub const FILTERS_OF_SEVERAL: u64 = 6;
    pub const HEADROOM: u64 = 1;
    pub const HEADROOM_BESIDE_LONG_ROWS: u64 = 48;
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
const LEAST_HOLDER_BYTES: u64 = MIB;
/// The connections' windows get one part in so many of the memory that is spare.
const NETWORK_PARTS: u64 = 12;

/// A long row is held this many times on its way from the scan through the spill file to the sink.
const ROW_COPIES: u64 = 8;
/// In a cluster it also waits to be sent, and is put together where it arrives.
const ROW_COPIES_IN_GATEWAY: u64 = 2;

/// From one stage to the next it is gathered, made into arrays, and encoded again.
const ROW_COPIES_BETWEEN_STAGES: u64 = 3;
/// A row that is sorted is also held by each run that is merged, and a pair is as long as two rows.
const ROW_COPIES_IN_SORTS: u64 = 6;
/// The values of a window's expressions.
const EXPRESSION_BYTES: u64 = 3 * MIB / 4;
/// The buffers of the further spill files that a condition needs, or that keeping the order does.
const SORTING_BYTES: u64 = 3 * MIB / 2;
const SORTING_SPILL_FILES: u64 = 3;

const LEAST_WINDOW_BYTES: u64 = 256 * KIB;
const MOST_WINDOW_BYTES: u64 = 32 * MIB;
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
pub(crate) struct MemoryModel<'a> {
    job: &'a Job,
    node: &'a NodeResources,
    peak: Demand,
    /// The job's nodes, this one included.
    nodes: u64,
}

impl<'a> MemoryModel<'a> {
    pub fn new(job: &'a Job, node: &'a NodeResources, nodes: usize) -> Self {
        Self { job, node, peak: node.needs.peak, nodes: nodes as u64 }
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
        NetworkPlan::least(self.nodes as usize, workers, self.peak.exchanges as usize)
    }

    /// Each worker's grants, unless the cap is too small for so many workers.
    pub fn grants(&self, workers: usize) -> Option<MemoryGrants> {
        let per_worker =
            self.usable().saturating_sub(self.process_bytes(self.network(workers))) / workers as u64;
        let spare = per_worker.checked_sub(self.worker_bytes(workers))?;
        let part = |share: u64| spare / 64 * share;
        let Demand { holders, exchanges, .. } = self.peak;
        let (has_long_rows, has_several_stages) =
            (self.job.retry.with_one_worker, self.node.needs.has_several_stages);
        let row_copies = self.row_copies();

        let windows = part(share::WINDOWS).min(MOST_WINDOW_BYTES);
        let usual_row = (LEAST_ROW_BYTES + part(share::USUAL_ROW) / row_copies).min(MAX_ROW_BYTES as u64);
        let side_table =
            (part(share::SIDE_TABLES) / SIDE_TABLE_COPIES / exchanges).min(MOST_SIDE_TABLE_BYTES);
        let set_aside =
            windows + (usual_row - LEAST_ROW_BYTES) * row_copies + side_table * SIDE_TABLE_COPIES * exchanges;
        let pool =
            (spare - set_aside).min(MAX_BUDGET_BYTES - self.least_holder_bytes().min(MAX_BUDGET_BYTES));

        let sink_share = match self.node.least_sink_bytes {
            _ if has_long_rows => share::SINK_BESIDE_LONG_ROWS,
            ..=WIDE_SINK_BYTES => share::SINK,
            _ => share::WIDE_SINK,
        };
        let more_sink =
            part(sink_share).min(self.node.most_sink_bytes.saturating_sub(self.node.least_sink_bytes));
        // A join holds its own filter, one to send, and those that arrive from the nodes below its own.
        let filter_copies = 2 + (self.nodes - 1).min(REDUCTION_FAN_IN as u64);
        let filters = part(if has_several_stages { share::FILTERS_OF_SEVERAL } else { share::FILTERS });
        let filter = (filters / (filter_copies + holders.saturating_sub(1))).min(MOST_FILTER_BYTES);
        let headroom = part(if has_long_rows { share::HEADROOM_BESIDE_LONG_ROWS } else { share::HEADROOM });

        // A join keeps a frame for each partition, however long the rows are.
        let partitions =
            self.job.policies.partitions.unwrap_or(DEFAULT_PARTITIONS).saturating_add(MIN_FRAMES) as u64;
        let kept = partitions
            .saturating_mul(frame_cost(self.job.frame_size))
            .saturating_sub(self.least_holder_bytes());
        let kept = if self.job.frames.is_some() { 0 } else { kept };
        let for_reading = pool.saturating_sub(more_sink + filter * filter_copies).saturating_sub(kept);
        let pages = self.node.reading_bytes + usual_row * ROW_COPIES_IN_PAGES;
        Some(MemoryGrants {
            least: self.least_holder_bytes(),
            pool,
            headroom: if has_several_stages { headroom } else { 0 },
            usual_row,
            longest_row: (usual_row + part(share::LONGEST_ROW).min(for_reading / row_copies))
                .min(MAX_ROW_BYTES as u64),
            row_copies,
            pages,
            most_pages: pages + for_reading,
            least_sink: self.node.least_sink_bytes,
            more_sink,
            window: LEAST_WINDOW_BYTES + windows / exchanges,
            filter,
            filter_copies,
            side_table,
        })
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
        self.process_bytes(self.least_network(workers)) + workers as u64 * self.worker_bytes(workers)
    }

    /// What the process holds outside its workers.
    fn process_bytes(&self, network: NetworkPlan) -> u64 {
        let transfers = self.job.transfer_bytes(self.node.memory_cap, self.nodes);
        PROCESS_BYTES + self.node.listing_bytes + network.memory_bytes() + transfers
    }

    /// The least that one worker needs.
    fn worker_bytes(&self, workers: usize) -> u64 {
        let Demand { holders, sorts, exchanges, batches } = self.peak;
        let holder =
            self.least_holder_bytes() + SPILL_BUFFERS * self.job.frame_size.max(SPILL_BUFFER_BYTES as u64);
        let write_behind = if self.job.direct_io { WRITES_BEHIND * SPILL_BUFFER_BYTES } else { 0 };
        let peers = workers as u64 * self.nodes;
        let sketch = (peers * SKETCH_BYTES_PER_PEER).min(MOST_SKETCH_BYTES);
        let exchange = LEAST_WINDOW_BYTES + peers * LANE_BYTES + workers as u64 * THREAD_PAIR_BYTES + sketch;
        let has_expressions =
            self.job.query.is_some() || self.job.expressions != Expressions::default() || self.job.is_as_of();
        [
            WORKER_BYTES + self.node.reading_bytes + self.node.least_sink_bytes,
            holders * holder + write_behind as u64 * self.spill_files(),
            exchanges * exchange,
            batches * FED_STAGE_BYTES,
            (sorts + u64::from(self.job.writes_in_order())) * SORTING_BYTES,
            u64::from(has_expressions) * EXPRESSION_BYTES,
            self.row_copies() * LEAST_ROW_BYTES,
        ]
        .iter()
        .sum()
    }

    /// A join that feeds another stage may have a second file, for the build rows that have no key.
    fn spill_files(&self) -> u64 {
        2 * self.peak.holders.max(1) - 1
            + (self.peak.sorts + u64::from(self.job.writes_in_order())) * SORTING_SPILL_FILES
    }

    fn least_holder_bytes(&self) -> u64 {
        let usual = (LEAST_HOLDER_BYTES / self.job.frame_size).max(MIN_FRAMES as u64);
        self.job.frames.map_or(usual, |frames| frames as u64) * frame_cost(self.job.frame_size)
    }

    fn row_copies(&self) -> u64 {
        let in_gateway = if self.nodes == 1 { 0 } else { ROW_COPIES_IN_GATEWAY };
        let in_sorts =
            if self.peak.sorts > 0 || self.job.writes_in_order() { ROW_COPIES_IN_SORTS } else { 0 };
        ROW_COPIES + in_gateway + self.peak.batches * ROW_COPIES_BETWEEN_STAGES + in_sorts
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
    fn the_pool_gets_most_of_a_large_cap_and_no_cap_overflows() {
        let pool = |cap| grants(&job(), cap, 1, 2).unwrap().pool;
        assert!((430 * MIB..512 * MIB).contains(&pool(1024 * MIB)));
        assert!(pool(u64::MAX) <= MAX_BUDGET_BYTES);
    }

    #[test]
    fn the_pool_has_room_for_the_longest_row_beside_a_frame_for_each_partition() {
        for cap in [64 * MIB, 256 * MIB, 4096 * MIB] {
            let grants = grants(&job(), cap, 2, 2).unwrap();
            assert_eq!(grants.cost_of(grants.allowance()), 0);
            assert!(grants.longest_row > grants.usual_row);
            let kept =
                grants.least + grants.pool - grants.cost_of(Allowance { row: grants.longest_row, pages: 0 });
            assert!(kept >= DEFAULT_PARTITIONS as u64 * frame_cost(job().frame_size));
        }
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
