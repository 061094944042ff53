//! One process's part of a job: opening the inputs, planning its memory, and running its workers.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use serde::{Deserialize, Serialize};
use spilljoin_formats::{
    Allowance, BatchStream, BlockWriter, Destination, Input, Layout, Opening, Share, SinkLimits, Splits,
    Table,
};
use spilljoin_frames::{ByteSize, Returns, Side, Sides};
use spilljoin_hhj::SpillQuota;
use timely::communication::allocator::AllocatorBuilder;

use crate::plan::{Needs, most_memory, survey_limits};
use crate::progress::Meter;
use crate::report::Findings;
use crate::worker::{self, Shared};
use crate::{
    Control, Decision, Error, Job, Offer, ProcessOutcome, ProcessReport, Source, WorkerReport,
    default_memory, threads,
};

/// How long a failed job waits for its other workers. One that is blocked on the output is left behind.
const GRACE: Duration = Duration::from_secs(1);

/// Whether every worker has dropped its sender, and so has ended.
fn is_disconnected<T>(results: &Receiver<T>) -> bool {
    matches!(results.try_recv(), Err(crossbeam_channel::TryRecvError::Disconnected))
}

/// A process's place in its job.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Node {
    /// Its number, from 0.
    pub index: usize,
    /// The job's processes.
    pub count: usize,
    /// Those of them on its machine, itself included.
    pub neighbours: usize,
}

impl Node {
    /// The only process of its job.
    pub const ALONE: Node = Node { index: 0, count: 1, neighbours: 1 };

    pub(crate) fn cores(&self) -> usize {
        (std::thread::available_parallelism().map_or(1, usize::from) / self.neighbours).max(1)
    }
}

/// What a process has of an input.
pub enum Visibility {
    /// The same files as all the others, of which it reads its share.
    Shared,
    /// Its own files, if any, all of which it reads.
    Local,
    /// All of it, through this pipe.
    Piped(File),
    /// All of it, as batches.
    Batches(BatchStream),
    /// Nothing.
    Absent,
}

/// A process that has opened its inputs.
pub struct Opened {
    job: Job,
    node: Node,
    pub(crate) cap: u64,
    pub(crate) spill_dirs: Vec<PathBuf>,
    pub(crate) inputs: Sides<Input>,
    shared: Sides<bool>,
    control: Arc<Control>,
}

impl Opened {
    /// Checks the spill directories and opens the inputs.
    pub fn open(
        job: &Job,
        node: Node,
        mut visibility: Sides<Visibility>,
        control: &Arc<Control>,
    ) -> Result<Self, Error> {
        let cap = job.memory.map_or_else(|| default_memory(node.neighbours), |cap| cap.min(most_memory()));
        if job.memory.is_some_and(|asked| asked > cap) {
            control.note(format!("ulimit leaves room for a cap of only {}", ByteSize(cap)));
        }
        for dir in &job.spill_dirs {
            spilljoin_platform::scratch_file(dir)
                .map_err(|source| Error::SpillDir { dir: dir.clone(), source })?;
        }
        let spill_dirs = if job.spill_dirs.is_empty() {
            vec![spilljoin_platform::default_spill_dir()]
        } else {
            job.spill_dirs.clone()
        };
        let (threads, row_limit) = survey_limits(job, cap, node.cores());
        let shared = Sides::from_fn(|side| matches!(visibility[side], Visibility::Shared));
        let inputs = Sides::try_from_fn(|side| {
            let Source { path, options } = &job.inputs[side];
            let opening = Opening {
                options,
                pipe: None,
                keys: &job.key_candidates(side),
                twice: job.is_unique(side),
                inference: job.inference,
                checks_quoting: job.retry.checking_quoting,
                scratch_dir: &spill_dirs[0],
                scratch_limit: job.max_spill,
                threads,
                row_limit,
                cancelled: &control.cancelled,
            };
            let is_missing = || path.try_exists().is_ok_and(|exists| !exists) && Input::is_missing(path);
            let input = match std::mem::replace(&mut visibility[side], Visibility::Absent) {
                Visibility::Piped(pipe) => Input::open(path, Opening { pipe: Some(&pipe), ..opening })?,
                Visibility::Batches(stream) => Input::of_stream(path, stream, opening)?,
                Visibility::Absent => Input::absent(path, options),
                Visibility::Local if is_missing() => Input::absent(path, options),
                Visibility::Shared | Visibility::Local => {
                    job.output.iter().try_for_each(|output| output.check_against(path))?;
                    Input::open(path, opening)?
                }
            };
            tracing::info!(%side, ?path, format = ?input.table().format, bytes = input.table().bytes, "opened");
            Ok::<_, Error>(input)
        });
        let inputs = inputs.map_err(|error| {
            if control.is_cancelled() { Error::Cancelled } else { error.with_advice(threads) }
        })?;
        spilljoin_platform::return_freed_memory();
        let opened =
            Self { job: job.clone(), node, cap, spill_dirs, inputs, shared, control: Arc::clone(control) };
        opened.pass_on_notes();
        if control.is_cancelled() { Err(Error::Cancelled) } else { Ok(opened) }
    }

