//! The stage of a range join or an as-of join: sort the build side, and search it for each probe row.

use std::sync::Arc;

use spilljoin_expr::TextReading;
use spilljoin_formats::Allowance;
use spilljoin_frames::{OrderedKey, Rows};
use spilljoin_hhj::{AsOf, OrderedBuilding, OrderedProbing, OrderedRule, Stash};

use super::consumers::JoinConsumer;
use super::context::WorkerContext;
use super::forward::forward;
use super::loan::Loan;
use super::pump::{Pump, Pumped};
use super::sink::ResultSink;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{BuildKeys, Consumer, Content, Destinations, Extent, Router, ValueSample};
use crate::plan::{JoinMethod, JoinStage, Routing};
use crate::report::WorkerOutcome;

pub(super) fn run(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<(), Error> {
    context.enter(Phase::Building);
    let Built { building, pumped, destinations } = match join.routing {
        Routing::Range => build_by_ranges(join, context, sink, outcome)?,
        _ => build(join, context, sink, outcome)?,
    };
    let text_reading = agree_on_text(join, context, pumped.text_reading)?;
    outcome.add_scan(join.build, pumped.scan);
    let probing = building.finish(sink)?;
    spilljoin_platform::return_freed_memory();
    outcome.report.timeline.built = context.seconds();

    context.enter(Phase::Probing);
    match join.routing {
        Routing::Broadcast => sink.set_aside(join, join.build, context),
        Routing::Range if join.method == JoinMethod::Range => {
            sink.set_aside(join, join.build.other(), context)
        }
        _ => {}
    }
    let mut router = match destinations {
        Some(destinations) => Router::to_destinations(&context.endpoint, destinations),
        None => Router::for_probe(&context.endpoint, join, context.seed(), &[], 0),
    };
    let rows_stay = join.sharing.is_some();
    let mut consumer = ProbeConsumer { join: probing, loan: context.loan, sink, rows: 0, rows_stay };
    let pump = Pump {
        runtime_filter: pumped.pooled_keys,
        text_reading,
        ..Pump::new(join.probe_input(), join.returns(), &mut router)
    };
    let pumped = pump.run(context, &mut consumer)?;
    outcome.report.rows_in += consumer.rows;
    outcome.report.rows_probed_in_place = pumped.probed_in_place;
    outcome.report.rows_held_in_columns = pumped.held_in_columns;
    outcome.add_scan(join.build.other(), pumped.scan);
    outcome.report.timeline.probed = context.seconds();

    context.enter(Phase::Finishing);
    outcome.report.join.add(consumer.join.finish(consumer.sink)?);
    Ok(())
}

struct Built {
    building: OrderedBuilding,
    pumped: Pumped,
    /// Where probe rows must go, if that depends on the build side.
    destinations: Option<Destinations>,
}

fn build(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<Built, Error> {
    let mut consumer = BuildConsumer::new(join, context, sink);
    let mut router = Router::for_build(&context.endpoint, join, context.seed());
    let pump = Pump {
        keys: join.filter_bytes.map(BuildKeys::new),
        ..Pump::new(join.build_input(), join.returns(), &mut router)
    };
    let pumped = pump.run(context, &mut consumer)?;
    outcome.report.rows_in += consumer.rows;
    Ok(Built { building: consumer.join, pumped, destinations: None })
}

/// No worker's range is known until every build row has been seen, so the rows wait where they were read.
fn build_by_ranges(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<Built, Error> {
    let (me, peers) = (context.endpoint.index(), context.endpoint.peers());
    let mut sampler = Sampler {
        stash: Stash::new(context.spill_config()),
        sample: ValueSample::new(peers),
        rng: fastrand::Rng::with_seed(context.seed()),
        loan: context.loan,
        sink,
    };
    let mut router = Router::staying(&context.endpoint);
    let pumped = Pump::new(join.build_input(), join.returns(), &mut router).run(context, &mut sampler)?;
    let Sampler { stash, sample, sink, .. } = sampler;
    let splitters = context.endpoint.combine(&sample, ValueSample::merge)?.splitters(peers);

    let mut consumer = BuildConsumer::new(join, context, sink);
    let stats = &mut outcome.report.join;
    let destinations = if join.method == JoinMethod::AsOf {
        forward(stash, splitters.clone().with_overlap(), context, &mut consumer, stats)?;
        splitters.by_value()
    } else {
        consumer.extent = Some(Extent { worker: me, start: i128::MAX, reach: i128::MIN });
        forward(stash, splitters.by_value(), context, &mut consumer, stats)?;
        let own = Vec::from_iter(consumer.extent.filter(|_| consumer.rows > 0));
        Extent::overlapping(context.endpoint.combine(&own, |all, more| all.extend(more))?, me)
    };
    outcome.report.rows_in += consumer.rows;
    Ok(Built { building: consumer.join, pumped, destinations: Some(destinations) })
}

/// What the text of the right side's as-of column is, if it is text. Every worker must have found the same.
fn agree_on_text(
    join: &JoinStage,
    context: &mut WorkerContext,
    own: Option<TextReading>,
) -> Result<Option<TextReading>, Error> {
    if join.method != JoinMethod::AsOf {
        return Ok(None);
    }
    let found = TextReading::ALL.map(|reading| Some(reading) == own);
    let found = context
        .endpoint
        .combine(&found, |all, more| all.iter_mut().zip(more).for_each(|(all, more)| *all |= more))?;
    let mut readings =
        TextReading::ALL.into_iter().zip(found).filter_map(|(reading, is_found)| is_found.then_some(reading));
    match (readings.next(), readings.next()) {
        (Some(one), Some(other)) => Err(Error::MixedAsOf {
            table: context.resources.join_plan.table(join.build).name.clone(),
            kinds: [one, other].map(TextReading::description),
        }),
        (only, _) => Ok(only),
    }
}

struct Sampler<'a, 's> {
    stash: Stash,
    sample: ValueSample,
    rng: fastrand::Rng,
    loan: &'a Loan,
    sink: &'a mut ResultSink<'s>,
}

impl Consumer for Sampler<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], _: u64) -> Result<(), Error> {
        Rows::new(rows).for_each(|row| self.sample.offer(self.rng.u64(..), row));
        Ok(self.stash.push(rows)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        self.loan.raise(wanted).map(drop)
    }
}

impl<'s> JoinConsumer<'s> for Sampler<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.sink
    }
}

