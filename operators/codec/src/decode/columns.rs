//! Payloads as columns, decoded one column at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use spilljoin_formats::ColumnEncoder;
use spilljoin_frames::{Side, Sides};
use spilljoin_sink::{ColumnBatch, ColumnSink};
use spilljoin_types::Error;
use spilljoin_types::cells::{Cells, NullCell};
use spilljoin_types::row_sizes::least_row_size;
use spilljoin_types::schema::plain_type;

use super::{Indicators, JoinedPayloads};
use crate::buffers::{HeldColumn, HeldColumns};
use crate::payload::{RowNumbers, TypedCodec};
use crate::plan::JoinPlan;

pub(super) struct ColumnDecoder {
    sides: Sides<SideColumns>,
    /// The number of the output's columns, without any indicator.
    width: usize,
    null_right_row: Option<Arc<[u8]>>,
    pub held: Option<HeldColumns>,
}

/// How one side's payloads become columns of the output.
struct SideColumns {
    codec: TypedCodec,
    /// One for each stored column.
    uses: Vec<StoredUse>,
    /// The output columns that are null where this side is absent.
    nulls: Vec<(usize, NullCell)>,
    /// What a row takes as arrays. For nulls of a large fixed size, that is far more than its payload.
    least_row_bytes: usize,
}

#[derive(Clone, Copy)]
enum StoredUse {
    /// It only tells rows apart.
    Hidden,
    /// It is this column of the output.
    Output(usize),
    /// It stands in for this column where the left side is absent.
    Fill(usize),
}

impl ColumnDecoder {
    pub fn new(plan: &JoinPlan) -> Result<Self, Error> {
        let mut sides = Sides::try_from_fn(|side| {
            let uses = vec![StoredUse::Hidden; plan.stored[side].len()];
            TypedCodec::new(plan, side).map(|codec| SideColumns {
                codec,
                uses,
                nulls: Vec::new(),
                least_row_bytes: 0,
            })
        })?;
        for (index, column) in plan.columns.iter().enumerate() {
            sides[column.side].uses[column.slot] = StoredUse::Output(index);
            let data_type = plain_type(column.field.data_type());
            // A row past a batch's size goes alone, however large it is.
            sides[column.side].least_row_bytes += least_row_size(&data_type).min(ColumnSink::BATCH_BYTES);
            match column.fill {
                Some(slot) => sides.right.uses[slot] = StoredUse::Fill(index),
                None => {
                    let null = NullCell::new(&data_type).map_err(Error::encode)?;
                    sides[column.side].nulls.push((index, null));
                }
            }
        }
        Ok(Self { sides, width: plan.columns.len(), null_right_row: None, held: None })
    }

    /// The payload of a right row whose every column is null.
    pub fn null_right_row(&mut self) -> Result<Arc<[u8]>, Error> {
        Ok(Arc::clone(match &mut self.null_right_row {
            Some(payload) => payload,
            unmade => unmade.insert(self.sides.right.codec.null_payload()?.into()),
        }))
    }

    /// Gives the rows to `write` in batches of the size that a sink likes, so that long rows go singly.
    pub fn decode<E>(
        &self,
        payloads: JoinedPayloads,
        rows: usize,
        indicators: Indicators,
        mut write: impl FnMut(&JoinedColumns) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut lengths = vec![0; rows];
        for side in Side::BOTH {
            let totals = lengths.iter_mut();
            let least = self.sides[side].least_row_bytes;
            match (payloads[side], self.held.as_ref().filter(|held| held.side == side)) {
                (None, _) => totals.for_each(|total| *total += least),
                (Some(rows), None) => {
                    totals.zip(rows).for_each(|(total, row)| *total += row.len().max(least))
                }
                (Some(rows), Some(held)) => totals
                    .zip(rows)
                    .for_each(|(total, row)| *total += held.lengths[RowNumbers::read(row) as usize]),
            }
        }
        let mut start = 0;
        let mut bytes = 0;
        for (row, length) in lengths.into_iter().enumerate() {
            bytes += length;
            if bytes >= ColumnSink::BATCH_BYTES || row + 1 == rows {
                let held = self.held.as_ref();
                write(&JoinedColumns {
                    sides: &self.sides,
                    held,
                    payloads,
                    rows: start..row + 1,
                    indicators: indicators.map(|cells| (self.width, &cells[start..=row])),
                })?;
                start = row + 1;
                bytes = 0;
            }
        }
        Ok(())
    }
}

pub(super) struct JoinedColumns<'a> {
    sides: &'a Sides<SideColumns>,
    held: Option<&'a HeldColumns>,
    payloads: JoinedPayloads<'a>,
    rows: Range<usize>,
    /// The indicator's column, and its cells for those rows.
    indicators: Option<(usize, &'a [&'static [u8]])>,
}

impl ColumnBatch for JoinedColumns<'_> {
    fn rows(&self) -> usize {
        self.rows.len()
    }

    fn append_to(&self, encoder: &mut dyn ColumnEncoder) -> Result<(), Error> {
        self.visit(|column, values| match values {
            ColumnValues::Cells(cells) => encoder.append(column, cells),
            ColumnValues::Nested(array, rows) => encoder.append_nested(column, array, rows),
        })
    }
}

/// One column of some joined rows.
pub(super) enum ColumnValues<'a> {
    Cells(Cells<'a>),
    /// These rows of an array that has the column's type.
    Nested(&'a ArrayRef, &'a [u32]),
}

impl JoinedColumns<'_> {
    /// Gives each column of the output to `take`, in any order.
    pub fn visit(&self, mut take: impl FnMut(usize, ColumnValues) -> Result<(), Error>) -> Result<(), Error> {
        if let Some((column, bytes)) = self.indicators {
            let cells = Cells { rows: bytes.len(), valid: None, fixed: &[], bytes, surroundings: bytes };
            take(column, ColumnValues::Cells(cells))?;
        }
        for side in Side::BOTH {
            let SideColumns { codec, uses, nulls, .. } = &self.sides[side];
            let Some(payloads) = self.payloads[side] else {
                for (column, null) in nulls {
                    null.repeat(self.rows.len(), |cells| take(*column, ColumnValues::Cells(cells)))?;
                }
                continue;
            };
            let payloads = &payloads[self.rows.clone()];
            let column_of = |slot: usize| match uses[slot] {
                StoredUse::Output(column) => Some(column),
                StoredUse::Fill(column) if self.payloads.left.is_none() => Some(column),
                StoredUse::Fill(_) | StoredUse::Hidden => None,
            };
            let Some(held) = self.held.filter(|held| held.side == side) else {
                codec.decode(payloads, |slot, cells| {
                    column_of(slot).map_or(Ok(()), |column| take(column, ColumnValues::Cells(cells)))
                })?;
                continue;
            };
            let rows: Vec<_> = payloads.iter().map(|payload| RowNumbers::read(payload)).collect();
            for (slot, values) in held.columns.iter().enumerate() {
                let Some(column) = column_of(slot) else { continue };
                match values {
                    HeldColumn::Flat(values) => {
                        values.take(&rows, |cells| take(column, ColumnValues::Cells(cells)))?
                    }
                    HeldColumn::Nested(array) => take(column, ColumnValues::Nested(array, &rows))?,
                }
            }
        }
        Ok(())
    }
}