    pub(crate) fn pass_on_notes(&self) {
        Side::BOTH
            .into_iter()
            .flat_map(|side| self.inputs[side].notes())
            .for_each(|note| self.control.note(note));
    }

    /// The columns of the files that this process sees.
    pub fn tables(&self) -> Sides<Table> {
        Sides::from_fn(|side| self.inputs[side].table().clone())
    }

    /// Digests of those files, to compare with other processes'.
    pub fn fingerprints(&self) -> Result<Sides<u64>, Error> {
        Ok(Sides::try_from_fn(|side| self.inputs[side].fingerprint())?)
    }

    /// Whether an input is a pipe, and so cannot be opened again.
    pub fn is_piped(&self) -> bool {
        Side::BOTH.into_iter().any(|side| self.inputs[side].is_piped())
    }

    /// Works out what the job needs here, given the columns of all processes' files.
    pub fn plan(self, tables: Sides<Table>) -> Result<Planned, Error> {
        let layout = self.job.layout(tables)?;
        let reading = Sides::try_from_fn(|side| self.inputs[side].reading_bytes(&layout, side))?;
        let needs = Needs {
            node: self.node,
            cap: self.cap,
            listing: self.inputs.left.listing_bytes() + self.inputs.right.listing_bytes(),
            reading: reading.left.max(reading.right),
            sink: SinkLimits::of(&layout)?,
            can_restart: !self.is_piped()
                && !matches!(self.job.output, Some(Destination::Stdout | Destination::Caller)),
        };
        Ok(Planned { opened: self, layout: Arc::new(layout), needs })
    }
}

/// A process that knows what its job needs.
pub struct Planned {
    opened: Opened,
    layout: Arc<Layout>,
    needs: Needs,
}

impl Planned {
    /// How the inputs' rows become the result.
    pub fn layout(&self) -> Arc<Layout> {
        Arc::clone(&self.layout)
    }

    /// A directory for scratch files.
    pub fn scratch_dir(&self) -> &Path {
        &self.opened.spill_dirs[0]
    }

    /// What this process can do, unless its memory is too small for the job.
    pub fn offer(&self) -> Result<Offer, Error> {
        let job = &self.opened.job;
        let workers = self.needs.workers(job, self.opened.node.cores());
        let budget = self.needs.budget(job, workers)?;
        Ok(Offer {
            workers,
            join_bytes: budget.frames as u64 * job.frame_size,
            filter_bytes: budget.filter,
            usual_row: budget.allowance.row,
            longest_row: budget.limit.row,
        })
    }

