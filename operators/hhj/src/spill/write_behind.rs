//! Writes on a thread of its own. Without the page cache, nothing else overlaps them with work.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::WRITES_BEHIND;
use super::block::PageBuffer;

#[derive(Debug)]
pub(super) struct WriteBehind {
    /// A buffer, the bytes of it to write, and where.
    requests: Sender<(PageBuffer, usize, u64)>,
    written: Receiver<io::Result<PageBuffer>>,
    pending: usize,
}

impl WriteBehind {
    pub fn start(file: Arc<File>) -> io::Result<Self> {
        let ((requests, queue), (done, written)) = (channel::<(PageBuffer, usize, u64)>(), channel());
        std::thread::Builder::new().name("write-behind".into()).spawn(move || {
            queue.iter().all(|(buffer, length, offset)| {
                done.send(file.write_all_at(&buffer[..length], offset).map(|()| buffer)).is_ok()
            })
        })?;
        Ok(Self { requests, written, pending: 0 })
    }

    /// Starts a write. Gives a buffer for the next, which is empty if there is none to reuse yet.
    pub fn write(&mut self, buffer: PageBuffer, length: usize, offset: u64) -> io::Result<PageBuffer> {
        self.requests.send((buffer, length, offset)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        self.pending += 1;
        if self.pending > WRITES_BEHIND { self.wait_for_one() } else { Ok(PageBuffer::default()) }
    }

    /// Waits until everything is on the disk.
    pub fn settle(&mut self) -> io::Result<()> {
        (0..self.pending).try_for_each(|_| self.wait_for_one().map(drop))
    }

    fn wait_for_one(&mut self) -> io::Result<PageBuffer> {
        self.pending -= 1;
        self.written.recv().map_err(io::Error::other)?
    }
}
