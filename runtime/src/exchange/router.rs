//! The sending end: decides where each scanned row goes, and packs rows into parcels.

use std::sync::Arc;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Alone, Row, RowBuffer, Rows, Side};

use super::parcel::Content;
use super::sketch::Sketch;
use super::witnesses::Witnesses;
use super::{Channel, End};
use crate::Error;
use crate::plan::Routing;
use crate::worker::Shared;

/// The most keys that one scan treats specially, and the longest.
const MAX_HOT_KEYS: usize = 64;
const MAX_HOT_KEY_BYTES: usize = 1024;

pub(crate) struct Router {
    me: usize,
    peers: usize,
    mode: Mode,
    /// One for each worker; and the same again for the rows of hot probe keys.
    outgoing: Vec<Outgoing>,
    parcel_bytes: usize,
    sketch: Option<Sketch>,
    /// Sorted by hash.
    special: Vec<Special>,
}

enum Mode {
    /// To the owner, unless the key is special. Says what the rows of a hot key are sent as.
    Hash(Content),
    Replicate,
    /// Rows stay here. Owners may need to hear of their keys.
    Stay(Option<Witnesses>),
}

#[derive(Default)]
struct Outgoing {
    rows: RowBuffer,
    count: u64,
}

struct Special {
    hash: u64,
    treatment: Treatment,
}

enum Treatment {
    /// Rows with exactly this key go to the workers in turn.
    Spread { key: Vec<u8>, next: usize },
    /// The key's partners were spread, so its rows must meet them all.
    Replicate,
    /// The key is hot, but has too many partners to send to all.
    Owner,
}

impl Router {
    pub fn for_build(shared: &Shared, me: usize, routing: Routing) -> Self {
        // Without pairs, a right row only has to exist, and there is no work in it to spread.
        let has_work = shared.job.kind.has_pairs() || shared.decision.build == Side::Left;
        let mode = if routing == Routing::Broadcast { Mode::Replicate } else { Mode::Hash(Content::Rows) };
        Self::new(shared, me, mode, routing == Routing::Skew && has_work)
    }

    /// `spread` has the sorted hashes of the build keys that any worker spread.
    pub fn for_probe(shared: &Shared, me: usize, spread: &[u64]) -> Self {
        let mode = match shared.decision.routing {
            Routing::Broadcast => {
                let wanted = shared.job.kind.alone(shared.decision.build) != Alone::Never;
                Mode::Stay(wanted.then(|| Witnesses::new(2 * shared.budget.side_table as usize)))
            }
            Routing::Hash | Routing::Skew => Mode::Hash(Content::HotRows),
        };
        let special = spread.iter().map(|&hash| Special { hash, treatment: Treatment::Replicate }).collect();
        Self { special, ..Self::new(shared, me, mode, shared.decision.routing == Routing::Skew) }
    }

    fn new(shared: &Shared, me: usize, mode: Mode, finds_hot_keys: bool) -> Self {
        let peers = shared.peers();
        let outgoing = (0..2 * peers).map(|_| Outgoing::default()).collect();
        let sketch = finds_hot_keys
            .then(|| Sketch::new(peers, shared.decision.seed.wrapping_add(me as u64), MAX_HOT_KEYS));
        Self {
            me,
            peers,
            mode,
            outgoing,
            parcel_bytes: ((256 << 10) / peers).clamp(6 << 10, 64 << 10),
            sketch,
            special: Vec::new(),
        }
    }

    pub fn owns(&self, hash: u64) -> bool {
        Remix::WORKER.pick(hash, self.peers) == self.me
    }

    /// The hashes of the keys that this scan spread.
    pub fn hot_keys(&self) -> impl Iterator<Item = u64> {
        self.special.iter().map(|special| special.hash)
    }

    pub fn route(
        &mut self,
        rows: &RowBuffer,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        if self.peers == 1 || matches!(self.mode, Mode::Stay(None)) {
            return end.take(Content::Rows, rows.bytes(), rows.rows().count() as u64);
        }
        let mut rows = rows.rows();
        while let Some(row) = self.next_eventful(&mut rows) {
            let owner = Remix::WORKER.pick(row.hash(), self.peers);
            match &mut self.mode {
                &mut Mode::Hash(hot) => {
                    if !self.special.is_empty() && self.route_special(row, owner, hot, channel, end)? {
                        continue;
                    }
                    // The row that shows a key to be hot still goes to its owner.
                    self.push(owner, channel, end, |rows| rows.push_row(row))?;
                    if self.sketch.as_mut().is_some_and(|sketch| sketch.finds_hot(row.hash())) {
                        self.start_spreading(row, owner, hot, channel, end)?;
                    }
                }
                Mode::Replicate => self.replicate(row, owner, channel, end)?,
                Mode::Stay(witnesses) => {
                    if owner != self.me && witnesses.as_mut().is_some_and(|sent| sent.is_new(row)) {
                        self.push(owner, channel, end, |rows| rows.push_witness(row))?;
                    }
                    self.push(self.me, channel, end, |rows| rows.push_row(row))?;
                }
            }
        }
        Ok(())
    }

