//! How the workers agree on the keys that are spread.
//!
//! 1. A scan that finds a key frequent sends a *sighting* to its owner, and waits.
//! 2. The owner adds up the sightings, since a key may be frequent in one file and rare in the input. It
//!    sends its *verdict* to the coordinator, with the key's partners if the key has just become hot.
//! 3. The coordinator tells every worker of a hot key, for as long as there is room for more. Then it
//!    *acknowledges* the sighting.
//!
//! So everyone hears of a key once, and of all keys in the same order. A scan that has not yet found the
//! key frequent spreads it too.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{Row, RowBuffer};

use super::consumer::Consumer;
use super::message::{Content, EVERYONE, Message, decode, encode};
use crate::error::Error;

/// The worker that decides which keys there is room for.
const COORDINATOR: usize = 0;

/// A key is hot if it has this much of one worker's fair share of all rows.
pub(super) const HOT_SHARE: f32 = 1.0 / 4.0;
/// This much is enough if its owner has too many rows, as it has when several keys are just short of hot.
pub(super) const WARM_SHARE: f32 = 1.0 / 32.0;

/// The most keys of which an owner adds up sightings, and the most that it remembers to have judged.
const MAX_TALLIES: usize = 2048;
/// A hot key takes so many times its length in a worker's tables, and so many bytes besides.
const KEY_COPIES: usize = 3;
const KEY_OVERHEAD: usize = 192;
/// One key's partners take at most one part in so many of the room.
const ROOM_PARTS: usize = 4;

/// A key whose rows are spread over all workers.
pub(crate) struct HotKey {
    pub hash: u64,
    pub(super) key: Box<[u8]>,
}

#[derive(Serialize, Deserialize)]
struct Sighting<'a> {
    from: usize,
    /// The key's share of that worker's rows, less what it has reported before.
    share: f32,
    is_first: bool,
    key_only_row: &'a [u8],
}

#[derive(Serialize, Deserialize)]
struct Verdict {
    sighted_by: usize,
    /// The length of the rest of the message, which is for everyone. It is 0 if there is no new hot key.
    length: usize,
}

#[derive(Default)]
struct Tally {
    /// The sum of the workers' shares, which is in units of one worker's fair share.
    share: f32,
    workers: usize,
    is_judged: bool,
}

/// One worker's part in that, for one phase.
pub(super) struct HotKeyBoard {
    me: usize,
    peers: usize,
    keys: Vec<HotKey>,
    unacknowledged: usize,
    /// By hash, for the keys that this worker owns.
    tallies: HashMap<u64, Tally>,
    room: usize,
    /// The bytes that this worker has offered as an owner, and those that it has let pass as the coordinator.
    offered: usize,
    accepted: usize,
}

impl HotKeyBoard {
    /// Every worker has `room` bytes for hot keys and their partners.
    pub fn new(me: usize, peers: usize, room: usize) -> Self {
        let tallies = HashMap::new();
        Self { me, peers, keys: Vec::new(), unacknowledged: 0, tallies, room, offered: 0, accepted: 0 }
    }

    /// The hot keys so far, oldest first.
    pub fn keys(&self) -> &[HotKey] {
        &self.keys
    }

    pub fn into_keys(self) -> Vec<HotKey> {
        self.keys
    }

    /// Whether every sighting from here has been dealt with.
    pub fn is_settled(&self) -> bool {
        self.unacknowledged == 0
    }

    /// The message that tells a row's owner of its key.
    pub fn sighting(&mut self, row: Row, owner: usize, share: f32, is_first: bool) -> Result<Message, Error> {
        let mut key = RowBuffer::default();
        key.push_key_only(row);
        self.unacknowledged += 1;
        let sighting = Sighting { from: self.me, share, is_first, key_only_row: key.bytes() };
        Ok(Message::new(owner, Content::Sighting, encode(&sighting)?))
    }

    /// Deals with a message, and gives those that follow from it.
    pub fn receive(
        &mut self,
        message: &Message,
        consumer: &mut impl Consumer,
    ) -> Result<Vec<Message>, Error> {
        let bytes = message.bytes();
        match message.content {
            Content::Sighting => return Ok(vec![self.judge(decode(bytes)?, consumer)?]),
            Content::Verdict => return self.coordinate(bytes),
            Content::HotKey => {
                let row = Row::at(bytes, 0);
                consumer.add_partners(row.key(), &bytes[row.bytes().len()..]);
                self.keys.push(HotKey { hash: row.hash(), key: row.key().into() });
            }
            Content::Acknowledgement => self.unacknowledged -= 1,
            other => return Err(other.unexpected()),
        }
        Ok(Vec::new())
    }

