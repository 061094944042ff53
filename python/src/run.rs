//! One run of a plan, on a thread of its own.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use spilljoin::arrow_array::{RecordBatch, RecordBatchReader};
use spilljoin::arrow_schema::ArrowError;
use spilljoin::{Batches, Describe, ErrorKind, Input, Monitor};

use crate::categories::OrderedColumns;
use crate::description::Described;
use crate::errors::{failure, of_library, of_panic};
use crate::export::Batch;
use crate::inputs::{Feed, Piece, Source};
use crate::plan::{Plan, Work, either};
use crate::sync::lock;

/// How long a cancelled join is waited for. One that is blocked, as on a pipe without a writer, is left to end by itself.
const GRACE: Duration = Duration::from_millis(900);
const POLL_INTERVAL: Duration = Duration::from_micros(200);
/// As much as the main thread has, on which the command plans its job.
const STACK_BYTES: usize = 8 << 20;

enum Goal {
    Write(PathBuf),
    Count,
    Batches,
    Explain,
}

/// What a run's thread does.
enum Task {
    Pursue(Work, Goal),
    Describe(Box<Describe>),
}

impl Task {
    fn new(
        plan: &Plan,
        mut inputs: Vec<Input>,
        goal: &str,
        output: Option<PathBuf>,
        monitor: &Monitor,
    ) -> PyResult<Self> {
        let goal = match (goal, output) {
            ("write", Some(path)) => Goal::Write(path),
            ("count", None) => Goal::Count,
            ("batches", None) => Goal::Batches,
            ("explain", None) => Goal::Explain,
            ("describe", None) if let Some(input) = inputs.pop() => {
                return Ok(Task::Describe(Box::new(plan.describe(input, monitor)?)));
            }
            _ => return Err(failure(ErrorKind::Internal, format!("{goal:?} is no goal"))),
        };
        Ok(Task::Pursue(plan.work(inputs, monitor)?, goal))
    }

    fn run(self, events: &SyncSender<Event>) -> PyResult<Outcome> {
        match self {
            Task::Pursue(work, goal) => pursue(work, goal, events),
            Task::Describe(describe) => match describe.run() {
                Ok(description) => Ok(Outcome::Description(description.into())),
                Err(error) => Err(of_library(&error)),
            },
        }
    }
}

enum Event {
    /// The first has no rows, and only tells the columns.
    Batch(RecordBatch),
    /// The input with this number wants its next piece.
    Wants(usize),
    Ended(PyResult<Outcome>),
}

#[derive(IntoPyObject)]
enum Outcome {
    Rows(u64),
    Plan(String),
    Description(Described),
}

#[pyclass(frozen)]
pub struct Run {
    monitor: Monitor,
    notes: Arc<Mutex<Vec<String>>>,
    /// Both are gone once it has been closed.
    events: Mutex<Option<Receiver<Event>>>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// The run's thread holds one, and so does each input that comes in pieces.
    senders: Weak<SyncSender<Event>>,
    feeds: Mutex<Vec<Option<Feed>>>,
}

