//! One process's part of a job: it states its resources, and runs the plan on its workers.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::TryRecvError;
use spilljoin_formats::{Allowance, BlockWriter};
use spilljoin_query::{LogicalPlan, Origin, ScanSample};
use spilljoin_scan::{Catalog, Input, Portion, Share, Splits};
use spilljoin_sink::Destination;
use spilljoin_spill::SpillQuota;
use spilljoin_storage::Stores;
use spilljoin_types::schema::Table;
use timely::communication::Config;

use super::dealing::{Dealing, Supplier};
use super::open::{Node, OpenedNode};
use crate::cap::most_memory;
use crate::control::{Cancellation, InputGauge, Metrics};
use crate::error::Error;
use crate::exchange::Network;
use crate::operators::run_stage;
use crate::pipeline::{RunResources, Worker, drive};
use crate::plan::{InputPlan, Needs, NodeResources, PhysicalPlan, ScanId, Terms};
use crate::report::{ProcessOutcome, ProcessReport, StageOutcome, WorkerOutcome, WorkerReport};
use crate::threads;

/// How long a failed job waits for its other workers. One that is blocked on the output is left behind.
const GRACE: Duration = Duration::from_secs(1);
/// Up to this cap, the code that only planning needed is a share of memory that matters.
const TIGHT_CAP: u64 = 128 << 20;

/// How one worker ended.
struct WorkerResult {
    /// Its number within the process.
    index: usize,
    /// One for each stage.
    outcomes: Result<Vec<WorkerOutcome>, Error>,
}

/// A process that knows the result's columns, and is ready for a plan.
pub struct PreparedNode {
    pub(super) opened: OpenedNode,
    tables: Vec<Table>,
    logical: Arc<LogicalPlan>,
    resources: NodeResources,
    /// What the inputs hold on disk is counted against the process's limit once, however many slices run.
    counted_disk_bytes: AtomicU64,
}

impl OpenedNode {
    /// Works out what the job needs here, given the columns and the samples of all processes' files. If this
    /// process has too little memory for that, the planner says so, since it knows what the others need too.
    pub fn prepare(self, tables: Vec<Table>, samples: &[ScanSample]) -> Result<PreparedNode, Error> {
        let logical = self.job.logical_plan(&tables, samples)?;
        spilljoin_platform::return_freed_memory();
        // The inputs are read one after the other.
        let reading_under = |cap| {
            let mut scans = logical.scans();
            scans.try_fold(0, |most, (input, request)| {
                Ok(self.inputs[input].reading_bytes(request, cap)?.max(most))
            })
        };
        let reading_bytes = reading_under(self.cap)?;
        let sink = logical.output().sink_limits()?;
        let output_leaves = matches!(self.job.output, Some(Destination::Stdout | Destination::Caller));
        let mut resources = NodeResources {
            memory_cap: self.cap,
            most_memory: most_memory().max(self.cap),
            cores: self.node.cores(),
            open_file_limit: spilljoin_platform::open_file_limit(),
            can_restart: !self.is_piped() && !output_leaves,
            peak_memory: spilljoin_platform::peak_resident_bytes(),
            awaits_files: (0..self.inputs.len()).any(|input| self.awaits_files(input)),
            listing_bytes: self.inputs.iter().map(Input::listing_bytes).sum::<u64>()
                + logical.listing_bytes()
                + self.job.query.as_ref().map_or(0, |query| query.size.expression_bytes()),
            reading_bytes,
            advised_reading_bytes: reading_bytes,
            needs: Needs::of_job(&self.job, &logical),
            least_sink_bytes: sink.least,
            most_sink_bytes: sink.most,
        };
        if !resources.suffice(&self.job, self.node.count) {
            resources = resources.with_advised_reading(&self.job, self.node.count, reading_under)?;
        } else if self.node.index == 0 {
            self.note_methods(&logical, resources.reading_bytes);
        }
        Ok(PreparedNode {
            opened: self,
            tables,
            logical: Arc::new(logical),
            resources,
            counted_disk_bytes: 0.into(),
        })
    }
}

impl PreparedNode {
    /// How the inputs' rows become the result.
    pub fn logical_plan(&self) -> &LogicalPlan {
        &self.logical
    }

