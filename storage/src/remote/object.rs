//! One version of an object, whose ranges are fetched as *pieces*, each by one request.
//!
//! A piece lives as long as somebody holds it, and until then serves all readers of its object.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use async_trait::async_trait;
use http::StatusCode;
use spilljoin_platform::lock;

use super::buffers::{Buffer, Room};
use super::client::{Client, Task};
use super::fault::Fault;
use super::http::Answer;
use super::retry::Retries;
use crate::ObjectVersion;

/// A longer range is fetched over several connections.
pub(super) const MOST_PIECE_BYTES: u64 = 8 << 20;
/// Ranges that lie closer are fetched as one, since the bytes between them cost less than a request.
const COALESCED_GAP: u64 = 64 << 10;

/// A bucket or a web server.
#[async_trait]
pub(super) trait Server: Debug + Send + Sync {
    fn client(&self) -> &Arc<Client>;

    fn retries(&self) -> &Retries;

    /// Makes one attempt to get an object or a range of it, and gives an answer of success. A server may use `tag` to refuse
    /// any other version.
    async fn get(&self, key: &str, range: Option<&Range<u64>>, tag: &str) -> Result<Answer, Fault>;

    /// Puts a fault in the user's terms.
    fn explain(&self, fault: Fault) -> Fault {
        fault
    }
}

/// A range as a header has it.
pub(super) fn byte_range(range: &Range<u64>) -> String {
    format!("bytes={}-{}", range.start, range.end - 1)
}

/// An ETag as it is compared. Listings differ in whether they quote it.
pub(super) fn bare_tag(etag: &str) -> &str {
    etag.trim_start_matches("W/").trim_matches('"')
}

pub(super) fn etag_of(answer: &Answer) -> Option<&str> {
    answer.header("etag").map(bare_tag)
}

pub(super) fn tag_of(answer: &Answer) -> &str {
    etag_of(answer).or(answer.header("last-modified")).unwrap_or_default()
}

/// Whether an answer has a range of its object. Some servers send one with a status of 200.
pub(super) fn is_partial(answer: &Answer) -> bool {
    answer.status() == StatusCode::PARTIAL_CONTENT || answer.header("content-range").is_some()
}

