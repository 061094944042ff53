//! Cuts text into chunks of whole records, which any worker can then parse.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use spilljoin_frames::ByteSize;
use spilljoin_storage::{ByteStream, Counted, InputFile, POLL_INTERVAL, RangeReader};
use spilljoin_types::{Error, InputError, Location};

use super::{RecordStart, RecordSyntax, TextFile};
use crate::format::{FilePart, Poll, SHORT_LOOKBACK};

/// Small enough that a chunk, its index and its rows stay in a core's own cache.
const CHUNK_BYTES: usize = 128 << 10;

/// Where a chunk starts. A file's lines are counted only when an error needs them.
#[derive(Clone, Copy, Debug)]
pub(super) enum ChunkStart {
    Offset(u64),
    Line(u64),
}

#[derive(Debug)]
pub(super) struct Chunk {
    /// Longer than the text, so that it is zeroed only once.
    buffer: Vec<u8>,
    length: usize,
    position: ChunkStart,
}

impl Chunk {
    pub fn new() -> Self {
        Self { buffer: Vec::new(), length: 0, position: ChunkStart::Line(1) }
    }

    pub fn text(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn replace_text(&mut self, text: Vec<u8>) {
        self.length = text.len();
        self.buffer = text;
    }

    /// The file and line of an offset in the text.
    pub fn locate(&self, file: &InputFile, syntax: &dyn RecordSyntax, offset: usize) -> Location {
        locate(file, syntax, self.position, count_lines(&self.text()[..offset], syntax))
    }

    /// A number that grows from chunk to chunk of a file.
    pub fn order(&self) -> u64 {
        let (ChunkStart::Offset(order) | ChunkStart::Line(order)) = self.position;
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

fn count_lines(text: &[u8], syntax: &dyn RecordSyntax) -> u64 {
    memchr::memchr_iter(syntax.newline(), text).count() as u64
}

fn locate(file: &InputFile, syntax: &dyn RecordSyntax, position: ChunkStart, further: u64) -> Location {
    let line = match position {
        ChunkStart::Line(line) => Ok(line),
        ChunkStart::Offset(offset) => file.range().and_then(|bytes| {
            let mut before = bytes.slice(0, offset);
            let mut buffer = vec![0; CHUNK_BYTES];
            let mut line = 1;
            while let length @ 1.. = before.read(&mut buffer)? {
                line += count_lines(&buffer[..length], syntax);
            }
            Ok(line)
        }),
    };
    line.map_or_else(|_| file.location(), |line| syntax.locate(file.location(), line + further))
}

enum TextSupply {
    /// A stretch of a plain file, and whether it reaches the file's end.
    File(Counted<RangeReader>, bool),
    /// A thread that reads a pipe or decompresses. An empty block ends the stream.
    Thread(Receiver<io::Result<Vec<u8>>>),
}

/// One stretch of text being read.
pub(super) struct Chunks {
    supply: Option<TextSupply>,
    syntax: Arc<dyn RecordSyntax>,
    /// The start of a record that the last chunk did not finish.
    carry: Vec<u8>,
    position: ChunkStart,
    row_limit: usize,
}

impl Chunks {
    /// Reads the records that end within a range of a splittable file, or all of any other.
    pub fn open(
        text: &TextFile,
        syntax: &Arc<dyn RecordSyntax>,
        part: &FilePart,
        row_limit: usize,
        progress: Arc<AtomicU64>,
    ) -> Result<Self, Error> {
        let unreadable = |source| text.file.unreadable(source);
        let syntax = Arc::clone(syntax);
        let FilePart::Bytes(range) = part else {
            let stream = text.file.stream().map_err(unreadable)?;
            let mut stream = text.narrowed(Box::new(Counted(stream, progress))).map_err(unreadable)?;
            io::copy(&mut stream.by_ref().take(text.header_bytes), &mut io::sink()).map_err(unreadable)?;
            let supply = TextSupply::Thread(read_ahead(syntax.rewrite(stream)).map_err(unreadable)?);
            let position = ChunkStart::Line(text.header_lines + 1);
            return Ok(Self { supply: Some(supply), syntax, carry: Vec::new(), position, row_limit });
        };
        let file = text.file.range().map_err(unreadable)?;
        let first = text.charset.bom_bytes as u64 + text.header_bytes;
        let start =
            match syntax.start_before(&file, first..range.start.max(first), row_limit).map_err(unreadable)? {
                RecordStart::At(start) => start,
                RecordStart::TooLong(offset) => {
                    return Err(too_long(row_limit).at(locate(
                        &text.file,
                        &*syntax,
                        ChunkStart::Offset(offset),
                        0,
                    )));
                }
            };
        let supply = TextSupply::File(Counted(file.slice(start, range.end), progress), range.end >= file.end);
        Ok(Self {
            supply: Some(supply),
            syntax,
            carry: Vec::new(),
            position: ChunkStart::Offset(start),
            row_limit,
        })
    }

    pub fn next(&mut self, file: &InputFile, chunk: &mut Chunk) -> Result<Poll, Error> {
        chunk.length = 0;
        chunk.position = self.position;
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
                read.map_err(|source| chunk.locate(file, &*self.syntax, chunk.length).unreadable(source))?;
            if poll == Poll::Done
                && chunk.length > 0
                && !matches!(self.supply, Some(TextSupply::File(_, false)))
            {
                self.supply = None;
                // The last line need not be ended.
                if chunk.text().last() != Some(&b'\n') {
                    chunk.append(b"\n");
                }
                break chunk.length;
            }
            let boundary = (chunk.length > before).then(|| self.syntax.last_boundary(chunk.text()));
            match (boundary.flatten(), poll) {
                (Some(end), _) => break end,
                _ if chunk.length > self.row_limit => {
                    return Err(too_long(self.row_limit).at(chunk.locate(file, &*self.syntax, 0)));
                }
                (None, Poll::Ready | Poll::Needs(_)) => {}
                (None, Poll::Pending) => {
                    self.carry = std::mem::take(&mut chunk.buffer);
                    self.carry.truncate(std::mem::take(&mut chunk.length));
                    return Ok(Poll::Pending);
                }
                // What is left belongs to the next range.
                (None, Poll::Done) => {
                    self.check_next_start(file, chunk)?;
                    self.supply = None;
                    return Ok(Poll::Done);
                }
            }
        };
        self.carry = chunk.text()[end..].to_vec();
        chunk.length = end;
        self.position = match self.position {
            ChunkStart::Offset(offset) => ChunkStart::Offset(offset + end as u64),
            ChunkStart::Line(line) => ChunkStart::Line(line + count_lines(chunk.text(), &*self.syntax)),
        };
        Ok(Poll::Ready)
    }

    /// Fails unless the reader of the next range finds the start of the record that this one has left unfinished.
    fn check_next_start(&self, file: &InputFile, unfinished: &Chunk) -> Result<(), Error> {
        let (Some(TextSupply::File(Counted(range, _), false)), ChunkStart::Offset(start)) =
            (&self.supply, self.position)
        else {
            return Ok(());
        };
        if (unfinished.length as u64) < SHORT_LOOKBACK {
            return Ok(());
        }
        let found = self.syntax.start_before(range, start..range.end, self.row_limit);
        if found.map_err(|source| file.unreadable(source))? == RecordStart::At(start) {
            return Ok(());
        }
        let cause = "a quoted field has a long run of lines that each look like a row".into();
        let advice = "write the result to a file, so that the job can start again with more care".into();
        Err(InputError::Syntax { cause, advice, quoting_in_doubt: true }.at(unfinished.locate(
            file,
            &*self.syntax,
            0,
        )))
    }

    fn read(&mut self, chunk: &mut Chunk, wanted: usize) -> io::Result<Poll> {
        let goal = chunk.length + wanted;
        while chunk.length < goal {
            let before = chunk.length;
            match &mut self.supply {
                Some(TextSupply::File(file, _)) => chunk.length += file.read(chunk.room(goal - before))?,
                Some(TextSupply::Thread(blocks)) => match blocks.recv_timeout(POLL_INTERVAL) {
                    Ok(block) => chunk.append(&block?),
                    Err(RecvTimeoutError::Timeout) => return Ok(Poll::Pending),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(io::Error::other("its reader stopped"));
                    }
                },
                None => {}
            }
            if chunk.length == before {
                self.supply.take_if(|supply| matches!(supply, TextSupply::Thread(_)));
                return Ok(Poll::Done);
            }
        }
        Ok(Poll::Ready)
    }
}

fn too_long(row_limit: usize) -> InputError {
    InputError::RecordTooLong(ByteSize(row_limit as u64))
}

/// Reads on a thread of its own, so that a silent pipe never keeps a worker from being cancelled.
fn read_ahead(mut stream: ByteStream) -> io::Result<Receiver<io::Result<Vec<u8>>>> {
    let (sender, blocks) = crossbeam_channel::bounded(2);
    std::thread::Builder::new().name("read-ahead".into()).spawn(move || {
        loop {
            let mut block = Vec::with_capacity(CHUNK_BYTES);
            match stream.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut block) {
                Ok(0) => return sender.send(Ok(block)),
                Ok(_) => sender.send(Ok(block))?,
                Err(error) => {
                    // What came before the failure goes first, so that the error has the right line.
                    if !block.is_empty() {
                        sender.send(Ok(block))?;
                    }
                    return sender.send(Err(error));
                }
            }
        }
    })?;
    Ok(blocks)
}
