//! The receiving end of each phase.

use std::collections::HashMap;
use std::sync::Arc;

use spilljoin_formats::Allowance;
use spilljoin_frames::row::word;
use spilljoin_frames::{Row, RowBuffer};
use spilljoin_hhj::{Building, HotKeys, Output, Probing};

use super::channel::Receiver;
use super::parcel::{Content, Parcel};
use crate::Error;
use crate::loan::Loan;
use crate::worker::Shared;

/// What a worker does with the rows that are its to join.
pub(crate) trait End: Receiver {
    /// Takes rows, from this worker or another.
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error>;

    fn output(&mut self) -> &mut dyn Output;

    /// Has the join lend the memory for longer rows or larger pages.
    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error>;

    /// Whether every worker has been sent the partners of this key.
    fn has_partners(&self, _key: &[u8]) -> bool {
        false
    }
}

/// A parcel of rows ends with their number, so that nobody has to walk them to count them.
pub(super) fn with_count(rows: RowBuffer, count: u64) -> Arc<Vec<u8>> {
    let mut bytes = rows.into_bytes();
    bytes.reserve_exact(8);
    bytes.extend_from_slice(&count.to_le_bytes());
    // The window counts a parcel's length, so it must not hold much more.
    bytes.shrink_to(bytes.len() + bytes.len() / 2);
    Arc::new(bytes)
}

fn take_parcel(end: &mut impl End, parcel: &Parcel) -> Result<(), Error> {
    if parcel.content == Content::LongRow {
        return end.make_room(Allowance { row: word(parcel.bytes(), 0), pages: 0 });
    }
    let (rows, count) =
        parcel.bytes().split_last_chunk().ok_or_else(|| Error::Bug("a parcel has no count".into()))?;
    end.take(parcel.content, rows, u64::from_le_bytes(*count))
}

pub(crate) struct BuildEnd<'a> {
    join: Building,
    loan: &'a Loan,
    output: &'a mut dyn Output,
    rows: u64,
}

impl<'a> BuildEnd<'a> {
    pub fn new(join: Building, loan: &'a Loan, output: &'a mut dyn Output) -> Self {
        Self { join, loan, output, rows: 0 }
    }

    /// The join, and the rows that it received.
    pub fn finish(self) -> (Building, u64) {
        (self.join, self.rows)
    }
}

impl End for BuildEnd<'_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        Ok(self.join.insert(rows)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?)?)
    }

    fn output(&mut self) -> &mut dyn Output {
        self.output
    }
}

impl Receiver for BuildEnd<'_> {
    fn receive(&mut self, parcel: Parcel) -> Result<Option<Arc<Vec<u8>>>, Error> {
        take_parcel(self, &parcel).map(|()| None)
    }
}

pub(crate) struct ProbeEnd<'a> {
    shared: &'a Shared,
    join: Probing,
    loan: &'a Loan,
    output: &'a mut dyn Output,
    rows: u64,
    /// The build rows of each hot probe key.
    partners: HotKeys,
    /// The answer given for each key that this worker owns and was asked about.
    answers: HashMap<Vec<u8>, Option<Arc<Vec<u8>>>>,
    /// The bytes of partners that it may still hand out. Everyone must hold what all hand out.
    allowance: usize,
}

impl<'a> ProbeEnd<'a> {
    pub fn new(shared: &'a Shared, join: Probing, loan: &'a Loan, output: &'a mut dyn Output) -> Self {
        let allowance = (shared.budget.side_table as usize / shared.peers()).max(8 << 10);
        Self {
            shared,
            join,
            loan,
            output,
            rows: 0,
            partners: HotKeys::new(shared.returns, shared.decision.build),
            answers: HashMap::new(),
            allowance,
        }
    }

    /// The keys whose partners this worker handed out.
    pub fn hot_keys(&self) -> u64 {
        self.answers.values().flatten().count() as u64
    }

    /// The join, and the rows that this end received.
    pub fn finish(self) -> (Probing, u64) {
        (self.join, self.rows)
    }

    /// The key and its partners, unless they are too large. The key's rows then go on coming here.
    fn answer(&mut self, request: Row) -> Result<Option<Arc<Vec<u8>>>, Error> {
        if let Some(answer) = self.answers.get(request.key()) {
            return Ok(answer.clone());
        }
        let Some(room) = self.allowance.checked_sub(request.bytes().len()) else { return Ok(None) };
        let answer =
            self.join.partners(request, room)?.map(|rows| Arc::new([request.bytes(), rows.bytes()].concat()));
        self.allowance = self
            .allowance
            .saturating_sub(answer.as_ref().map_or(request.bytes().len(), |answer| answer.len()));
        Ok(self.answers.entry(request.key().to_vec()).or_insert(answer).clone())
    }
}

impl End for ProbeEnd<'_> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        if content == Content::HotRows {
            Ok(self.partners.probe(rows, self.output)?)
        } else {
            Ok(self.join.probe(rows, self.output)?)
        }
    }

    fn output(&mut self) -> &mut dyn Output {
        self.output
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?, self.shared.hasher(), self.output)?)
    }

    fn has_partners(&self, key: &[u8]) -> bool {
        self.partners.contains(key)
    }
}

impl Receiver for ProbeEnd<'_> {
    fn receive(&mut self, parcel: Parcel) -> Result<Option<Arc<Vec<u8>>>, Error> {
        match parcel.content {
            Content::Request => return self.answer(Row::at(parcel.bytes(), 0)),
            Content::Partners => {
                let key = Row::at(parcel.bytes(), 0);
                self.partners.insert(key.key(), &parcel.bytes()[key.bytes().len()..]);
            }
            _ => take_parcel(self, &parcel)?,
        }
        Ok(None)
    }
}
