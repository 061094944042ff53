//! What the operator counts.

use serde::{Deserialize, Serialize};
use spilljoin_frames::Side;

use spilljoin_spill::SpillTraffic;

/// The most rounds that are listed one by one. The totals count all of them.
const LISTED_ROUNDS: usize = 256;

/// One worker's counters.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// The frames that the join may hold.
    pub frame_budget: u64,
    /// The most that it held at once.
    pub peak_frames: u64,
    /// Those that it gave up to make room for long rows or large pages.
    pub frames_lent: u64,
    /// The first round, and one for each spilled pair that was joined.
    pub rounds: u64,
    /// The deepest round. The first has depth 0.
    pub max_depth: u64,
    /// Build partitions that went to disk, in all rounds.
    pub partitions_spilled: u64,
    /// Rounds that built on the side that their parent probed with.
    pub role_reversals: u64,
    /// Pairs that partitioning could not shrink, and that a block nested loop joined.
    pub bail_outs: u64,
    /// Spilled partitions that were read back before the probe phase.
    pub reloads: u64,
    /// Pairs that were joined without partitioning.
    pub in_memory_rounds: u64,
    /// Rounds whose build rows were bare 8-byte keys, and got the compact table.
    pub key_sets: u64,
    /// Victims that best match chose.
    pub best_matches: u64,
    /// The sorted runs that went to disk, for a range, an as-of join or the order of the result.
    pub sorted_runs: u64,
    /// Probe rows that the Bloom filter kept off the disk.
    pub rows_filtered: u64,
    /// Frames that the insertion policy looked at.
    pub frames_searched: u64,
    /// The share of the first round's resident frames that rows filled when the build input ended.
    pub frame_fullness: f64,
    /// The bytes of build rows that the first round kept in memory.
    pub resident_bytes: u64,
    /// Writes in all build phases.
    pub build_writes: Writes,
    /// Writes in all probe phases.
    pub probe_writes: Writes,
    /// Bytes written to the spill file, with block headers and after compression.
    pub spill_bytes_written: u64,
    /// Bytes read back from it.
    pub spill_bytes_read: u64,
    /// The first 256 rounds, each parent before its children.
    pub round_log: Vec<RoundStats>,
}

impl Stats {
    /// Adds the counters of a join that the same worker ran afterwards.
    pub fn add(&mut self, later: Stats) {
        let resident_bytes = self.resident_bytes + later.resident_bytes;
        let weight = later.resident_bytes as f64 / resident_bytes.max(1) as f64;
        self.frame_fullness += (later.frame_fullness - self.frame_fullness) * weight;
        self.resident_bytes = resident_bytes;
        self.frame_budget = self.frame_budget.max(later.frame_budget);
        self.peak_frames = self.peak_frames.max(later.peak_frames);
        self.frames_lent = self.frames_lent.max(later.frames_lent);
        self.max_depth = self.max_depth.max(later.max_depth);
        self.rounds += later.rounds;
        self.partitions_spilled += later.partitions_spilled;
        self.role_reversals += later.role_reversals;
        self.bail_outs += later.bail_outs;
        self.reloads += later.reloads;
        self.in_memory_rounds += later.in_memory_rounds;
        self.key_sets += later.key_sets;
        self.best_matches += later.best_matches;
        self.sorted_runs += later.sorted_runs;
        self.rows_filtered += later.rows_filtered;
        self.frames_searched += later.frames_searched;
        self.build_writes.add(later.build_writes);
        self.probe_writes.add(later.probe_writes);
        self.spill_bytes_written += later.spill_bytes_written;
        self.spill_bytes_read += later.spill_bytes_read;
        self.round_log.extend(later.round_log);
        self.round_log.truncate(LISTED_ROUNDS);
    }

    /// Adds what another spill file of the worker has seen.
    pub fn add_traffic(&mut self, traffic: SpillTraffic) {
        self.spill_bytes_written += traffic.written;
        self.spill_bytes_read += traffic.read;
    }

    pub(crate) fn record(&mut self, round: RoundStats) {
        tracing::debug!(
            round.depth,
            %round.method,
            %round.build,
            round.build_bytes,
            round.probe_bytes,
            round.partitions_spilled,
            "a round"
        );
        self.rounds += 1;
        self.max_depth = self.max_depth.max(round.depth.into());
        self.partitions_spilled += round.partitions_spilled;
        self.reloads += round.reloads;
        self.role_reversals += u64::from(round.reversed);
        self.bail_outs += u64::from(round.method == Method::BailOut);
        self.in_memory_rounds += u64::from(round.method == Method::InMemory);
        self.build_writes.add(round.build_writes);
        self.probe_writes.add(round.probe_writes);
        if self.round_log.len() < LISTED_ROUNDS {
            self.round_log.push(round);
        }
    }
}

/// How a round joined its inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// By partitioning them.
    Partitioned,
    /// With one hash table of the whole build side.
    InMemory,
    /// By a block nested loop, because partitioning did not help.
    BailOut,
    /// By a block nested loop, because that algorithm was asked for.
    NestedLoop,
    /// By an ordered index of the whole build side, because that algorithm was asked for.
    IndexedNestedLoop,
    /// The build side was sorted, for a range or an as-of join. Its partitions are the blocks that it was cut into.
    Sorted,
}

/// One round's counters.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoundStats {
    /// The number of rounds above this one.
    pub depth: u32,
    /// How it joined its inputs.
    pub method: Method,
    /// The side that it built on.
    pub build: Side,
    /// Whether its parent built on the other side.
    pub reversed: bool,
    /// The bytes of its build rows.
    pub build_bytes: u64,
    /// The bytes of its probe rows.
    pub probe_bytes: u64,
    /// Its number of partitions.
    pub partitions: u64,
    /// How many of them went to disk.
    pub partitions_spilled: u64,
    /// How many of those were read back.
    pub reloads: u64,
    /// Its build phase's writes.
    pub build_writes: Writes,
    /// Its probe phase's writes.
    pub probe_writes: Writes,
}

impl RoundStats {
    pub(crate) fn new(depth: u32, method: Method, build: Side, reversed: bool) -> Self {
        Self {
            depth,
            method,
            build,
            reversed,
            build_bytes: 0,
            probe_bytes: 0,
            partitions: 0,
            partitions_spilled: 0,
            reloads: 0,
            build_writes: Writes::default(),
            probe_writes: Writes::default(),
        }
    }
}

/// Spill writes, classed as in the paper: a write of one frame is random, of several sequential.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Writes {
    /// The bytes of the rows written.
    pub bytes: u64,
    /// Writes of one frame.
    pub random_writes: u64,
    /// Writes of several frames.
    pub sequential_writes: u64,
    /// The frames in the sequential writes.
    pub sequential_frames: u64,
}

impl Writes {
    pub(crate) fn count(&mut self, bytes: u64, frames: usize) {
        self.bytes += bytes;
        if frames > 1 {
            self.sequential_writes += 1;
            self.sequential_frames += frames as u64;
        } else {
            self.random_writes += frames as u64;
        }
    }

    fn add(&mut self, other: Writes) {
        self.bytes += other.bytes;
        self.random_writes += other.random_writes;
        self.sequential_writes += other.sequential_writes;
        self.sequential_frames += other.sequential_frames;
    }
}