#[pymethods]
impl Run {
    /// `goal` is `write`, which needs `output`, or `count`, `batches`, `explain` or `describe`.
    #[new]
    fn new(plan: &Plan, sources: Vec<Py<Source>>, goal: &str, output: Option<PathBuf>) -> PyResult<Self> {
        // With no room in it, the join waits until each batch has been taken.
        let (sender, events) = sync_channel(0);
        let sender = Arc::new(sender);
        let senders = Arc::downgrade(&sender);
        let taken = sources.iter().enumerate().map(|(number, source)| {
            let sender = Arc::clone(&sender);
            source.get().take(move || _ = sender.send(Event::Wants(number)))
        });
        let (inputs, feeds): (_, Vec<_>) = taken.collect::<PyResult<_>>()?;
        let notes = Arc::new(Mutex::new(Vec::new()));
        let noted = Arc::clone(&notes);
        let monitor = Monitor::with_notes(move |note| lock(&noted).push(note.to_owned()));
        let task = Task::new(plan, inputs, goal, output, &monitor)?;
        let thread = Builder::new().name("spilljoin".into()).stack_size(STACK_BYTES).spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| task.run(&sender)));
            _ = sender.send(Event::Ended(outcome.unwrap_or_else(|panic| Err(of_panic(&*panic)))));
        });
        let thread =
            thread.map_err(|error| failure(ErrorKind::Io, format!("cannot start a thread: {error}")))?;
        Ok(Self {
            monitor,
            notes,
            events: Some(events).into(),
            thread: Some(thread).into(),
            senders,
            feeds: feeds.into(),
        })
    }

    /// Waits for the next event, and gives its kind and its value. A failure is raised.
    fn wait(&self, py: Python, seconds: f64) -> PyResult<Option<(&'static str, Py<PyAny>)>> {
        let receive = || {
            lock(&self.events).as_ref().map(|events| events.recv_timeout(Duration::from_secs_f64(seconds)))
        };
        Ok(Some(match py.detach(receive) {
            Some(Ok(Event::Batch(batch))) => ("batch", Batch(batch).into_py_any(py)?),
            Some(Ok(Event::Wants(input))) => ("wants", input.into_py_any(py)?),
            Some(Ok(Event::Ended(outcome))) => ("ended", outcome?.into_py_any(py)?),
            Some(Err(RecvTimeoutError::Timeout)) => return Ok(None),
            Some(Err(RecvTimeoutError::Disconnected)) | None => {
                return Err(failure(ErrorKind::Cancelled, "the join was cancelled"));
            }
        }))
    }

    /// Gives an input the piece that it wants, or nothing at its end.
    fn feed(&self, input: usize, piece: Option<&Piece>) -> PyResult<()> {
        let piece = piece.map(Piece::take).transpose()?;
        let feed = lock(&self.feeds).get(input).cloned().flatten();
        // A join that no longer takes it has failed, and says so itself.
        _ = feed.map(|feed| feed.send(piece));
        Ok(())
    }

    /// The phase, the rows read and written, the bytes spilled, and the share that is done if that is known.
    fn progress(&self) -> (String, u64, u64, u64, Option<f64>) {
        let progress = self.monitor.progress();
        let phase = format!("{:?}", progress.phase).to_lowercase();
        (phase, progress.rows_read, progress.rows_written, progress.bytes_spilled, progress.done)
    }

    fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.notes))
    }

    /// The report as JSON, once the join has succeeded.
    fn report(&self) -> Option<String> {
        self.monitor.report().map(|report| report.to_json())
    }

    /// Cancels the join unless it has ended, and waits until its memory and its files are free.
    fn close(&self, py: Python) {
        // Freeing an input's batches may need the interpreter.
        py.detach(|| {
            self.monitor.cancel();
            lock(&self.events).take();
            lock(&self.feeds).clear();
            let Some(thread) = lock(&self.thread).take() else { return };
            let deadline = Instant::now() + GRACE;
            while (self.senders.strong_count() > 0 || !thread.is_finished()) && Instant::now() < deadline {
                std::thread::sleep(POLL_INTERVAL);
            }
            if thread.is_finished() {
                _ = thread.join();
            }
        });
    }
}

impl Drop for Run {
    /// The package closes every run, unless it is interrupted before it can. The join then ends by itself.
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

fn pursue(work: Work, goal: Goal, events: &SyncSender<Event>) -> PyResult<Outcome> {
    let outcome = match (goal, work) {
        (Goal::Write(path), work) => either!(work, work => work.write(path)).map(Outcome::Rows),
        (Goal::Count, work) => either!(work, work => work.count()).map(Outcome::Rows),
        (Goal::Batches, work) => {
            let batches = either!(work, work => work.batches()).map_err(|error| of_library(&error))?;
            return pass_on(batches, events).map(Outcome::Rows);
        }
        (Goal::Explain, Work::Query(query)) => query.explain().map(Outcome::Plan),
        (Goal::Explain, Work::Join(_)) => {
            return Err(failure(ErrorKind::Usage, "only a query has a plan to explain"));
        }
    };
    outcome.map_err(|error| of_library(&error))
}

/// Gives the number of rows.
fn pass_on(batches: Batches, events: &SyncSender<Event>) -> PyResult<u64> {
    let mut rows = 0;
    let ordered_columns = OrderedColumns::of(&batches.schema());
    for batch in [Ok(RecordBatch::new_empty(batches.schema()))].into_iter().chain(batches) {
        let batch = batch.map_err(|error| match &error {
            ArrowError::ExternalError(cause) if let Some(error) = cause.downcast_ref() => of_library(error),
            other => failure(ErrorKind::Internal, other.to_string()),
        })?;
        let batch =
            ordered_columns.encode(batch).map_err(|error| failure(ErrorKind::Input, error.to_string()))?;
        rows += batch.num_rows() as u64;
        events
            .send(Event::Batch(batch))
            .map_err(|_| failure(ErrorKind::Cancelled, "the join was cancelled"))?;
    }
    Ok(rows)
}
