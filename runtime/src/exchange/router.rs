//! The sending end: decides where each scanned row goes, and packs rows into parcels.

use std::sync::Arc;

use spilljoin_formats::{Lane, SCAN_BYTES, Scanned};
use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Preserved, Row, RowBuffer, Side};

use super::ends::with_count;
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
    outgoing: Vec<Lane>,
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
        let has_work = shared.returns.has_pairs() || shared.decision.build == Side::Left;
        let mode = if routing == Routing::Broadcast { Mode::Replicate } else { Mode::Hash(Content::Rows) };
        Self::new(shared, me, mode, routing == Routing::Skew && has_work)
    }

    /// `spread` has the sorted hashes of the build keys that any worker spread.
    pub fn for_probe(shared: &Shared, me: usize, spread: &[u64]) -> Self {
        let mode = match shared.decision.routing {
            Routing::Broadcast => {
                let wanted = shared.returns.preserved(shared.decision.build) != Preserved::Never;
                Mode::Stay(wanted.then(|| Witnesses::new(2 * shared.budget.side_table as usize)))
            }
            Routing::Hash | Routing::Skew => Mode::Hash(Content::HotRows),
        };
        let special = spread.iter().map(|&hash| Special { hash, treatment: Treatment::Replicate }).collect();
        Self { special, ..Self::new(shared, me, mode, shared.decision.routing == Routing::Skew) }
    }

    fn new(shared: &Shared, me: usize, mode: Mode, finds_hot_keys: bool) -> Self {
        let peers = shared.peers();
        let outgoing = (0..2 * peers).map(|_| Lane::default()).collect();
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

    /// The lanes that a scan is to sort its rows into.
    pub fn lanes(&self) -> usize {
        if matches!(self.mode, Mode::Stay(None)) { 1 } else { self.peers }
    }

    pub fn route(
        &mut self,
        scanned: &mut Scanned,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        let is_special = |hash| self.special.binary_search_by_key(&hash, |special| special.hash).is_ok();
        let mut rising =
            self.sketch.as_mut().map_or(Vec::new(), |sketch| sketch.find_hot(&scanned.hashes, is_special));
        for (owner, lane) in scanned.lanes.iter_mut().enumerate().filter(|(_, lane)| lane.count > 0) {
            match &mut self.mode {
                &mut Mode::Hash(hot) => self.route_by_hash(lane, owner, hot, &mut rising, channel, end)?,
                Mode::Replicate => {
                    lane.rows.rows().try_for_each(|row| self.replicate(row, owner, channel, end))?
                }
                Mode::Stay(witnesses) => {
                    let witnesses = witnesses.as_mut().filter(|_| owner != self.me);
                    let new = witnesses
                        .map(|sent| lane.rows.rows().filter(|&row| sent.is_new(row)).collect::<Vec<_>>());
                    for row in new.into_iter().flatten() {
                        self.push(owner, channel, end, |rows| rows.push_key_only(row))?;
                    }
                    end.take(Content::Rows, lane.rows.bytes(), lane.count)?;
                }
            }
        }
        Ok(())
    }

    /// `rising` has the keys that were just found to be hot.
    fn route_by_hash(
        &mut self,
        lane: &mut Lane,
        owner: usize,
        hot: Content,
        rising: &mut Vec<u64>,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        if !self
            .hot_keys()
            .chain(rising.iter().copied())
            .any(|hash| Remix::WORKER.pick(hash, self.peers) == owner)
        {
            return self.pass_whole(lane, owner, channel, end);
        }
        for row in lane.rows.rows() {
            if !self.route_special(row, owner, hot, channel, end)? {
                // A hot key's first row still goes to its owner.
                self.push(owner, channel, end, |rows| rows.push_row(row))?;
                if let Some(index) = rising.iter().position(|&hash| hash == row.hash()) {
                    rising.swap_remove(index);
                    self.start_spreading(row, owner, hot, channel, end)?;
                }
            }
        }
        Ok(())
    }

    /// Gives a lane to its owner, without a copy if it makes a parcel by itself.
    fn pass_whole(
        &mut self,
        lane: &mut Lane,
        owner: usize,
        channel: &mut Channel,
        end: &mut impl End,
    ) -> Result<(), Error> {
        let length = lane.rows.bytes().len();
        if owner == self.me {
            end.take(Content::Rows, lane.rows.bytes(), lane.count)
        } else if length >= self.parcel_bytes / 3 {
            let rows = std::mem::replace(&mut lane.rows, channel.buffer(length.min(SCAN_BYTES) * 9 / 8));
            channel.send(owner, Content::Rows, with_count(rows, lane.count), end)
        } else {
            self.outgoing[owner].count += lane.count - 1;
            self.push(owner, channel, end, |rows| rows.extend(lane.rows.bytes()))
        }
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
            request.push_key_only(row);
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
        channel.send(to, content, with_count(rows, count), end)
    }

    /// Sends the rows that are still held.
    pub fn flush(&mut self, channel: &mut Channel, end: &mut impl End) -> Result<(), Error> {
        (0..self.outgoing.len()).try_for_each(|slot| {
            if self.outgoing[slot].count > 0 { self.dispatch(slot, channel, end) } else { Ok(()) }
        })
    }
}
