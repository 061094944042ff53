//! What a payload may end with, beyond the row's columns of the result.
//!
//! First come the operands that the test of a pair needs, and their length. Then comes the row's number.

use spilljoin_expr::StoredCells;

use crate::prefix;

const NUMBER_BYTES: usize = size_of::<u64>();

/// Which of those one side's payloads have.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Annex {
    pub(crate) has_operands: bool,
    pub(crate) is_numbered: bool,
}

impl Annex {
    /// Whether they have neither.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// Replaces `out` with the annex of one row.
    #[inline]
    pub(crate) fn write(self, operands: &[StoredCells], row: usize, number: u64, out: &mut Vec<u8>) {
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
        if self.is_numbered {
            out.extend_from_slice(&number.to_le_bytes());
        }
    }

    /// The row's columns, and its operands.
    #[inline(always)]
    fn split(self, payload: &[u8]) -> (&[u8], &[u8]) {
        let payload = &payload[..payload.len() - if self.is_numbered { NUMBER_BYTES } else { 0 }];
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

    #[inline(always)]
    pub(crate) fn operands(self, payload: &[u8]) -> &[u8] {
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
