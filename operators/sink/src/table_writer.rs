//! Writes Arrow batches as a table, in any of the output formats.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, Schema};
use spilljoin_formats::{OutputOptions, OutputSpec};
use spilljoin_storage::Stores;
use spilljoin_types::Error;
use spilljoin_types::batch::Arrays;
use spilljoin_types::schema::{Column, ColumnType};

use crate::FileSink;
use crate::destination::Destination;
use crate::target::Target;

/// A table being written. Dropping it without finishing leaves nothing.
pub struct TableWriter {
    sink: FileSink,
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
        let fields = schema.fields().iter().map(|field| field.as_ref().clone()).collect();
        let schema = Schema::new(schema.fields().iter().map(written).collect::<Vec<_>>());
        let output = OutputSpec { schema, options, has_header: true };
        let target = Target::open(
            &Stores::outside_job(scratch_dir),
            destination,
            &output,
            part..part + 1,
            scratch_dir,
        )?;
        let sink = FileSink::new(fields, &output, target.file(0), output.sink_limits()?.most)?;
        Ok(Self { sink, target })
    }

    /// Appends a batch that has the table's schema, and no dictionaries.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), Error> {
        self.sink.write_arrays(Arrays { rows: batch.num_rows(), columns: batch.columns().to_vec() })
    }

    /// Ends the table, and gives its file its name.
    pub fn finish(mut self) -> Result<(), Error> {
        self.sink.flush()?;
        self.target.finish_files(false)?;
        self.target.publish()
    }
}