    /// Routes rows by their hash for as long as that is all there is to do, and gives the next one.
    #[inline(always)]
    fn next_eventful<'a>(&mut self, rows: &mut Rows<'a>) -> Option<Row<'a>> {
        if !matches!(self.mode, Mode::Hash(_)) || !self.special.is_empty() {
            return rows.next();
        }
        let (outgoing, mut gap) =
            (&mut self.outgoing[..self.peers], self.sketch.as_ref().map_or(u32::MAX, |sketch| sketch.gap));
        // On a copy, which can stay in registers.
        let (mut rest, limit) = (rows.clone(), self.parcel_bytes);
        let eventful = loop {
            let Some(row) = rest.next() else { break None };
            let outgoing = &mut outgoing[Remix::WORKER.pick(row.hash(), outgoing.len())];
            if gap == 1 || outgoing.rows.bytes().len() + row.bytes().len() >= limit {
                break Some(row);
            }
            outgoing.rows.push_row(row);
            (outgoing.count, gap) = (outgoing.count + 1, gap - 1);
        };
        *rows = rest;
        self.sketch.iter_mut().for_each(|sketch| sketch.gap = gap);
        eventful
    }

    /// Routes a row if its key is special, and tells whether it was.
    fn route_special(
        &mut self,
        row: Row,
        owner: usize,
        hot: Content,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<bool, Error> {
        let Ok(index) = self.special.binary_search_by_key(&row.hash(), |special| special.hash) else {
            return Ok(false);
        };
        match &mut self.special[index].treatment {
            Treatment::Spread { key, next } if key == row.key() => {
                *next = (*next + 1) % self.peers;
                let slot = *next + if hot == Content::HotRows { self.peers } else { 0 };
                self.push(slot, channel, end, |rows| rows.push_row(row))?;
            }
            Treatment::Replicate => self.replicate(row, owner, channel, end)?,
            Treatment::Spread { .. } | Treatment::Owner => {
                self.push(owner, channel, end, |rows| rows.push_row(row))?
            }
        }
        Ok(true)
    }

    #[cold]
    fn start_spreading(
        &mut self,
        row: Row,
        owner: usize,
        hot: Content,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        if row.key().len() > MAX_HOT_KEY_BYTES {
            return Ok(());
        }
        if hot == Content::HotRows {
            let mut request = RowBuffer::default();
            request.push_witness(row);
            channel.send(owner, Content::Request, Arc::new(request.into_bytes()), end)?;
            channel.settle(end)?;
        }
        let spreads = hot == Content::Rows || end.has_partners(row.key());
        let treatment = if spreads {
            Treatment::Spread { key: row.key().to_vec(), next: owner }
        } else {
            Treatment::Owner
        };
        let index = self.special.partition_point(|special| special.hash < row.hash());
        self.special.insert(index, Special { hash: row.hash(), treatment });
        Ok(())
    }

    fn replicate(
        &mut self,
        row: Row,
        owner: usize,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        (0..self.peers).try_for_each(|to| {
            self.push(
                to,
                channel,
                end,
                |rows| if to == owner { rows.push_row(row) } else { rows.push_replica(row) },
            )
        })
    }

    #[inline(always)]
    fn push(
        &mut self,
        slot: usize,
        channel: &mut Channel,
        end: &mut impl End,
        push: impl FnOnce(&mut RowBuffer),
    ) -> Result<(), Error> {
        let outgoing = &mut self.outgoing[slot];
        push(&mut outgoing.rows);
        outgoing.count += 1;
        if outgoing.rows.bytes().len() >= self.parcel_bytes {
            self.dispatch(slot, channel, end)
        } else {
            Ok(())
        }
    }

    /// Sends a parcel. This worker's own rows go straight to its join.
    fn dispatch(&mut self, slot: usize, channel: &mut Channel, end: &mut impl End) -> Result<(), Error> {
        let (to, content) =
            (slot % self.peers, if slot < self.peers { Content::Rows } else { Content::HotRows });
        let (outgoing, room) = (&mut self.outgoing[slot], self.parcel_bytes + self.parcel_bytes / 16);
        let count = std::mem::take(&mut outgoing.count);
        if to == self.me {
            end.take(content, outgoing.rows.bytes(), count)?;
            outgoing.rows.clear(room);
            return Ok(());
        }
        let rows = std::mem::replace(&mut outgoing.rows, RowBuffer::with_capacity(room));
        channel.send(to, content, super::ends::with_count(rows, count), end)
    }

    /// Sends the rows that are still held.
    pub fn flush(&mut self, channel: &mut Channel, end: &mut impl End) -> Result<(), Error> {
        (0..self.outgoing.len()).try_for_each(|slot| {
            if self.outgoing[slot].count > 0 { self.dispatch(slot, channel, end) } else { Ok(()) }
        })
    }
}
