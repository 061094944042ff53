//! A join stage, whatever its method: it is built when its pipeline is prepared, and probed when that runs.

use std::sync::Arc;

use spilljoin_codec::JoinPlan;
use spilljoin_expr::Expr;
use spilljoin_frames::Side;

use super::context::WorkerContext;
use super::hash_join::HashTable;
use super::ordered_join::OrderedTable;
use super::outlet::Outlet;
use super::pipeline::{Inlet, Prepared};
use super::pump::Pass;
use super::replicas;
use super::sink::ResultSink;
use crate::control::Phase;
use crate::error::Error;
use crate::plan::JoinStage;
use crate::report::WorkerOutcome;

/// One worker's part in one join.
pub(super) struct JoinRun<'a, 's> {
    pub stage: &'a JoinStage,
    pub context: &'a WorkerContext<'a>,
    pub sink: ResultSink<'s>,
    pub outcome: WorkerOutcome,
}

pub(super) struct BuiltJoin<'a> {
    run: JoinRun<'a, 'a>,
    table: Table<'a>,
    probe: Pass<'a>,
}

enum Table<'a> {
    Hash(HashTable<'a>),
    Ordered(Box<OrderedTable>),
}

impl<'a> BuiltJoin<'a> {
    pub fn new(stage: &'a JoinStage, context: &'a WorkerContext<'a>) -> Result<Box<Self>, Error> {
        let build = Pass::new(stage.build_input(), context)?;
        context.frames.grant(stage, context.plan);
        context.enter(stage.id, Phase::Building);
        let sink = ResultSink::new(stage, &build.plan, Outlet::new(stage, context)?, context);
        let mut run = JoinRun { stage, context, sink, outcome: WorkerOutcome::default() };
        run.outcome.report.timeline.validated = context.seconds();
        let table = match stage.method.sorts() {
            true => OrderedTable::build(&mut run, build).map(|table| Table::Ordered(Box::new(table))),
            false => HashTable::build(&mut run, build).map(Table::Hash),
        };
        let table = table.map_err(|error| run.sink.explain(error))?;
        let not_in = run.plan_for_not_in()?;
        run.outcome.report.bytes_sent = context.endpoint().take_bytes_sent();
        run.outcome.report.timeline.built = context.seconds();
        let feeder = Prepared::feeder(stage.probe_input(), context)?;
        let plan = not_in.map_or_else(|| context.resources.join_plan(stage.probe_input()), Ok)?;
        Ok(Box::new(Self { run, table, probe: Pass { input: stage.probe_input(), plan, feeder, level: 0 } }))
    }

    pub fn run(self, level: usize, next: Option<&mut dyn Inlet>) -> Result<(), Error> {
        let Self { run: JoinRun { stage, context, sink, outcome }, table, probe } = self;
        let mut run = JoinRun { stage, context, sink: sink.leading_to(next), outcome };
        context.enter(stage.id, Phase::Probing);
        if stage.has_alternatives {
            Side::BOTH.into_iter().for_each(|side| run.sink.set_aside(stage, side));
        }
        let probe = Pass { level, ..probe };
        let joined = match table {
            Table::Hash(table) => table.probe(&mut run, probe),
            Table::Ordered(table) => table.probe(&mut run, probe),
        };
        let settled = joined.and_then(|()| replicas::settle(&mut run, level));
        settled.map_err(|error| run.sink.explain(error))?;
        let JoinRun { sink, mut outcome, .. } = run;
        sink.finish(&mut outcome)?;
        context.frames.keep(stage.id, 0);
        context.key_filters.borrow_mut()[stage.id] = None;
        outcome.report.bytes_sent += context.endpoints[level].take_bytes_sent();
        outcome.report.timeline.finished = context.seconds();
        context.outcomes.borrow_mut()[stage.id] = outcome;
        Ok(())
    }
}

impl JoinRun<'_, '_> {
    /// Notes that the probe input has ended.
    pub fn start_finishing(&mut self) {
        self.outcome.report.timeline.probed = self.context.seconds();
        self.context.enter(self.stage.id, Phase::Finishing);
    }

    /// How the left rows of `not in` are read, now that all workers know what the right side has.
    fn plan_for_not_in(&self) -> Result<Option<Arc<JoinPlan>>, Error> {
        let Some(has_key) = &self.context.operator(self.stage)?.not_in else { return Ok(None) };
        let own = &self.outcome.stats.scans.right;
        let add = |all: &mut [u64; 2], more: [u64; 2]| *all = [all[0] + more[0], all[1] + more[1]];
        let test = match self.context.endpoint().combine(&[own.rows, own.dropped], add)? {
            [0, _] => return Ok(None),
            [_, 0] => has_key.clone(),
            _ => Expr::truth(false),
        };
        Ok(Some(Arc::new(
            self.context.resources.join_plan(self.stage.probe_input())?.with_filter(Side::Left, test),
        )))
    }
}
