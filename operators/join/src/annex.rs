//! What a payload may end with, beyond the row's columns of the result.
//!
//! First come the operands that the test of a pair needs, and their length. Then comes a hash for each
//! alternative of an `or`, and last the row's number.

use std::ops::Range;

use spilljoin_expr::StoredCells;

use spilljoin_rows::prefix;

const NUMBER_BYTES: usize = size_of::<u64>();

/// A row's hash in one alternative. It is zero if the row cannot satisfy the alternative.
pub(crate) type AlternativeHash = [u8; 8];

/// Which of those one side's payloads have.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Annex {
    pub(crate) has_operands: bool,
    pub(crate) alternatives: usize,
    pub(crate) is_numbered: bool,
}

impl Annex {
    /// Whether they have none.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// Replaces `out` with the annex of one row.
    #[inline]
    pub(crate) fn write(
        self,
        operands: &[StoredCells],
        hashes: &[Vec<u64>],
        row: usize,
        number: u64,
        out: &mut Vec<u8>,
    ) {
        out.clear();
        if self.has_operands {
            for cells in operands {
                let start = out.len();
                out.push(0);
                // The byte after a value tells an empty one from a null.
                if let Some(cell) = cells.get(row) {
                    out.extend_from_slice(cell);
                    out.push(1);
                    prefix::fill_in(cell.len() + 1, start, out);
                }
            }
            let length = out.len();
            out.resize(length + prefix::size(length), 0);
            prefix::put_last(length, out);
        }
        hashes.iter().for_each(|each| out.extend_from_slice(&each[row].to_le_bytes()));
        if self.is_numbered {
            out.extend_from_slice(&number.to_le_bytes());
        }
    }

    /// Where the alternatives' hashes lie in bytes of this length that end with a payload.
    #[inline(always)]
    pub(crate) fn place_of_hashes(self, length: usize) -> Range<usize> {
        let end = length - if self.is_numbered { NUMBER_BYTES } else { 0 };
        end - self.alternatives * size_of::<AlternativeHash>()..end
    }

    #[inline(always)]
    pub(crate) fn hashes(self, payload: &[u8]) -> &[AlternativeHash] {
        payload[self.place_of_hashes(payload.len())].as_chunks().0
    }

    /// The row's columns, and its operands.
    #[inline(always)]
    fn split(self, payload: &[u8]) -> (&[u8], &[u8]) {
        let payload = &payload[..self.place_of_hashes(payload.len()).start];
        if !self.has_operands {
            return (payload, &[]);
        }
        let length = prefix::last(payload);
        let end = payload.len() - prefix::size(length);
        payload[..end].split_at(end - length)
    }

    /// The part of a payload that a sink takes.
    #[inline(always)]
    pub fn columns(self, payload: &[u8]) -> &[u8] {
        self.split(payload).0
    }

    /// The part of a payload that the test of a pair reads.
    #[inline(always)]
    pub fn operands(self, payload: &[u8]) -> &[u8] {
        self.split(payload).1
    }

    /// Splits the next operand off those of a row.
    #[inline(always)]
    pub(crate) fn take_operand<'a>(operands: &mut &'a [u8]) -> Option<&'a [u8]> {
        prefix::take(operands).split_last().map(|(_, cell)| cell)
    }

    /// The number of a row that has one.
    #[inline(always)]
    pub fn number(payload: &[u8]) -> u64 {
        payload.last_chunk().map_or(0, |number| u64::from_le_bytes(*number))
    }
}