    /// A directory for scratch files.
    pub fn scratch_dir(&self) -> &Path {
        &self.opened.spill_dirs[0]
    }

    /// Where this process reads and writes.
    pub fn stores(&self) -> &Stores {
        &self.opened.stores
    }

    /// What the planner needs to know about this process.
    pub fn resources(&self) -> NodeResources {
        self.resources
    }

    /// Opens this node's share of an input that the first node has listed.
    pub fn open_files(&mut self, input: usize, catalog: &Catalog) -> Result<(), Error> {
        self.opened.open_files(input, catalog, &self.tables[input])
    }

    /// Runs this node's workers. `writer` gives each its output, unless rows are only counted.
    pub fn run(
        &self,
        terms: Terms,
        network: &Arc<Network>,
        dealing: Dealing,
        writer: impl Fn(usize) -> Option<Arc<dyn BlockWriter>>,
    ) -> Result<ProcessOutcome, Error> {
        self.run_workers(self.run_resources(terms, network, &dealing)?, dealing, writer)
    }

    pub(super) fn run_workers(
        &self,
        resources: RunResources,
        dealing: Dealing,
        writer: impl Fn(usize) -> Option<Arc<dyn BlockWriter>>,
    ) -> Result<ProcessOutcome, Error> {
        let (terms, resources) = (resources.plan.terms, Arc::new(resources));
        let control = &self.opened.control;
        let workers = terms.network.workers;

        let mut supplier = Supplier::new(&self.opened, &self.tables, &resources);
        dealing.first.into_iter().try_for_each(|deal| supplier.supply(deal))?;
        let (allocators, _) = Config::Process(workers).try_build().map_err(Error::Bug)?;
        tracing::info!(workers, stages = resources.plan.stages.len(), grants = ?terms.grants, cap = self.opened.cap, "planned");
        control.follow(Arc::clone(&resources.metrics));
        if self.opened.cap <= TIGHT_CAP {
            spilljoin_platform::release_code_pages();
        }

        let work = {
            let resources = Arc::clone(&resources);
            let writers: Vec<_> = (0..workers).map(writer).collect();
            move |timely: &mut timely::worker::Worker| {
                let worker = Worker::new(timely, Arc::clone(&resources), writers[timely.index()].clone());
                drive(timely, worker, run_stage)
            }
        };
        let (sender, results) = crossbeam_channel::unbounded();
        let report = move |index, outcomes| _ = sender.send(WorkerResult { index, outcomes });
        let outcome = threads::start(allocators, Default::default(), work, report).and_then(|threads| {
            let next_result = || loop {
                crossbeam_channel::select! {
                    recv(results) -> result => break result.map_err(|_| Error::Bug("it left no result".into())),
                    recv(dealing.deals) -> deal => supplier.supply(deal.map_err(|_| Error::Cancelled)?)?,
                }
            };
            let outcome = self.await_workers(&resources, next_result).inspect_err(|_| {
                // The first failure is the cause. The other workers only stop because of it.
                resources.cancellation.fail_attempt();
                let deadline = Instant::now() + GRACE;
                while results.recv_deadline(deadline).is_ok() {}
            });
            let have_ended = outcome.is_ok() || matches!(results.try_recv(), Err(TryRecvError::Disconnected));
            threads::release(threads, have_ended);
            outcome.map_err(|error| error.with_advice(workers))
        });
        if outcome.is_err() {
            resources.cancellation.fail_attempt();
        }
        control.set_progress(resources.metrics.progress());
        outcome
    }

