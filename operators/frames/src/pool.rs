//! The frame budget: a number of frames, cut from the start of one block of address space.
//!
//! Rows, hash tables and filters all live in these frames, so a join cannot hold more than its budget, whatever the
//! allocator does. When the budget is lowered, the memory beyond it goes back to the system.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use spilljoin_platform::{Arena, CACHE_LINE, lock, prefetch};

use crate::row::BARE_ROW;

/// One worker's frames.
#[derive(Debug)]
pub struct FramePool {
    arena: Arena,
    frame_size: usize,
    ledger: Arc<Mutex<Ledger>>,
}

/// Which frames are taken.
#[derive(Debug)]
struct Ledger {
    taken: Vec<bool>,
    /// No frame below this one is free. Reusing low frames first leaves the rest untouched.
    lowest_free: usize,
    /// Where the next search for several adjacent frames starts, which is where the last one ended.
    next_search: usize,
    used: usize,
    peak: usize,
    /// No frame from this one on has ever been taken, so none of them is resident.
    untouched: usize,
}

impl FramePool {
    /// A budget of `frames` frames, each of `frame_size` bytes. It can be raised up to `most_frames`.
    pub fn new(frames: usize, most_frames: usize, frame_size: usize) -> io::Result<Self> {
        let mut arena =
            Arena::new(most_frames.max(frames).checked_mul(frame_size).ok_or(io::ErrorKind::OutOfMemory)?)?;
        arena.limit(frames * frame_size);
        let ledger = Ledger {
            taken: vec![false; frames],
            lowest_free: 0,
            next_search: 0,
            used: 0,
            peak: 0,
            untouched: 0,
        };
        Ok(Self { arena, frame_size, ledger: Arc::new(Mutex::new(ledger)) })
    }

    /// Takes `count` adjacent frames as one, if there are that many.
    pub fn take(&self, count: usize) -> Option<Frame> {
        let first = lock(&self.ledger).take(count)?;
        let start = first * self.frame_size;
        let limit = start + count * self.frame_size;
        Some(Frame {
            start,
            end: start,
            limit,
            frames: first..first + count,
            ledger: Arc::clone(&self.ledger),
        })
    }

    /// Lowers the budget to `frames`, and tells whether it could. It can if the frames that go, and `spare`
    /// of those that stay, have never been used.
    pub fn try_shrink(&mut self, frames: usize, spare: usize) -> bool {
        let can = self.touched() + spare <= frames;
        if can {
            self.resize(frames);
        }
        can
    }

    /// Sets the budget, as far as the address space allows. No frame beyond the new budget may be taken.
    pub fn resize(&mut self, frames: usize) {
        let frames = frames.min(self.arena.len() / self.frame_size);
        let mut ledger = lock(&self.ledger);
        debug_assert!(!ledger.taken.iter().skip(frames).any(|&taken| taken));
        ledger.taken.resize(frames, false);
        ledger.untouched = ledger.untouched.min(frames);
        ledger.lowest_free = ledger.lowest_free.min(frames);
        ledger.next_search = 0;
        self.arena.limit(frames * self.frame_size);
    }

    /// Moves a frame and its bytes to the first `limit` frames, and tells whether there was room.
    pub fn move_below(&mut self, frame: &mut Frame, limit: usize) -> bool {
        if frame.frames.end <= limit {
            return true;
        }
        lock(&self.ledger).next_search = 0;
        let Some(mut lower) = self.take(frame.span()).filter(|lower| lower.frames.end <= limit) else {
            return false;
        };
        self.arena.copy_within(frame.start..frame.limit, lower.start);
        lower.end = lower.start + frame.filled().len();
        *frame = lower;
        true
    }

    /// Copies `bytes` to the end of a frame that has room for them.
    #[inline(always)]
    pub fn append(&mut self, frame: &mut Frame, bytes: &[u8]) {
        debug_assert!(bytes.len() <= frame.room());
        let into = &mut self.arena[frame.end..frame.end + bytes.len()];
        // A bare integer key is too short to be worth a call to `memcpy`.
        match <&[u8; BARE_ROW]>::try_from(bytes) {
            Ok(bare) => into[..BARE_ROW].copy_from_slice(bare),
            Err(_) => into.copy_from_slice(bytes),
        }
        frame.end += bytes.len();
        // The processor does not foresee writes that go to so many frames in turn.
        prefetch(&self.arena, frame.end + 2 * CACHE_LINE);
    }