    /// Every verdict goes by the coordinator, so that no acknowledgement overtakes the news of its key.
    fn judge(&mut self, sighting: Sighting, consumer: &mut impl Consumer) -> Result<Message, Error> {
        let row = Row::at(sighting.key_only_row, 0);
        let mut news = Vec::new();
        if self.has_become_hot(row.hash(), &sighting) {
            let room = (self.room / ROOM_PARTS).min(self.room.saturating_sub(self.offered));
            if let Some(limit) = room.checked_sub(cost(row.bytes()))
                && let Some(partners) = consumer.partners(row, limit)?
            {
                news = [row.bytes(), partners.bytes()].concat();
                self.offered += cost(&news);
            }
        }
        let verdict = encode(&Verdict { sighted_by: sighting.from, length: news.len() })?;
        news.splice(..0, verdict);
        Ok(Message::new(COORDINATOR, Content::Verdict, news))
    }

    fn has_become_hot(&mut self, hash: u64, sighting: &Sighting) -> bool {
        if self.tallies.len() == MAX_TALLIES && !self.tallies.contains_key(&hash) {
            self.tallies.retain(|_, tally| tally.is_judged);
            if self.tallies.len() > MAX_TALLIES / 2 {
                return false;
            }
        }
        let tally = self.tallies.entry(hash).or_default();
        tally.share += sighting.share;
        tally.workers += usize::from(sighting.is_first);
        // One scan cannot tell that an owner has too many rows, but half of them can.
        let is_hot = tally.share >= HOT_SHARE || tally.share >= WARM_SHARE && 2 * tally.workers >= self.peers;
        is_hot && !std::mem::replace(&mut tally.is_judged, true)
    }

    fn coordinate(&mut self, bytes: &[u8]) -> Result<Vec<Message>, Error> {
        let Verdict { sighted_by, length } = decode(bytes)?;
        let news = &bytes[bytes.len().saturating_sub(length)..];
        let mut messages = Vec::new();
        if !news.is_empty() && self.accepted + cost(news) <= self.room {
            self.accepted += cost(news);
            messages.push(Message::new(EVERYONE, Content::HotKey, news.to_vec()));
        }
        messages.push(Message::new(sighted_by, Content::Acknowledgement, Vec::new()));
        Ok(messages)
    }
}

/// What a worker holds for a key-only row and the partners after it.
fn cost(news: &[u8]) -> usize {
    news.len() + KEY_COPIES * Row::at(news, 0).key().len() + KEY_OVERHEAD
}

#[cfg(test)]
mod tests {
    use super::super::consumer::NoRows;
    use super::*;

    /// Has so many workers in turn sight a key, and gives how many hot keys each then knows, and the number
    /// of messages that arrived.
    fn sight(boards: &mut [HotKeyBoard], key: u64, workers: usize, share: f32) -> (Vec<usize>, usize) {
        let mut row = RowBuffer::default();
        row.push_bare(key, key.to_le_bytes());
        let mut arrived = 0;
        for from in 0..workers {
            let mut messages = vec![boards[from].sighting(Row::at(row.bytes(), 0), 1, share, true).unwrap()];
            while let Some(message) = messages.pop() {
                for to in (0..boards.len()).filter(|&to| message.to == to || message.to == EVERYONE) {
                    messages.extend(boards[to].receive(&message, &mut NoRows).unwrap());
                    arrived += 1;
                }
            }
            assert!(boards[from].is_settled());
        }
        let mut known: Vec<_> = boards.iter().map(|board| board.keys().len()).collect();
        known.dedup();
        (known, arrived)
    }

    fn boards(peers: usize, room: usize) -> Vec<HotKeyBoard> {
        (0..peers).map(|me| HotKeyBoard::new(me, peers, room)).collect()
    }

    #[test]
    fn everyone_hears_of_a_hot_key_once_however_many_sight_it() {
        for peers in [2, 100, 1000] {
            assert_eq!(sight(&mut boards(peers, 1 << 20), 7, peers, 0.5), (vec![1], 4 * peers));
        }
    }

    #[test]
    fn a_key_that_only_a_few_scans_find_frequent_is_not_hot() {
        let mut boards = boards(100, 1 << 20);
        assert_eq!(sight(&mut boards, 7, 4, 0.05).0, [0]);
        assert_eq!(sight(&mut boards, 8, 6, 0.05).0, [1]);
        assert_eq!(sight(&mut boards, 9, 49, 0.001).0, [1]);
        assert_eq!(sight(&mut boards, 10, 50, 0.001).0, [2]);
    }

    #[test]
    fn keys_beyond_the_room_are_not_spread() {
        let mut boards = boards(3, 4096);
        let known = (0..100).map(|key| sight(&mut boards, key, 1, 1.0).0).last().unwrap();
        assert_eq!(known, [4096 / (16 + 3 * 8 + KEY_OVERHEAD)]);
    }
}
