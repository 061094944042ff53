//! Timely's worker threads, made to fail without hanging and without a short result.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};

use timely::communication::WorkerGuards;
use timely::communication::allocator::AllocatorBuilder;
use timely::worker::Worker;

use crate::error::Error;

/// Runs `work` on a worker for each allocator, and gives `report` each one's index and outcome.
///
/// The guards are not dropped, since that would wait for a worker that may be blocked for good.
pub(crate) fn start<T>(
    allocators: Vec<AllocatorBuilder>,
    config: timely::WorkerConfig,
    work: impl Fn(&mut Worker) -> Result<T, Error> + Send + Sync + 'static,
    report: impl Fn(usize, Result<T, Error>) + Send + Sync + 'static,
) -> Result<ManuallyDrop<WorkerGuards<()>>, Error> {
    let guards = timely::execute::execute_from(allocators, Box::new(()), config, move |timely| {
        let result = catch_unwind(AssertUnwindSafe(|| work(timely)));
        // Timely would step what a failure has left, and peers would take that for a clean end.
        for dataflow in timely.installed_dataflows() {
            timely.drop_dataflow(dataflow);
        }
        report(timely.index(), result.unwrap_or_else(|panic| Err(Error::Bug(describe(&*panic)))));
    });
    guards.map(ManuallyDrop::new).map_err(Error::Spawn)
}

/// Frees the threads. If one may still be blocked, another thread waits for it in place of this one.
pub(crate) fn release(threads: ManuallyDrop<WorkerGuards<()>>, have_ended: bool) {
    let join = move || drop(ManuallyDrop::into_inner(threads).join());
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
