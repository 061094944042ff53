//! Payloads as columns, decoded one column at a time.

use std::ops::Range;

use spilljoin_formats::ColumnEncoder;
use spilljoin_frames::{Side, Sides};
use spilljoin_sink::{ColumnBatch, ColumnSink};
use spilljoin_types::Error;
use spilljoin_types::cells::NullCell;
use spilljoin_types::schema::plain_type;

use super::JoinedPayloads;
use crate::payload::TypedCodec;
use crate::plan::JoinPlan;

/// What a null is taken to weigh, to size the batches of rows that lack a side.
const NULL_BYTES: usize = 8;

pub(super) struct ColumnDecoder {
    sides: Sides<SideColumns>,
    pub sink: ColumnSink,
}

/// How one side's payloads become columns of the output.
struct SideColumns {
    codec: TypedCodec,
    /// One for each stored column.
    uses: Vec<StoredUse>,
    /// The output columns that are null where this side is absent.
    nulls: Vec<(usize, NullCell)>,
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
    pub fn new(plan: &JoinPlan, sink: ColumnSink) -> Result<Self, Error> {
        let mut sides = Sides::try_from_fn(|side| {
            let uses = vec![StoredUse::Hidden; plan.stored[side].len()];
            TypedCodec::new(plan, side).map(|codec| SideColumns { codec, uses, nulls: Vec::new() })
        })?;
        for (index, column) in plan.columns.iter().enumerate() {
            sides[column.side].uses[column.slot] = StoredUse::Output(index);
            match column.fill {
                Some(slot) => sides.right.uses[slot] = StoredUse::Fill(index),
                None => {
                    let null = NullCell::new(&plain_type(column.field.data_type())).map_err(Error::encode)?;
                    sides[column.side].nulls.push((index, null));
                }
            }
        }
        Ok(Self { sides, sink })
    }

    /// Writes the rows in batches of the size that the sink likes, so that long rows go singly.
    pub fn write(&mut self, payloads: JoinedPayloads, rows: usize) -> Result<(), Error> {
        let length = |side: Side, row: usize| {
            payloads[side].map_or(NULL_BYTES * self.sides[side].nulls.len(), |rows| rows[row].len())
        };
        let mut start = 0;
        let mut bytes = 0;
        for row in 0..rows {
            bytes += length(Side::Left, row) + length(Side::Right, row);
            if bytes >= ColumnSink::BATCH_BYTES || row + 1 == rows {
                self.sink.write(&JoinedColumns { sides: &self.sides, payloads, rows: start..row + 1 })?;
                start = row + 1;
                bytes = 0;
            }
        }
        Ok(())
    }
}

struct JoinedColumns<'a> {
    sides: &'a Sides<SideColumns>,
    payloads: JoinedPayloads<'a>,
    rows: Range<usize>,
}

impl ColumnBatch for JoinedColumns<'_> {
    fn rows(&self) -> usize {
        self.rows.len()
    }

    fn append_to(&self, encoder: &mut dyn ColumnEncoder) -> Result<(), Error> {
        for side in Side::BOTH {
            let SideColumns { codec, uses, nulls } = &self.sides[side];
            let Some(payloads) = self.payloads[side] else {
                for (column, null) in nulls {
                    null.repeat(self.rows.len(), |cells| encoder.append(*column, cells))?;
                }
                continue;
            };
            codec.decode(&payloads[self.rows.clone()], |slot, cells| match uses[slot] {
                StoredUse::Output(column) => encoder.append(column, cells),
                StoredUse::Fill(column) if self.payloads.left.is_none() => encoder.append(column, cells),
                StoredUse::Fill(_) | StoredUse::Hidden => Ok(()),
            })?;
        }
        Ok(())
    }
}
