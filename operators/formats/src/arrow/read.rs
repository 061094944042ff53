//! Reading Arrow IPC, as a file or as a stream.

use std::io::BufReader;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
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
    let largest_batch = largest_batch(&bytes, &file).map_err(explain)?;
    let schema = open(Counted(bytes.clone(), Arc::default()), None).map_err(explain)?.schema();
    Ok(FileDescription {
        format: ARROW_FILE,
        fields: facts::fields(&bytes, &schema, largest_batch).map_err(explain)?,
        bytes: file.size,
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

/// Walks the messages, which also shows that all of them are whole and can be read here.
fn largest_batch(file: &RangeReader, input: &InputFile) -> Result<u64, InputError> {
    /// Far above any memory, and low enough to calculate with.
    const MOST_BYTES: u64 = 1 << 50;
    if messages::starts_with(file, FEATHER_V1_MAGIC).map_err(Diagnose::diagnose)? {
        let advice = "write it again as version 2, which is Arrow IPC";
        return Err(InputError::unsupported("in version 1 of Feather, which is not supported", advice));
    }
    let mut largest = 0;
    let mut dictionaries = 0u64;
    let ending = messages::walk(file, |message| {
        match message.header.header_as_dictionary_batch() {
            Some(_) => dictionaries = dictionaries.saturating_add(message.memory()?),
            None => largest = message.memory()?.max(largest),
        }
        Ok(())
    });
    if ending.map_err(Diagnose::diagnose)? == Ending::Unmarked {
        input.note("the Arrow stream has no end marker; if its writer was cut off, later rows are missing");
    }
    Ok(largest.saturating_add(dictionaries).min(MOST_BYTES))
}
