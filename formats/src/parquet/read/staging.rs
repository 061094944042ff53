//! Reads a row group whose columns cannot all have a page in memory at once.
//!
//! A few columns at a time are decoded into a scratch file, as one Arrow stream for each such stage. All the
//! streams have the same rows in each batch, so reading them side by side takes no more than one batch.

use std::io::{BufWriter, Write};
use std::sync::Arc;

use arrow_array::builder::GenericByteViewBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::ByteViewType;
use arrow_array::{Array, ArrayRef, GenericByteViewArray, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, Schema};
use spilljoin_storage::InputFile;
use spilljoin_types::InputError;
use spilljoin_types::arrays::map_leaf_arrays;

use super::group::{Batches, Projection};
use super::method::Method;
use super::pages::miscounted;
use crate::failure::Diagnose;

const BUFFER_BYTES: usize = 256 << 10;

pub(super) fn stage(
    projection: Projection,
    method: &Method,
    file: &InputFile,
) -> Result<Batches, InputError> {
    let mut scratch = BufWriter::with_capacity(BUFFER_BYTES, file.scratch().map_err(Diagnose::diagnose)?);
    let mut streams = Vec::new();
    for stage in &method.stages {
        let start = scratch.get_ref().length();
        let some = Projection { fields: &projection.fields[stage.clone()], ..projection };
        let mut batches =
            some.decode(method.slicing, method.size.batch_rows())?.map(|batch| Ok(compact(&batch?)?));
        let Some(first): Option<RecordBatch> = batches.next().transpose()? else { continue };
        let mut writer = StreamWriter::try_new(&mut scratch, &first.schema()).map_err(Diagnose::diagnose)?;
        for batch in std::iter::once(Ok::<_, InputError>(first)).chain(batches) {
            writer.write(&batch?).map_err(Diagnose::diagnose)?;
        }
        writer.finish().map_err(Diagnose::diagnose)?;
        scratch.flush().map_err(Diagnose::diagnose)?;
        streams.push(start..scratch.get_ref().length());
    }
    let bytes = scratch.get_ref().range();
    let open =
        |stream: std::ops::Range<u64>| StreamReader::try_new(bytes.slice(stream.start, stream.end), None);
    let mut readers =
        streams.into_iter().map(open).collect::<Result<Vec<_>, _>>().map_err(Diagnose::diagnose)?;
    let fields = readers.iter().flat_map(|reader| reader.schema().fields().to_vec());
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let mut next = move || {
        let parts = readers.iter_mut().filter_map(Iterator::next).collect::<Result<Vec<_>, _>>();
        let parts = parts.map_err(Diagnose::diagnose)?;
        let columns: Vec<_> = parts.iter().flat_map(|part| part.columns().to_vec()).collect();
        if columns.is_empty() {
            return Ok(None);
        }
        RecordBatch::try_new(Arc::clone(&schema), columns).map(Some).map_err(|_| miscounted())
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}

/// A view would bring its whole page or dictionary into every batch.
fn compact(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let mut compact_leaf = |array: &ArrayRef| {
        Ok::<_, ArrowError>(match array.data_type() {
            DataType::Utf8View => distinct_values(array.as_string_view()),
            DataType::BinaryView => distinct_values(array.as_binary_view()),
            _ => Arc::clone(array),
        })
    };
    let columns = batch.columns().iter().map(|column| map_leaf_arrays(column, &mut compact_leaf));
    RecordBatch::try_new(batch.schema(), columns.collect::<Result<_, _>>()?)
}

/// A copy that holds each value once, since a dictionary may give one long value to many rows.
fn distinct_values<T: ByteViewType + ?Sized>(array: &GenericByteViewArray<T>) -> ArrayRef {
    let mut builder = GenericByteViewBuilder::<T>::with_capacity(array.len()).with_deduplicate_strings();
    builder.extend(array.iter());
    Arc::new(builder.finish())
}
