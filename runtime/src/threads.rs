//! Timely's worker threads, made to fail without hanging and without a short result.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use timely::communication::allocator::{Allocator, AllocatorBuilder};
use timely::worker::Worker;

use crate::error::Error;

/// Runs `work` on a worker for each allocator, and gives `report` each one's index and outcome.
pub(crate) fn start<T>(
    allocators: Vec<AllocatorBuilder>,
    config: timely::WorkerConfig,
    work: impl Fn(&mut Worker) -> Result<T, Error> + Send + Sync + 'static,
    report: impl Fn(usize, Result<T, Error>) + Send + Sync + 'static,
) -> Result<Vec<JoinHandle<()>>, Error> {
    let run = Arc::new(move |allocator: AllocatorBuilder| {
        let allocator = match allocator {
            AllocatorBuilder::Thread(_) => Allocator::Thread(Default::default()),
            AllocatorBuilder::Process(builder) => Allocator::Process(builder.build()),
            AllocatorBuilder::Tcp(builder) => Allocator::Tcp(builder.build()),
        };
        let mut timely = Worker::new(config.clone(), allocator, Some(Instant::now()));
        let result = catch_unwind(AssertUnwindSafe(|| work(&mut timely)));
        // A failure's dataflows must not be stepped again, since peers would take that for a clean end.
        for dataflow in timely.installed_dataflows() {
            timely.drop_dataflow(dataflow);
        }
        report(timely.index(), result.unwrap_or_else(|panic| Err(Error::Bug(describe(&*panic)))));
    });
    let spawn = |(index, allocator)| {
        let thread = std::thread::Builder::new().name(format!("timely:work-{index}"));
        let run = Arc::clone(&run);
        let thread = thread.spawn(move || run(allocator));
        thread.map_err(|error| Error::Spawn(error.to_string()))
    };
    allocators.into_iter().enumerate().map(spawn).collect()
}

/// Frees the threads. If one may still be blocked, another thread waits for it in place of this one.
pub(crate) fn release(threads: Vec<JoinHandle<()>>, have_ended: bool) {
    let join = move || threads.into_iter().for_each(|thread| drop(thread.join()));
    if have_ended {
        join();
    } else {
        // If even that cannot start, the threads end all the same, and only their stacks are lost.
        let _ = std::thread::Builder::new().name("reaper".into()).spawn(join);
    }
}

/// Starts a thread that nobody waits for.
pub(crate) fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<(), Error> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(work);
    thread.map(drop).map_err(|error| Error::Spawn(error.to_string()))
}

/// Runs `work` where the stack holds the deepest tree that the limits on SQL allow, whatever the caller's has.
pub(crate) fn with_deep_stack<T: Send>(work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
    const STACK_BYTES: usize = if cfg!(debug_assertions) { 64 << 20 } else { 16 << 20 };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("planner".into()).stack_size(STACK_BYTES);
        let thread = thread.spawn_scoped(scope, work).map_err(|error| Error::Spawn(error.to_string()))?;
        thread.join().unwrap_or_else(|panic| Err(Error::Bug(describe(&*panic))))
    })
}

/// A panic's message.
pub(crate) fn describe(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    text.unwrap_or("no reason given").to_owned()
}
