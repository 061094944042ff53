//! Payloads as columns, decoded one column at a time.

use std::ops::Range;

use spilljoin_sink::{BATCH_BYTES, ColumnBatch, ColumnValues, Sink};
use spilljoin_types::Error;
use spilljoin_types::cells::{Cells, HeldRows, NullCell, Stored};
use spilljoin_types::row_sizes::least_row_size;
use spilljoin_types::schema::plain_type;

use super::{Labels, Values};
use crate::layout::RowLayout;
use crate::payload::{RowNumbers, TypedCodec, WindowColumn};

pub(super) struct ColumnDecoder {
    parts: Vec<PartDecoder>,
    /// The number of the result's columns, without any label.
    width: usize,
}

/// How one part's payloads become columns of the result.
struct PartDecoder {
    codec: TypedCodec,
    /// One for each stored column.
    uses: Vec<StoredUse>,
    /// The result's columns that are null where this part is absent.
    nulls: Vec<(usize, NullCell)>,
    /// What a row takes as arrays. For nulls of a large fixed size, that is far more than its payload.
    least_row_bytes: usize,
}

#[derive(Clone, Copy)]
enum StoredUse {
    /// The stored column only tells rows apart.
    Hidden,
    /// The stored column is this column of the result.
    Result(usize),
    /// It stands in for a column of the result, in rows that lack the column's own part.
    Fill { column: usize, own_part: usize },
}

impl ColumnDecoder {
    pub fn new(layout: &RowLayout) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for part in &layout.parts {
            let uses = vec![StoredUse::Hidden; part.stored.len()];
            parts.push(PartDecoder {
                codec: TypedCodec::new(part)?,
                uses,
                nulls: Vec::new(),
                least_row_bytes: 0,
            });
        }
        for (index, column) in layout.columns.iter().enumerate() {
            let data_type = plain_type(layout.field(column).data_type());
            let own = &mut parts[column.part];
            own.uses[column.slot] = StoredUse::Result(index);
            // A row past a batch's size goes alone, however large it is.
            own.least_row_bytes += least_row_size(&data_type).min(BATCH_BYTES);
            match column.fill {
                Some((part, slot)) => {
                    parts[part].uses[slot] = StoredUse::Fill { column: index, own_part: column.part }
                }
                None => own.nulls.push((index, NullCell::new(&data_type).map_err(Error::encode)?)),
            }
        }
        Ok(Self { parts, width: layout.columns.len() })
    }

    pub fn null_payload(&self, part: usize) -> Result<Vec<u8>, Error> {
        self.parts[part].codec.null_payload()
    }

    /// Writes the rows in batches of the size that a sink likes, so that long rows go singly.
    pub fn write(
        &self,
        sink: &mut dyn Sink,
        parts: &[Values],
        rows: usize,
        labels: Labels,
    ) -> Result<(), Error> {
        let mut lengths = vec![0; rows];
        for (decoder, values) in self.parts.iter().zip(parts) {
            let totals = lengths.iter_mut();
            let least = decoder.least_row_bytes;
            match *values {
                Values::Absent => totals.for_each(|total| *total += least),
                Values::Payloads(rows) => {
                    totals.zip(rows).for_each(|(total, row)| *total += row.len().max(least))
                }
                Values::Columns(window, rows) => totals
                    .zip(rows)
                    .for_each(|(total, row)| *total += window.lengths[RowNumbers::read(row) as usize]),
            }
        }
        let mut start = 0;
        let mut bytes = 0;
        for (row, length) in lengths.into_iter().enumerate() {
            bytes += length;
            if bytes >= BATCH_BYTES || row + 1 == rows {
                sink.write_columns(&DecodedColumns { decoder: self, parts, rows: start..row + 1, labels })?;
                start = row + 1;
                bytes = 0;
            }
        }
        Ok(())
    }
}

struct DecodedColumns<'a> {
    decoder: &'a ColumnDecoder,
    parts: &'a [Values<'a>],
    rows: Range<usize>,
    labels: Labels<'a>,
}

impl DecodedColumns<'_> {
    /// The result's column that a part's stored column is in these rows, if any.
    fn column_of(&self, part: &PartDecoder, slot: usize) -> Option<usize> {
        match part.uses[slot] {
            StoredUse::Result(column) => Some(column),
            StoredUse::Fill { column, own_part } if matches!(self.parts[own_part], Values::Absent) => {
                Some(column)
            }
            StoredUse::Fill { .. } | StoredUse::Hidden => None,
        }
    }
}

impl ColumnBatch for DecodedColumns<'_> {
    fn stored(&self) -> Vec<(usize, Stored)> {
        let mut stored = Vec::new();
        for (part, values) in self.decoder.parts.iter().zip(self.parts) {
            let Values::Columns(window, numbers) = *values else { continue };
            let numbers = numbers[self.rows.clone()].iter().map(|number| RowNumbers::read(number));
            let first = numbers.clone().next().unwrap_or(0);
            if window.stored().next().is_none() || !numbers.zip(first..).all(|(own, next)| own == next) {
                continue;
            }
            for (slot, values) in window.columns.iter().enumerate() {
                if let WindowColumn::Flat(_, provenance) = values {
                    let place = provenance.stored.as_ref().map(|start| start.after(first as usize));
                    stored.extend(self.column_of(part, slot).zip(place));
                }
            }
        }
        stored
    }

    fn rows(&self) -> usize {
        self.rows.len()
    }

    fn visit(&self, take: &mut dyn FnMut(usize, ColumnValues) -> Result<(), Error>) -> Result<(), Error> {
        if let Some(bytes) = self.labels.map(|labels| &labels[self.rows.clone()]) {
            let cells = Cells { rows: bytes.len(), valid: None, fixed: &[], bytes, surroundings: bytes };
            take(self.decoder.width, ColumnValues::Cells(cells))?;
        }
        for (part @ PartDecoder { codec, nulls, .. }, values) in self.decoder.parts.iter().zip(self.parts) {
            let column_of = |slot: usize| self.column_of(part, slot);
            match *values {
                Values::Absent => {
                    for (column, null) in nulls {
                        null.repeat(self.rows.len(), |cells| take(*column, ColumnValues::Cells(cells)))?;
                    }
                }
                Values::Payloads(payloads) => codec.decode(&payloads[self.rows.clone()], |slot, cells| {
                    column_of(slot).map_or(Ok(()), |column| take(column, ColumnValues::Cells(cells)))
                })?,
                Values::Columns(window, numbers) => {
                    let rows: Vec<_> =
                        numbers[self.rows.clone()].iter().map(|number| RowNumbers::read(number)).collect();
                    for (slot, values) in window.columns.iter().enumerate() {
                        let Some(column) = column_of(slot) else { continue };
                        match values {
                            WindowColumn::Flat(cells, provenance) => {
                                let codes = provenance.codes.as_ref();
                                take(column, ColumnValues::Held(HeldRows { cells, codes, rows: &rows }))?
                            }
                            WindowColumn::Nested(array) => take(column, ColumnValues::Nested(array, &rows))?,
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
