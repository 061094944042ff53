//! Writes Arrow batches as a table, in any of the join's output formats.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::Schema;
use spilljoin_frames::Side;

use super::{Destination, Sink, SinkLimits, Target};
use crate::batch::Batch;
use crate::payload::{Codec, Payloads, RenderedText, TypedRows};
use crate::{Error, Layout, OutputOptions, Scanned};

/// A table being written. Dropping it without finishing leaves nothing.
pub struct TableWriter {
    codec: Codec,
    sink: Sink,
    target: Target,
}

impl TableWriter {
    /// `part` numbers the file if the destination is a directory.
    pub fn create(
        schema: &Schema,
        destination: &Destination,
        options: OutputOptions,
        part: usize,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let layout = Layout::of_schema(schema, options);
        let target = Target::open(destination, &layout, part..part + 1, scratch_dir)?;
        let sink = Sink::new(&layout, target.file(0) as Arc<_>, SinkLimits::of(&layout)?.most)?;
        Ok(Self { codec: Codec::new(&layout, Side::Left)?, sink, target })
    }

    /// Appends a batch that has the table's schema, and no dictionaries.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        let (columns, count): (&[ArrayRef], _) = (batch.columns(), batch.num_rows());
        let rows = match &self.codec {
            Codec::Text(codec) => encode(RenderedText::new(codec, columns, 0).map_err(Error::encode)?, count),
            Codec::Typed(codec) => encode(
                TypedRows::new(codec, Batch::Typed(columns), 0..count, &[]).map_err(Error::encode)?,
                count,
            ),
        }?;
        self.sink.alone(Side::Left, &rows.unmatched.rows().map(|row| row.payload()).collect::<Vec<_>>())
    }

    /// Ends the table, and gives its file its name.
    pub fn finish(mut self) -> Result<(), Error> {
        self.sink.flush()?;
        self.target.finish_beside_older_parts()?;
        self.target.publish()
    }
}

fn encode(mut payloads: impl Payloads, count: usize) -> Result<Scanned, Error> {
    let mut out = Scanned::new(0);
    (0..count)
        .try_for_each(|row| payloads.push(row, 0, &[], &mut out.unmatched, 0).map(drop))
        .map_err(Error::encode)?;
    payloads.finish(&mut out);
    Ok(out)
}
