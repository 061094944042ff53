//! One worker's turns at a text. Only cutting a chunk holds a lock: decoding and parsing it do not.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;
use spilljoin_types::{Error, InputError, Location};

use super::chunks::{Chunk, Chunks};
use super::{RecordSyntax, TextFile};
use crate::format::{Allowance, FilePart, Poll};

/// No chunk of short rows is longer than this.
const ORDINARY_CHUNK: u64 = 256 << 10;

pub(crate) struct ChunkReader {
    text: Arc<TextFile>,
    syntax: Arc<dyn RecordSyntax>,
    /// Gone once the text has ended or failed.
    chunks: Arc<Mutex<Option<Chunks>>>,
    row_limit: usize,
    chunk: Chunk,
    /// Whether the chunk is still in its file's encoding.
    is_undecoded: bool,
    /// The offset in the chunk up to which it has been parsed, unless all of it has.
    parsed: Option<usize>,
}

impl ChunkReader {
    pub fn open(
        text: &Arc<TextFile>,
        syntax: Arc<dyn RecordSyntax>,
        part: &FilePart,
        row_limit: usize,
        progress: Arc<AtomicU64>,
    ) -> Result<Self, Error> {
        let chunks = Chunks::open(text, &syntax, part, row_limit, progress)?;
        Ok(Self {
            text: Arc::clone(text),
            syntax,
            chunks: Arc::new(Mutex::new(Some(chunks))),
            row_limit,
            chunk: Chunk::new(),
            is_undecoded: false,
            parsed: None,
        })
    }

    /// A reader that takes turns with this one.
    pub fn fork(&self) -> Self {
        Self {
            text: Arc::clone(&self.text),
            syntax: Arc::clone(&self.syntax),
            chunks: Arc::clone(&self.chunks),
            row_limit: self.row_limit,
            chunk: Chunk::new(),
            is_undecoded: false,
            parsed: None,
        }
    }

    /// Moves to the next chunk, unless some of this one has not been parsed. `row_room` is the longest row
    /// that the worker has memory for.
    pub fn advance(&mut self, row_room: u64) -> Result<Poll, Error> {
        if self.parsed.is_none() {
            let poll = self.cut_chunk()?;
            if poll != Poll::Ready {
                return Ok(poll);
            }
            self.parsed = Some(0);
            self.is_undecoded = true;
            // Parsing copies a long row, so the room for it comes first.
            let length = self.chunk.text().len() as u64;
            let row = length.min(self.row_limit as u64);
            if row > row_room && length > row_room + ORDINARY_CHUNK {
                return Ok(Poll::Needs(Allowance { row, pages: 0 }));
            }
        }
        if std::mem::take(&mut self.is_undecoded) {
            self.decode()?;
        }
        Ok(Poll::Ready)
    }

    fn cut_chunk(&mut self) -> Result<Poll, Error> {
        let mut shared = lock(&self.chunks);
        let Some(mut chunks) = shared.take() else { return Ok(Poll::Done) };
        let poll = chunks.next(&self.text.file, &mut self.chunk)?;
        // A pipe cannot be examined from its start, so its chunks decide in order, under the lock.
        if poll == Poll::Ready && self.text.file.size.is_none() {
            self.text.decide_encoding(self.chunk.text())?;
        }
        if poll != Poll::Done {
            *shared = Some(chunks);
        }
        Ok(poll)
    }

    /// Checks the chunk, and turns it into UTF-8.
    fn decode(&mut self) -> Result<(), Error> {
        self.text.decide_encoding(self.chunk.text())?;
        if let Some(decoded) =
            self.text.charset.decode(self.chunk.text()).map_err(|fault| self.explain(fault))?
        {
            self.chunk.replace_text(decoded);
        }
        Ok(())
    }

    /// The chunk: whole records, in UTF-8.
    pub fn text(&self) -> &[u8] {
        self.chunk.text()
    }

    /// The offset in the chunk at which parsing goes on.
    pub fn parsed(&self) -> usize {
        self.parsed.unwrap_or(self.text().len())
    }

    pub fn set_parsed(&mut self, end: usize) {
        self.parsed = (end < self.text().len()).then_some(end);
    }

    /// A number that grows from chunk to chunk of a file.
    pub fn order(&self) -> u64 {
        self.chunk.order()
    }

    /// Where an offset in the chunk is in the file.
    pub fn locate(&self, offset: usize) -> Location {
        self.chunk.locate(&self.text.file, &*self.syntax, offset)
    }

    /// The error for what is wrong at an offset in the chunk.
    pub fn explain(&self, (offset, cause): (usize, InputError)) -> Error {
        cause.at(self.locate(offset))
    }
}
