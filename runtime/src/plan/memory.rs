//! Divides `--memory` before any work starts. Each part then keeps to its share by construction.

use spilljoin_formats::{Allowance, MAX_ROW_BYTES, SinkLimits};
use spilljoin_frames::ByteSize;
use spilljoin_hhj::partition_count::DEFAULT_PARTITIONS;
use spilljoin_hhj::{MAX_BUDGET_BYTES, MIN_FRAMES, SPILL_BUFFER_BYTES, WRITES_BEHIND};

use crate::{Error, Job, Node};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// The program's own code and data, and what the allocator keeps.
const PROCESS: u64 = 14 * MIB;
/// A worker's stack, its chunk of text with the index, the rows being scanned and those being routed.
const WORKER: u64 = 3 * MIB;
/// A long row is held this many times on its way from the scan through the spill file to the sink.
const ROW_COPIES: u64 = 8;
/// So many of those copies are in the pages that it is read from.
const ROWS_IN_PAGES: u64 = 4;
/// A pass that only learns about an input holds it so many times.
const SURVEY_ROW_COPIES: u64 = 4;
/// The bookkeeping for one frame.
const FRAME_OVERHEAD: u64 = 128;
/// The least of each share that grows with the memory.
const LEAST_ROW: u64 = 256 * KIB;
const LEAST_WINDOW: u64 = 256 * KIB;
const LEAST_JOIN: u64 = MIB;
/// A worker is added by default only if every worker then has this much above its least.
const WORTHWHILE: u64 = 8 * MIB;
/// Timely's buffers for the network.
const SLAB: u64 = MIB;

/// A job that cannot start again with fewer workers has no more than one for so much memory, and so
/// takes rows of 5 MB.
const LONG_ROW_WORKER: u64 = 96 * MIB;

/// The most memory that a process can plan for under `ulimit -v`. Reserved space exceeds what is resident.
pub(crate) fn most_memory() -> u64 {
    spilljoin_platform::address_space_left().map_or(u64::MAX, |left| left / 3 * 2)
}

/// Half of the memory that is free, divided among the processes on this machine.
pub fn default_memory(processes: usize) -> u64 {
    let free = spilljoin_platform::available_memory().unwrap_or(2048 * MIB);
    most_memory().min(free / 2 / processes as u64)
}

/// The threads and the longest row for a pass over an input before the plan is known.
pub(crate) fn survey_limits(job: &Job, cap: u64, cores: usize) -> (usize, usize) {
    let free = cap.saturating_sub(PROCESS);
    let threads = job.workers.unwrap_or(cores).min((free / (32 * MIB)) as usize).max(1);
    (threads, (free / threads as u64 / SURVEY_ROW_COPIES).clamp(LEAST_ROW, MAX_ROW_BYTES as u64) as usize)
}

/// What a job needs, whatever the memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Needs {
    pub node: Node,
    pub cap: u64,
    /// For the process: the lists of files and columns.
    pub listing: u64,
    /// For each worker: pages or a decompressor.
    pub reading: u64,
    pub sink: SinkLimits,
    /// Whether the job could start again: no input is a pipe, and its output can be taken back.
    pub can_restart: bool,
}

/// One worker's shares.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub frames: usize,
    /// What its reading may use at first, and the most, with all that the join can lend.
    pub allowance: Allowance,
    pub limit: Allowance,
    /// The bytes that the join can lend, and whether they are its frames or lie unused beside them.
    lendable: u64,
    lent_frame_size: Option<u64>,
    row_copies: u64,
    pub sink: u64,
    /// The bytes that it may have sent and not yet seen consumed.
    pub window: u64,
    pub filter: u64,
    /// For the partners of hot keys, or the keys that a broadcast has witnessed.
    pub side_table: u64,
}

impl Needs {
    /// The default number of workers: the cores, as far as memory and file descriptors allow.
    pub fn workers(&self, job: &Job, cores: usize) -> usize {
        let descriptors =
            spilljoin_platform::open_file_limit().saturating_sub(12 + 4 * self.node.count as u64);
        let for_long_rows = match (job.retry.with_one_worker, self.can_restart) {
            (true, _) => 1,
            (false, true) => cores,
            (false, false) => (self.cap / LONG_ROW_WORKER).max(2) as usize,
        };
        let most = cores.min(for_long_rows).min((descriptors / 4).min(1024) as usize);
        let affordable =
            |&workers: &usize| self.least(job, workers) + workers as u64 * WORTHWHILE <= self.usable();
        job.workers.unwrap_or_else(|| (2..=most).rev().find(affordable).unwrap_or(1))
    }

    /// The cap, less a margin for the allocator's fragmentation.
    fn usable(&self) -> u64 {
        self.cap - self.cap / 32
    }

