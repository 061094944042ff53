//! The sending side of an exchange: decides where each scanned row goes, and packs rows into messages.

use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Row, RowBuffer, Rows, Side};
use spilljoin_join::{EncodedRows, PartitionBuffer};
use spilljoin_rows::ENCODED_BYTES;

use super::channel::Channel;
use super::hot_keys::HotKey;
use super::message::{Content, Message};
use super::recent_keys::RecentKeys;
use super::sketch::Sketch;
use super::{Consumer, Endpoint};
use crate::error::Error;
use crate::plan::{JoinMethod, JoinStage, Routing};

/// A longer key is never spread.
const MAX_HOT_KEY_BYTES: usize = 1024;

/// The messages being filled for all workers together have about this size. Those for another node's workers
/// are packed into larger parcels.
const OUTGOING_BYTES: usize = 256 << 10;
const MOST_MESSAGE_BYTES: usize = 64 << 10;

/// A worker is overloaded if it has been sent so much more than the mean, beyond so many standard deviations.
const OVERLOAD: f64 = 0.04;
const OVERLOAD_DEVIATIONS: f64 = 3.0;

pub(crate) struct Router {
    me: usize,
    peers: usize,
    mode: Mode,
    /// One for each worker, and then one for each worker's `Content::HotRows`.
    outgoing: Vec<PartitionBuffer>,
    message_bytes: usize,
    /// Without a sketch, no further key is found to be hot.
    sketch: Option<Sketch>,
    /// What the rows of a key that is spread are sent as.
    spread_as: Content,
    /// Whether those rows are kept instead, as in a join by order.
    keeps_hot_rows: bool,
    /// Sorted by hash.
    heavy_hitters: Vec<HeavyHitter>,
    /// How many of the channel's hot keys have been looked at for those.
    hot_keys_seen: usize,
    /// One for each worker.
    loads: Vec<Load>,
    rows_routed: u64,
}

#[derive(Clone, Copy, Default)]
struct Load {
    /// The rows that the worker has been sent from here.
    rows: u64,
    owns_heavy_hitter: bool,
}

enum Mode {
    /// Rows go to their owners, unless their key is a heavy hitter.
    Hash,
    /// Rows go to every worker.
    Replicate,
    /// Rows stay here. If owners need to hear of their keys, this has those that were sent.
    Stay(Option<RecentKeys>),
    /// Rows go wherever a function says, which is given this list to fill.
    Chosen(Destinations, Vec<usize>),
}

/// Adds the workers that a row goes to. The first gets the original, and the others replicas.
pub(crate) type Destinations = Box<dyn FnMut(Row, &mut Vec<usize>)>;

/// A hot key: one with so many rows that its owner alone would hold up the job.
struct HeavyHitter {
    hash: u64,
    route: SkewRoute,
}

