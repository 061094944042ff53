//! The text of cells, and the table of shared strings in which most workbooks keep it.
//!
//! The table is read only as far as the cells have asked for. Its start stays in memory, and the rest goes to
//! a scratch file. Writers list strings in the order of their first use, so the frequent ones come early.

use std::io::{self, Write};
use std::sync::Arc;

use spilljoin_frames::ByteSize;
use spilljoin_storage::{InputFile, ScratchFile};
use spilljoin_types::InputError;

use super::xml::Xml;
use crate::failure::Diagnose;

/// The bytes that are gathered for one write to a scratch file.
const WRITE_BYTES: usize = 64 << 10;
const OFFSET_BYTES: usize = size_of::<u64>();

/// The text of the `<si>` or `<is>` that was just entered, without its phonetic guides.
pub(super) fn rich_text(xml: &mut Xml, limit: usize) -> Result<String, InputError> {
    let depth = xml.depth();
    let mut text = String::new();
    let mut is_phonetic = false;
    while xml.enter_next(depth)? {
        if xml.depth() == depth + 1 {
            is_phonetic = xml.tag().name() == "rPh";
        }
        if xml.tag().name() != "t" || is_phonetic {
            continue;
        }
        let keeps_spaces = xml.tag().attributes(["space"])?[0].as_deref() == Some("preserve");
        let mut run = xml.text(limit)?;
        if !keeps_spaces {
            run.truncate(run.trim_ascii_end().len());
            run.drain(..run.len() - run.trim_ascii_start().len());
        }
        if text.len() + run.len() > limit {
            return Err(InputError::RowTooLong(ByteSize(limit as u64)));
        }
        let run = decode_escapes(run);
        if text.is_empty() { text = run } else { text.push_str(&run) }
    }
    Ok(text)
}

/// A character that XML cannot hold is written as `_x000D_`, with its code.
pub(super) fn decode_escapes(text: String) -> String {
    const ESCAPE_BYTES: usize = "_x000D_".len();
    if !text.contains("_x") {
        return text;
    }
    let mut decoded = String::with_capacity(text.len());
    let mut rest = &text[..];
    while let Some(start) = rest.find("_x") {
        decoded.push_str(&rest[..start]);
        rest = &rest[start..];
        let units = std::iter::from_fn(|| {
            let digits = rest.get(..ESCAPE_BYTES)?.strip_prefix("_x")?.strip_suffix('_')?;
            let unit = u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?;
            rest = &rest[ESCAPE_BYTES..];
            Some(unit)
        });
        let before = decoded.len();
        decoded.extend(char::decode_utf16(units).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)));
        if decoded.len() == before {
            decoded.push('_');
            rest = &rest[1..];
        }
    }
    decoded + rest
}

pub(super) struct SharedStrings {
    /// The strings that have not been read yet.
    unread: Option<Xml>,
    count: u64,
    text: SpillingBytes,
    /// Where each string starts in `text`, and where the last ends.
    offsets: SpillingBytes,
    row_limit: usize,
}

impl SharedStrings {
    /// Holds at most `memory_bytes` of the table.
    pub fn new(xml: Option<Xml>, file: &Arc<InputFile>, memory_bytes: usize, row_limit: usize) -> Self {
        let spilling = |room| SpillingBytes {
            file: Arc::clone(file),
            head: Vec::new(),
            room,
            spilled: None,
            tail: Vec::new(),
        };
        let mut offsets = spilling(memory_bytes / 4);
        offsets.head.extend(0u64.to_le_bytes());
        Self { unread: xml, count: 0, text: spilling(memory_bytes / 4 * 3), offsets, row_limit }
    }

    pub fn get(&mut self, index: u64) -> Result<String, InputError> {
        while self.count <= index {
            self.read_next()?;
        }
        self.look_up(index).map_err(Diagnose::diagnose)
    }

    fn read_next(&mut self) -> Result<(), InputError> {
        let missing = || InputError::damaged("a cell refers to a shared string that is not there");
        let xml = self.unread.as_mut().ok_or_else(missing)?;
        while xml.enter_next(0)? {
            if xml.tag().name() == "si" {
                self.text.append(rich_text(xml, self.row_limit)?.as_bytes()).map_err(Diagnose::diagnose)?;
                self.count += 1;
                return self.offsets.append(&self.text.length().to_le_bytes()).map_err(Diagnose::diagnose);
            }
        }
        Err(missing())
    }

    fn look_up(&self, index: u64) -> io::Result<String> {
        let mut bounds = [[0; OFFSET_BYTES]; 2];
        self.offsets.read_at(bounds.as_flattened_mut(), index * OFFSET_BYTES as u64)?;
        let [start, end] = bounds.map(u64::from_le_bytes);
        let mut text = vec![0; (end - start) as usize];
        self.text.read_at(&mut text, start)?;
        String::from_utf8(text).map_err(io::Error::other)
    }
}

/// Bytes that are only appended to: `head`, then `spilled`, then `tail`.
struct SpillingBytes {
    file: Arc<InputFile>,
    head: Vec<u8>,
    /// The length up to which `head` grows.
    room: usize,
    spilled: Option<ScratchFile>,
    tail: Vec<u8>,
}

impl SpillingBytes {
    fn spilled_length(&self) -> u64 {
        self.spilled.as_ref().map_or(0, ScratchFile::length)
    }

    fn length(&self) -> u64 {
        self.head.len() as u64 + self.spilled_length() + self.tail.len() as u64
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (fitting, rest) = bytes.split_at(bytes.len().min(self.room.saturating_sub(self.head.len())));
        if !fitting.is_empty() {
            // All the room at once, since growing would hold two copies. Untouched pages cost nothing.
            self.head.reserve_exact(self.room - self.head.len());
            self.head.extend_from_slice(fitting);
        }
        if self.tail.len() + rest.len() <= WRITE_BYTES {
            self.tail.extend_from_slice(rest);
            return Ok(());
        }
        let spilled = match &mut self.spilled {
            Some(spilled) => spilled,
            none => none.insert(self.file.scratch()?),
        };
        spilled.write_all(&self.tail)?;
        self.tail.clear();
        spilled.write_all(rest)
    }

    fn read_at(&self, mut into: &mut [u8], mut offset: u64) -> io::Result<()> {
        let head_end = self.head.len() as u64;
        let tail_start = head_end + self.spilled_length();
        while !into.is_empty() {
            let end = [head_end, tail_start].into_iter().find(|&end| offset < end).unwrap_or(u64::MAX);
            let (piece, rest) = into.split_at_mut((end - offset).min(into.len() as u64) as usize);
            match &self.spilled {
                _ if offset < head_end => piece.copy_from_slice(&self.head[offset as usize..][..piece.len()]),
                Some(spilled) if offset < tail_start => spilled.read_at(piece, offset - head_end)?,
                _ => piece.copy_from_slice(&self.tail[(offset - tail_start) as usize..][..piece.len()]),
            }
            offset += piece.len() as u64;
            into = rest;
        }
        Ok(())
    }
}
