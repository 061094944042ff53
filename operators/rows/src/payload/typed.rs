//! Payloads for typed output, encoded and decoded a column at a time.
//!
//! A payload is one null bit for each column, then the fixed-width cells, each at a known offset,
//! then the others, each after its length. A text key's own column comes before all of those and has its
//! length at the very end, so that the row can hold those bytes once for both.

use arrow_buffer::{Buffer, NullBuffer};
use arrow_schema::ArrowError;
use spilljoin_frames::RowBuffer;
use spilljoin_platform::{CACHE_LINE, prefetch};
use spilljoin_scan::Window;
use spilljoin_types::cells::{CellColumn, CellShape, CellValues, Cells, NullCell};
use spilljoin_types::schema::{is_json, plain_type};
use spilljoin_types::{Error, InputError, MAX_ROW_BYTES};

use super::Payloads;
use super::slot::Slot;
use super::strings::Strings;
use crate::layout::Part;
use crate::prefix;

pub struct TypedCodec {
    pub(super) slots: Vec<Slot>,
    /// Where the fixed-width cells end.
    pub(super) fixed: usize,
    /// The slot that leads the payload.
    lead: Option<usize>,
}

impl TypedCodec {
    pub fn new(part: &Part) -> Result<Self, Error> {
        let mut codec = Self { slots: Vec::new(), fixed: part.stored.len().div_ceil(8), lead: None };
        for stored in &part.stored {
            let data_type = plain_type(stored.field.data_type());
            let offset = codec.fixed;
            let shape = CellShape::of(&data_type).map_err(Error::encode)?;
            codec.fixed += if let CellShape::Fixed(width) = shape { width } else { 0 };
            codec.slots.push(Slot {
                column: stored.column,
                source: stored.source.clone(),
                data_type,
                keeps_json: is_json(&stored.field),
                compacts_json: part.compacts_json && is_json(&stored.field),
                shape,
                offset,
            });
        }
        let is_key =
            |slot: &Slot| Some(slot.column) == part.key_column && matches!(slot.shape, CellShape::Bytes);
        codec.lead = codec.slots.iter().position(is_key);
        Ok(codec)
    }

    /// The payload of a row whose every column is null.
    pub fn null_payload(&self) -> Result<Vec<u8>, Error> {
        let mut payload = vec![0; self.fixed];
        payload[..self.slots.len().div_ceil(8)].fill(u8::MAX);
        let is_after_fixed = |(index, slot): &(usize, &Slot)| {
            !matches!(slot.shape, CellShape::Fixed(_)) && self.lead != Some(*index)
        };
        for (_, slot) in self.slots.iter().enumerate().filter(is_after_fixed) {
            let start = payload.len();
            payload.push(0);
            NullCell::new(&slot.data_type)
                .map_err(Error::encode)?
                .repeat(1, |cells| payload.extend(cells.bytes.concat()));
            prefix::fill_in(payload.len() - start - 1, start, &mut payload);
        }
        payload.extend(self.lead.map(|_| 0));
        Ok(payload)
    }

    /// Gives each stored column's cells to `visit`, in order.
    pub fn decode(
        &self,
        payloads: &[&[u8]],
        mut visit: impl FnMut(usize, Cells) -> Result<(), Error>,
    ) -> Result<(), Error> {
        // Only the ends of a row have been prefetched, and every column visits all the rows.
        if self.fixed > 2 * CACHE_LINE {
            for payload in payloads {
                (0..self.fixed).step_by(CACHE_LINE).for_each(|at| prefetch(payload, at));
            }
        }
        let whole = payloads;
        let after_leads: Vec<_>;
        let payloads = match self.lead {
            Some(_) => {
                after_leads = whole.iter().map(|payload| &payload[prefix::last(payload)..]).collect();
                &after_leads
            }
            None => whole,
        };
        let mut any_null = vec![0; self.slots.len().div_ceil(8)];
        for payload in payloads {
            for (any, nulls) in any_null.iter_mut().zip(*payload) {
                *any |= nulls;
            }
        }
        let mut rests: Vec<_> = payloads.iter().map(|payload| &payload[self.fixed..]).collect();
        let mut valid = Vec::new();
        let mut fixed = Vec::with_capacity(8 * payloads.len());
        let mut bytes = Vec::with_capacity(payloads.len());
        for (index, slot) in self.slots.iter().enumerate() {
            let is_valid = |nulls: &[u8]| nulls[index / 8] >> (index % 8) & 1 == 0;
            valid.clear();
            if !is_valid(&any_null) {
                valid.extend(payloads.iter().map(|payload| is_valid(payload)));
            }
            bytes.clear();
            match slot.shape {
                CellShape::Fixed(4) => gather::<4>(payloads, slot.offset, &mut fixed),
                CellShape::Fixed(8) => gather::<8>(payloads, slot.offset, &mut fixed),
                CellShape::Fixed(width) => {
                    fixed.clear();
                    for payload in payloads.iter() {
                        fixed.extend_from_slice(&payload[slot.offset..][..width]);
                    }
                }
                CellShape::Bytes if self.lead == Some(index) => {
                    bytes.extend(whole.iter().map(|payload| &payload[..prefix::last(payload)]))
                }
                CellShape::Bytes | CellShape::Nested(_) => bytes.extend(rests.iter_mut().map(prefix::take)),
            }
            visit(
                index,
                Cells {
                    rows: payloads.len(),
                    valid: (!valid.is_empty()).then_some(&valid),
                    fixed: &fixed,
                    bytes: &bytes,
                    surroundings: whole,
                },
            )?;
        }
        Ok(())
    }
}

