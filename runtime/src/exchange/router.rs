//! The sending side of an exchange: decides where each scanned row goes, and packs rows into messages.

use std::sync::Arc;

use spilljoin_codec::{ENCODED_BYTES, EncodedRows, PartitionBuffer};
use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Preserved, Row, RowBuffer, Side};

use super::channel::Channel;
use super::message::{Content, Message};
use super::recent_keys::RecentKeys;
use super::sketch::Sketch;
use super::{Consumer, Endpoint};
use crate::error::Error;
use crate::plan::{JoinStage, Routing};

/// The most hot keys that one scan spreads, and the longest.
const MAX_HOT_KEYS: usize = 64;
const MAX_HOT_KEY_BYTES: usize = 1024;

/// The messages being filled for all workers together have about this size, within the bounds for each.
const OUTGOING_BYTES: usize = 256 << 10;
const LEAST_MESSAGE_BYTES: usize = 6 << 10;
const MOST_MESSAGE_BYTES: usize = 64 << 10;

pub(crate) struct Router {
    me: usize,
    peers: usize,
    mode: Mode,
    /// One for each worker, and then one for each worker's `Content::HotRows`.
    outgoing: Vec<PartitionBuffer>,
    message_bytes: usize,
    /// Without one, no further key is found to be hot.
    sketch: Option<Sketch>,
    /// What the rows of a key that is spread are sent as.
    spread_as: Content,
    /// Sorted by hash.
    heavy_hitters: Vec<HeavyHitter>,
}

enum Mode {
    /// Rows go to their owners, unless their key is a heavy hitter.
    Hash,
    /// Rows go to every worker.
    Replicate,
    /// Rows stay here. If owners need to hear of their keys, this has those that were sent.
    Stay(Option<RecentKeys>),
}

/// A hot key: one with so many rows that its owner alone would hold up the job.
struct HeavyHitter {
    hash: u64,
    route: SkewRoute,
}

enum SkewRoute {
    /// Rows with exactly this key go to the workers in turn.
    Spread { key: Vec<u8>, next: usize },
    /// The key's partners were spread, so its rows must meet them all.
    Replicate,
    /// The key has too many partners to send to all, so its rows go to its owner after all.
    Owner,
}

impl Router {
    /// Sends every row to its owner.
    pub fn by_hash(endpoint: &Endpoint) -> Self {
        let peers = endpoint.peers();
        Self {
            me: endpoint.index(),
            peers,
            mode: Mode::Hash,
            outgoing: (0..2 * peers).map(|_| PartitionBuffer::default()).collect(),
            message_bytes: (OUTGOING_BYTES / peers).clamp(LEAST_MESSAGE_BYTES, MOST_MESSAGE_BYTES),
            sketch: None,
            spread_as: Content::Rows,
            heavy_hitters: Vec::new(),
        }
    }

    pub fn for_build(endpoint: &Endpoint, join: &JoinStage, seed: u64) -> Self {
        let mut router = Self::by_hash(endpoint);
        // Without pairs, a right row only has to exist, and there is no work in it to spread.
        let has_work = join.returns().has_pairs() || join.build == Side::Left;
        match join.routing {
            Routing::Broadcast => router.mode = Mode::Replicate,
            Routing::Skew if has_work => router.sketch = Some(Sketch::new(router.peers, seed, MAX_HOT_KEYS)),
            Routing::Skew | Routing::Hash => {}
        }
        router
    }

    /// `spread` has the sorted hashes of the build keys that any worker spread.
    pub fn for_probe(
        endpoint: &Endpoint,
        join: &JoinStage,
        seed: u64,
        spread: &[u64],
        side_table_bytes: u64,
    ) -> Self {
        let mut router = Self::by_hash(endpoint);
        router.spread_as = Content::HotRows;
        router.heavy_hitters =
            spread.iter().map(|&hash| HeavyHitter { hash, route: SkewRoute::Replicate }).collect();
        match join.routing {
            Routing::Broadcast => {
                let owners_need_keys = join.returns().preserved(join.build) != Preserved::Never;
                router.mode =
                    Mode::Stay(owners_need_keys.then(|| RecentKeys::new(side_table_bytes as usize)));
            }
            Routing::Skew => router.sketch = Some(Sketch::new(router.peers, seed, MAX_HOT_KEYS)),
            Routing::Hash => {}
        }
        router
    }

