//! Where a file's bytes come from: a path, a pipe, or a copy of a pipe.

use std::fs::File;
use std::io::{self, Cursor, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use spilljoin_platform::lock;

use super::Opening;
use super::chunks::PATIENCE;
use crate::{Error, Place};

pub(crate) type Stream = Box<dyn Read + Send>;

#[derive(Debug)]
pub(crate) struct Storage {
    pub path: PathBuf,
    /// Unknown for a pipe.
    pub size: Option<u64>,
    kind: Kind,
    /// Where its reader may keep what does not fit in memory.
    pub scratch_dir: Arc<Path>,
    notes: Mutex<Vec<String>>,
}

#[derive(Debug)]
enum Kind {
    /// Opened only while it is read, so that an input of many files needs few descriptors.
    File,
    Pipe(Arc<Mutex<Pipe>>),
    Copy(Arc<File>),
    /// The rows come from elsewhere.
    None,
}

/// A pipe, and the bytes that detection took from it.
#[derive(Debug)]
struct Pipe {
    reader: PipeReader,
    taken: Vec<u8>,
}

impl Storage {
    pub fn open(path: PathBuf, opening: Opening) -> Result<Self, Error> {
        let opened = || -> io::Result<_> {
            let stdin = path == Path::new("-");
            let file = match opening.pipe {
                Some(pipe) => pipe.try_clone()?,
                None if stdin => io::stdin().as_fd().try_clone_to_owned()?.into(),
                None => File::open(&path)?,
            };
            let metadata = file.metadata()?;
            // Files under /proc claim to be empty, so only reading tells.
            if metadata.is_file() && !stdin && (metadata.len() > 0 || file.read_at(&mut [0], 0)? == 0) {
                return Ok((Some(metadata.len()), Kind::File));
            }
            let reader =
                PipeReader { file: file.into(), cancelled: Arc::clone(opening.cancelled), owner: None };
            Ok((None, Kind::Pipe(Arc::new(Mutex::new(Pipe { reader, taken: Vec::new() })))))
        };
        let (size, kind) = opened().map_err(|source| Place::file(&path).unreadable(source))?;
        Ok(Self { size, kind, ..Self::none(path, opening) })
    }

    /// A name for rows that are in no file.
    pub fn none(name: PathBuf, opening: Opening) -> Self {
        let scratch_dir = opening.scratch_dir.into();
        Self { path: name, size: None, kind: Kind::None, scratch_dir, notes: Mutex::default() }
    }

    /// Records something about the file that its user should be told.
    pub fn note(&self, note: impl Into<String>) {
        let note = note.into();
        let mut notes = lock(&self.notes);
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    pub fn notes(&self) -> Vec<String> {
        lock(&self.notes).clone()
    }

    pub fn place(&self) -> Place {
        Place::file(&self.path)
    }

    pub fn is_file(&self) -> bool {
        matches!(self.kind, Kind::File)
    }

    pub fn spooled_bytes(&self) -> u64 {
        if matches!(self.kind, Kind::Copy(_)) { self.size.unwrap_or(0) } else { 0 }
    }

    /// The bytes, to read at any position. A pipe must have been spooled.
    pub fn range(&self) -> io::Result<FileRange> {
        let file = match &self.kind {
            Kind::File => Arc::new(File::open(&self.path)?),
            Kind::Copy(file) => Arc::clone(file),
            Kind::Pipe(_) | Kind::None => return Err(io::ErrorKind::NotSeekable.into()),
        };
        Ok(FileRange { file, position: 0, end: self.size.unwrap_or(0) })
    }

    /// The bytes from the start, leaving them to be read again.
    pub fn peek(&self) -> io::Result<Stream> {
        match &self.kind {
            Kind::Pipe(pipe) => Ok(Box::new(Peek { pipe: Arc::clone(pipe), position: 0 })),
            _ => self.stream(),
        }
    }

    /// The bytes from the start. A pipe gives them once.
    pub fn stream(&self) -> io::Result<Stream> {
        let Kind::Pipe(pipe) = &self.kind else { return Ok(Box::new(self.range()?)) };
        let owner = Some(Arc::downgrade(pipe));
        let mut pipe = lock(pipe);
        let rest = PipeReader { owner, ..pipe.reader.clone() };
        Ok(Box::new(Cursor::new(std::mem::take(&mut pipe.taken)).chain(rest)))
    }

    /// Copies a pipe to a scratch file.
    pub fn spool(&mut self, opening: Opening) -> Result<(), Error> {
        if self.size.is_some() {
            return Ok(());
        }
        let name = || self.place().to_string();
        let failed = |source| Error::Spool { name: name(), dir: self.scratch_dir.to_path_buf(), source };
        let mut copy = spilljoin_platform::scratch_file(&self.scratch_dir).map_err(failed)?;
        let mut stream = self.stream().map_err(|source| self.place().unreadable(source))?;
        let (mut buffer, mut size) = (vec![0; 128 << 10], 0);
        loop {
            let length = fill(&mut stream, &mut buffer).map_err(|source| self.place().unreadable(source))?;
            size += length as u64;
            if opening.scratch_limit.is_some_and(|limit| size > limit) {
                return Err(Error::SpoolLimit { name: name() });
            }
            copy.write_all(&buffer[..length]).map_err(failed)?;
            if length < buffer.len() {
                (self.size, self.kind) = (Some(size), Kind::Copy(copy.into()));
                return Ok(());
            }
        }
    }

    /// A few pages from evenly spread places, the first and the last among them.
    pub fn sample(&self) -> Result<Vec<u8>, Error> {
        const PAGES: u64 = 8;
        let Some(size) = self.size else { return Ok(Vec::new()) };
        let page = size.min(4096);
        let mut sample = vec![0; (PAGES * page) as usize];
        let read = self.range().and_then(|range| {
            let mut pages = sample.chunks_mut(page.max(1) as usize).zip(0..);
            pages.try_for_each(|(into, number)| range.read_at(into, (size - page) * number / (PAGES - 1)))
        });
        read.map(|()| sample).map_err(|source| self.place().unreadable(source))
    }
}

/// A stream's first bytes.
pub(super) fn head(stream: io::Result<Stream>, length: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    stream?.take(length as u64).read_to_end(&mut head).map(|_| head)
}

/// Reads until the buffer is full or the stream ends.
pub(super) fn fill(stream: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(length) => filled += length,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Reads a pipe, but does not wait for a silent one after its job has ended.
#[derive(Clone, Debug)]
struct PipeReader {
    file: Arc<File>,
    cancelled: Arc<AtomicBool>,
    /// Gone once the input has been closed.
    owner: Option<Weak<Mutex<Pipe>>>,
}

impl Read for PipeReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !spilljoin_platform::wait_until_readable(&*self.file, PATIENCE) {
            if self.cancelled.load(Relaxed)
                || self.owner.as_ref().is_some_and(|owner| owner.strong_count() == 0)
            {
                return Err(io::Error::other("the job has ended"));
            }
        }
        self.file.read(into)
    }
}

struct Peek {
    pipe: Arc<Mutex<Pipe>>,
    position: usize,
}

impl Read for Peek {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let mut pipe = lock(&self.pipe);
        let mut length = (&pipe.taken[self.position..]).read(into)?;
        if length == 0 {
            length = pipe.reader.read(into)?;
            pipe.taken.extend_from_slice(&into[..length]);
        }
        self.position += length;
        Ok(length)
    }
}

/// A stretch of a file. It has its own position, so that threads can share a descriptor.
#[derive(Clone, Debug)]
pub(crate) struct FileRange {
    file: Arc<File>,
    pub position: u64,
    pub end: u64,
}

impl FileRange {
    pub fn slice(&self, position: u64, end: u64) -> Self {
        Self { file: Arc::clone(&self.file), position, end: end.min(self.end) }
    }

    pub fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(into, offset)
    }
}

impl Read for FileRange {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // An exact read, so that a file which shrinks under the job is an error and no short result.
        let length = self.end.saturating_sub(self.position).min(into.len() as u64) as usize;
        self.read_at(&mut into[..length], self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl io::Seek for FileRange {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let position = match to {
            io::SeekFrom::Start(position) => Some(position),
            io::SeekFrom::End(offset) => self.end.checked_add_signed(offset),
            io::SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Adds what is read to a counter, for the progress display.
pub(crate) struct Counted<R>(pub R, pub Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into).inspect(|&length| _ = self.1.fetch_add(length as u64, Relaxed))
    }
}

impl<R: io::Seek> io::Seek for Counted<R> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}
