//! Moves one side of a join from its input, through the exchange, to the workers that join its rows.

use std::sync::Arc;

use spilljoin_frames::{JoinKind, Returns, Side};
use spilljoin_hhj::emit_unmatched;
use spilljoin_join::{EncodedRows, JoinEncoder, JoinPlan, RuntimeFilter};
use spilljoin_scan::Batches;

use super::sink::ResultSink;
use super::{JoinRun, row_number};
use crate::error::Error;
use crate::exchange::{BuildKeys, Channel, Consumer, HotKey, Router};
use crate::pipeline::{Input, Reader, Task};
use crate::plan::{RowSelection, UniqueCheck};

/// Tables that have every build row, so that probe rows can be joined where they are read.
pub(super) trait InPlace {
    /// Keeps the tables as they are for one step, unless some rows have left them. Those never come back.
    fn lock(&mut self, task: &Task) -> Option<StepInPlace<'_>>;
}

/// Joins the rows whose keys one worker owns.
pub(super) type StepInPlace<'t> = Box<dyn FnMut(usize, &[u8], &mut ResultSink) -> Result<(), Error> + 't>;

/// One worker's pass over one input.
pub(super) struct Pass<'r, 'a> {
    run: &'r JoinRun<'a>,
    position: usize,
    side: Side,
    /// How the rows are encoded.
    plan: Arc<JoinPlan>,
    /// Says whether rows that can have no partner go to the output.
    returns: Returns,
    router: &'r mut Router,
    /// Rules out rows that can have no partner.
    known: RuntimeFilter,
    /// Gathers the keys that are read, for the scans of the other side.
    keys: Option<BuildKeys>,
    tables: Option<&'r mut (dyn InPlace + 'r)>,
}

/// What all workers have found out in a pass.
pub(super) struct Passed {
    /// The keys that were spread.
    pub hot_keys: Vec<HotKey>,
    pub build_keys: RuntimeFilter,
}

/// A pass whose channel is open.
struct Steps<'r, 'a, 'c, C> {
    pass: Pass<'r, 'a>,
    encoder: JoinEncoder,
    encoded: EncodedRows,
    channel: Channel<'a>,
    consumer: &'c mut C,
}

impl<'r, 'a> Pass<'r, 'a> {
    pub fn of_build_side(run: &'r JoinRun<'a>, router: &'r mut Router) -> Self {
        let (side, returns) = (run.stage.build, run.stage.returns());
        let plan = Arc::clone(&run.stage.plans[side]);
        let keys = run.stage.filter_bytes.map(|bytes| BuildKeys::new(&plan, bytes, run.task.plan().hasher));
        Self {
            run,
            position: side.position(),
            side,
            plan,
            returns,
            router,
            known: RuntimeFilter::default(),
            keys,
            tables: None,
        }
    }

    pub fn of_probe_side(
        run: &'r JoinRun<'a>,
        router: &'r mut Router,
        plan: Arc<JoinPlan>,
        known: RuntimeFilter,
        tables: Option<&'r mut (dyn InPlace + 'r)>,
    ) -> Self {
        let side = run.stage.build.other();
        Self {
            run,
            position: side.position(),
            side,
            plan,
            returns: run.stage.returns(),
            router,
            known,
            keys: None,
            tables,
        }
    }

    pub fn of_check(run: &'r JoinRun<'a>, router: &'r mut Router, check: &UniqueCheck) -> Self {
        let (plan, returns) = (Arc::clone(&check.plan), JoinKind::Inner.into());
        Self {
            run,
            position: check.input,
            side: check.side,
            plan,
            returns,
            router,
            known: RuntimeFilter::default(),
            keys: None,
            tables: None,
        }
    }

    /// Reads and routes rows, and consumes those that arrive meanwhile, until every worker has finished.
    pub fn run(mut self, mut input: Input<'a>, consumer: &mut impl Consumer) -> Result<Passed, Error> {
        let (task, position) = (self.run.task, self.position);
        let planned = &task.stage().inputs[position];
        let known = std::mem::take(&mut self.known);
        let mut encoder = JoinEncoder::new(
            &mut input.batches,
            Arc::clone(&self.plan),
            self.side,
            task.plan().hasher,
            known,
        )?;
        encoder.number_from(row_number::first_of(task.endpoint().index()));
        if let RowSelection::Keys(slice) = planned.rows {
            encoder.keep_slice(slice);
        }
        let is_joined = position == self.side.position();
        let is_build = self.side == self.run.stage.build;
        if task.job().details && is_joined {
            encoder.count_keys();
        }
        let mut steps = Steps {
            encoder,
            encoded: EncodedRows::new(self.router.lanes()),
            channel: task.endpoint().open(task, planned.estimated_bytes)?,
            consumer,

            pass: self,
        };
        // The scan's pages are freed before the wait for the others, and before the table is built.
        let scan = input.read_uncounted(&mut steps)?;
        let Steps { pass, encoder, encoded, mut channel, consumer, .. } = steps;
        drop(encoded);
        if is_joined {
            task.outcome().add_scan(position, encoder.finish(scan));
        }
        pass.router.flush(&mut channel, consumer)?;
        let build_keys =
            pass.keys.map(|keys| keys.pool(&mut channel, consumer)).transpose()?.unwrap_or_default();
        let hot_keys = channel.close(consumer)?;
        if is_build {
            spilljoin_platform::return_freed_memory();
        }

        Ok(Passed { hot_keys, build_keys })
    }
}

