//! Reading Arrow IPC, as a file or as a stream.

use std::io::BufReader;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{DataType, FieldRef, Schema};
use spilljoin_storage::{Counted, InputFile, RangeReader};
use spilljoin_types::{Error, InputError};

use super::messages::{self, Ending};
use super::{ARROW_FILE, FEATHER_V1_MAGIC, MAGIC, facts};
use crate::failure::{Diagnose, in_decoder};
use crate::format::{BatchReader, FileDescription, FileSource, ReadRequest, SharedBatches};

#[derive(Debug)]
struct ArrowFile {
    file: InputFile,
    /// The bytes of its largest batch with its dictionaries, once decompressed.
    largest_batch: u64,
}

pub(super) fn describe(file: InputFile) -> Result<FileDescription, Error> {
    let bytes = file.range().map_err(|source| file.unreadable(source))?;
    let explain = |cause: InputError| cause.at(file.location());
    let BatchSizes { largest_batch, rows, total_bytes } = batch_sizes(&bytes, &file).map_err(explain)?;
    let schema = open(Counted(bytes.clone(), Arc::default()), None).map_err(explain)?.schema();
    Ok(FileDescription {
        format: ARROW_FILE,
        fields: facts::fields(&bytes, &schema, largest_batch).map_err(explain)?,
        bytes: Some(total_bytes),
        field_weights: field_weights(&schema, rows, total_bytes),
        source: Arc::new(ArrowFile { file, largest_batch }),
    })
}

impl FileSource for ArrowFile {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        // A batch is held as it was read, and once more with the table's types.
        Ok(2 * self.largest_batch)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let bytes = self.file.range().map_err(|source| self.file.unreadable(source))?;
        let decoder = open(Counted(bytes, request.progress), Some(request.fields.to_vec()));
        let mut batches = batches(decoder.map_err(|cause| cause.at(self.file.location()))?);
        Ok(SharedBatches::reader(&self.file, 0, move || Ok(batches.next().transpose()?.into())))
    }
}

type IpcDecoder = Box<dyn RecordBatchReader + Send>;

pub(super) fn open(file: Counted<RangeReader>, fields: Option<Vec<usize>>) -> Result<IpcDecoder, InputError> {
    if messages::starts_with(&file.0, MAGIC).map_err(Diagnose::diagnose)? {
        Ok(Box::new(in_decoder(|| FileReader::try_new(file, fields))?))
    } else {
        Ok(Box::new(in_decoder(|| StreamReader::try_new(BufReader::new(file), fields))?))
    }
}

pub(super) fn batches(mut reader: IpcDecoder) -> impl Iterator<Item = Result<RecordBatch, InputError>> {
    std::iter::from_fn(move || in_decoder(|| reader.next().transpose()).transpose())
}

/// Fields of one width take that for each row, and the others share the remaining bytes equally.
fn field_weights(schema: &Schema, rows: u64, total_bytes: u64) -> Vec<u64> {
    let width = |field: &FieldRef| match field.data_type() {
        DataType::Null | DataType::Boolean => Some(1),
        other => other.primitive_width(),
    };
    let fixed: Vec<_> =
        schema.fields().iter().map(|field| Some(rows.saturating_mul(width(field)? as u64))).collect();
    let remaining = fixed.iter().flatten().fold(total_bytes, |left, &bytes| left.saturating_sub(bytes));
    let others = fixed.iter().filter(|bytes| bytes.is_none()).count() as u64;
    fixed.iter().map(|bytes| bytes.unwrap_or_else(|| (remaining / others).max(rows))).collect()
}

/// Bytes are counted after decompression.
struct BatchSizes {
    /// With its dictionaries.
    largest_batch: u64,
    rows: u64,
    total_bytes: u64,
}

/// Walks the messages, which also shows that all of them are whole and can be read here.
fn batch_sizes(file: &RangeReader, input: &InputFile) -> Result<BatchSizes, InputError> {
    /// Far above any memory, and low enough to calculate with.
    const MOST_BYTES: u64 = 1 << 50;
    if messages::starts_with(file, FEATHER_V1_MAGIC).map_err(Diagnose::diagnose)? {
        let advice = "write it again as version 2, which is Arrow IPC";
        return Err(InputError::unsupported("in version 1 of Feather, which is not supported", advice));
    }
    let mut largest = 0;
    let mut dictionaries = 0u64;
    let mut rows = 0u64;
    let mut total_bytes = 0u64;
    let ending = messages::walk(file, |message| {
        let bytes = message.memory()?;
        total_bytes = total_bytes.saturating_add(bytes);
        let batch = message.header.header_as_record_batch();
        rows = rows.saturating_add(batch.map_or(0, |batch| batch.length().max(0) as u64));
        match message.header.header_as_dictionary_batch() {
            Some(_) => dictionaries = dictionaries.saturating_add(bytes),
            None => largest = bytes.max(largest),
        }
        Ok(())
    });
    if ending.map_err(Diagnose::diagnose)? == Ending::Unmarked {
        input.note("the Arrow stream has no end marker; if its writer was cut off, later rows are missing");
    }
    let largest_batch = largest.saturating_add(dictionaries).min(MOST_BYTES);
    Ok(BatchSizes { largest_batch, rows, total_bytes: total_bytes.min(MOST_BYTES) })
}
