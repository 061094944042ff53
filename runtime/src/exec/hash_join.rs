//! The join stage: build, pool what is known of the build keys, probe, and join what was spilled.
//!
//! Each exchange is a timely dataflow of its own, which a worker creates only once it has left the one
//! before. So the probe side is held at its source until the build side's frontier has passed.

use spilljoin_codec::RuntimeFilter;
use spilljoin_hhj::{Building, Probing};

use super::consumers::{BuildConsumer, DistinctKeys, JoinConsumer, ProbeConsumer};
use super::context::WorkerContext;
use super::pump::{Pump, Pumped};
use super::shared_tables::{SharedTables, no_join};
use super::sink::ResultSink;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{BuildKeys, HotKey, Router};
use crate::plan::{JoinStage, Routing, Sharing};
use crate::report::WorkerOutcome;

/// What the probe scans need to know of the build keys.
struct PooledKeys {
    runtime_filter: RuntimeFilter,
    hot: Vec<HotKey>,
}

pub(super) fn run(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<(), Error> {
    context.enter(Phase::Building);
    let (building, build_keys) = build(join, context, sink, outcome)?;
    let probing = building.finish()?;
    outcome.report.timeline.built = context.seconds();

    context.enter(Phase::Probing);
    let probing = probe(join, probing, build_keys, context, sink, outcome)?;
    outcome.report.timeline.probed = context.seconds();

    context.enter(Phase::Finishing);
    outcome.report.join = probing.finish(sink)?;
    Ok(())
}

fn build(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<(Building, PooledKeys), Error> {
    let input = join.build_input();
    let returns = join.returns();
    let config = context.operator_config(input, join.routing, returns);
    let mut consumer = BuildConsumer::new(Building::new(config)?, context.loan, sink);
    consumer.distinct =
        join.drops_repeated_keys.then(|| DistinctKeys::new(context.resources.grants.side_table));
    let mut router = Router::for_build(&context.endpoint, join, context.seed());

    let pump = Pump { keys: join.filter_bytes.map(BuildKeys::new), ..Pump::new(input, returns, &mut router) };
    let Pumped { scan, hot_keys, pooled_keys, .. } = pump.run(context, &mut consumer)?;

    outcome.report.rows_in += consumer.rows();
    outcome.report.repeated_keys_dropped = consumer.distinct.as_ref().map_or(0, |distinct| distinct.dropped);
    outcome.add_scan(join.build, scan);
    Ok((consumer.into_join(), PooledKeys { runtime_filter: pooled_keys, hot: hot_keys }))
}

fn probe(
    join: &JoinStage,
    mut probing: Probing,
    build_keys: PooledKeys,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<Probing, Error> {
    let PooledKeys { runtime_filter, hot: hot_build_keys } = build_keys;
    let side_table_bytes = context.resources.grants.side_table;
    let slots = &context.resources.joins[..];
    let slot = &slots[context.endpoint.index() % slots.len()];
    // The rows of a key that was spread are in every table, and a probe row looks in one.
    let sharing = join.sharing.filter(|_| hot_build_keys.is_empty());
    if sharing.is_some() {
        probing.share(sink);
    }
    slot.replace(Some(probing));
    let tables = match sharing {
        None => None,
        Some(Sharing::OwnTable) => SharedTables::new(std::slice::from_ref(slot), |_| true),
        Some(Sharing::AllTables { with_repeated_keys }) => {
            context.endpoint.barrier()?;
            SharedTables::new(slots, |table| with_repeated_keys || !table.has_repeated_keys())
        }
    };
    if !hot_build_keys.is_empty() {
        sink.set_aside(join, join.build.other(), context);
    }
    let mut consumer = ProbeConsumer::new(join, slot, context, sink);
    let mut router =
        Router::for_probe(&context.endpoint, join, context.seed(), &hot_build_keys, side_table_bytes);

    let pump = Pump { runtime_filter, tables, ..Pump::new(join.probe_input(), join.returns(), &mut router) };
    let Pumped { scan, probed_in_place, held_in_columns, hot_keys, .. } = pump.run(context, &mut consumer)?;

    // Each hot key is counted by its owner alone.
    let owned = hot_build_keys.iter().chain(&hot_keys).filter(|key| router.owns(key.hash));
    outcome.report.hot_keys = owned.count() as u64;
    outcome.report.rows_in += consumer.rows() + probed_in_place;
    outcome.report.rows_probed_in_place = probed_in_place;
    outcome.report.rows_held_in_columns = held_in_columns;
    outcome.add_scan(join.build.other(), scan);
    if join.routing == Routing::Broadcast || !hot_keys.is_empty() {
        consumer.sink().set_aside(join, join.build, context);
    }
    consumer.finish()?;
    slot.replace(None).ok_or_else(no_join)
}
