//! The messages of an Arrow file or stream, read without their bodies.

use std::io;

use arrow_ipc::{Endianness, MessageHeader, MetadataVersion};
use spilljoin_storage::RangeReader;
use spilljoin_types::InputError;

use super::MAGIC;

/// What precedes a message's length since Arrow 0.15.
pub(super) const CONTINUATION: [u8; 4] = [0xff; 4];

pub(super) struct IpcMessage<'a> {
    pub header: arrow_ipc::Message<'a>,
    body: RangeReader,
}

#[derive(PartialEq)]
pub(super) enum Ending {
    Marked,
    /// A stream just stops after a message, as the format allows.
    Unmarked,
}

impl IpcMessage<'_> {
    pub fn body(&self) -> io::Result<Vec<u8>> {
        bytes(&self.body, self.body.position, self.body.end - self.body.position)
    }

    /// The bytes that decoding it takes.
    pub fn memory(&self) -> io::Result<u64> {
        let mut memory = self.body.end - self.body.position;
        let dictionary = self.header.header_as_dictionary_batch().and_then(|dictionary| dictionary.data());
        let batch = self.header.header_as_record_batch().or(dictionary);
        if let Some(batch) = batch.filter(|batch| batch.compression().is_some()) {
            // A compressed buffer starts with its full length, or with -1 if it is stored as it is.
            for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
                let full =
                    integer(&self.body, self.body.position.wrapping_add(buffer.offset() as u64), 8)? as i64;
                memory = memory.saturating_add(full.max(0) as u64);
            }
        }
        Ok(memory)
    }
}

/// Visits every message, and refuses what the `arrow` crates would read wrongly or only in part.
pub(super) fn walk(
    file: &RangeReader,
    mut visit: impl FnMut(IpcMessage) -> io::Result<()>,
) -> io::Result<Ending> {
    if starts_with(file, MAGIC)? {
        let tail = file.end.saturating_sub((size_of::<u32>() + MAGIC.len()) as u64);
        let length = integer(file, tail, 4)?;
        let footer = bytes(file, tail.wrapping_sub(length), length)?;
        let footer =
            arrow_ipc::root_as_footer(&footer).map_err(|error| io::Error::other(error.to_string()))?;
        check_byte_order(footer.schema())?;
        for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
            let (start, length) = frame(file, block.offset() as u64)?;
            visit_at(file, start, length, &mut visit)?;
        }
        return Ok(Ending::Marked);
    }
    let mut offset = 0;
    loop {
        let (start, length) = frame(file, offset)?;
        if length == 0 {
            if starts_with(&file.slice(start, file.end), &CONTINUATION)? {
                return Err(unsupported("several Arrow streams in a row", "give each as a file of its own"));
            }
            return Ok(Ending::Marked);
        }
        offset = visit_at(file, start, length, &mut visit)?;
        if offset == file.end {
            return Ok(Ending::Unmarked);
        }
    }
}

/// Where the header of the message at an offset starts, and its length. The end marker's is zero.
fn frame(file: &RangeReader, offset: u64) -> io::Result<(u64, u64)> {
    let length_at = if bytes(file, offset, 4)? == CONTINUATION { offset + 4 } else { offset };
    Ok((length_at + 4, integer(file, length_at, 4)?))
}

/// Visits the message with this header, and gives where it ends.
fn visit_at(
    file: &RangeReader,
    start: u64,
    length: u64,
    visit: &mut impl FnMut(IpcMessage) -> io::Result<()>,
) -> io::Result<u64> {
    let header = bytes(file, start, length)?;
    let header = arrow_ipc::root_as_message(&header).map_err(|error| io::Error::other(error.to_string()))?;
    check_byte_order(header.header_as_schema())?;
    if matches!(header.header_type(), MessageHeader::Tensor | MessageHeader::SparseTensor) {
        return Err(unsupported("an Arrow tensor, not a table", "write its values as record batches"));
    }
    let body = start + length;
    let end = body.checked_add(header.bodyLength() as u64).filter(|&end| end <= file.end);
    let end = end.ok_or(io::ErrorKind::UnexpectedEof)?;
    visit(IpcMessage { header, body: file.slice(body, end) }).map(|()| end)
}

fn check_byte_order(schema: Option<arrow_ipc::Schema>) -> io::Result<()> {
    if schema.is_some_and(|schema| schema.endianness() == Endianness::Big) {
        let advice = "read it with pyarrow, which swaps the bytes, and write it again";
        return Err(unsupported("big-endian Arrow, which is not supported", advice));
    }
    Ok(())
}

fn unsupported(what: &str, advice: &str) -> io::Error {
    io::Error::other(InputError::unsupported(what, advice))
}

/// Whether these bytes start a stream from before Arrow 0.15: a length, and at once a schema message.
/// The message may be longer than `start`, so only its root table is looked at.
pub(super) fn starts_with_bare_schema(start: &[u8]) -> bool {
    let looks_so = || {
        let (length, message) = start.split_first_chunk()?;
        let message = &message[..message.len().min(u32::from_le_bytes(*length) as usize)];
        let word = |at: usize| Some(i32::from_le_bytes(*message.get(at..)?.first_chunk()?) as isize);
        let short = |at: usize| Some(u16::from_le_bytes(*message.get(at..)?.first_chunk()?));
        let table = usize::try_from(word(0)?).ok()?;
        let vtable = table.checked_sub_signed(word(table)?)?;
        let field = |slot: u16| {
            let offset = short(vtable + usize::from(slot)).filter(|&offset| offset > 0)?;
            Some(table + usize::from(offset))
        };
        let version = MetadataVersion(short(field(arrow_ipc::Message::VT_VERSION)?)? as i16);
        let kind = MessageHeader(*message.get(field(arrow_ipc::Message::VT_HEADER_TYPE)?)?);
        Some(MetadataVersion::ENUM_VALUES.contains(&version) && kind == MessageHeader::Schema)
    };
    looks_so() == Some(true)
}

pub(super) fn starts_with(file: &RangeReader, magic: &[u8]) -> io::Result<bool> {
    let length = magic.len() as u64;
    Ok(file.position + length <= file.end && bytes(file, file.position, length)? == magic)
}

fn bytes(file: &RangeReader, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    if offset.saturating_add(length) > file.end {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut bytes = vec![0; length as usize];
    file.read_at(&mut bytes, offset).map(|()| bytes)
}

fn integer(file: &RangeReader, offset: u64, width: u64) -> io::Result<u64> {
    Ok(bytes(file, offset, width)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
