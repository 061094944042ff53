//! The runtime on which requests run, and the blocking calls that hide it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

use super::buffers::{Disk, Pool};
use super::fault::Fault;
use super::http::Http;
use super::retry::{DEFAULT_ATTEMPTS, Retries};
use crate::{POLL_INTERVAL, TransferLimits, TransferMemory};

/// One thread decrypts and copies about as much as so many workers can join.
const CORES_PER_THREAD: usize = 8;

/// What all requests of a job in one process share.
#[derive(Debug)]
pub(super) struct Client {
    pub http: Arc<Http>,
    pub downloads: Lane,
    pub uploads: Lane,
    max_attempts: u32,
    cancelled: Arc<AtomicBool>,
    handle: Handle,
    /// Present until the client is dropped.
    runtime: Option<Runtime>,
}

/// The buffers and connections of one direction. Neither direction can then starve the other.
#[derive(Debug)]
pub(super) struct Lane {
    pub pool: Arc<Pool>,
    pub connections: Semaphore,
    /// The readers that fetch ahead, or the parts that are being sent.
    users: AtomicU64,
}

/// Counts as one of a lane's users until it is dropped.
#[derive(Debug)]
pub(super) struct LaneUser {
    client: Arc<Client>,
    lane: fn(&Client) -> &Lane,
}

/// A request that is under way. Dropping it ends the request.
#[derive(Debug)]
pub(super) struct Task<T> {
    result: Receiver<Result<T, Fault>>,
    abort: AbortHandle,
}

impl Client {
    pub fn start(
        limits: &TransferLimits,
        max_attempts: Option<u32>,
        disk_bytes: Arc<AtomicU64>,
        cancelled: Arc<AtomicBool>,
    ) -> Result<Arc<Self>, Fault> {
        let TransferMemory { buffer_bytes, downloads, uploads } = TransferMemory::of_cap(limits.memory_cap);
        let threads = std::thread::available_parallelism().map_or(1, usize::from).div_ceil(CORES_PER_THREAD);
        // Tokio panics if the system refuses it a thread.
        let build = || {
            Builder::new_multi_thread().worker_threads(threads).thread_name("transfer").enable_all().build()
        };
        let runtime = std::panic::catch_unwind(build)
            .unwrap_or_else(|_| Err(std::io::Error::other("no thread is left")));
        let runtime =
            runtime.map_err(|error| Fault::lasting(format!("cannot start to make requests: {error}")))?;
        let disk = Disk::new(limits, disk_bytes);
        let lane = |connections| Lane {
            pool: Pool::new(buffer_bytes, Arc::clone(&disk)),
            connections: Semaphore::new(connections),
            users: 0.into(),
        };
        Ok(Arc::new(Self {
            http: Arc::new(Http::new(downloads + uploads)),
            downloads: lane(downloads),
            uploads: lane(uploads),
            max_attempts: max_attempts.unwrap_or(DEFAULT_ATTEMPTS),
            cancelled,
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        }))
    }

    /// For a bucket or a web server.
    pub fn retries(&self) -> Retries {
        Retries::new(Arc::clone(&self.http), self.max_attempts)
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Fault>> + Send + 'static,
    ) -> Task<T> {
        let (sender, result) = sync_channel(1);
        let task = self.handle.spawn(async move { _ = sender.send(work.await) });
        Task { result, abort: task.abort_handle() }
    }

    /// Runs a task, and waits until it ends or the job is cancelled.
    pub fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Fault>> + Send + 'static,
    ) -> Result<T, Fault> {
        self.spawn(work).wait(|| self.is_cancelled())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // Waiting for the threads would panic in a task, be it one of these or of the program that calls the library.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Lane {
    pub fn users(&self) -> u64 {
        self.users.load(Relaxed)
    }
}

impl LaneUser {
    pub fn new(client: &Arc<Client>, lane: fn(&Client) -> &Lane) -> Self {
        lane(client).users.fetch_add(1, Relaxed);
        Self { client: Arc::clone(client), lane }
    }
}

impl Drop for LaneUser {
    fn drop(&mut self) {
        (self.lane)(&self.client).users.fetch_sub(1, Relaxed);
    }
}

impl<T> Task<T> {
    /// Its result, which can be had once, unless `stops` comes true first.
    pub fn wait(&self, stops: impl Fn() -> bool) -> Result<T, Fault> {
        while !stops() {
            match self.result.recv_timeout(POLL_INTERVAL) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Fault::lasting("a request stopped unexpectedly; this is a bug in spilljoin"));
                }
            }
        }
        Err(Fault::Cancelled)
    }

    pub fn has_ended(&self) -> bool {
        self.abort.is_finished()
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.abort.abort();
    }
}
