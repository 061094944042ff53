//! Reads an object through its pieces, and fetches ahead of a reader that keeps its direction.
//!
//! Nothing is fetched ahead until a read finds no piece. So a reader that has had its ranges fetched, as one of
//! Parquet does, causes no further request.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;

use super::buffers::{BLOCK_BYTES, Room};
use super::client::LaneUser;
use super::fault::Fault;
use super::object::{MOST_PIECE_BYTES, Piece, RemoteObject};
use crate::{Fetched, Object, ObjectVersion, ReadAt, Urgency};

const LEAST_PIECE_BYTES: u64 = BLOCK_BYTES as u64;
/// What a reader may take when the pool has nothing left.
const OVERDRAFT_BYTES: u64 = 4 * LEAST_PIECE_BYTES;
/// A reader that skips no more than this is still going forward, since a request would cost more than the bytes.
const LONGEST_SKIP: u64 = 1 << 20;
/// The window is so many times what has been read in one direction, and has so many pieces.
const WINDOW_GROWTH: u64 = 4;
const WINDOW_PIECES: u64 = 4;
/// The bounds of a reader's share of the pool.
const LEAST_WINDOW: u64 = 2 << 20;
const MOST_WINDOW: u64 = 8 * MOST_PIECE_BYTES;

impl Object for RemoteObject {
    fn version(&self) -> &ObjectVersion {
        &self.version
    }

    fn reader(self: Arc<Self>) -> Arc<dyn ReadAt> {
        Arc::new(Reader { object: self, course: Mutex::default() })
    }
}

#[derive(Debug)]
struct Reader {
    object: Arc<RemoteObject>,
    course: Mutex<Course>,
}

/// Where a reader has been, and what it holds for where it is going.
#[derive(Debug, Default)]
struct Course {
    last_read: Range<u64>,
    /// The bytes that it has covered since it last jumped.
    run: u64,
    is_backward: bool,
    /// In order, with no gap.
    pieces: VecDeque<Arc<Piece>>,
    /// Present once it has had to fetch for itself.
    user: Option<LaneUser>,
}

impl Course {
    fn follow(&mut self, read: Range<u64>) {
        let last = std::mem::replace(&mut self.last_read, read.clone());
        let is_forward = (last.start..=last.end + LONGEST_SKIP).contains(&read.start);
        self.is_backward = read.end == last.start;
        self.run = match (is_forward, self.is_backward) {
            (true, _) if !last.is_empty() => self.run + read.end.saturating_sub(last.end),
            (_, true) => self.run + (read.end - read.start),
            _ => read.end - read.start,
        };
    }
}

impl Reader {
    /// How far to fetch beyond what is being read.
    fn window(&self, course: &Course) -> u64 {
        let lane = &self.object.server.client().downloads;
        // The piece being read and the last that was started lie partly outside the window.
        let share = lane.pool.memory_bytes() / lane.users().max(1) * WINDOW_PIECES / (WINDOW_PIECES + 2);
        (course.run * WINDOW_GROWTH).min(share.clamp(LEAST_WINDOW, MOST_WINDOW))
    }

    fn piece_bytes(&self, course: &Course) -> u64 {
        (self.window(course) / WINDOW_PIECES).clamp(LEAST_PIECE_BYTES, MOST_PIECE_BYTES)
    }

    /// Fetches from an offset that no piece has, in place of whatever the reader held.
    fn fetch_missing(&self, course: &mut Course, offset: u64, end: u64) -> Result<(), Fault> {
        let client = self.object.server.client();
        course.user.get_or_insert_with(|| LaneUser::new(client, |client| &client.downloads));
        course.pieces.clear();
        let wanted = match course.is_backward {
            true => offset.saturating_sub(self.window(course))..course.last_read.end,
            false => offset..end.min(offset + self.piece_bytes(course)),
        };
        let least = offset..wanted.end.min(offset + OVERDRAFT_BYTES);
        let pieces = self.object.fetch(&[wanted], client.downloads.pool.room_for(Urgency::Soon));
        let pieces = pieces.or_else(|| self.object.fetch(&[least], Room::Overdraft));
        course.pieces = pieces.ok_or_else(|| client.downloads.pool.no_room())?.into();
        Ok(())
    }

    /// Lets go of what lies behind a reader that goes forward, and fills its window as far as there is room.
    fn fetch_ahead(&self, course: &mut Course, offset: u64, end: u64) {
        while course.pieces.pop_front_if(|piece| piece.range.end <= offset).is_some() {}
        let room = self.object.server.client().downloads.pool.room_for(Urgency::Soon);
        let window = self.window(course);
        // A few small reads, as of a header, are no sign of more.
        if course.user.is_none() || window < WINDOW_PIECES * LEAST_PIECE_BYTES {
            return;
        }
        while let Some(start) = course
            .pieces
            .back()
            .map(|piece| piece.range.end)
            .filter(|&start| start < end.min(offset + window))
        {
            let next = start..end.min(start + self.piece_bytes(course));
            let Some(pieces) = self.object.fetch(&[next], room) else { return };
            course.pieces.extend(pieces);
        }
    }

    fn read(&self, mut into: &mut [u8], mut offset: u64, end: u64) -> Result<(), Fault> {
        let mut course = lock(&self.course);
        course.follow(offset..offset + into.len() as u64);
        while !into.is_empty() {
            let Some(piece) = self.object.piece_at(offset) else {
                self.fetch_missing(&mut course, offset, end)?;
                continue;
            };
            if !course.is_backward {
                self.fetch_ahead(&mut course, offset, end);
            }
            let length = piece.read_at(into, offset, self.object.server.client())?;
            into = &mut into[length..];
            offset += length as u64;
        }
        Ok(())
    }
}

impl ReadAt for Reader {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_toward(into, offset, self.object.version.size)
    }

    fn read_toward(&self, into: &mut [u8], offset: u64, end: u64) -> io::Result<()> {
        let size = self.object.version.size;
        match offset.checked_add(into.len() as u64) {
            _ if into.is_empty() => Ok(()),
            Some(last) if last <= size => {
                self.read(into, offset, end.clamp(last, size)).map_err(Fault::for_reader)
            }
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    fn fetch(&self, ranges: &[Range<u64>], urgency: Urgency) -> Option<Fetched> {
        let room = self.object.server.client().downloads.pool.room_for(urgency);
        Some(Box::new(self.object.fetch(ranges, room)?))
    }
}