    /// Runs one worker on each allocator. `writer` gives each its output, unless rows are only counted.
    pub fn run(
        &self,
        decision: &Decision,
        allocators: Vec<AllocatorBuilder>,
        writer: impl Fn(usize) -> Option<Arc<dyn BlockWriter>>,
    ) -> Result<ProcessOutcome, Error> {
        let shared = Arc::new(self.share(decision)?);
        let (sender, results) = crossbeam_channel::unbounded();
        let (own, writers): (_, Vec<_>) = (Arc::clone(&shared), (0..decision.workers).map(writer).collect());
        self.opened.control.follow(Arc::clone(&shared.meter));
        let count = writers.len();
        let threads = threads::start(
            allocators,
            Default::default(),
            move |timely| worker::run(&own, timely, writers[timely.index() % count].clone()),
            move |index, result| _ = sender.send((index % count, result)),
        );
        let outcome = threads.and_then(|threads| {
            let outcome = self.gather(&shared, &results);
            threads::release(threads, outcome.is_ok() || is_disconnected(&results));
            outcome.map_err(|error| error.with_advice(decision.workers))
        });
        shared.failed.store(outcome.is_err(), Relaxed);
        self.opened.control.set_progress(shared.meter.read());
        outcome
    }

    /// Waits for every worker's outcome, or for the first failure.
    fn gather(
        &self,
        shared: &Shared,
        results: &Receiver<(usize, worker::Outcome)>,
    ) -> Result<ProcessOutcome, Error> {
        let decision = &shared.decision;
        let (mut workers, mut findings) =
            (vec![WorkerReport::default(); decision.workers], Findings::default());
        for _ in 0..decision.workers {
            let (index, result) = results.recv().map_err(|_| Error::Bug("it left no result".into()))?;
            let (report, found) = result.inspect_err(|_| {
                // The first failure is the cause; the other workers only stop because of it.
                shared.failed.store(true, Relaxed);
                let deadline = Instant::now() + GRACE;
                while results.recv_deadline(deadline).is_ok() {}
            })?;
            workers[index] = report;
            findings.merge(found);
        }
        self.opened.pass_on_notes();
        let process = ProcessReport {
            host: None,
            memory_cap: self.needs.cap,
            peak_memory: spilljoin_platform::peak_resident_bytes(),
            peak_spill: shared.quota.peak(),
            row_limit: shared.decision.longest_row,
        };
        Ok(ProcessOutcome { process, workers, findings })
    }

    fn share(&self, decision: &Decision) -> Result<Shared, Error> {
        let Opened { job, node, inputs, shared, .. } = &self.opened;
        let budget = self.needs.budget(job, decision.workers)?;
        let splits = |layout: &Layout, side: Side| {
            let (index, count) = if shared[side] { (node.index, node.count) } else { (0, 1) };
            let limit = Allowance { row: decision.longest_row, ..budget.limit };
            Arc::new(Splits::new(
                &inputs[side],
                layout,
                side,
                Share { index, count, workers: decision.workers, allowance: budget.allowance, limit },
            ))
        };
        let (keys, quota) = (Arc::new(self.layout.keys_as_text()), Arc::new(SpillQuota::new(job.max_spill)));
        quota.take(inputs.left.spooled_bytes() + inputs.right.spooled_bytes())?;
        tracing::info!(?decision, ?budget, cap = self.needs.cap, "planned");
        let meter = Meter {
            phase: Default::default(),
            rows_read: 0.into(),
            rows_written: 0.into(),
            quota,
            splits: Sides::from_fn(|side| splits(&self.layout, side)),
            sizes: Sides::from_fn(|side| Some(self.layout.carried_bytes(side)? / node.count as u64)),
            build: decision.build,
        };
        let returns = Returns::from(job.kind);
        Ok(Shared {
            job: job.clone(),
            node: *node,
            decision: decision.clone(),
            budget,
            returns: if job.details { returns.preserving_both_sides() } else { returns },
            splits: meter.splits.clone(),
            unique: Sides::from_fn(|side| {
                job.is_unique(side).then(|| (splits(&keys, side), Arc::clone(&keys)))
            }),
            layout: self.layout(),
            spill_dirs: self.opened.spill_dirs.clone(),
            quota: Arc::clone(&meter.quota),
            meter: Arc::new(meter),
            control: Arc::clone(&self.opened.control),
            build_keys: 0.into(),
            failed: AtomicBool::new(false),
        })
    }
}