enum SkewRoute {
    /// Rows with exactly this key go to the workers in turn, once one of them has gone to its owner.
    Spread { key: Box<[u8]>, last: Option<usize> },
    /// The key's partners were spread, so its rows must meet them all.
    Replicate,
    /// Its rows stay here for now, to be divided by their values.
    Keep,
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
            message_bytes: (OUTGOING_BYTES / peers).min(MOST_MESSAGE_BYTES),
            sketch: None,
            spread_as: Content::Rows,
            keeps_hot_rows: false,
            heavy_hitters: Vec::new(),
            hot_keys_seen: 0,
            loads: vec![Load::default(); peers],
            rows_routed: 0,
        }
    }

    /// Gives every row to this worker's own consumer.
    pub fn staying(endpoint: &Endpoint) -> Self {
        Self { mode: Mode::Stay(None), ..Self::by_hash(endpoint) }
    }

    pub fn to_destinations(endpoint: &Endpoint, destinations: Destinations) -> Self {
        Self { mode: Mode::Chosen(destinations, Vec::new()), ..Self::by_hash(endpoint) }
    }

    pub fn for_build(endpoint: &Endpoint, join: &JoinStage, seed: u64) -> Self {
        let mut router = Self { keeps_hot_rows: join.method.sorts(), ..Self::by_hash(endpoint) };
        // Without pairs, a right row only has to exist, and there is no work in it to spread.
        let returns = join.returns();
        let has_work = returns.has_pairs() || join.build == Side::Left || !returns.equal_keys_match();
        match join.routing {
            Routing::Broadcast => router.mode = Mode::Replicate,
            Routing::Skew if has_work => router.sketch = Some(Sketch::new(router.peers, seed)),
            Routing::Skew | Routing::Hash | Routing::Range => {}
        }
        router
    }

    /// `spread` has the build keys that were spread.
    pub fn for_probe(
        endpoint: &Endpoint,
        join: &JoinStage,
        seed: u64,
        spread: &[HotKey],
        side_table_bytes: u64,
    ) -> Self {
        let mut router = Self::by_hash(endpoint);
        router.spread_as = Content::HotRows;
        router.keeps_hot_rows = join.method.sorts();
        for key in spread {
            router.add_heavy_hitter(key.hash, SkewRoute::Replicate);
        }
        let owners_need_keys = join.returns().preserves(join.build) && join.returns().equal_keys_match();
        match join.routing {
            Routing::Broadcast if owners_need_keys => {
                router.mode = Mode::Stay(Some(RecentKeys::new(side_table_bytes as usize)));
            }
            // Each row is then so much work that even a small input should keep all workers busy.
            Routing::Broadcast if join.method == JoinMethod::NestedLoop && join.sharing.is_none() => {
                let mut turns = (0..router.peers).cycle().skip(router.me);
                router.mode = Mode::Chosen(Box::new(move |_, to| to.extend(turns.next())), Vec::new());
            }
            Routing::Broadcast => router.mode = Mode::Stay(None),
            Routing::Skew => router.sketch = Some(Sketch::new(router.peers, seed)),
            Routing::Hash | Routing::Range => {}
        }
        router
    }

    pub fn owns(&self, hash: u64) -> bool {
        self.owner(hash) == self.me
    }

    fn owner(&self, hash: u64) -> usize {
        Remix::WORKER.pick(hash, self.peers)
    }

    fn find_heavy_hitter(&self, hash: u64) -> Result<usize, usize> {
        self.heavy_hitters.binary_search_by_key(&hash, |hitter| hitter.hash)
    }

    /// Of two keys with one hash, the second keeps the route that it has.
    fn add_heavy_hitter(&mut self, hash: u64, route: SkewRoute) {
        if let Err(index) = self.find_heavy_hitter(hash) {
            let route = if self.keeps_hot_rows { SkewRoute::Keep } else { route };
            self.heavy_hitters.insert(index, HeavyHitter { hash, route });
            let owner = self.owner(hash);
            self.loads[owner].owns_heavy_hitter = true;
        }
    }

    /// The lanes that a scan is to sort its rows into.
    pub fn lanes(&self) -> usize {
        if matches!(self.mode, Mode::Stay(None) | Mode::Chosen(..)) { 1 } else { self.peers }
    }

    /// Routes one step of a scan. `consumer` takes this worker's own rows, and those that arrive meanwhile.
    pub fn route(
        &mut self,
        scanned: &mut EncodedRows,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        self.find_hot_keys(scanned, channel, consumer)?;
        for (owner, lane) in scanned.partitions.iter_mut().enumerate().filter(|(_, lane)| lane.count > 0) {
            match self.mode {
                Mode::Hash => self.route_by_hash(lane, owner, channel, consumer)?,
                Mode::Replicate => {
                    for row in lane.rows.rows() {
                        self.replicate(row, owner, channel, consumer)?;
                    }
                }
                Mode::Stay(_) => consumer.take(Content::Rows, lane.rows.bytes(), lane.count)?,
                Mode::Chosen(..) => self.route_rows(lane.rows.bytes(), channel, consumer)?,
            }
        }
        self.tell_owners(scanned, channel, consumer)
    }

    /// Routes rows, laid end to end, for a router that was made with their destinations.
    pub fn route_rows(
        &mut self,
        rows: &[u8],
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let Mode::Chosen(mut destinations, mut chosen) = std::mem::replace(&mut self.mode, Mode::Hash) else {
            return Err(Error::Bug("rows have no destinations".into()));
        };
        for row in Rows::new(rows) {
            chosen.clear();
            destinations(row, &mut chosen);
            for (copy, &to) in chosen.iter().enumerate() {
                self.push(to, channel, consumer, |rows| {
                    if copy == 0 { rows.push_row(row) } else { rows.push_replica(row) }
                })?;
            }
        }
        self.mode = Mode::Chosen(destinations, chosen);
        Ok(())
    }

    /// Tells their owners of the keys that this step shows to be frequent, and starts to spread those that are
    /// now hot. So the worker whose sighting made a key hot has a row of it to send to the owner.
    fn find_hot_keys(
        &mut self,
        scanned: &EncodedRows,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        let Some(mut sketch) = self.sketch.take() else { return Ok(()) };
        let mean = self.rows_routed as f64 / self.peers as f64;
        let overload = mean * (1.0 + OVERLOAD) + OVERLOAD_DEVIATIONS * mean.sqrt();
        let findings = sketch.find(
            &scanned.hashes,
            |hash| self.find_heavy_hitter(hash).is_ok(),
            |hash| self.loads[self.owner(hash)].rows as f64 > overload,
        );
        self.sketch = Some(sketch);
        self.rows_routed += scanned.hashes.len() as u64;
        for finding in findings {
            let owner = self.owner(finding.hash);
            let row = scanned.partitions[owner].rows.rows().find(|row| row.hash() == finding.hash);
            if let Some(row) = row.filter(|row| row.key().len() <= MAX_HOT_KEY_BYTES) {
                let sighting = channel.hot_keys.sighting(row, owner, finding.share, finding.is_first)?;
                channel.post(sighting);
            }
        }
        channel.wait_until(consumer, |channel| channel.hot_keys.is_settled())?;
        for HotKey { hash, key } in &channel.hot_keys.keys()[self.hot_keys_seen..] {
            self.add_heavy_hitter(*hash, SkewRoute::Spread { key: key.clone(), last: None });
        }
        self.hot_keys_seen = channel.hot_keys.keys().len();
        Ok(())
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
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<(), Error> {
        if !self.loads[owner].owns_heavy_hitter {
            self.loads[owner].rows += lane.count;
            return self.pass_whole(lane, owner, channel, consumer);
        }
        for row in lane.rows.rows() {
            let index = self.find_heavy_hitter(row.hash());
            let slot = match index.map(|index| &mut self.heavy_hitters[index].route) {
                Ok(SkewRoute::Replicate) => {
                    self.replicate(row, owner, channel, consumer)?;
                    continue;
                }
                Ok(SkewRoute::Keep) => {
                    self.push(self.peers + self.me, channel, consumer, |rows| rows.push_row(row))?;
                    continue;
                }
                Ok(SkewRoute::Spread { key, last: Some(last) }) if **key == *row.key() => {
                    *last = if *last + 1 == self.peers { 0 } else { *last + 1 };
                    *last + if self.spread_as == Content::HotRows { self.peers } else { 0 }
                }
                Ok(SkewRoute::Spread { key, last }) if **key == *row.key() => *last.insert(owner),
                Ok(SkewRoute::Spread { .. }) | Err(_) => owner,
            };
            self.loads[if slot < self.peers { slot } else { slot - self.peers }].rows += 1;
            self.push(slot, channel, consumer, |rows| rows.push_row(row))?;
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
