//! Cuts text into chunks of whole records, which any worker can then parse.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use spilljoin_frames::ByteSize;

use super::storage::{Stream, fill};
use super::text_file::TextFile;
use super::{Counted, FileRange, Poll, Storage};
use crate::csv::{self, Dialect};
use crate::{Error, Place, Problem};

/// Small enough that a chunk, its index and its rows stay in a core's own cache.
const CHUNK_BYTES: usize = 128 << 10;

/// How long a worker waits for a pipe before it looks at its other duties.
pub(super) const PATIENCE: Duration = Duration::from_millis(20);

/// Where a chunk starts. A file's lines are counted only when an error needs them.
#[derive(Clone, Copy, Debug)]
pub(super) enum Position {
    Offset(u64),
    Line(u64),
}

#[derive(Debug)]
pub(super) struct Chunk {
    /// Longer than the text, so that it is zeroed only once.
    buffer: Vec<u8>,
    length: usize,
    position: Position,
}

impl Chunk {
    pub fn new() -> Self {
        Self { buffer: Vec::new(), length: 0, position: Position::Line(1) }
    }

    pub fn text(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn replace_text(&mut self, text: Vec<u8>) {
        (self.length, self.buffer) = (text.len(), text);
    }

    /// The file and line of an offset in the text.
    pub fn place(&self, storage: &Storage, dialect: &Dialect, offset: usize) -> Place {
        locate(storage, dialect, self.position, count_lines(&self.text()[..offset], dialect))
    }

    /// A number that grows from chunk to chunk of a file.
    pub fn order(&self) -> u64 {
        let (Position::Offset(order) | Position::Line(order)) = self.position;
        order
    }

    fn room(&mut self, bytes: usize) -> &mut [u8] {
        let end = self.length + bytes;
        self.buffer.resize(self.buffer.len().max(end), 0);
        &mut self.buffer[self.length..end]
    }

    fn append(&mut self, bytes: &[u8]) {
        self.room(bytes.len()).copy_from_slice(bytes);
        self.length += bytes.len();
    }
}

fn count_lines(text: &[u8], dialect: &Dialect) -> u64 {
    memchr::memchr_iter(dialect.newline, text).count() as u64
}

fn locate(storage: &Storage, dialect: &Dialect, position: Position, further: u64) -> Place {
    let line = match position {
        Position::Line(line) => Ok(line),
        Position::Offset(offset) => storage.range().and_then(|file| {
            let (mut before, mut buffer, mut line) = (file.slice(0, offset), vec![0; CHUNK_BYTES], 1);
            while let length @ 1.. = before.read(&mut buffer)? {
                line += count_lines(&buffer[..length], dialect);
            }
            Ok(line)
        }),
    };
    line.map_or_else(|_| storage.place(), |line| storage.place().line(line + further))
}

enum Supply {
    /// A stretch of a plain file, and whether it reaches the file's end.
    File(Counted<FileRange>, bool),
    /// A thread that reads a pipe or decompresses. An empty block ends the stream.
    Thread(Receiver<io::Result<Vec<u8>>>),
}

/// One stretch of text being read.
pub(super) struct Chunks {
    supply: Option<Supply>,
    dialect: Dialect,
    /// The start of a record that the last chunk did not finish.
    carry: Vec<u8>,
    position: Position,
    row_limit: usize,
}

impl Chunks {
    /// Reads the records that end within a range of a splittable file, or all of any other.
    pub fn open(
        storage: &Storage,
        text: &TextFile,
        range: Option<Range<u64>>,
        row_limit: usize,
        read: Arc<AtomicU64>,
    ) -> Result<Self, Error> {
        let (dialect, unreadable) = (&text.dialect, |source| storage.place().unreadable(source));
        let (supply, position) = match range {
            Some(range) => {
                let (file, first) =
                    (storage.range().map_err(unreadable)?, text.charset.mark as u64 + text.start);
                let read_at = |into: &mut [u8], offset| file.read_at(into, offset);
                let start =
                    csv::record_start_before(read_at, first, range.start.max(first), dialect, row_limit);
                let start = start.map_err(unreadable)?.map_err(|offset| {
                    too_long(row_limit).at(locate(storage, dialect, Position::Offset(offset), 0))
                })?;
                (
                    Supply::File(Counted(file.slice(start, range.end), read), range.end >= file.end),
                    Position::Offset(start),
                )
            }
            None => {
                let stream =
                    storage.stream().and_then(|stream| text.narrowed(Box::new(Counted(stream, read))));
                let blocks = stream.and_then(|stream| read_ahead(stream, text.start)).map_err(unreadable)?;
                (Supply::Thread(blocks), Position::Line(text.lines + 1))
            }
        };
        Ok(Self { supply: Some(supply), dialect: dialect.clone(), carry: Vec::new(), position, row_limit })
    }