struct BuildConsumer<'a, 's> {
    join: OrderedBuilding,
    loan: &'a Loan,
    sink: &'a mut ResultSink<'s>,
    rows: u64,
    /// Present if other workers need to know it.
    extent: Option<Extent>,
}

impl<'a, 's> BuildConsumer<'a, 's> {
    fn new<'c: 'a>(join: &JoinStage, context: &WorkerContext<'c>, sink: &'a mut ResultSink<'s>) -> Self {
        let rule = context.resources.join_plan.as_of_distances().map_or(OrderedRule::Range, |distances| {
            OrderedRule::AsOf(AsOf {
                direction: join.direction,
                is_strict: join.is_strict,
                tolerance: distances.tolerance,
                distance: Arc::new(move |lesser, greater| distances.between(lesser, greater)),
            })
        });
        let config = context.operator_config(join.build_input(), join.routing, join.returns());
        let join = OrderedBuilding::new(config, rule, context.resources.join_plan.has_keys());
        Self { join, loan: context.loan, sink, rows: 0, extent: None }
    }
}

impl Consumer for BuildConsumer<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        if let Some(extent) = &mut self.extent {
            for key in Rows::new(rows).map(|row| OrderedKey::read(row.key())) {
                extent.start = extent.start.min(key.first);
                extent.reach = extent.reach.max(key.second);
            }
        }
        Ok(self.join.insert(rows)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?)?)
    }
}

impl<'s> JoinConsumer<'s> for BuildConsumer<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.sink
    }
}

struct ProbeConsumer<'a, 's> {
    join: OrderedProbing,
    loan: &'a Loan,
    sink: &'a mut ResultSink<'s>,
    rows: u64,
    /// Whether this worker has every build row.
    rows_stay: bool,
}

impl Consumer for ProbeConsumer<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        Ok(self.join.probe(rows, self.sink)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.loan.raise(wanted)?, self.sink)?)
    }
}

impl<'s> JoinConsumer<'s> for ProbeConsumer<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.sink
    }

    fn joins_in_place(&self) -> bool {
        self.rows_stay && self.join.is_resident()
    }
}
