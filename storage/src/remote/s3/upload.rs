//! A file being written to a bucket. Its parts are sent while the next is filled.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use http::Method;
use spilljoin_platform::lock;

use super::bucket::{Bucket, Request};
use super::multipart::{LEAST_PART_BYTES, MOST_PART_BYTES, MOST_PARTS, Multipart, PartTag};
use crate::Upload;
use crate::remote::buffers::{BLOCK_BYTES, Buffer, Room};
use crate::remote::client::{Client, LaneUser, Task};
use crate::remote::fault::Fault;

/// A part has one in so many of the bytes before it, so that a file of unknown size never runs out of parts.
const GROWTH_DIVISOR: u64 = 500;
/// A file has at most so many parts on their way.
const MOST_IN_FLIGHT: usize = 8;
/// It waits for memory, and takes no disk, once it has so many on their way.
const ENOUGH_IN_FLIGHT: usize = 2;
/// How often a file that has no room looks for what another has given back.
const ROOM_POLL_INTERVAL: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub(super) struct BucketUpload(Arc<Shared>);

struct Writer(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    bucket: Arc<Bucket>,
    key: String,
    /// Without one, the file is sent in one request when it is committed.
    multipart: OnceLock<Multipart>,
    is_discarded: AtomicBool,
    parts: Mutex<Parts>,
}

#[derive(Debug)]
struct Parts {
    sent: Vec<PartTag>,
    in_flight: VecDeque<Task<PartTag>>,
    filling: Buffer,
    /// Those of all the parts before the one being filled.
    bytes_before: u64,
    /// Once a part is lost, nothing may be added and nothing completed.
    failure: Option<Fault>,
}

/// The size of the part that follows so many bytes.
fn part_bytes(before: u64) -> u64 {
    (before / GROWTH_DIVISOR).clamp(LEAST_PART_BYTES, MOST_PART_BYTES)
}

impl BucketUpload {
    /// A file whose upload starts once it has a whole part.
    pub fn new(bucket: &Arc<Bucket>, key: String) -> Self {
        let filling = Buffer::new(&bucket.client.uploads.pool);
        let parts =
            Parts { sent: Vec::new(), in_flight: VecDeque::new(), filling, bytes_before: 0, failure: None };
        let (bucket, multipart) = (Arc::clone(bucket), OnceLock::new());
        Self(Arc::new(Shared {
            bucket,
            key,
            multipart,
            is_discarded: false.into(),
            parts: Mutex::new(parts),
        }))
    }

    /// Starts the upload now, so that a refusal does not wait for the job's end, and the commit has little left to fail.
    pub fn started(self) -> Result<Self, Fault> {
        self.0.multipart()?;
        Ok(self)
    }
}

impl Shared {
    fn client(&self) -> &Arc<Client> {
        &self.bucket.client
    }

    fn multipart(&self) -> Result<&Multipart, Fault> {
        if let Some(multipart) = self.multipart.get() {
            return Ok(multipart);
        }
        let started = Multipart::start(&self.bucket, self.key.clone())?;
        Ok(self.multipart.get_or_init(|| started))
    }

    fn put_whole(&self, parts: &mut Parts) -> Result<(), Fault> {
        let bytes = std::mem::replace(&mut parts.filling, Buffer::new(&self.client().uploads.pool));
        let (key, _user) = (self.key.clone(), LaneUser::new(self.client(), |client| &client.uploads));
        self.bucket
            .run(|bucket| async move { bucket.put(Request::new(Method::PUT, &key), bytes).await.map(drop) })
    }

    fn stops(&self) -> bool {
        self.is_discarded.load(Relaxed) || self.client().is_cancelled()
    }

    fn with_parts<T>(&self, step: impl FnOnce(&mut Parts) -> Result<T, Fault>) -> io::Result<T> {
        let mut parts = lock(&self.parts);
        let result = parts.failure.clone().map_or_else(|| step(&mut parts), Err);
        Ok(result.inspect_err(|fault| parts.failure = Some(fault.clone()))?)
    }

    /// Adds some of the bytes, and gives their number.
    fn append(&self, parts: &mut Parts, bytes: &[u8]) -> Result<usize, Fault> {
        let left = part_bytes(parts.bytes_before) - parts.filling.length();
        let length = left.min(bytes.len().min(BLOCK_BYTES) as u64);
        self.make_room(parts, length)?;
        parts.filling.append(&bytes[..length as usize])?;
        if length == left {
            self.send(parts)?;
        }
        Ok(length as usize)
    }