    pub fn owns(&self, hash: u64) -> bool {
        self.owner(hash) == self.me
    }

    fn owner(&self, hash: u64) -> usize {
        Remix::WORKER.pick(hash, self.peers)
    }

    /// The hashes of the heavy hitters.
    pub fn hot_hashes(&self) -> impl Iterator<Item = u64> {
        self.heavy_hitters.iter().map(|hitter| hitter.hash)
    }

    /// The lanes that a scan is to sort its rows into.
    pub fn lanes(&self) -> usize {
        if matches!(self.mode, Mode::Stay(None)) { 1 } else { self.peers }
    }

    /// Routes one step of a scan. `consumer` takes this worker's own rows, and those that arrive meanwhile.
    pub fn route(
        &mut self,
        scanned: &mut EncodedRows,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let is_known = |hash| self.heavy_hitters.binary_search_by_key(&hash, |hitter| hitter.hash).is_ok();
        let mut newly_hot = match &mut self.sketch {
            Some(sketch) => sketch.find_hot(&scanned.hashes, is_known),
            None => Vec::new(),
        };
        for (owner, lane) in scanned.partitions.iter_mut().enumerate().filter(|(_, lane)| lane.count > 0) {
            match self.mode {
                Mode::Hash => self.route_by_hash(lane, owner, &mut newly_hot, channel, consumer)?,
                Mode::Replicate => {
                    for row in lane.rows.rows() {
                        self.replicate(row, owner, channel, consumer)?;
                    }
                }
                Mode::Stay(_) => consumer.take(Content::Rows, lane.rows.bytes(), lane.count)?,
            }
        }
        self.tell_owners(scanned, channel, consumer)
    }

    /// Sends the keys of rows that stay here under a broadcast, if their owners need to hear of them.
    pub fn tell_owners(
        &mut self,
        scanned: &EncodedRows,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        for (owner, lane) in scanned.partitions.iter().enumerate() {
            for row in self.unsent_keys(lane, owner) {
                self.push(owner, channel, consumer, |rows| rows.push_key_only(row))?;
            }
        }
        Ok(())
    }