    /// How many senders' windows one worker's share must cover. Under total skew a process holds what
    /// all the others send, and each connection keeps the buffers of its last burst.
    fn windows(&self) -> u64 {
        if self.node.count == 1 { 1 } else { 2 * self.node.count as u64 }
    }

    fn least_join(job: &Job) -> u64 {
        let frames =
            job.frames.map_or((MIN_FRAMES as u64).max(LEAST_JOIN / job.frame_size), |frames| frames as u64);
        frames * (job.frame_size + FRAME_OVERHEAD)
    }

    fn least(&self, job: &Job, workers: usize) -> u64 {
        let workers = workers as u64;
        // Each connection has a slab in use, one draining and at times a third, for each worker and for receiving.
        let network = (self.node.count as u64 - 1) * ((workers + 1) * 5 * SLAB / 2 + 512 * KIB);
        let behind = if job.direct_io { WRITES_BEHIND * SPILL_BUFFER_BYTES } else { 0 };
        let spill = 3 * job.frame_size.max(SPILL_BUFFER_BYTES as u64) + behind as u64;
        let peers = workers * self.node.count as u64 * 16 * KIB;
        let transit = self.windows() * LEAST_WINDOW + (ROW_COPIES + self.node.count as u64 - 1) * LEAST_ROW;
        let worker =
            WORKER + self.reading + self.sink.least + spill + peers + transit + Self::least_join(job);
        PROCESS + self.listing + network + workers * worker
    }

    /// Each worker's shares, unless the cap is too small for that many.
    pub fn budget(&self, job: &Job, workers: usize) -> Result<Budget, Error> {
        let least = self.least(job, workers);
        let Some(spare) = self.usable().checked_sub(least) else {
            let needed = ByteSize((least + least / 30).next_multiple_of(MIB));
            return Err(Error::TooLittleMemory { cap: ByteSize(self.cap), needed, workers });
        };
        let (spare, mut taken) = (spare / workers as u64, 0);
        // A share of the spare memory, for something of which `copies` are held.
        let mut take = |sixty_fourths: u64, copies: u64, most: u64| {
            let share = (spare / 64 * sixty_fourths / copies).min(most);
            taken += share * copies;
            share
        };
        // A network slab that once held a long row stays that large.
        let row_copies = ROW_COPIES + 4 * (self.node.count as u64 - 1);
        let row = LEAST_ROW + take(4, row_copies, MAX_ROW_BYTES as u64 - LEAST_ROW);
        // A scan learns how long a row is by reading it, so one copy is held before any can be borrowed.
        let unannounced_row = take(6, 1, MAX_ROW_BYTES as u64);
        let for_output = if job.retry.with_one_worker { 2 } else { 12 };
        let sink = self.sink.least + take(for_output, 1, self.sink.most - self.sink.least);
        let window = LEAST_WINDOW + take(3, self.windows(), 32 * MIB);
        // A worker holds its own filter, one to send, and those that arrive from other processes.
        let filter = take(2, 2 + (workers * (self.node.count - 1)) as u64, 2 * MIB);
        let side_table = take(1, 2, 16 * MIB);
        let join = (Self::least_join(job) + spare - taken).min(MAX_BUDGET_BYTES);
        let frame = job.frame_size + FRAME_OVERHEAD;
        let frames = job.frames.unwrap_or((join / frame) as usize);

        let partitions = job.policies.partitions.unwrap_or(DEFAULT_PARTITIONS);
        let kept = job.frames.unwrap_or(partitions.saturating_add(MIN_FRAMES)) as u64;
        let lendable = join.saturating_sub(kept.saturating_mul(frame)) / frame * job.frame_size;
        let allowance = Allowance { row, pages: self.reading + row * ROWS_IN_PAGES };
        let limit = Allowance {
            row: (row + unannounced_row.min(lendable / row_copies)).min(MAX_ROW_BYTES as u64),
            pages: allowance.pages + lendable,
        };
        let lent_frame_size = job.frames.is_none().then_some(job.frame_size);
        Ok(Budget {
            frames,
            allowance,
            limit,
            lendable,
            lent_frame_size,
            row_copies,
            sink,
            window,
            filter,
            side_table,
        })
    }
}

impl Budget {
    /// The frames that the join keeps if reading is allowed so much, unless it cannot lend that.
    pub fn frames_beside(&self, allowance: Allowance) -> Option<usize> {
        let longer = allowance.row.saturating_sub(self.allowance.row);
        let larger = allowance.pages.saturating_sub(self.allowance.pages + longer * ROWS_IN_PAGES);
        let loan = longer * self.row_copies + larger;
        let lent_frames = self.lent_frame_size.map_or(0, |size| loan.div_ceil(size) as usize);
        (loan <= self.lendable).then(|| self.frames - lent_frames)
    }
}
