//! One file of an input: in a store, in a pipe, or in a copy of a pipe.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use spilljoin_platform::lock;
use spilljoin_types::{Error, Location};

use crate::pipe::Pipe;
use crate::{
    ByteStream, Fetched, FileVersion, Object, ObjectVersion, OpenedFile, RangeReader, ScratchFile, Store,
    Urgency, read_full,
};

const COPY_BYTES: usize = 128 << 10;

/// What reading a file depends on, besides its path.
#[derive(Clone, Copy, Debug)]
pub struct StorageOptions<'a> {
    /// The store that it is in.
    pub store: &'a Arc<dyn Store>,
    /// A pipe to read in place of the path, which then only names the input.
    pub pipe: Option<&'a File>,
    /// Where a pipe is copied if it must be read twice, or from its end.
    pub scratch_dir: &'a Path,
    /// The most bytes of such copies.
    pub scratch_limit: Option<u64>,
    /// Ends any wait for a pipe when it is set.
    pub cancelled: &'a Arc<AtomicBool>,
}

/// A file to read.
#[derive(Clone, Debug)]
pub struct InputFile {
    /// Where it is, or what stands for it in messages.
    pub path: PathBuf,
    /// Unknown for a pipe.
    pub size: Option<u64>,
    /// Where its reader may keep what does not fit in memory.
    pub scratch_dir: Arc<Path>,
    scratch_limit: Option<u64>,
    content: Backing,
    notes: Arc<Mutex<Vec<String>>>,
}

#[derive(Clone, Debug)]
enum Backing {
    /// Opened only while it is read, so that an input of many files needs few descriptors.
    Stored(Arc<dyn Store>, FileVersion),
    Object(Arc<dyn Object>),
    Pipe(Arc<Mutex<Pipe>>),
    Copy(Arc<File>),
    /// The rows come from elsewhere.
    None,
}

impl InputFile {
    /// Finds out whether the file can be read at any position, and how long it is. An object's version is asked for
    /// unless it is given.
    pub fn open(
        path: PathBuf,
        version: Option<ObjectVersion>,
        options: StorageOptions,
    ) -> Result<Self, Error> {
        let opened = match options.pipe {
            Some(pipe) => pipe.try_clone().map(OpenedFile::Pipe),
            None => options.store.open(&path, version),
        };
        let mut file = Self::without_bytes(path, options);
        match opened.map_err(|source| file.unreadable(source))? {
            OpenedFile::Ranged(_, version) => {
                file.size = Some(version.size);
                file.content = Backing::Stored(Arc::clone(options.store), version);
            }
            OpenedFile::Object(object) => {
                file.size = Some(object.version().size);
                file.content = Backing::Object(object);
            }
            OpenedFile::Pipe(pipe) => {
                file.content = Backing::Pipe(Pipe::new(pipe, Arc::clone(options.cancelled)))
            }
        }
        Ok(file)
    }

    /// A name for rows that are in no file.
    pub fn without_bytes(name: PathBuf, options: StorageOptions) -> Self {
        Self {
            path: name,
            size: None,
            scratch_dir: options.scratch_dir.into(),
            scratch_limit: options.scratch_limit,
            content: Backing::None,
            notes: Arc::default(),
        }
    }

    /// The same name, for a scratch file that holds those rows in `size` bytes.
    pub fn with_copy(self, copy: File, size: u64) -> Self {
        Self { size: Some(size), content: Backing::Copy(copy.into()), ..self }
    }

