//! The phases of a range join or an as-of join: sort the build side, and search it for each probe row.

use std::sync::Arc;

use spilljoin_frames::Rows;
use spilljoin_hhj::{AsOf, OrderedBuilding, OrderedProbing, OrderedRule};
use spilljoin_spill::Stash;

use super::JoinRun;
use super::forward::forward;
use super::hot_rows::{Dividing, HotRows};
use super::side::{InPlace, Pass, Passed, StepInPlace};
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{Destinations, Extent, Router, ValueSample};
use crate::pipeline::{Held, Input, Spillable, Task};
use crate::plan::{JoinMethod, Routing, frame_cost};

pub(super) fn join<'a>(run: &JoinRun<'a>, input: Input<'a>) -> Result<(), Error> {
    let JoinRun { task, stage, .. } = *run;
    run.reserve_filters()?;
    let building = start(run)?;
    let mut hot = HotRows::new(task);
    let (built, destinations) = if stage.routing == Routing::Range {
        build_by_ranges(run, input, inserting(task, &building))
            .map(|(built, ranges)| (built, Some(ranges)))?
    } else {
        let mut router = Router::for_build(task.endpoint(), stage, task.worker.seed());
        let mut insert =
            Dividing { hot: |rows: &[u8]| Ok(hot.add_build_rows(rows)?), usual: inserting(task, &building) };
        (Pass::of_build_side(run, &mut router).run(input, &mut insert)?, None)
    };
    let table = sorted(run, building)?;

    let (input, plan) = run.open_probe_side(&built.build_keys)?;
    table.settle(task)?;
    match stage.routing {
        Routing::Broadcast => run.sink.borrow_mut().set_aside(stage.build),
        Routing::Range if stage.method == JoinMethod::Range => {
            run.sink.borrow_mut().set_aside(stage.build.other())
        }
        _ => {}
    }
    let mut router = match destinations {
        Some(destinations) => Router::to_destinations(task.endpoint(), destinations),
        None => Router::for_probe(task.endpoint(), stage, task.worker.seed(), &built.hot_keys, 0),
    };
    let mut probe = Dividing { hot: |rows: &[u8]| hot.add_probe_rows(rows), usual: probing(run, &table) };
    let mut whole_table = &table;
    let tables = stage.sharing.map(|_| &mut whole_table as _);
    let probed =
        Pass::of_probe_side(run, &mut router, plan, built.build_keys, tables).run(input, &mut probe)?;
    drop(probe);

    task.enter(Phase::Finishing);
    if built.hot_keys.is_empty() && probed.hot_keys.is_empty() {
        return finish(run, table);
    }
    hot.add_from_table(task, &mut table.lock(task), built.hot_keys.iter().chain(&probed.hot_keys))?;
    run.sink.borrow_mut().set_aside(stage.build);
    finish(run, table)?;
    join_hot_rows(run, hot)
}

/// Every worker must call this, once the first round has given up its memory.
fn join_hot_rows(run: &JoinRun, hot: HotRows) -> Result<(), Error> {
    let task = run.task;
    let [(build_rows, to_all_in_need), (probe_rows, by_value)] = hot.divide(task, run.stage)?;
    let building = start(run)?;
    forward(task, build_rows, to_all_in_need, inserting(task, &building))?;
    let table = sorted(run, building)?;
    table.settle(task)?;
    forward(task, probe_rows, by_value, probing(run, &table))?;
    finish(run, table)
}

fn start(run: &JoinRun) -> Result<Held<OrderedBuilding>, Error> {
    Held::greedy(run.task, u64::MAX, |budget| Ok(empty_join(run, budget)))
}

fn inserting(task: &Task, building: &Held<OrderedBuilding>) -> impl FnMut(&[u8], u64) -> Result<(), Error> {
    |rows, count| {
        task.outcome().report.rows_in += count;
        Ok(building.lock(task).insert(rows)?)
    }
}

fn sorted(run: &JoinRun, building: Held<OrderedBuilding>) -> Result<Held<OrderedProbing>, Error> {
    let task = run.task;
    let (memory, building) = building.into_parts(task)?;
    // Once no rows are wanted, this may be cut short. An empty table then stands in, since the channels must still close.
    let table = run.emit(|sink| Ok(Some(building.finish(sink)?)))?;
    let table = table.map_or_else(
        || empty_join(run, task.plan().terms.grants.least).finish(&mut *run.sink.borrow_mut()),
        Ok,
    )?;
    spilljoin_platform::return_freed_memory();
    Ok(Held::within(task, table, memory))
}

