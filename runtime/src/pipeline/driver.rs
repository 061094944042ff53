//! The worker's loop: resume each task, and then let timely move messages, or sleep until there are some.

use std::rc::Rc;
use std::time::{Duration, Instant};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};

use super::held_back::write_in_turn;
use super::task::{Link, Pause, Task};
use super::worker::Worker;
use crate::error::Error;
use crate::plan::StageId;
use crate::report::WorkerOutcome;

/// A task's stack must hold the deepest expression. Only the pages that are used take memory.
const STACK_BYTES: usize = if cfg!(debug_assertions) { 8 << 20 } else { 2 << 20 };
/// How often a sleeping worker looks whether the job has been stopped.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

/// Runs the operator of a task's stage.
pub(crate) type RunStage = fn(&Task) -> Result<(), Error>;
type Running = Coroutine<(), Pause, Result<(), Error>, DefaultStack>;

/// Runs the plan's last stage, and so all the others. Gives an outcome for each.
///
/// On a failure the other tasks are unwound, and timely is never stepped again. So the worker's peers cannot take
/// its closed channels for a clean end: they wait until they are told to stop.
pub(crate) fn drive(
    timely: &mut timely::worker::Worker,
    worker: Worker,
    run: RunStage,
) -> Result<Vec<WorkerOutcome>, Error> {
    let worker = Rc::new(worker);
    let mut tasks = vec![start(&worker, worker.resources.plan.last_stage(), None, 0, run)?];
    let mut asleep = Duration::ZERO;
    while !tasks.is_empty() {
        if worker.resources.cancellation.is_stopped() {
            return Err(Error::Cancelled);
        }
        let mut patience = LONGEST_SLEEP;
        // In this order, a batch can go from the scan to the output in one sweep.
        for depth in (0..tasks.len()).rev() {
            let own_patience = match tasks[depth].resume(()) {
                CoroutineResult::Yield(Pause::For(patience)) => patience,
                CoroutineResult::Yield(Pause::Start(stage, link)) => {
                    tasks.push(start(&worker, stage, Some(link), depth + 1, run)?);
                    Duration::ZERO
                }
                CoroutineResult::Return(result) => {
                    result?;
                    tasks.truncate(depth);
                    Duration::ZERO
                }
            };
            patience = patience.min(own_patience);
        }
        let since = (!patience.is_zero()).then(Instant::now);
        timely.step_or_park(Some(patience));
        asleep += since.map_or(Duration::ZERO, |since| since.elapsed());
    }
    worker.resources.metrics.add_busy_time(worker.started.elapsed().saturating_sub(asleep));
    Ok(worker.stages.iter().map(|stage| stage.outcome.take()).collect())
}

fn start(
    worker: &Rc<Worker>,
    id: StageId,
    outlet: Option<Rc<Link>>,
    depth: usize,
    run: RunStage,
) -> Result<Running, Error> {
    let stack = DefaultStack::new(STACK_BYTES).map_err(|error| Error::Spawn(error.to_string()))?;
    let worker = Rc::clone(worker);
    Ok(Coroutine::with_stack(stack, move |yielder, ()| {
        let task = Task { worker: &worker, id, depth, outlet, yielder, resumed: Instant::now().into() };
        task.outcome().report.timeline.validated = task.seconds();
        match &task.outlet {
            Some(link) => run(&task).map(|()| link.has_ended.set(true))?,
            None => write_in_turn(&task, run)?,
        }
        // A phase that the stage does not have takes no time.
        let timeline = &mut task.outcome().report.timeline;
        timeline.finished = task.seconds();
        timeline.built = timeline.built.max(timeline.validated);
        if timeline.probed < timeline.built {
            timeline.probed = timeline.finished;
        }
        Ok(())
    }))
}