    /// All the frames' memory. A position in it identifies a row.
    #[inline(always)]
    pub fn memory(&self) -> &[u8] {
        &self.arena
    }

    /// All the frames' memory, to write to.
    #[inline(always)]
    pub fn memory_mut(&mut self) -> &mut [u8] {
        &mut self.arena
    }

    /// The bytes in one frame.
    pub fn frame_size(&self) -> usize {
        self.frame_size
    }

    /// The frames that `bytes` need.
    pub fn frames_for(&self, bytes: u64) -> usize {
        bytes.div_ceil(self.frame_size as u64) as usize
    }

    /// The number of frames in all.
    pub fn budget(&self) -> usize {
        lock(&self.ledger).taken.len()
    }

    /// The number of frames not taken.
    pub fn free(&self) -> usize {
        let ledger = lock(&self.ledger);
        ledger.taken.len() - ledger.used
    }

    /// The number of frames, from the first on, that may have been written to. The rest take no memory.
    pub fn touched(&self) -> usize {
        lock(&self.ledger).untouched
    }

    /// The most frames that were ever taken at once.
    pub fn peak(&self) -> usize {
        lock(&self.ledger).peak
    }
}

impl Ledger {
    fn take(&mut self, count: usize) -> Option<usize> {
        if self.used + count > self.taken.len() {
            return None;
        }
        let first = if count == 1 {
            let first = self.find(self.lowest_free, 1)?;
            self.lowest_free = first + 1;
            first
        } else {
            let from = self.next_search.max(self.lowest_free);
            let first = self.find(from, count).or_else(|| self.find(self.lowest_free, count))?;
            self.next_search = first + count;
            first
        };
        self.taken[first..first + count].fill(true);
        self.used += count;
        self.untouched = self.untouched.max(first + count);
        self.peak = self.peak.max(self.used);
        Some(first)
    }

    /// The first of `count` adjacent free frames, at or after `from`.
    fn find(&self, from: usize, count: usize) -> Option<usize> {
        let mut run = 0;
        let last = self.taken[from..].iter().position(|&taken| {
            run = if taken { 0 } else { run + 1 };
            run == count
        })?;
        Some(from + last + 1 - count)
    }
}

/// One frame, or several adjacent ones that hold a long row. Dropping it returns them to the pool.
#[derive(Debug)]
pub struct Frame {
    start: usize,
    end: usize,
    limit: usize,
    frames: Range<usize>,
    ledger: Arc<Mutex<Ledger>>,
}

impl Frame {
    /// Where the frame's rows are in [`FramePool::memory`].
    #[inline(always)]
    pub fn filled(&self) -> Range<usize> {
        self.start..self.end
    }

    /// The bytes still free.
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.limit - self.end
    }

    /// How many frames of the budget this takes.
    pub fn span(&self) -> usize {
        self.frames.len()
    }

    /// Forgets the frame's rows.
    pub fn clear(&mut self) {
        self.end = self.start;
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        let mut ledger = lock(&self.ledger);
        ledger.taken[self.frames.clone()].fill(false);
        ledger.used -= self.frames.len();
        ledger.lowest_free = ledger.lowest_free.min(self.frames.start);
        ledger.next_search = ledger.next_search.min(self.frames.start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_run_out_and_come_back_when_dropped() {
        let pool = FramePool::new(8, 8, 4096).unwrap();
        let first = pool.take(1).unwrap();
        let long = pool.take(6).unwrap();
        let last = pool.take(1).unwrap();
        assert!(pool.take(1).is_none());
        drop((first, last));
        assert!(pool.take(2).is_none(), "the two free frames are not adjacent");
        drop(long);
        assert_eq!(pool.take(8).unwrap().room(), 8 * 4096);
        assert_eq!((pool.free(), pool.peak()), (8, 8));
    }
}