/// Where an answer's bytes start, and the size of the whole object.
pub(super) fn extent_of(answer: &Answer) -> Option<(u64, u64)> {
    if !is_partial(answer) {
        return Some((0, answer.header("content-length")?.parse().ok()?));
    }
    let (range, size) = answer.header("content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, size.parse().ok()?))
}

#[derive(Debug)]
pub(super) struct RemoteObject {
    pub server: Arc<dyn Server>,
    pub version: ObjectVersion,
    key: Box<str>,
    /// It is held by the pieces, so that an input of many objects has one only for those being read.
    pieces: Mutex<Weak<Pieces>>,
    /// All of the object, if its server gives no ranges.
    copy: OnceLock<Arc<Piece>>,
}

/// The pieces of one object, by their starts. No two overlap.
type Pieces = Mutex<BTreeMap<u64, (u64, Weak<Piece>)>>;

#[derive(Debug)]
pub(super) struct Piece {
    pub range: Range<u64>,
    task: Mutex<Option<Task<Buffer>>>,
    bytes: OnceLock<Result<Buffer, Fault>>,
    _siblings: Arc<Pieces>,
}

impl Piece {
    /// Waits for the piece, copies what it has from an offset in the object on, and gives that length.
    pub fn read_at(&self, into: &mut [u8], offset: u64, client: &Client) -> Result<usize, Fault> {
        let wait = || lock(&self.task).take().ok_or(Fault::Cancelled)?.wait(|| client.is_cancelled());
        self.bytes.get_or_init(wait).as_ref().map_err(Fault::clone)?.read_at(into, offset - self.range.start)
    }
}

impl RemoteObject {
    pub fn new(server: Arc<dyn Server>, key: &str, version: ObjectVersion) -> Self {
        Self { server, version, key: key.into(), pieces: Mutex::default(), copy: OnceLock::new() }
    }

    /// Has all reads come from a copy.
    pub fn with_copy(self, copy: Buffer) -> Self {
        let range = 0..copy.length();
        let piece =
            Piece { range, task: Mutex::default(), bytes: Ok(copy).into(), _siblings: Arc::default() };
        Self { copy: Arc::new(piece).into(), ..self }
    }

    /// The piece that has the byte at an offset, if anybody holds one.
    pub fn piece_at(&self, offset: u64) -> Option<Arc<Piece>> {
        if let Some(copy) = self.copy.get() {
            return Some(Arc::clone(copy));
        }
        let pieces = lock(&self.pieces).upgrade()?;
        let pieces = lock(&pieces);
        pieces.range(..=offset).next_back().filter(|(_, (end, _))| offset < *end)?.1.1.upgrade()
    }

    /// Gives pieces that cover the ranges, in order, and starts to fetch those that are new. If there is no room
    /// for all, none is started.
    pub fn fetch(self: &Arc<Self>, ranges: &[Range<u64>], room: Room) -> Option<Vec<Arc<Piece>>> {
        if let Some(copy) = self.copy.get() {
            return Some(vec![Arc::clone(copy)]);
        }
        let shared = self.shared_pieces();
        let mut pieces = lock(&shared);
        let held: Vec<_> = pieces.values().filter_map(|(_, piece)| piece.upgrade()).collect();
        pieces.retain(|start, _| held.binary_search_by_key(start, |piece| piece.range.start).is_ok());

        let wanted = coalesce(ranges, self.version.size);
        let client = self.server.client();
        let reserve = |range: Range<u64>| {
            let mut buffer = Buffer::new(&client.downloads.pool);
            buffer.reserve(range.end - range.start, room).then_some((range, buffer))
        };
        let missing = wanted.iter().flat_map(|range| uncovered(range, &held)).flat_map(cut);
        let buffers = missing.map(reserve).collect::<Option<Vec<_>>>()?;

        let is_wanted = |piece: &Arc<Piece>| wanted.iter().any(|range| overlap(range, &piece.range));
        let mut covering: Vec<_> = held.into_iter().filter(is_wanted).collect();
        for (range, buffer) in buffers {
            let task = client.spawn(Arc::clone(self).download(range.clone(), buffer));
            let piece = Arc::new(Piece {
                range,
                task: Some(task).into(),
                bytes: OnceLock::new(),
                _siblings: Arc::clone(&shared),
            });
            pieces.insert(piece.range.start, (piece.range.end, Arc::downgrade(&piece)));
            covering.push(piece);
        }
        covering.sort_by_key(|piece| piece.range.start);
        Some(covering)
    }

    fn shared_pieces(&self) -> Arc<Pieces> {
        let mut weak = lock(&self.pieces);
        let shared = weak.upgrade().unwrap_or_default();
        *weak = Arc::downgrade(&shared);
        shared
    }

    /// An answer that is cut short is taken up where it stopped.
    async fn download(self: Arc<Self>, range: Range<u64>, mut buffer: Buffer) -> Result<Buffer, Fault> {
        let _connection = self.server.client().downloads.connections.acquire().await;
        let mut attempts = self.server.retries().attempts();
        while range.start + buffer.length() < range.end {
            let before = buffer.length();
            let attempt = self.receive(range.start + before..range.end, &mut buffer);
            attempts.make(attempt).await.map_err(|fault| self.server.explain(fault))?;
            if buffer.length() > before {
                attempts.note_progress();
            }
        }
        Ok(buffer)
    }

    async fn receive(&self, range: Range<u64>, buffer: &mut Buffer) -> Result<(), Fault> {
        const SIGNS_OF_CHANGE: [StatusCode; 3] =
            [StatusCode::PRECONDITION_FAILED, StatusCode::NOT_FOUND, StatusCode::RANGE_NOT_SATISFIABLE];
        let ObjectVersion { size, tag } = &self.version;
        let mut answer = match self.server.get(&self.key, Some(&range), tag).await {
            // An object that only a table's metadata has listed may never have been seen.
            Err(fault) if tag.is_empty() && fault.status() == Some(StatusCode::NOT_FOUND) => Err(fault),
            Err(fault) if fault.status().is_some_and(|status| SIGNS_OF_CHANGE.contains(&status)) => {
                Err(Fault::Changed)
            }
            answer => answer,
        }?;
        let (start, size_now) =
            extent_of(&answer).ok_or_else(|| Fault::Garbled("it names no range".into()))?;
        if size_now != *size || !tag.is_empty() && tag_of(&answer) != tag {
            return Err(Fault::Changed);
        }
        if start != range.start {
            return Err(Fault::Garbled("it has another range than was asked for".into()));
        }
        let mut left = range.end - range.start;
        // Reading on to the end lets the connection be used again.
        while let Some(chunk) = answer.chunk().await? {
            let length = left.min(chunk.len() as u64);
            buffer.append(&chunk[..length as usize])?;
            self.server.client().http.counters.bytes_read.fetch_add(length, Relaxed);
            left -= length;
            if length < chunk.len() as u64 {
                break;
            }
        }
        if left == 0 { Ok(()) } else { Err(Fault::Broken("the answer was cut short".into())) }
    }
}

fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The parts of some ranges that lie in an object of this size, sorted, with neighbours joined.
fn coalesce(ranges: &[Range<u64>], size: u64) -> Vec<Range<u64>> {
    let mut ranges: Vec<_> = ranges.iter().map(|range| range.start..range.end.min(size)).collect();
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, joined| {
        let is_near = next.start <= joined.end + COALESCED_GAP;
        if is_near {
            joined.end = joined.end.max(next.end);
        }
        is_near
    });
    ranges
}

/// What some sorted pieces leave of a range.
fn uncovered(range: &Range<u64>, pieces: &[Arc<Piece>]) -> Vec<Range<u64>> {
    let mut gaps = Vec::new();
    let mut start = range.start;
    for piece in pieces.iter().filter(|piece| overlap(range, &piece.range)) {
        gaps.push(start..piece.range.start);
        start = piece.range.end;
    }
    gaps.push(start..range.end);
    gaps.retain(|gap| !gap.is_empty());
    gaps
}

/// Cuts a range into equal pieces that are not too long.
fn cut(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let length = range.end - range.start;
    let step = length.div_ceil(length.div_ceil(MOST_PIECE_BYTES));
    range.clone().step_by(step as usize).map(move |start| start..range.end.min(start + step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_ranges_are_joined_and_long_ones_are_cut() {
        const MIB: u64 = 1 << 20;
        let ranges =
            [MIB..2 * MIB, 0..10, 20..30, 5..8, 2 * MIB + COALESCED_GAP..40 * MIB, 50 * MIB..60 * MIB];
        let pieces: Vec<_> = coalesce(&ranges, 19 * MIB).into_iter().flat_map(cut).collect();
        assert_eq!(pieces, [0..30, MIB..7 * MIB, 7 * MIB..13 * MIB, 13 * MIB..19 * MIB]);
    }
}