    /// Records something about the file that its user should be told.
    pub fn note(&self, note: impl Into<String>) {
        let note = note.into();
        let mut notes = lock(&self.notes);
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// What has been recorded so.
    pub fn notes(&self) -> Vec<String> {
        lock(&self.notes).clone()
    }

    /// A file for what its reader cannot hold in memory.
    pub fn scratch(&self) -> io::Result<ScratchFile> {
        ScratchFile::new(&self.scratch_dir, self.scratch_limit)
    }

    /// The file, for an error.
    pub fn location(&self) -> Location {
        Location::file(&self.path)
    }

    /// The error for a failed read.
    pub fn unreadable(&self, source: io::Error) -> Error {
        self.location().unreadable(source)
    }

    /// Whether it can be opened again by its path.
    pub fn is_stored(&self) -> bool {
        matches!(self.content, Backing::Stored(..) | Backing::Object(_))
    }

    /// Whether it is an object on a server, where each read takes a round trip unless it was fetched ahead.
    pub fn is_remote(&self) -> bool {
        self.object_version().is_some()
    }

    /// The version that is read, if it is an object.
    pub fn object_version(&self) -> Option<&ObjectVersion> {
        if let Backing::Object(object) = &self.content { Some(object.version()) } else { None }
    }

    /// See [`ReadAt::fetch`](crate::ReadAt::fetch).
    pub fn fetch(&self, ranges: &[Range<u64>], urgency: Urgency) -> Option<Fetched> {
        if let Backing::Object(object) = &self.content {
            Arc::clone(object).reader().fetch(ranges, urgency)
        } else {
            None
        }
    }

    /// When it was last written before it was opened, if its store knows.
    pub fn modified(&self) -> Option<SystemTime> {
        if let Backing::Stored(_, version) = self.content { version.modified } else { None }
    }

    /// The bytes that its copy takes on disk.
    pub fn spooled_bytes(&self) -> u64 {
        if matches!(self.content, Backing::Copy(_)) { self.size.unwrap_or(0) } else { 0 }
    }

    /// The bytes that it had when it was opened, to read at any position. A pipe must have been spooled.
    pub fn range(&self) -> io::Result<RangeReader> {
        self.reopen().map(|(reader, _)| reader)
    }

    /// The same, for a reader that relies on what it saw earlier. A change to the file is an error.
    pub fn unchanged_range(&self) -> io::Result<RangeReader> {
        match self.reopen()? {
            (reader, true) => Ok(reader),
            (_, false) => Err(io::Error::other("it changed during the job")),
        }
    }

    /// The bytes, and whether the file is as it was.
    fn reopen(&self) -> io::Result<(RangeReader, bool)> {
        let size = self.size.unwrap_or(0);
        match &self.content {
            Backing::Stored(store, first) => match store.open(&self.path, None)? {
                OpenedFile::Ranged(file, now) => Ok((RangeReader::new(file, size), now == *first)),
                OpenedFile::Pipe(_) | OpenedFile::Object(_) => Err(io::ErrorKind::NotSeekable.into()),
            },
            // Each of its reads checks the version.
            Backing::Object(object) => Ok((RangeReader::new(Arc::clone(object).reader(), size), true)),
            Backing::Copy(file) => Ok((RangeReader::new(Arc::clone(file) as _, size), true)),
            Backing::Pipe(_) | Backing::None => Err(io::ErrorKind::NotSeekable.into()),
        }
    }

    /// The bytes from the start, leaving them to be read again.
    pub fn peek(&self) -> io::Result<ByteStream> {
        match &self.content {
            Backing::Pipe(pipe) => Ok(Pipe::peek(pipe)),
            _ => self.stream(),
        }
    }

    /// The bytes from the start. A pipe gives them once.
    pub fn stream(&self) -> io::Result<ByteStream> {
        match &self.content {
            Backing::Pipe(pipe) => Ok(Pipe::drain(pipe)),
            _ => Ok(Box::new(self.range()?)),
        }
    }

    /// Copies a pipe to a scratch file, so that it can be read at any position.
    pub fn spool(&mut self) -> Result<(), Error> {
        if self.size.is_some() {
            return Ok(());
        }
        let name = || self.location().to_string();
        let failed = |source| Error::Spool { name: name(), dir: self.scratch_dir.to_path_buf(), source };
        let mut copy = spilljoin_platform::scratch_file(&self.scratch_dir).map_err(failed)?;
        let mut stream = self.stream().map_err(|source| self.unreadable(source))?;
        let mut buffer = vec![0; COPY_BYTES];
        let mut size = 0;
        loop {
            let length = read_full(&mut stream, &mut buffer).map_err(|source| self.unreadable(source))?;
            size += length as u64;
            if self.scratch_limit.is_some_and(|limit| size > limit) {
                return Err(Error::SpoolLimit { name: name() });
            }
            copy.write_all(&buffer[..length]).map_err(failed)?;
            if length < buffer.len() {
                self.size = Some(size);
                self.content = Backing::Copy(copy.into());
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
        read.map(|()| sample).map_err(|source| self.unreadable(source))
    }
}