fn probing(run: &JoinRun, table: &Held<OrderedProbing>) -> impl FnMut(&[u8], u64) -> Result<(), Error> {
    |rows, count| {
        run.task.outcome().report.rows_in += count;
        run.emit(|sink| Ok(table.lock(run.task).probe(rows, sink)?))
    }
}

fn finish(run: &JoinRun, table: Held<OrderedProbing>) -> Result<(), Error> {
    let (_memory, table) = table.into_parts(run.task)?;
    run.report(run.emit(|sink| Ok(table.finish(sink)?))?);
    Ok(())
}

fn empty_join(run: &JoinRun, budget: u64) -> OrderedBuilding {
    let operator = run.operator;
    let rule = operator.plan.as_of_distances().map_or(OrderedRule::Range, |distances| {
        OrderedRule::AsOf(AsOf {
            direction: operator.direction,
            is_strict: operator.is_strict,
            tolerance: distances.tolerance,
            distance: Arc::new(move |lesser, greater| distances.between(lesser, greater)),
        })
    });
    OrderedBuilding::new(run.join_config(budget), rule, operator.plan.hashes_rows())
}

/// No worker's range is known until every build row has been seen, so the rows wait where they were read. Also gives
/// where probe rows must then go.
fn build_by_ranges<'a>(
    run: &JoinRun<'a>,
    input: Input<'a>,
    mut insert: impl FnMut(&[u8], u64) -> Result<(), Error>,
) -> Result<(Passed, Destinations), Error> {
    let (task, endpoint) = (run.task, run.task.endpoint());
    let (me, peers) = (endpoint.index(), endpoint.peers());
    let mut stash = Stash::new(task.worker.spill_config());
    let mut sample = ValueSample::new(peers);
    let mut rng = fastrand::Rng::with_seed(task.worker.seed());
    let mut set_aside = |rows: &[u8], _| {
        Rows::new(rows).for_each(|row| sample.offer_row(rng.u64(..), row));
        Ok(stash.push(rows)?)
    };
    let built = Pass::of_build_side(run, &mut Router::staying(endpoint)).run(input, &mut set_aside)?;
    let splitters = endpoint.combine(task, &sample, ValueSample::merge)?.splitters(peers);
    if run.stage.method == JoinMethod::AsOf {
        forward(task, stash, splitters.clone().with_overlap(), insert)?;
        return Ok((built, splitters.by_value()));
    }
    let mut extent = None;
    forward(task, stash, splitters.by_value(), |rows: &[u8], count| {
        Rows::new(rows).for_each(|row| extent.get_or_insert_with(|| Extent::empty(me)).include(row));
        insert(rows, count)
    })?;
    let extents = endpoint.combine(task, &Vec::from_iter(extent), |all, more| all.extend(more))?;
    Ok((built, Extent::overlapping(extents, me)))
}

/// A worker that has every build row.
impl InPlace for &Held<OrderedProbing> {
    fn lock(&mut self, task: &Task) -> Option<StepInPlace<'_>> {
        let mut table = Some(Held::lock(self, task)).filter(|table| table.is_resident())?;
        Some(Box::new(move |_, rows, sink| Ok(table.probe(rows, sink)?)))
    }
}

impl Spillable for OrderedBuilding {
    fn needed_bytes(&self) -> u64 {
        self.budget() as u64 * frame_cost(self.frame_size() as u64)
    }

    fn has_spilled(&self) -> bool {
        false
    }

    fn set_budget(&mut self, task: &Task, bytes: u64) -> Result<(), Error> {
        Ok(self.resize(JoinRun::frames_in(task, bytes))?)
    }
}

impl Spillable for OrderedProbing {
    fn needed_bytes(&self) -> u64 {
        self.frames_needed() as u64 * frame_cost(self.frame_size() as u64)
    }

    fn has_spilled(&self) -> bool {
        !self.is_resident()
    }

    /// Its blocks have been cut, so it has no use for a higher budget.
    fn set_budget(&mut self, task: &Task, bytes: u64) -> Result<(), Error> {
        let frames = JoinRun::frames_in(task, bytes);
        if frames < self.budget() { Ok(self.shrink(frames)?) } else { Ok(()) }
    }
}