impl<C: Consumer> Reader for Steps<'_, '_, '_, C> {
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error> {
        let task = self.pass.run.task;
        let mut tables = self.pass.tables.take();
        let mut step = tables.as_mut().and_then(|tables| tables.lock(task));
        let announced_row = task.worker.announced_row.get() as usize;
        self.encoder.next(batches, step.as_ref().map(|_| announced_row), &mut self.encoded)?;
        // Making room may end the sharing, so rows that have no payloads are joined before it.
        if self.encoded.longest_row > announced_row && self.encoded.window.is_none() {
            drop(step);
            task.announce_row(self.encoded.longest_row, &mut self.channel, self.consumer)?;
            step = tables.as_mut().and_then(|tables| tables.lock(task));
        }
        self.pass_on(step)?;
        self.pass.tables = tables;
        while self.encoder.next_copies(&mut self.encoded) {
            task.announce_row(self.encoded.longest_row, &mut self.channel, self.consumer)?;
            self.pass_on(None)?;
        }
        Ok(())
    }

    fn serve(&mut self) -> Result<bool, Error> {
        self.channel.serve(self.consumer)
    }
}

impl<C: Consumer> Steps<'_, '_, '_, C> {
    /// Joins one step's rows here, or else sends them.
    fn pass_on(&mut self, step: Option<StepInPlace>) -> Result<(), Error> {
        let Self { pass: Pass { run, side, returns, router, keys, .. }, encoded, channel, consumer, .. } =
            self;
        keys.iter_mut().for_each(|keys| keys.add(encoded, &run.shared.keys_in_filters));
        let Some(mut step) = step else {
            run.emit(|sink| Ok(emit_unmatched(*returns, *side, encoded.unmatched.rows(), sink)?))?;
            router.route(encoded, channel, *consumer)?;
            return channel.tick(*consumer);
        };
        let recalled = encoded.entries.recalled_rows() as u64;
        let rows = encoded.hashes.len() as u64 + recalled;
        let mut outcome = run.task.outcome();
        outcome.report.rows_in += rows;
        outcome.report.rows_probed_in_place += rows;
        outcome.report.rows_paired_by_dictionary += recalled;
        outcome.report.rows_held_in_columns +=
            encoded.window.as_ref().map_or(0, |_| rows + encoded.unmatched.rows().count() as u64);
        drop(outcome);
        run.emit(|sink| {
            sink.start_step(encoded.window.take(), std::mem::take(&mut encoded.entries))?;
            emit_unmatched(*returns, *side, encoded.unmatched.rows(), sink)?;
            let mut lanes = encoded.partitions.iter().enumerate().filter(|(_, lane)| lane.count > 0);
            lanes.try_for_each(|(owner, lane)| step(owner, lane.rows.bytes(), sink))?;
            sink.end_step().map(|entries| encoded.entries = entries)
        })?;
        drop(step);
        run.task.announce_row(encoded.longest_row, channel, *consumer)?;
        router.tell_owners(encoded, channel, *consumer)?;
        channel.tick(*consumer)
    }
}