    /// The rows of a lane that stays here whose keys its owner has yet to hear of.
    fn unsent_keys<'l>(&mut self, lane: &'l PartitionBuffer, owner: usize) -> Vec<Row<'l>> {
        match &mut self.mode {
            Mode::Stay(Some(sent)) if owner != self.me => {
                lane.rows.rows().filter(|&row| sent.is_new(row)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn route_by_hash(
        &mut self,
        lane: &mut PartitionBuffer,
        owner: usize,
        newly_hot: &mut Vec<u64>,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let may_have_hot_keys =
            self.hot_hashes().chain(newly_hot.iter().copied()).any(|hash| self.owner(hash) == owner);
        if !may_have_hot_keys {
            return self.pass_whole(lane, owner, channel, consumer);
        }
        for row in lane.rows.rows() {
            if !self.route_heavy_hitter(row, owner, channel, consumer)? {
                // A hot key's first row still goes to its owner.
                self.push(owner, channel, consumer, |rows| rows.push_row(row))?;
                if let Some(index) = newly_hot.iter().position(|&hash| hash == row.hash()) {
                    newly_hot.swap_remove(index);
                    self.start_spreading(row, owner, channel, consumer)?;
                }
            }
        }
        Ok(())
    }

    /// Gives a lane to its owner, without a copy if it is large enough to be a message by itself.
    fn pass_whole(
        &mut self,
        lane: &mut PartitionBuffer,
        owner: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let length = lane.rows.bytes().len();
        if owner == self.me {
            consumer.take(Content::Rows, lane.rows.bytes(), lane.count)
        } else if length >= self.message_bytes / 3 {
            // The next step's lane may be a little longer, and should not have to grow.
            let next_buffer = channel.buffer(length.min(ENCODED_BYTES) * 9 / 8);
            let rows = std::mem::replace(&mut lane.rows, next_buffer);
            channel.send(Message::of_rows(owner, Content::Rows, rows, lane.count), consumer)
        } else {
            // `push` counts one of the rows.
            self.outgoing[owner].count += lane.count - 1;
            self.push(owner, channel, consumer, |rows| rows.extend(lane.rows.bytes()))
        }
    }

    /// Routes a row if its hash is a heavy hitter's, and tells whether it was.
    fn route_heavy_hitter(
        &mut self,
        row: Row,
        owner: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<bool, Error> {
        let Ok(index) = self.heavy_hitters.binary_search_by_key(&row.hash(), |hitter| hitter.hash) else {
            return Ok(false);
        };
        match &mut self.heavy_hitters[index].route {
            SkewRoute::Spread { key, next } if key == row.key() => {
                *next = (*next + 1) % self.peers;
                let slot = *next + if self.spread_as == Content::HotRows { self.peers } else { 0 };
                self.push(slot, channel, consumer, |rows| rows.push_row(row))?;
            }
            SkewRoute::Replicate => self.replicate(row, owner, channel, consumer)?,
            SkewRoute::Spread { .. } | SkewRoute::Owner => {
                self.push(owner, channel, consumer, |rows| rows.push_row(row))?
            }
        }
        Ok(true)
    }

    #[cold]
    fn start_spreading(
        &mut self,
        row: Row,
        owner: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        if row.key().len() > MAX_HOT_KEY_BYTES {
            return Ok(());
        }
        // A probe key can be spread only once every worker has its partners.
        let needs_partners = self.spread_as == Content::HotRows;
        if needs_partners {
            let mut key = RowBuffer::default();
            key.push_key_only(row);
            channel
                .send(Message::new(owner, Content::PartnerRequest, Arc::new(key.into_bytes())), consumer)?;
            channel.settle(consumer)?;
        }
        let route = if needs_partners && !consumer.has_partners(row.key()) {
            SkewRoute::Owner
        } else {
            SkewRoute::Spread { key: row.key().to_vec(), next: owner }
        };
        let index = self.heavy_hitters.partition_point(|hitter| hitter.hash < row.hash());
        self.heavy_hitters.insert(index, HeavyHitter { hash: row.hash(), route });
        Ok(())
    }

    /// Sends a row to its owner, and a replica of it to every other worker.
    fn replicate(
        &mut self,
        row: Row,
        owner: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        for to in 0..self.peers {
            let write =
                |rows: &mut RowBuffer| if to == owner { rows.push_row(row) } else { rows.push_replica(row) };
            self.push(to, channel, consumer, write)?;
        }
        Ok(())
    }

    /// Has `write` add a row to one of the outgoing messages, and sends that if it is then full.
    #[inline(always)]
    fn push(
        &mut self,
        slot: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
        write: impl FnOnce(&mut RowBuffer),
    ) -> Result<(), Error> {
        let outgoing = &mut self.outgoing[slot];
        write(&mut outgoing.rows);
        outgoing.count += 1;
        if outgoing.rows.bytes().len() >= self.message_bytes {
            self.dispatch(slot, channel, consumer)
        } else {
            Ok(())
        }
    }

    /// Sends one of the outgoing messages. This worker's own rows go straight to its consumer.
    fn dispatch(
        &mut self,
        slot: usize,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let to = slot % self.peers;
        let content = if slot < self.peers { Content::Rows } else { Content::HotRows };
        // The row that fills a message overshoots its size.
        let capacity = self.message_bytes + self.message_bytes / 16;
        let outgoing = &mut self.outgoing[slot];
        let count = std::mem::take(&mut outgoing.count);
        if to == self.me {
            consumer.take(content, outgoing.rows.bytes(), count)?;
            outgoing.rows.clear(capacity);
            return Ok(());
        }
        let rows = std::mem::replace(&mut outgoing.rows, RowBuffer::with_capacity(capacity));
        channel.send(Message::of_rows(to, content, rows, count), consumer)
    }

    /// Sends the rows that are still held.
    pub fn flush(&mut self, channel: &mut Channel, consumer: &mut impl Consumer) -> Result<(), Error> {
        for slot in 0..self.outgoing.len() {
            if self.outgoing[slot].count > 0 {
                self.dispatch(slot, channel, consumer)?;
            }
        }
        Ok(())
    }
}
