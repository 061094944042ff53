//! What every worker does: build, agree on a filter and the hot keys, probe, and finish alone.
//!
//! Each phase is a timely dataflow of its own, which a worker creates only once it has left the one
//! before. So the probe side is held at its source until the build side's frontier has passed.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use spilljoin_formats::{Allowance, BlockWriter, Layout, Partners, Poll, Scan, Scanned, Seen, Sink, Splits};
use spilljoin_frames::{KeyHasher, Returns, Side, Sides};
use spilljoin_hhj::{Building, Config, Optimisation, SpillConfig, SpillQuota, emit_unmatched};
use timely::worker::Worker;

use crate::exchange::{BuildEnd, BuildKeys, Channel, End, ProbeEnd, Router};
use crate::loan::Loan;
use crate::outlet::Outlet;
use crate::plan::{Budget, Routing};
use crate::progress::Meter;
use crate::report::Findings;
use crate::{Control, Decision, Error, Job, Node, Phase, WorkerReport};

/// What the workers of one process share.
pub(crate) struct Shared {
    pub job: Job,
    pub node: Node,
    pub decision: Decision,
    pub budget: Budget,
    pub returns: Returns,
    pub layout: Arc<Layout>,
    pub splits: Sides<Arc<Splits>>,
    /// For a side whose keys must be unique: a second reading of it, of its keys alone.
    pub unique: Sides<Option<(Arc<Splits>, Arc<Layout>)>>,
    pub spill_dirs: Vec<PathBuf>,
    pub quota: Arc<SpillQuota>,
    pub control: Arc<Control>,
    pub meter: Arc<Meter>,
    pub build_keys: AtomicU64,
    pub failed: AtomicBool,
}

impl Shared {
    pub fn is_stopped(&self) -> bool {
        self.failed.load(Relaxed) || self.control.is_cancelled()
    }

    pub fn hasher(&self) -> KeyHasher {
        KeyHasher::new(self.decision.seed, self.job.hash_bits)
    }

    pub fn peers(&self) -> usize {
        self.decision.workers * self.node.count
    }
}

pub(crate) type Outcome = Result<(WorkerReport, Findings), Error>;

/// A worker that fails must never step again. Its peers then wait for it until they are told to stop.
pub(crate) fn run(shared: &Shared, timely: &mut Worker, writer: Option<Arc<dyn BlockWriter>>) -> Outcome {
    let sink = writer.map(|writer| Sink::new(&shared.layout, writer, shared.budget.sink)).transpose()?;
    let mut outlet = Outlet::new(shared, sink);
    let mut report = WorkerReport { process: shared.node.index, ..WorkerReport::default() };
    let announced = shared.decision.usual_row;
    let loan = &Loan::new(shared.budget, Allowance { row: announced, ..shared.budget.allowance });
    let mut phases = Phases { shared, timely, loan, announced, report: &mut report, seen: Sides::default() };
    phases.run(&mut outlet).map_err(|error| outlet.explain(error))?;
    let findings = Findings { seen: phases.seen, settled: outlet.settled };
    Ok((WorkerReport { rows_out: outlet.rows(), rows_alone: outlet.alone, ..report }, findings))
}

struct Phases<'a> {
    shared: &'a Shared,
    timely: &'a mut Worker,
    loan: &'a Loan,
    /// The longest row that every worker is known to have room for.
    announced: u64,
    report: &'a mut WorkerReport,
    seen: Sides<Seen>,
}

