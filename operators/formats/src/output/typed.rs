//! Typed output: decodes payloads a column at a time, for whichever format encodes them.

use arrow_array::ArrayRef;
use arrow_schema::ArrowError;
use spilljoin_frames::{Side, Sides};

use super::BlockWriter;
use crate::payload::{ArrayBuilder, Cells, NullCell, TypedCodec};
use crate::schema::plain_type;
use crate::{Error, Layout};

/// The most payload bytes that are decoded at once, so that they stay in cache and long rows go singly.
const STEP_BYTES: usize = 192 << 10;

/// A format that takes its rows as columns.
pub(crate) trait TableEncoder {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error>;

    /// Every column has been given `rows` more cells.
    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error>;

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error>;
}

pub(super) struct TypedSink {
    codecs: Sides<TypedCodec>,
    /// For each stored column, any output column and whether it only fills in for an absent left.
    targets: Sides<Vec<Option<(usize, bool)>>>,
    /// The output columns that are null where a side is absent.
    nulls: Sides<Vec<(usize, NullCell)>>,
    encoder: Box<dyn TableEncoder>,
}

impl TypedSink {
    pub fn new(layout: &Layout, encoder: Box<dyn TableEncoder>) -> Result<Self, Error> {
        let mut targets = Sides::from_fn(|side| vec![None; layout.stored[side].len()]);
        let mut nulls = Sides::<Vec<_>>::default();
        for (index, column) in layout.columns.iter().enumerate() {
            targets[column.side][column.slot] = Some((index, false));
            match column.fill {
                Some(slot) => targets.right[slot] = Some((index, true)),
                None => nulls[column.side].push((
                    index,
                    NullCell::new(&plain_type(column.field.data_type())).map_err(Error::encode)?,
                )),
            }
        }
        Ok(Self {
            codecs: Sides::try_from_fn(|side| TypedCodec::new(layout, side))?,
            targets,
            nulls,
            encoder,
        })
    }

    pub fn write(
        &mut self,
        payloads: Sides<Option<&[&[u8]]>>,
        rows: usize,
        writer: &dyn BlockWriter,
    ) -> Result<(), Error> {
        let length = |side: Side, row: usize| {
            payloads[side].map_or(8 * self.nulls[side].len(), |rows| rows[row].len())
        };
        let (mut start, mut bytes) = (0, 0);
        let mut steps = Vec::new();
        for row in 0..rows {
            bytes += length(Side::Left, row) + length(Side::Right, row);
            if bytes >= STEP_BYTES || row + 1 == rows {
                steps.push(start..row + 1);
                (start, bytes) = (row + 1, 0);
            }
        }
        for step in steps {
            for side in Side::BOTH {
                let Some(rows) = payloads[side] else {
                    let append = |(column, null): &(usize, NullCell)| {
                        null.repeat(step.len(), |cells| self.encoder.append(*column, cells))
                    };
                    self.nulls[side].iter().try_for_each(append)?;
                    continue;
                };
                self.codecs[side].decode(&rows[step.clone()], |slot, cells| {
                    match self.targets[side][slot] {
                        Some((column, fills)) if !fills || payloads.left.is_none() => {
                            self.encoder.append(column, cells)
                        }
                        _ => Ok(()),
                    }
                })?;
            }
            self.encoder.end_rows(step.len(), writer)?;
        }
        Ok(())
    }

    pub fn flush(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.encoder.finish(writer)
    }
}

/// The result's columns as Arrow arrays in the making.
pub(super) struct Arrays {
    pub builders: Vec<ArrayBuilder>,
    pub rows: usize,
}

impl Arrays {
    pub fn new(layout: &Layout) -> Result<Self, ArrowError> {
        let builders =
            layout.columns.iter().map(|column| ArrayBuilder::new(plain_type(column.field.data_type())));
        Ok(Self { builders: builders.collect::<Result<_, _>>()?, rows: 0 })
    }

    pub fn size(&self) -> usize {
        self.builders.iter().map(ArrayBuilder::size).sum()
    }

    pub fn finish(&mut self) -> Result<Vec<ArrayRef>, ArrowError> {
        self.rows = 0;
        self.builders.iter_mut().map(ArrayBuilder::finish).collect()
    }
}
