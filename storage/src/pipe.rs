//! A pipe whose first bytes can be read more than once.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use spilljoin_platform::lock;

use crate::ByteStream;

/// How long a thread waits for a silent source before it looks at its other duties.
pub const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Debug)]
pub(crate) struct Pipe {
    reader: PipeReader,
    /// The bytes that detection took from it.
    taken: Vec<u8>,
}

impl Pipe {
    pub fn new(file: File, cancelled: Arc<AtomicBool>) -> Arc<Mutex<Self>> {
        let reader = PipeReader { file: file.into(), cancelled, owner: None };
        Arc::new(Mutex::new(Self { reader, taken: Vec::new() }))
    }

    /// The bytes from the start, leaving them to be read again.
    pub fn peek(pipe: &Arc<Mutex<Self>>) -> ByteStream {
        Box::new(Peek { pipe: Arc::clone(pipe), position: 0 })
    }

    /// The bytes from the start, for the last time.
    pub fn drain(pipe: &Arc<Mutex<Self>>) -> ByteStream {
        let owner = Some(Arc::downgrade(pipe));
        let mut pipe = lock(pipe);
        let rest = PipeReader { owner, ..pipe.reader.clone() };
        Box::new(Cursor::new(std::mem::take(&mut pipe.taken)).chain(rest))
    }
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
        while !spilljoin_platform::wait_until_readable(&*self.file, POLL_INTERVAL) {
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