impl Phases<'_> {
    fn run(&mut self, outlet: &mut Outlet) -> Result<(), Error> {
        let (shared, started) = (self.shared, Instant::now());
        let build = shared.decision.build;
        Side::BOTH.into_iter().try_for_each(|side| self.validate(side, outlet))?;

        self.report.timeline.validated = started.elapsed().as_secs_f64();
        self.enter(Phase::Building);
        let mut end = BuildEnd::new(Building::new(self.config(build))?, self.loan, outlet);
        let mut router = Router::for_build(shared, self.timely.index(), shared.decision.routing);
        let uses_filter = shared.job.policies.uses(Optimisation::KeyFilter);
        let mut keys = BuildKeys::new(uses_filter.then_some(shared.decision.filter_bytes));
        let scan = self.scan(&shared.splits[build], &shared.layout, build, Partners::default())?;
        self.seen[build] =
            self.pump(scan, build, &mut router, &mut end, |rows| keys.add(rows, &shared.build_keys))?;

        let (partners, spread) =
            keys.pool(shared, self.timely, router.hot_keys(), &mut self.report.bytes_sent)?;
        drop(router);
        let (building, rows_in) = end.finish();
        let mut end = ProbeEnd::new(shared, building.finish()?, self.loan, outlet);
        self.report.timeline.built = started.elapsed().as_secs_f64();

        self.enter(Phase::Probing);
        let probe = build.other();
        let mut router = Router::for_probe(shared, self.timely.index(), &spread);
        let scan = self.scan(&shared.splits[probe], &shared.layout, probe, partners)?;
        self.seen[probe] = self.pump(scan, probe, &mut router, &mut end, |_| ())?;
        self.report.rows_scanned = Sides::from_fn(|side| self.seen[side].rows);
        self.report.rows_ruled_out = self.seen[probe].ruled_out;
        self.report.hot_keys =
            end.hot_keys() + spread.iter().filter(|&&hash| router.owns(hash)).count() as u64;
        self.report.timeline.probed = started.elapsed().as_secs_f64();

        self.enter(Phase::Finishing);
        let (probing, probed) = end.finish();
        self.report.rows_in = rows_in + probed;
        self.report.join = probing.finish(outlet)?;
        outlet.finish()?;
        self.report.timeline.finished = started.elapsed().as_secs_f64();
        Ok(())
    }

    fn enter(&self, phase: Phase) {
        tracing::info!(worker = self.timely.index(), "{phase}");
        self.shared.meter.enter(phase);
    }

    /// Fails if a side whose keys must be unique repeats one.
    fn validate(&mut self, side: Side, outlet: &mut Outlet) -> Result<(), Error> {
        let shared = self.shared;
        let (Some((splits, layout)), Some(rule)) = (&shared.unique[side], shared.job.validate) else {
            return Ok(());
        };
        self.enter(Phase::Validating);
        let mut end = BuildEnd::new(
            Building::new(Config { policies: Default::default(), ..self.config(side) })?,
            self.loan,
            outlet,
        );
        let mut router = Router::for_build(shared, self.timely.index(), Routing::Hash);
        self.pump(
            self.scan(splits, layout, side, Partners::default())?,
            side,
            &mut router,
            &mut end,
            |_| (),
        )?;
        if let Some(key) = end.finish().0.find_repeat(outlet)? {
            let key = String::from_utf8_lossy(&key).chars().take(200).collect();
            return Err(Error::RepeatedKey { rule, side, table: layout.table(side).name.clone(), key });
        }
        Ok(())
    }

    fn config(&self, build: Side) -> Config {
        let Shared { job, decision, spill_dirs, .. } = self.shared;
        let (index, peers) = (self.timely.index(), self.shared.peers());
        let share = if decision.routing == Routing::Broadcast { 1 } else { peers as u64 };
        Config {
            returns: self.shared.returns,
            build,
            frames: self.loan.frames(),
            frame_size: job.frame_size as usize,
            build_estimate: self.shared.layout.carried_bytes(build).map(|bytes| bytes / share),
            seed: decision.seed.wrapping_add(index as u64),
            policies: job.policies.clone(),
            spill: SpillConfig {
                dir: spill_dirs[index % spill_dirs.len()].clone(),
                quota: Arc::clone(&self.shared.quota),
                compression: job.spill_compression,
                direct_io: job.direct_io,
            },
        }
    }

    fn scan(
        &self,
        splits: &Arc<Splits>,
        layout: &Arc<Layout>,
        side: Side,
        partners: Partners,
    ) -> Result<Scan, Error> {
        let hasher = self.shared.hasher();
        let mut scan = Scan::new(Arc::clone(splits), Arc::clone(layout), side, hasher, partners)?;
        if self.shared.job.details {
            scan.count_keys();
        }
        Ok(scan)
    }

    /// Scans one side and routes its rows, joining those that arrive meanwhile, until all workers have.
    fn pump(
        &mut self,
        mut scan: Scan,
        side: Side,
        router: &mut Router,
        end: &mut impl End,
        mut inspect: impl FnMut(&Scanned),
    ) -> Result<Seen, Error> {
        let shared = self.shared;
        let (mut channel, mut scanned) = (
            Channel::open(shared, self.timely, shared.layout.carried_bytes(side)),
            Scanned::new(router.lanes()),
        );
        let mut read = 0;
        loop {
            scan.allow(self.loan.allowance());
            match scan.next(&mut scanned)? {
                Poll::Done => break,
                Poll::Needs(wanted) => end.make_room(wanted)?,
                Poll::Ready | Poll::Pending => {}
            }
            let longest = scanned.longest_row as u64;
            if longest > self.announced {
                // A little more, so that rows which grow slowly do not each stop all the workers.
                self.announced = (longest + longest / 8).min(shared.decision.longest_row);
                channel.announce_long_row(self.announced, end)?;
            }
            emit_unmatched(shared.returns, side, scanned.unmatched.rows(), end.output())?;
            inspect(&scanned);
            router.route(&mut scanned, &mut channel, end)?;
            channel.tick(end)?;
            shared
                .meter
                .rows_read
                .fetch_add(scan.rows_read() - std::mem::replace(&mut read, scan.rows_read()), Relaxed);
        }
        // The scan's pages are freed before the wait for the others, and before the table is built.
        let seen = scan.finish();
        router.flush(&mut channel, end)?;
        self.report.bytes_sent += channel.close(end)?;
        spilljoin_platform::return_freed_memory();
        Ok(seen)
    }
}
