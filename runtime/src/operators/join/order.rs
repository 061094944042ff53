//! Puts the result in the order of the left input, and each row's partners in that of the right.
//!
//! Each worker reads one stretch of the left input, and writes the result of that stretch. For as long as it joins
//! its rows where it reads them, it only has to sort the result of each step. Any other row of the result is set
//! aside, and at the end goes back to that worker to be sorted. Right rows without a partner go to the last worker.

use spilljoin_frames::{Row, RowBuffer, Side, Sides};
use spilljoin_join::Annex;
use spilljoin_spill::{Sorter, SpillConfig, Stash};

use super::forward::gather_by_number;
use super::writer::Writer;
use crate::error::Error;
use crate::pipeline::Task;

/// A step's result is sorted in so much memory, and on disk if its rows have very many partners.
const STEP_BYTES: usize = 1 << 20;
/// The number of a side that a row of the result does not have.
const ABSENT: u64 = u64::MAX;
const LENGTH_BYTES: usize = size_of::<u32>();

/// One worker's rows of the result, until their turn has come. Each has the numbers of its two sides as its key.
pub(super) struct ResultOrder {
    annexes: Sides<Annex>,
    /// Whether the rows that come belong to a step that is joined in place.
    is_in_step: bool,
    step: Sorter,
    stash: Stash,
    stashed_rows: u64,
    row: RowBuffer,
}

impl ResultOrder {
    pub fn new(annexes: Sides<Annex>, spill: SpillConfig) -> Self {
        let step = Sorter::new(STEP_BYTES, spill.clone());
        Self {
            annexes,
            is_in_step: false,
            step,
            stash: Stash::new(spill),
            stashed_rows: 0,
            row: RowBuffer::default(),
        }
    }

    /// Takes a pair, or a row alone.
    #[inline]
    pub fn push(&mut self, payloads: Sides<Option<&[u8]>>) -> Result<(), Error> {
        let [left, right] = Side::BOTH
            .map(|side| payloads[side].map_or(&[][..], |payload| self.annexes[side].columns(payload)));
        let numbers = Side::BOTH.map(|side| payloads[side].map_or(ABSENT, Annex::number).to_be_bytes());
        self.row.clear(STEP_BYTES / 8);
        let start = self.row.push_blank(0, numbers.as_flattened(), LENGTH_BYTES + left.len() + right.len());
        let (length, rest) = self.row.bytes_mut()[start..].split_at_mut(LENGTH_BYTES);
        length.copy_from_slice(&(left.len() as u32).to_le_bytes());
        rest[..left.len()].copy_from_slice(left);
        rest[left.len()..].copy_from_slice(right);
        if self.is_in_step {
            return Ok(self.step.push(self.row.bytes())?);
        }
        self.stashed_rows += 1;
        Ok(self.stash.push(self.row.bytes())?)
    }

    /// Until the step ends, all rows are those of this worker's next left rows, and all of theirs come. No
    /// earlier left row of this worker may have gone anywhere else.
    pub fn start_step(&mut self) {
        self.is_in_step = true;
    }

    pub fn end_step(&mut self, writer: &mut Writer) -> Result<(), Error> {
        self.is_in_step = false;
        self.step.drain_in_batches(|| Ok(()), |rows| write(rows, writer))
    }

    /// Writes the rows that were set aside. Every worker must call this, once its join has ended.
    pub fn finish(self, task: &Task, writer: &mut Writer) -> Result<(), Error> {
        let Self { step, stash, stashed_rows, .. } = self;
        task.outcome().add_sort(&step);
        task.outcome().report.rows_sorted_apart = stashed_rows;
        drop(step);
        gather_by_number(task, stash)?.drain(task, |rows| write(rows, writer))
    }
}

#[inline]
fn payloads(row: Row<'_>) -> Sides<Option<&[u8]>> {
    let (length, both) = row.payload().split_first_chunk().unwrap_or((&[0; LENGTH_BYTES], &[]));
    let (left, right) = both.split_at(u32::from_le_bytes(*length) as usize);
    let numbers = row.key().as_chunks().0;
    let is_present = |index: usize| u64::from_be_bytes(numbers[index]) != ABSENT;
    Sides { left: is_present(0).then_some(left), right: is_present(1).then_some(right) }
}

fn write(rows: &[Row], writer: &mut Writer) -> Result<(), Error> {
    let mut left = Vec::with_capacity(rows.len());
    let mut right = Vec::with_capacity(rows.len());
    for sides in rows.iter().map(|&row| payloads(row)) {
        left.extend(sides.left);
        right.push(sides.right);
    }
    // The rows without a left side sort last.
    let (partners, alone) = right.split_at(left.len());
    if !left.is_empty() {
        writer.write_in_order(&left, partners)?;
    }
    if !alone.is_empty() {
        let alone: Vec<_> = alone.iter().flatten().copied().collect();
        writer.write(Sides { left: None, right: Some(&alone) }, alone.len())?;
    }
    Ok(())
}