    pub(super) fn run_resources(
        &self,
        terms: Terms,
        network: &Arc<Network>,
        dealing: &Dealing,
    ) -> Result<RunResources, Error> {
        let opened = &self.opened;
        let plan = PhysicalPlan::on_terms(&opened.job, &self.logical, terms);
        let quota = Arc::new(SpillQuota::new(opened.job.max_spill).sharing(opened.stores.disk_bytes()));
        let spooled: u64 = opened.inputs.iter().map(Input::spooled_bytes).sum();
        quota.take(spooled.saturating_sub(self.counted_disk_bytes.fetch_max(spooled, Relaxed)))?;
        let mut splits = vec![Vec::new(); plan.stages.len()];
        for (scan, input) in plan.inputs() {
            splits[scan.0].push(self.splits(input, &terms, dealing.asker(scan)));
        }
        Ok(RunResources {
            job: opened.job.clone(),
            logical: Arc::clone(&self.logical),
            shared: plan.stages.iter().map(|_| OnceLock::new()).collect(),
            stored: Vec::new(),
            network: Arc::clone(network),
            spill_dirs: opened.spill_dirs.clone(),
            cancellation: Cancellation::new(Arc::clone(&opened.control.cancelled)),
            metrics: Arc::new(self.metrics(&plan, &splits, &quota)),
            plan,
            splits,
            quota,
        })
    }

    /// This process's part of an input, unless another stage gives that.
    fn splits(
        &self,
        input: &InputPlan,
        terms: &Terms,
        ask: Option<impl Fn() + Send + Sync + 'static>,
    ) -> Vec<Arc<Splits>> {
        let Origin::Input(source) = input.origin else { return Vec::new() };
        // A node reads all of the files that only it sees.
        let reader = if self.opened.is_shared[source] { self.opened.node } else { Node::ALONE };
        let share = Share {
            slice: input.rows.portion(),
            process: Portion { index: reader.index, count: reader.count },
            workers: terms.network.workers,
            allowance: terms.grants.allowance(),
            limit: Allowance { row: terms.lowest.longest_row, pages: terms.grants.most_pages },
        };
        let (files, request) = (&self.opened.inputs[source], &input.reading.request);
        let splits = match ask {
            _ if input.is_read_in_order => files.splits_in_order(request, share),
            Some(ask) => vec![files.splits(request.clone(), share).on_demand(ask)],
            None => vec![files.splits(request.clone(), share)],
        };
        splits.into_iter().map(Arc::new).collect()
    }

    fn metrics(
        &self,
        plan: &PhysicalPlan,
        splits: &[Vec<Vec<Arc<Splits>>>],
        quota: &Arc<SpillQuota>,
    ) -> Metrics {
        let gauge = |(stage, position): ScanId| {
            let InputPlan { reading, rows, .. } = &plan.stages[stage].inputs[position];
            let bytes = reading.request.table.bytes_of(&reading.request.columns);
            InputGauge {
                splits: splits[stage][position].clone(),
                bytes: bytes.map(|bytes| bytes / (rows.parts() * self.opened.node.count) as u64),
            }
        };
        let last = plan.last_scan();
        let inputs = plan.inputs().map(|(scan, _)| scan);
        let others = inputs.filter(|&(stage, position)| {
            Some((stage, position)) != last && !splits[stage][position].is_empty()
        });
        let metrics =
            Metrics::new(Arc::clone(quota), plan.stages.len(), others.map(gauge).collect(), last.map(gauge));
        match plan.terms.slice {
            Some(slice) => {
                metrics.of_slice(slice.number, slice.slicing.slices(), self.opened.control.progress())
            }
            None => metrics,
        }
    }

    /// Waits for every worker's outcome, or for the first failure.
    fn await_workers(
        &self,
        resources: &RunResources,
        mut next_result: impl FnMut() -> Result<WorkerResult, Error>,
    ) -> Result<ProcessOutcome, Error> {
        let plan = &resources.plan;
        let mut stages = StageOutcome::all_idle(self.opened.node.index, plan);
        for _ in 0..plan.terms.network.workers {
            let result = next_result()?;
            for (stage, outcome) in stages.iter_mut().zip(result.outcomes?) {
                stage.workers[result.index] =
                    WorkerReport { process: self.opened.node.index, ..outcome.report };
                stage.stats.merge(outcome.stats);
            }
        }
        self.opened.pass_on_notes();
        let process = ProcessReport {
            host: None,
            memory_cap: self.opened.cap,
            peak_memory: spilljoin_platform::peak_resident_bytes(),
            peak_spill: resources.quota.peak(),
            row_limit: plan.terms.lowest.longest_row,
            busy_seconds: resources.metrics.busy_seconds() / plan.terms.network.workers as f64,
            is_slow: false,
            network_bytes_sent: 0,
        };
        Ok(ProcessOutcome { process, stages })
    }
}