fn gather<const WIDTH: usize>(payloads: &[&[u8]], offset: usize, into: &mut Vec<u8>) {
    into.resize(payloads.len() * WIDTH, 0);
    for (cell, payload) in into.as_chunks_mut::<WIDTH>().0.iter_mut().zip(payloads) {
        cell.copy_from_slice(&payload[offset..offset + WIDTH]);
    }
}

/// A window of one column, in its stored form.
struct StoredValues {
    nulls: Option<NullBuffer>,
    values: WindowValues,
}

enum WindowValues {
    /// Cells that lie `stride` bytes apart.
    Fixed {
        buffer: Buffer,
        stride: usize,
    },
    Bytes(Strings),
}

/// The payloads of a window of rows. `push` makes room for one; `finish` fills them all.
pub struct TypedRows<'a> {
    codec: &'a TypedCodec,
    columns: Vec<StoredValues>,
    first_row: usize,
    lengths: Vec<usize>,
    /// For each buffer, the rows pushed to it and where their payloads start.
    pushed: Vec<Vec<(u32, u32)>>,
}

impl<'a> TypedRows<'a> {
    pub fn new(codec: &'a TypedCodec, window: &Window) -> Result<Self, ArrowError> {
        let mut lengths = vec![codec.fixed; if codec.slots.is_empty() { 0 } else { window.rows.len() }];
        let mut columns = Vec::with_capacity(codec.slots.len());
        for slot in &codec.slots {
            let CellColumn { nulls, values, .. } = slot.cells(&slot.window_of(window))?;
            let values = match values {
                CellValues::Fixed { buffer, stride } => WindowValues::Fixed { buffer, stride },
                CellValues::Bytes(values) => WindowValues::Bytes(Strings::new(values)),
            };
            if let WindowValues::Bytes(values) = &values {
                values.add_lengths(&mut lengths);
            }
            columns.push(StoredValues { nulls, values });
        }
        Ok(Self { codec, columns, first_row: window.rows.start, lengths, pushed: Default::default() })
    }

    fn fill(&self, rows: &[(u32, u32)], out: &mut [u8]) {
        let mut cursors: Vec<_> = rows.iter().map(|&(_, start)| start as usize + self.codec.fixed).collect();
        for (index, (slot, column)) in self.codec.slots.iter().zip(&self.columns).enumerate() {
            if index % 8 == 0 {
                for &(_, start) in rows.iter() {
                    out[start as usize + index / 8] = 0;
                }
            }
            if let Some(nulls) = &column.nulls {
                for &(row, start) in rows {
                    out[start as usize + index / 8] |= u8::from(nulls.is_null(row as usize)) << (index % 8);
                }
            }
            match (&column.values, &slot.shape) {
                (WindowValues::Fixed { buffer, stride }, CellShape::Fixed(4)) => {
                    scatter(buffer, *stride, 4, rows, slot.offset, out)
                }
                (WindowValues::Fixed { buffer, stride }, CellShape::Fixed(8)) => {
                    scatter(buffer, *stride, 8, rows, slot.offset, out)
                }
                (WindowValues::Fixed { buffer, stride }, CellShape::Fixed(width)) => {
                    scatter(buffer, *stride, *width, rows, slot.offset, out)
                }
                (WindowValues::Fixed { .. }, _) => {}
                (WindowValues::Bytes(_), _) if self.codec.lead == Some(index) => {}
                (WindowValues::Bytes(values), _) => values.put(rows, &mut cursors, out),
            }
            // Arrow leaves anything in a null's place, and equal rows must have equal payloads.
            if let (Some(nulls), &CellShape::Fixed(width)) = (&column.nulls, &slot.shape) {
                for &(_, start) in rows.iter().filter(|(row, _)| nulls.is_null(*row as usize)) {
                    out[start as usize + slot.offset..][..width].fill(0);
                }
            }
        }
    }
}

#[inline(always)]
fn scatter(cells: &[u8], stride: usize, width: usize, rows: &[(u32, u32)], offset: usize, out: &mut [u8]) {
    for &(row, start) in rows {
        out[start as usize + offset..][..width].copy_from_slice(&cells[row as usize * stride..][..width]);
    }
}

impl Payloads for TypedRows<'_> {
    #[inline(always)]
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        buffer: usize,
    ) -> Result<usize, InputError> {
        let row = row - self.first_row;
        let length = self.lengths.get(row).copied().unwrap_or(0);
        // The scan refuses a row this long, so it is not worth the memory.
        if length <= MAX_ROW_BYTES {
            let start = match self.codec.lead.map(|lead| &self.columns[lead].values) {
                Some(WindowValues::Bytes(values)) => {
                    let lead = values.value(row);
                    let start = into.push_blank_after(hash, key, lead, length - lead.len());
                    prefix::put_last(lead.len(), into.bytes_mut());
                    start
                }
                _ => into.push_blank(hash, key, length),
            };
            if length > 0 {
                if self.pushed.len() <= buffer {
                    let rows = self.lengths.len();
                    self.pushed.resize_with(buffer + 1, || Vec::with_capacity(rows.min(1024)));
                }
                self.pushed[buffer].push((row as u32, start as u32));
            }
        }
        Ok(length)
    }

    fn finish<'b>(&mut self, buffers: impl Iterator<Item = &'b mut RowBuffer>) {
        for (rows, buffer) in self.pushed.iter().zip(buffers).filter(|(rows, _)| !rows.is_empty()) {
            self.fill(rows, buffer.bytes_mut());
        }
    }
}
