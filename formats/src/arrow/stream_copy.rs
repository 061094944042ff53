//! A copy on disk of a stream of batches, for a job that scans the stream more than once.

use std::io::{self, BufWriter};
use std::sync::Arc;

use arrow_array::{RecordBatch, new_null_array};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use spilljoin_storage::{InputFile, StorageOptions};
use spilljoin_types::arrays::convert;
use spilljoin_types::schema::{Fact, Unconverted, map_fields, plain_field};
use spilljoin_types::{Error, InputError};

use super::{conform, read};
use crate::format::FileDescription;

/// Writes the batches that `next` gives to a scratch file, and describes that.
pub(super) fn describe(
    file: InputFile,
    fields: Vec<Field>,
    mut next: impl FnMut() -> Result<Option<RecordBatch>, InputError>,
    storage: StorageOptions,
) -> Result<FileDescription, Error> {
    let name = || file.location().to_string();
    let explain = |cause: InputError| cause.at(file.location());
    let failed = |source| Error::Spool { name: name(), dir: storage.scratch_dir.into(), source };
    let unwritten = |error| match error {
        ArrowError::IoError(_, source) => failed(source),
        other => failed(io::Error::other(other)),
    };
    let schema = Arc::new(Schema::new(fields.iter().map(stored_field).collect::<Vec<_>>()));
    let copy = spilljoin_platform::scratch_file(storage.scratch_dir).map_err(failed)?;
    let checked_size = || match copy.metadata().map_err(failed)?.len() {
        size if storage.scratch_limit.is_some_and(|limit| size > limit) => {
            Err(Error::SpoolLimit { name: name() })
        }
        size => Ok(size),
    };
    let mut writer = StreamWriter::try_new(BufWriter::new(&copy), &schema).map_err(unwritten)?;
    while let Some(batch) = next().map_err(explain)? {
        writer.write(&stored_batch(&batch, &fields, &schema).map_err(explain)?).map_err(unwritten)?;
        checked_size()?;
    }
    writer.finish().and_then(|()| writer.flush()).map_err(unwritten)?;
    drop(writer);
    let size = checked_size()?;
    Ok(FileDescription { fields, ..read::describe(file.with_copy(copy, size))? })
}

/// A slice of views would be written with all the bytes of the batch that it was cut from.
fn stored_field(field: &Field) -> Field {
    map_fields(&plain_field(field), &mut |field| match field.data_type() {
        DataType::Utf8View => field.with_data_type(DataType::LargeUtf8),
        DataType::BinaryView => field.with_data_type(DataType::LargeBinary),
        _ => field,
    })
}

fn stored_batch(
    batch: &RecordBatch,
    fields: &[Field],
    schema: &SchemaRef,
) -> Result<RecordBatch, InputError> {
    let mut columns = Vec::new();
    for (index, stored) in schema.fields().iter().enumerate() {
        columns.push(match Unconverted::of(&fields[index]) {
            // A job that needs this column fails when it is planned.
            Some(_) => new_null_array(stored.data_type(), batch.num_rows()),
            None => convert(conform::batch(batch, fields, &[index])?.column(0), stored.data_type())?,
        });
    }
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}
