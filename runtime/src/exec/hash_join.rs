//! The hash join's stage: build, pool what is known of the build keys, probe, and join what was spilled.
//!
//! Each exchange is a timely dataflow of its own, which a worker creates only once it has left the one
//! before. So the probe side is held at its source until the build side's frontier has passed.

use spilljoin_codec::RuntimeFilter;
use spilljoin_frames::Side;
use spilljoin_hhj::Building;

use super::consumers::{BuildConsumer, JoinConsumer, ProbeConsumer};
use super::context::WorkerContext;
use super::distinct_rows::DistinctRows;
use super::join::JoinRun;
use super::pump::{Pass, Pump, Pumped};
use super::shared_tables::{JoinSlot, SharedTables};
use crate::error::Error;
use crate::exchange::{BuildKeys, HotKey, Router};
use crate::plan::{JoinStage, Routing, Sharing};

/// While it probes, a worker gives one part in so many of its side table to the rows that it has lately seen.
const RECENT_ROW_PARTS: u64 = 4;

/// One worker's table, and what the probe side needs to know of all workers' build keys.
pub(super) struct HashTable<'a> {
    slot: &'a JoinSlot,
    /// Present if probe rows can be joined where they are.
    shared: Option<SharedTables<'a>>,
    runtime_filter: RuntimeFilter,
    hot_keys: Vec<HotKey>,
}

impl<'a> HashTable<'a> {
    pub fn build(run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<Self, Error> {
        let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
        let mut consumer =
            BuildConsumer::new(Building::new(context.join_config(join))?, join.id, context, sink);
        consumer.distinct =
            distinct_rows(join, join.build, &pass, context, context.resources.grants.side_table);
        let mut router = Router::for_build(context.endpoint(), join, context.seed());
        let pump = Pump {
            keys: join.filter_bytes.map(|bytes| BuildKeys::new(&pass.plan, bytes, context.plan.hasher())),
            ..Pump::new(pass, join.returns(), &mut router)
        };
        let Pumped { scan, hot_keys, pooled_keys, .. } = pump.run(context, &mut consumer)?;
        outcome.report.rows_in += consumer.rows();
        outcome.report.repeated_keys_dropped =
            consumer.distinct.as_ref().map_or(0, |distinct| distinct.dropped);
        outcome.add_scan(join.build, scan);
        context.key_filters.borrow_mut()[join.id] = Some(pooled_keys.clone());
        let mut probing = consumer.into_join().finish()?;
        if context.frames.are_divided() {
            context.frames.keep(join.id, probing.frames_needed());
            probing.shrink(context.frames_of(join.id), context.plan.hasher(), sink)?;
        }
        // The rows of a key that was spread are in every table, and a probe row looks in one.
        let sharing = join.sharing.filter(|_| hot_keys.is_empty());
        if sharing.is_some() {
            probing.share(sink);
        }
        let slots = &context.resources.joins[join.id][..];
        let slot = &slots[context.endpoint().index() % slots.len()];
        let probers = slots.iter().map(|_| probing.prober()).collect();
        slot.fill(probing);
        let shared = match sharing {
            None => None,
            Some(Sharing::OwnTable) => SharedTables::new(std::slice::from_ref(slot), probers, true),
            Some(Sharing::AllTables { with_repeated_keys }) => {
                context.endpoint().barrier()?;
                SharedTables::new(slots, probers, with_repeated_keys)
            }
        };
        Ok(Self { slot, shared, runtime_filter: pooled_keys, hot_keys })
    }

    pub fn probe(self, run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<(), Error> {
        let Self { slot, shared: tables, runtime_filter, hot_keys: hot_build_keys } = self;
        let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
        if !hot_build_keys.is_empty() {
            sink.set_aside(join, join.build.other());
        }
        let mut consumer = ProbeConsumer::new(join, slot, context, sink);
        // The recent rows take a part of the room for the partners of hot keys.
        let mut side_table_bytes = context.resources.grants.side_table;
        let recent_bytes = side_table_bytes / RECENT_ROW_PARTS;
        consumer.distinct = distinct_rows(join, join.build.other(), &pass, context, recent_bytes);
        side_table_bytes -= consumer.distinct.as_ref().map_or(0, |_| recent_bytes);
        let mut router =
            Router::for_probe(context.endpoint(), join, context.seed(), &hot_build_keys, side_table_bytes);
        let pump = Pump { runtime_filter, tables, ..Pump::new(pass, join.returns(), &mut router) };
        let Pumped { scan, probed_in_place, held_in_columns, hot_keys, .. } =
            pump.run(context, &mut consumer)?;
        // Each hot key is counted by its owner alone.
        let owned = hot_build_keys.iter().chain(&hot_keys).filter(|key| router.owns(key.hash));
        outcome.report.hot_keys = owned.count() as u64;
        outcome.report.rows_in += consumer.rows() + probed_in_place;
        outcome.report.repeated_keys_dropped +=
            consumer.distinct.as_ref().map_or(0, |distinct| distinct.dropped);
        outcome.report.rows_probed_in_place = probed_in_place;
        outcome.report.rows_held_in_columns = held_in_columns;
        outcome.add_scan(join.build.other(), scan);
        if join.routing == Routing::Broadcast || !hot_keys.is_empty() {
            consumer.sink().set_aside(join, join.build);
        }
        consumer.finish()?;
        let probing = slot.empty()?;
        run.start_finishing();
        run.outcome.report.join = run.sink.while_wanted(|sink| Ok(probing.finish(sink)?))?;
        Ok(())
    }
}

/// What drops the repeats among a side's rows, if the join has no use for them.
fn distinct_rows(
    join: &JoinStage,
    side: Side,
    pass: &Pass,
    context: &WorkerContext,
    bytes: u64,
) -> Option<DistinctRows> {
    (join.drops_repeated_keys && side == Side::Right)
        .then(|| DistinctRows::new(bytes, pass.plan.annex(side), context.plan.hasher()))
}