    pub fn next(&mut self, storage: &Storage, chunk: &mut Chunk) -> Result<Poll, Error> {
        (chunk.length, chunk.position) = (0, self.position);
        chunk.buffer.truncate(4 * CHUNK_BYTES);
        chunk.buffer.shrink_to(4 * CHUNK_BYTES);
        if self.carry.len() > CHUNK_BYTES {
            chunk.replace_text(std::mem::take(&mut self.carry));
        } else {
            chunk.append(&std::mem::take(&mut self.carry));
        }
        let end = loop {
            let before = chunk.length;
            // A long record is read in growing steps, so that it is searched only a few times.
            let read = self.read(chunk, CHUNK_BYTES.max(before / 4));
            let poll =
                read.map_err(|source| chunk.place(storage, &self.dialect, chunk.length).unreadable(source))?;
            if poll == Poll::Done && chunk.length > 0 && !matches!(self.supply, Some(Supply::File(_, false)))
            {
                self.supply = None;
                // The last line need not be ended.
                if chunk.text().last() != Some(&b'\n') {
                    chunk.append(b"\n");
                }
                break chunk.length;
            }
            let boundary = (chunk.length > before).then(|| csv::last_boundary(chunk.text(), &self.dialect));
            match (boundary.flatten(), poll) {
                (Some(end), _) => break end,
                _ if chunk.length > self.row_limit => {
                    return Err(too_long(self.row_limit).at(chunk.place(storage, &self.dialect, 0)));
                }
                (None, Poll::Ready | Poll::Needs(_)) => {}
                (None, Poll::Pending) => {
                    self.carry = std::mem::take(&mut chunk.buffer);
                    self.carry.truncate(std::mem::take(&mut chunk.length));
                    return Ok(Poll::Pending);
                }
                // What is left belongs to the next range.
                (None, Poll::Done) => {
                    self.supply = None;
                    return Ok(Poll::Done);
                }
            }
        };
        self.carry = chunk.text()[end..].to_vec();
        chunk.length = end;
        self.position = match self.position {
            Position::Offset(offset) => Position::Offset(offset + end as u64),
            Position::Line(line) => Position::Line(line + count_lines(chunk.text(), &self.dialect)),
        };
        Ok(Poll::Ready)
    }

    fn read(&mut self, chunk: &mut Chunk, wanted: usize) -> io::Result<Poll> {
        let goal = chunk.length + wanted;
        while chunk.length < goal {
            let before = chunk.length;
            match &mut self.supply {
                Some(Supply::File(file, _)) => chunk.length += file.read(chunk.room(goal - before))?,
                Some(Supply::Thread(blocks)) => match blocks.recv_timeout(PATIENCE) {
                    Ok(block) => chunk.append(&block?),
                    Err(RecvTimeoutError::Timeout) => return Ok(Poll::Pending),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(io::Error::other("its reader stopped"));
                    }
                },
                None => {}
            }
            if chunk.length == before {
                self.supply.take_if(|supply| matches!(supply, Supply::Thread(_)));
                return Ok(Poll::Done);
            }
        }
        Ok(Poll::Ready)
    }
}

fn too_long(row_limit: usize) -> Problem {
    Problem::RecordTooLong(ByteSize(row_limit as u64))
}

/// Reads on a thread of its own, so that a silent pipe never keeps a worker from being cancelled.
fn read_ahead(mut stream: Stream, skip: u64) -> io::Result<Receiver<io::Result<Vec<u8>>>> {
    let (sender, blocks) = crossbeam_channel::bounded(2);
    io::copy(&mut stream.by_ref().take(skip), &mut io::sink())?;
    std::thread::Builder::new().name("read-ahead".into()).spawn(move || {
        loop {
            let mut block = vec![0; CHUNK_BYTES];
            let length = fill(&mut stream, &mut block);
            let last = !matches!(length, Ok(1..));
            let block = length.map(|length| (block.truncate(length), block).1);
            if sender.send(block).is_err() || last {
                break;
            }
        }
    })?;
    Ok(blocks)
}
