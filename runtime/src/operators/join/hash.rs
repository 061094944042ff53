//! The hash join's phases: build, pool what is known of the build keys, probe, and join what was spilled.

use std::sync::Arc;

use spilljoin_frames::{Row, RowBuffer};
use spilljoin_hhj::{Building, HotKeys};
use spilljoin_join::JoinPlan;

use super::JoinRun;
use super::distinct_rows::DistinctRows;
use super::shared_tables::{OwnTable, SharedTables};
use super::side::{Pass, Passed};
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{Consumer, Content, Router};
use crate::pipeline::{Held, Input, Spillable, Task};
use crate::plan::{Routing, Sharing, frame_cost};

/// While it probes, a worker gives one part in so many of its side table to the rows that it has lately seen.
const RECENT_ROW_PARTS: u64 = 4;

pub(super) fn join<'a>(run: &JoinRun<'a>, input: Input<'a>) -> Result<(), Error> {
    let JoinRun { task, stage, .. } = *run;
    let (building, built) = build(run, input)?;
    let (input, plan) = run.open_probe_side(&built.build_keys)?;
    building.settle(task)?;
    let (memory, building) = building.into_parts(task)?;
    let mut probing = building.finish()?;
    // The rows of a key that was spread are in every table, and a probe row looks in one.
    let sharing = stage.sharing.filter(|_| built.hot_keys.is_empty());
    if sharing.is_some() {
        probing.share(&mut *run.sink.borrow_mut());
    }
    let (own, probers) = OwnTable::publish(run, probing);
    let slots = &run.shared.slots;
    let own_slot = own.index;
    let table = Held::within(task, own, memory);
    table.pin(task);
    let shared = match sharing {
        None => None,
        Some(Sharing::OwnTable) => SharedTables::new(&slots[own_slot..=own_slot], probers, true),
        Some(Sharing::AllTables { with_repeated_keys }) => {
            task.endpoint().barrier(task)?;
            SharedTables::new(slots, probers, with_repeated_keys)
        }
    };
    probe(run, (input, plan), &table, shared, built)?;

    if table.lock(task).has_spilled() {
        table.settle(task)?;
    }
    let (_memory, table) = table.into_parts(task)?;
    let probing = table.withdraw(&mut run.sink.borrow_mut())?;
    task.enter(Phase::Finishing);
    run.report(run.emit(|sink| Ok(probing.finish(sink)?))?);
    Ok(())
}

fn build<'a>(run: &JoinRun<'a>, input: Input<'a>) -> Result<(Held<Building>, Passed), Error> {
    let JoinRun { task, stage, .. } = *run;
    run.reserve_filters()?;
    let building = Held::greedy(task, stage.build_memory.unwrap_or(0), |budget| {
        Ok(Building::new(run.join_config(budget))?)
    })?;
    let mut distinct = DistinctRows::of(run, stage.build, task.plan().terms.grants.side_table);
    let mut insert = |rows: &[u8], count| {
        task.outcome().report.rows_in += count;
        insert_into(task, &building, distinct.as_mut().map_or(rows, |distinct| distinct.filter(rows)))
    };
    let mut router = Router::for_build(task.endpoint(), stage, task.worker.seed());
    let built = Pass::of_build_side(run, &mut router).run(input, &mut insert)?;
    task.outcome().report.repeated_keys_dropped = distinct.map_or(0, |distinct| distinct.dropped);
    Ok((building, built))
}

pub(super) fn insert_into(task: &Task, building: &Held<Building>, rows: &[u8]) -> Result<(), Error> {
    // A row's place in the table is at most as large as the row.
    Ok(building.with_room(task, 2 * rows.len())?.insert(rows)?)
}

fn probe<'a>(
    run: &JoinRun<'a>,
    (input, plan): (Input<'a>, Arc<JoinPlan>),
    table: &Held<OwnTable>,
    mut shared: Option<SharedTables>,
    built: Passed,
) -> Result<(), Error> {
    let JoinRun { task, stage, .. } = *run;
    let side = stage.build.other();
    if !built.hot_keys.is_empty() {
        run.sink.borrow_mut().set_aside(side);
    }
    // The recent rows take a part of the room for the partners of hot keys.
    let side_table = task.plan().terms.grants.side_table;
    let distinct = DistinctRows::of(run, side, side_table / RECENT_ROW_PARTS);
    let side_table = side_table - distinct.as_ref().map_or(0, |_| side_table / RECENT_ROW_PARTS);
    let mut consumer =
        ProbeConsumer { run, table, partners: HotKeys::new(stage.returns(), stage.build), distinct };
    let mut router =
        Router::for_probe(task.endpoint(), stage, task.worker.seed(), &built.hot_keys, side_table);
    let tables = shared.as_mut().map(|shared| shared as _);
    let probed =
        Pass::of_probe_side(run, &mut router, plan, built.build_keys, tables).run(input, &mut consumer)?;
    // Each hot key is counted by its owner alone.
    let owned = built.hot_keys.iter().chain(&probed.hot_keys).filter(|key| router.owns(key.hash));
    task.outcome().report.hot_keys = owned.count() as u64;
    task.outcome().report.repeated_keys_dropped += consumer.distinct.map_or(0, |distinct| distinct.dropped);
    if stage.routing == Routing::Broadcast || !probed.hot_keys.is_empty() {
        run.sink.borrow_mut().set_aside(stage.build);
    }
    run.emit(|sink| Ok(consumer.partners.finish(sink)?))
}

struct ProbeConsumer<'r, 'a> {
    run: &'r JoinRun<'a>,
    table: &'r Held<OwnTable>,
    /// The build rows of each hot probe key.
    partners: HotKeys,
    distinct: Option<DistinctRows>,
}

impl Consumer for ProbeConsumer<'_, '_> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        let task = self.run.task;
        task.outcome().report.rows_in += count;
        let rows = self.distinct.as_mut().map_or(rows, |distinct| distinct.filter(rows));
        self.run.emit(|sink| match content {
            Content::HotRows => Ok(self.partners.probe(rows, sink)?),
            _ => self.table.lock(task).change(task, |join| join.probe(rows, sink)),
        })
    }

    fn partners(&mut self, key: Row, limit: usize) -> Result<Option<RowBuffer>, Error> {
        self.table.lock(self.run.task).change(self.run.task, |join| join.partners(key, limit))
    }

    fn add_partners(&mut self, key: &[u8], partners: &[u8]) {
        self.partners.insert(key, partners);
    }
}

impl Spillable for Building {
    const IS_MAPPED: bool = true;

    fn needed_bytes(&self) -> u64 {
        self.frames_needed() as u64 * frame_cost(self.frame_size() as u64)
    }

    fn least_bytes(&self) -> u64 {
        self.least_frames() as u64 * frame_cost(self.frame_size() as u64)
    }

    fn has_spilled(&self) -> bool {
        self.has_spilled()
    }

    fn set_budget(&mut self, task: &Task, bytes: u64) -> Result<(), Error> {
        Ok(self.resize(JoinRun::frames_in(task, bytes))?)
    }
}
