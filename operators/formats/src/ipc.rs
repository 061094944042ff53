//! Reading Arrow IPC, as a file or as a stream.

use std::io::{self, BufReader};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::Field;

use crate::input::{Counted, FileRange, Storage};
use crate::{Error, Problem};

pub(crate) const MAGIC: &[u8; 6] = b"ARROW1";

/// Whether a file that starts with these bytes is Arrow IPC.
pub(crate) fn recognises(start: &[u8]) -> bool {
    start.starts_with(b"ARROW1\0") || start.starts_with(&[0xff; 4])
}

/// A file's columns, and the bytes of its largest batch with its dictionaries, once decompressed.
pub(crate) fn describe(storage: &Storage) -> Result<(Vec<Field>, u64), Error> {
    let described = std::panic::catch_unwind(|| -> io::Result<_> {
        let file = storage.range()?;
        let largest = largest_batch(&file)?;
        Ok((
            open(Counted(file, Arc::default()), None)?
                .schema()
                .fields()
                .iter()
                .map(|field| field.as_ref().clone())
                .collect(),
            largest,
        ))
    });
    let described = described.unwrap_or_else(|_| Err(io::Error::other("it cannot be decoded")));
    described.map_err(|source| storage.place().unreadable(source))
}

pub(crate) fn read(
    storage: &Storage,
    fields: Vec<usize>,
    read: Arc<AtomicU64>,
) -> Result<Box<dyn Iterator<Item = Result<RecordBatch, Problem>> + Send>, Error> {
    let batches = storage.range().and_then(|file| open(Counted(file, read), Some(fields)));
    let batches = batches.map_err(|source| storage.place().unreadable(source))?;
    Ok(Box::new(batches.map(|batch| batch.map_err(Problem::damaged))))
}

fn open(
    file: Counted<FileRange>,
    fields: Option<Vec<usize>>,
) -> io::Result<Box<dyn RecordBatchReader + Send>> {
    Ok(if bytes(&file.0, 0, 6)? == MAGIC {
        Box::new(FileReader::try_new(file, fields).map_err(io::Error::other)?)
    } else {
        Box::new(StreamReader::try_new(BufReader::new(file), fields).map_err(io::Error::other)?)
    })
}

fn bytes(file: &FileRange, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    if offset.saturating_add(length) > file.end {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut bytes = vec![0; length as usize];
    file.read_at(&mut bytes, offset).map(|()| bytes)
}

fn integer(file: &FileRange, offset: u64, width: u64) -> io::Result<u64> {
    Ok(bytes(file, offset, width)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

/// Walks the messages, which also shows that a stream is not cut short between two of them.
fn largest_batch(file: &FileRange) -> io::Result<u64> {
    let (mut largest, mut dictionaries) = (0, 0u64);
    let mut visit = |offset| -> io::Result<Option<u64>> {
        let Some(message) = Message::at(file, offset)? else { return Ok(None) };
        match message.is_dictionary {
            true => dictionaries = dictionaries.saturating_add(message.memory),
            false => largest = message.memory.max(largest),
        }
        Ok(Some(message.end))
    };
    if bytes(file, 0, 6)? == MAGIC {
        let tail = file.end.saturating_sub(10);
        let length = integer(file, tail, 4)?;
        let footer = bytes(file, tail.wrapping_sub(length), length)?;
        let footer =
            arrow_ipc::root_as_footer(&footer).map_err(|error| io::Error::other(error.to_string()))?;
        for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
            visit(block.offset() as u64)?;
        }
    } else {
        let mut offset = 0;
        while let Some(next) = visit(offset)? {
            offset = next;
        }
    }
    Ok(largest.saturating_add(dictionaries).min(1 << 50))
}

struct Message {
    end: u64,
    memory: u64,
    is_dictionary: bool,
}

impl Message {
    /// The message at an offset, unless the end-of-stream marker is there.
    fn at(file: &FileRange, offset: u64) -> io::Result<Option<Self>> {
        let start = offset + if integer(file, offset, 4)? == u64::from(u32::MAX) { 8 } else { 4 };
        let length = integer(file, start - 4, 4)?;
        if length == 0 {
            return Ok(None);
        }
        let header = bytes(file, start, length)?;
        let header =
            arrow_ipc::root_as_message(&header).map_err(|error| io::Error::other(error.to_string()))?;
        let (body, mut memory) = (start + length, header.bodyLength() as u64);
        let end =
            body.checked_add(memory).filter(|&end| end <= file.end).ok_or(io::ErrorKind::UnexpectedEof)?;
        let dictionary = header.header_as_dictionary_batch();
        let batch = header.header_as_record_batch().or(dictionary.and_then(|dictionary| dictionary.data()));
        if let Some(batch) = batch.filter(|batch| batch.compression().is_some()) {
            // A compressed buffer starts with its full length, or with -1 if it is stored as it is.
            for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
                let full = integer(file, body.wrapping_add(buffer.offset() as u64), 8)? as i64;
                memory = memory.saturating_add(full.max(0) as u64);
            }
        }
        Ok(Some(Self { end, memory, is_dictionary: dictionary.is_some() }))
    }
}
