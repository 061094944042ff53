//! Applies an aggregate to the frame of each row of a window, in one pass over the sorted rows.
//!
//! Results come in the order of the rows, but may come late: that of a whole partition is known only at its end. So
//! nothing looks ahead, and only a sliding frame holds more than one state.

use std::collections::VecDeque;

use crate::error::Error;
use crate::reducer::Reducer;

/// What a state takes in a queue, beside its bytes.
const QUEUED_STATE_BYTES: usize = 48;

/// The rows that a window function sees from each row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Frame {
    /// The row's whole partition.
    Partition,
    /// The partition up to the row's last *peer*. Peers are rows that the window's order does not tell apart.
    UpToPeers,
    /// The row and its peers.
    Peers,
    /// The rows at these distances from the row, which are negative before it. The start may be unbounded.
    Rows(Option<i64>, i64),
    /// The partition up to the row's first peer. A count of those rows is the rank.
    UpToFirstPeer,
    /// The first of each set of peers, up to the row's own. A count of those rows is the dense rank.
    FirstPeers,
}

/// How a row differs from the one before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Boundary {
    /// The row is a peer of the one before it.
    None,
    /// The row is later in the same partition.
    Peers,
    /// It starts a partition.
    Partition,
}

/// One function's progress through the rows.
pub struct FrameState<'a> {
    reducer: &'a Reducer,
    frame: Frame,
    /// The rows of the partition so far, and those of them that have their result.
    rows: i64,
    answered: i64,
    /// The state of the newer rows in the frame.
    total: Vec<u8>,
    /// A sliding frame is two stacks. `newer` has the states that are in `total`. `older` has, for each older row, the
    /// state of that row and all after it in the stack, with the oldest on top.
    newer: Vec<Vec<u8>>,
    older: Vec<Vec<u8>>,
    /// The rows that have left a sliding frame.
    left: i64,
    /// The states of the latest rows, which a frame that ends before its row has yet to reach.
    delayed: VecDeque<Vec<u8>>,
    /// The latest result, for a rank or a sliding frame.
    result: Vec<u8>,
    queued_bytes: usize,
}

impl<'a> FrameState<'a> {
    /// The state before the first row.
    pub fn new(reducer: &'a Reducer, frame: Frame) -> Self {
        Self {
            reducer,
            frame,
            rows: 0,
            answered: 0,
            total: reducer.empty_state(),
            newer: Vec::new(),
            older: Vec::new(),
            left: 0,
            delayed: VecDeque::new(),
            result: Vec::new(),
            queued_bytes: 0,
        }
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        self.queued_bytes
    }

    /// Whether every row so far has its result.
    pub fn is_up_to_date(&self) -> bool {
        self.answered == self.rows
    }

    /// Gives the results that a boundary before the next row settles. `answer` takes a state for so many rows.
    pub fn cross<E: From<Error>>(
        &mut self,
        boundary: Boundary,
        mut answer: impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let settles = match self.frame {
            Frame::UpToPeers | Frame::Peers => boundary >= Boundary::Peers,
            _ => boundary == Boundary::Partition,
        };
        if !settles {
            return Ok(());
        }
        while !self.is_up_to_date() {
            match self.frame {
                Frame::Rows(Some(start), _) => self.answer_sliding(start, &mut answer)?,
                _ => answer(
                    (self.rows - std::mem::replace(&mut self.answered, self.rows)) as u64,
                    &self.total,
                )?,
            }
        }
        if boundary == Boundary::Partition || self.frame == Frame::Peers {
            (self.rows, self.answered, self.left, self.queued_bytes) = (0, 0, 0, 0);
            self.reset_total();
            self.newer.clear();
            self.older.clear();
            self.delayed.clear();
        }
        Ok(())
    }

    fn reset_total(&mut self) {
        self.total.clear();
        self.total.resize(self.reducer.fixed_bytes().unwrap_or(0), 0);
    }

    /// Takes the state of the next row, once its boundary has been crossed, and gives any result that is then known.
    pub fn push<E: From<Error>>(
        &mut self,
        boundary: Boundary,
        state: &[u8],
        mut answer: impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.rows += 1;
        let starts_peers = boundary >= Boundary::Peers;
        match self.frame {
            Frame::Partition | Frame::UpToPeers | Frame::Peers => {
                Ok(self.reducer.merge(&mut self.total, state)?)
            }
            Frame::UpToFirstPeer | Frame::FirstPeers => {
                if starts_peers || self.frame == Frame::UpToFirstPeer {
                    self.reducer.merge(&mut self.total, state)?;
                }
                if starts_peers {
                    self.result.clone_from(&self.total);
                }
                self.answered += 1;
                answer(1, &self.result)
            }
            Frame::Rows(start, end) => {
                self.enter(state, start.is_some(), end)?;
                match start {
                    _ if self.rows <= end => Ok(()),
                    Some(start) => self.answer_sliding(start, &mut answer),
                    None => {
                        self.answered += 1;
                        answer(1, &self.total)
                    }
                }
            }
        }
    }

    /// Moves the end of the frame on by one row.
    fn enter(&mut self, state: &[u8], slides: bool, end: i64) -> Result<(), Error> {
        if end >= 0 && !slides {
            return self.reducer.merge(&mut self.total, state);
        }
        self.queued_bytes += queued(state);
        self.delayed.push_back(state.to_vec());
        let is_due = self.delayed.len() as i64 > -end;
        if let Some(state) = self.delayed.pop_front_if(|_| is_due) {
            self.reducer.merge(&mut self.total, &state)?;
            if slides { self.newer.push(state) } else { self.queued_bytes -= queued(&state) }
        }
        Ok(())
    }

    /// Moves the start of the frame to that of the next row without a result, and gives that result.
    fn answer_sliding<E: From<Error>>(
        &mut self,
        start: i64,
        answer: &mut impl FnMut(u64, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        while self.left < self.answered.saturating_add(start) && self.leave()? {
            self.left += 1;
        }
        self.answered += 1;
        let Some(older) = self.older.last() else { return answer(1, &self.total) };
        self.result.clone_from(older);
        self.reducer.merge(&mut self.result, &self.total)?;
        answer(1, &self.result)
    }

    /// Takes the oldest row out of the frame, and tells whether there was one.
    fn leave(&mut self) -> Result<bool, Error> {
        if self.older.is_empty() {
            while let Some(mut state) = self.newer.pop() {
                self.queued_bytes -= queued(&state);
                self.older.last().into_iter().try_for_each(|later| self.reducer.merge(&mut state, later))?;
                self.queued_bytes += queued(&state);
                self.older.push(state);
            }
            self.reset_total();
        }
        Ok(self.older.pop().map(|state| self.queued_bytes -= queued(&state)).is_some())
    }
}

fn queued(state: &[u8]) -> usize {
    state.len() + QUEUED_STATE_BYTES
}
