//! Writes Arrow batches as a table, in any of the output formats.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, Schema};
use spilljoin_formats::{OutputOptions, OutputSpec};
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, ColumnType};

use crate::arrays::{ArrayColumns, ArrayLines};
use crate::destination::Destination;
use crate::target::Target;
use crate::{ColumnSink, Sink};

/// A table being written. Dropping it without finishing leaves nothing.
pub struct TableWriter {
    output: OutputSpec,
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
        let written = |field: &FieldRef| {
            options
                .format
                .output_field(&Column::new(field.name().clone(), ColumnType::Typed(field.as_ref().clone())))
        };
        let schema = Schema::new(schema.fields().iter().map(written).collect::<Vec<_>>());
        let output = OutputSpec { schema, options, has_header: true };
        let target = Target::open(destination, &output, part..part + 1, scratch_dir)?;
        let sink = Sink::new(&output, target.file(0), output.sink_limits()?.most)?;
        Ok(Self { output, sink, target })
    }

    /// Appends a batch that has the table's schema, and no dictionaries.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        match &mut self.sink {
            Sink::Lines(sink) => {
                let style = sink.style();
                sink.write(ArrayLines::new(batch, style).map_err(Error::encode)?)
            }
            Sink::Columns(sink) => {
                let rows = batch.num_rows();
                let step = (ColumnSink::BATCH_BYTES * rows / batch.get_array_memory_size().max(1)).max(1);
                for start in (0..rows).step_by(step) {
                    let batch = batch.slice(start, step.min(rows - start));
                    sink.write(&ArrayColumns { batch, schema: &self.output.schema })?;
                }
                Ok(())
            }
        }
    }

    /// Ends the table, and gives its file its name.
    pub fn finish(mut self) -> Result<(), Error> {
        match &mut self.sink {
            Sink::Lines(sink) => sink.flush()?,
            Sink::Columns(sink) => sink.flush()?,
        }
        self.target.finish_files(false)?;
        self.target.publish()
    }
}
