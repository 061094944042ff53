//! Reading Arrow IPC, as a file or as a stream.

mod facts;
mod messages;

use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::Field;

use self::messages::Ending;
use crate::batch::{Diagnose, in_decoder};
use crate::input::{Counted, FileRange, Storage};
use crate::{Error, Problem};

pub(crate) const MAGIC: &[u8; 6] = b"ARROW1";
const FEATHER_V1_MAGIC: &[u8; 4] = b"FEA1";

/// Whether a file that starts with these bytes is Arrow IPC, or the format that it replaced.
pub(crate) fn recognises(start: &[u8]) -> bool {
    let is_padded = |magic: &[u8]| start.strip_prefix(magic).is_some_and(|rest| rest.starts_with(&[0]));
    is_padded(MAGIC)
        || is_padded(FEATHER_V1_MAGIC)
        || start.starts_with(&messages::CONTINUATION)
        || messages::starts_with_bare_schema(start)
}

/// A file's columns, and the bytes of its largest batch with its dictionaries, once decompressed.
pub(crate) fn describe(storage: &Storage) -> Result<(Vec<Field>, u64), Error> {
    let file = storage.range().map_err(|source| storage.place().unreadable(source))?;
    let described = || {
        let largest = largest_batch(&file, storage)?;
        let schema = open(Counted(file.clone(), Arc::default()), None)?.schema();
        Ok((facts::fields(&file, &schema, largest)?, largest))
    };
    described().map_err(|problem: Problem| problem.at(storage.place()))
}

pub(crate) fn read(
    storage: &Storage,
    fields: Vec<usize>,
    read: Arc<AtomicU64>,
) -> Result<Box<dyn Iterator<Item = Result<RecordBatch, Problem>> + Send>, Error> {
    let file = storage.range().map_err(|source| storage.place().unreadable(source))?;
    let reader = open(Counted(file, read), Some(fields)).map_err(|problem| problem.at(storage.place()))?;
    Ok(Box::new(batches(reader)))
}

type Reader = Box<dyn RecordBatchReader + Send>;

fn open(file: Counted<FileRange>, fields: Option<Vec<usize>>) -> Result<Reader, Problem> {
    if messages::starts_with(&file.0, MAGIC).map_err(Diagnose::diagnose)? {
        Ok(Box::new(in_decoder(|| FileReader::try_new(file, fields))?))
    } else {
        Ok(Box::new(in_decoder(|| StreamReader::try_new(BufReader::new(file), fields))?))
    }
}

fn batches(mut reader: Reader) -> impl Iterator<Item = Result<RecordBatch, Problem>> {
    std::iter::from_fn(move || in_decoder(|| reader.next().transpose()).transpose())
}

/// Walks the messages, which also shows that all of them are whole and can be read here.
fn largest_batch(file: &FileRange, storage: &Storage) -> Result<u64, Problem> {
    /// Far above any memory, and low enough to calculate with.
    const MOST_BYTES: u64 = 1 << 50;
    if messages::starts_with(file, FEATHER_V1_MAGIC).map_err(Diagnose::diagnose)? {
        let advice = "write it again as version 2, which is Arrow IPC";
        return Err(Problem::unsupported("in version 1 of Feather, which is not supported", advice));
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
        storage.note("the Arrow stream has no end marker; if its writer was cut off, later rows are missing");
    }
    Ok(largest.saturating_add(dictionaries).min(MOST_BYTES))
}