    fn make_room(&self, parts: &mut Parts, bytes: u64) -> Result<(), Fault> {
        let lane = &self.client().uploads;
        loop {
            let may_be_freed = lane.users() > 0;
            let room =
                if parts.in_flight.len() < ENOUGH_IN_FLIGHT { Room::MemoryOrDisk } else { Room::Memory };
            if parts.filling.reserve(bytes, room) {
                return Ok(());
            }
            match (parts.in_flight.is_empty(), may_be_freed) {
                _ if self.stops() => return Err(Fault::Cancelled),
                (false, _) => self.await_oldest(parts)?,
                (true, true) => std::thread::sleep(ROOM_POLL_INTERVAL),
                (true, false) => return Err(lane.pool.no_room()),
            }
        }
    }

    fn await_oldest(&self, parts: &mut Parts) -> Result<(), Fault> {
        let part = parts.in_flight.pop_front().map(|task| task.wait(|| self.stops()));
        parts.sent.extend(part.transpose()?);
        Ok(())
    }

    /// Sends the part being filled.
    fn send(&self, parts: &mut Parts) -> Result<(), Fault> {
        while parts.in_flight.len() >= MOST_IN_FLIGHT || parts.in_flight.front().is_some_and(Task::has_ended)
        {
            self.await_oldest(parts)?;
        }
        let index = parts.sent.len() + parts.in_flight.len();
        if index == MOST_PARTS {
            return Err(Fault::lasting("it is too large for one object; write a directory, with -o DIR/"));
        }
        let (client, name) = (self.client(), Arc::clone(&self.multipart()?.name));
        let bytes = std::mem::replace(&mut parts.filling, Buffer::new(&client.uploads.pool));
        parts.bytes_before += bytes.length();
        let user = LaneUser::new(client, |client| &client.uploads);
        let sending = name.put_part(index, bytes);
        parts.in_flight.push_back(client.spawn(async move { sending.await.inspect(|_| drop(user)) }));
        Ok(())
    }

    /// Sends the last part, and waits for all. An empty file has one empty part.
    fn send_rest(&self, parts: &mut Parts) -> Result<(), Fault> {
        if parts.filling.length() > 0 || parts.sent.len() + parts.in_flight.len() == 0 {
            self.send(parts)?;
        }
        (0..parts.in_flight.len()).try_for_each(|_| self.await_oldest(parts))
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.with_parts(|parts| self.0.append(parts, bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Upload for BucketUpload {
    fn writer(&self) -> Box<dyn Write + Send> {
        Box::new(Writer(Arc::clone(&self.0)))
    }

    fn is_in_place(&self) -> bool {
        false
    }

    fn shared_path(&self) -> Option<PathBuf> {
        None
    }

    fn verify(&self, _: bool) -> io::Result<()> {
        self.0.with_parts(|parts| self.0.multipart.get().map_or(Ok(()), |_| self.0.send_rest(parts)))
    }

    fn commit(&mut self) -> io::Result<()> {
        self.0.with_parts(|parts| match self.0.multipart.get() {
            Some(multipart) => self.0.send_rest(parts).and_then(|()| multipart.complete(parts.sent.clone())),
            None => self.0.put_whole(parts),
        })
    }

    fn discard(&self) {
        // A writer that is waiting sees this, and lets go of the parts.
        self.0.is_discarded.store(true, Relaxed);
        let mut parts = lock(&self.0.parts);
        parts.failure = Some(Fault::Cancelled);
        parts.in_flight.clear();
        self.0.multipart.get().into_iter().for_each(Multipart::abort);
    }
}

impl Drop for BucketUpload {
    /// A worker that was left behind may still hold a writer, so the abort cannot wait for the last of those.
    fn drop(&mut self) {
        self.discard();
        self.0.multipart.get().into_iter().for_each(Multipart::await_abort);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_small_for_gigabytes_and_suffice_for_thirty_tebibytes() {
        let mut bytes = 0;
        for _ in 0..MOST_PARTS {
            let part = part_bytes(bytes);
            assert!((LEAST_PART_BYTES..=MOST_PART_BYTES).contains(&part));
            assert!(bytes > 2 << 30 || part == LEAST_PART_BYTES);
            bytes += part;
        }
        assert!(bytes > 30 << 40, "{bytes}");
    }
}
