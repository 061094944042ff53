//! Writes on a thread of its own. Without the page cache, nothing else overlaps them with work.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::WRITES_BEHIND;
use super::block::PageBuffer;

/// Asks for the first `length` bytes of a buffer to be written at `offset`.
struct WriteRequest {
    buffer: PageBuffer,
    length: usize,
    offset: u64,
}

#[derive(Debug)]
pub(super) struct WriteBehind {
    requests: Sender<WriteRequest>,
    written: Receiver<io::Result<PageBuffer>>,
    pending: usize,
}

impl WriteBehind {
    pub fn start(file: Arc<File>) -> io::Result<Self> {
        let (requests, queue) = unbounded();
        let (done, written) = unbounded();
        std::thread::Builder::new().name("write-behind".into()).spawn(move || {
            for WriteRequest { buffer, length, offset } in queue {
                let outcome = file.write_all_at(&buffer[..length], offset);
                if done.send(outcome.map(|()| buffer)).is_err() {
                    break;
                }
            }
        })?;
        Ok(Self { requests, written, pending: 0 })
    }

    /// Starts a write. Gives a buffer for the next, which is empty if there is none to reuse yet.
    pub fn write(&mut self, buffer: PageBuffer, length: usize, offset: u64) -> io::Result<PageBuffer> {
        self.requests.send(WriteRequest { buffer, length, offset }).map_err(|_| io::ErrorKind::BrokenPipe)?;
        self.pending += 1;
        if self.pending > WRITES_BEHIND { self.wait_for_one() } else { Ok(PageBuffer::default()) }
    }

    /// Waits until everything is on the disk.
    pub fn wait_for_all(&mut self) -> io::Result<()> {
        while self.pending > 0 {
            self.wait_for_one()?;
        }
        Ok(())
    }

    fn wait_for_one(&mut self) -> io::Result<PageBuffer> {
        self.pending -= 1;
        self.written.recv().map_err(io::Error::other)?
    }
}
