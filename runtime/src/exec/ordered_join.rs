//! The stage of a range join or an as-of join: sort the build side, and search it for each probe row.

use std::sync::Arc;

use spilljoin_codec::RuntimeFilter;
use spilljoin_formats::Allowance;
use spilljoin_frames::Rows;
use spilljoin_hhj::{AsOf, OrderedBuilding, OrderedProbing, OrderedRule, Stash};

use super::consumers::JoinConsumer;
use super::context::WorkerContext;
use super::forward::forward;
use super::join::JoinRun;
use super::loan::Loan;
use super::pump::{Pass, Pump, Pumped};
use super::sink::ResultSink;
use crate::error::Error;
use crate::exchange::{BuildKeys, Consumer, Content, Destinations, Extent, Router, ValueSample};
use crate::plan::{JoinMethod, JoinStage, Routing, StageId};

/// One worker's sorted build rows, and what the probe side needs to know of all workers'.
pub(super) struct OrderedTable {
    probing: OrderedProbing,
    runtime_filter: RuntimeFilter,
    /// Where probe rows must go, if that depends on the build side.
    destinations: Option<Destinations>,
}

impl OrderedTable {
    pub fn build<'a>(run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<Self, Error> {
        let Built { building, pumped, destinations } = match run.stage.routing {
            Routing::Range => build_by_ranges(run, pass)?,
            _ => build(run, pass)?,
        };
        let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
        outcome.add_scan(join.build, pumped.scan);
        context.key_filters.borrow_mut()[join.id] = Some(pumped.pooled_keys.clone());
        let probing = building.finish(sink)?;
        spilljoin_platform::return_freed_memory();
        context.frames.keep(join.id, probing.frames_needed().max(context.resources.grants.least_frames));
        Ok(Self { probing, runtime_filter: pumped.pooled_keys, destinations })
    }

    pub fn probe<'a>(self, run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<(), Error> {
        let Self { probing, runtime_filter, destinations } = self;
        let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
        match join.routing {
            Routing::Broadcast => sink.set_aside(join, join.build),
            Routing::Range if join.method == JoinMethod::Range => sink.set_aside(join, join.build.other()),
            _ => {}
        }
        let mut router = match destinations {
            Some(destinations) => Router::to_destinations(context.endpoint(), destinations),
            None => Router::for_probe(context.endpoint(), join, context.seed(), &[], 0),
        };
        let rows_stay = join.sharing.is_some();
        let mut consumer = ProbeConsumer { join: probing, stage: join.id, context, sink, rows: 0, rows_stay };
        let pump = Pump { runtime_filter, ..Pump::new(pass, join.returns(), &mut router) };
        let pumped = pump.run(context, &mut consumer)?;
        outcome.report.rows_in += consumer.rows;
        outcome.report.rows_probed_in_place = pumped.probed_in_place;
        outcome.report.rows_held_in_columns = pumped.held_in_columns;
        outcome.add_scan(join.build.other(), pumped.scan);
        let probing = consumer.join;
        run.start_finishing();
        run.outcome.report.join.add(run.sink.while_wanted(|sink| Ok(probing.finish(sink)?))?);
        Ok(())
    }
}

struct Built {
    building: OrderedBuilding,
    pumped: Pumped,
    destinations: Option<Destinations>,
}

fn build<'a>(run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<Built, Error> {
    let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
    let mut consumer = BuildConsumer::new(join, context, sink)?;
    let mut router = Router::for_build(context.endpoint(), join, context.seed());
    let pump = Pump {
        keys: join.filter_bytes.map(|bytes| BuildKeys::new(&pass.plan, bytes, context.plan.hasher())),
        ..Pump::new(pass, join.returns(), &mut router)
    };
    let pumped = pump.run(context, &mut consumer)?;
    outcome.report.rows_in += consumer.rows;
    Ok(Built { building: consumer.join, pumped, destinations: None })
}

/// No worker's range is known until every build row has been seen, so the rows wait where they were read.
fn build_by_ranges<'a>(run: &mut JoinRun<'a, '_>, pass: Pass<'a>) -> Result<Built, Error> {
    let JoinRun { stage: join, context, ref mut sink, ref mut outcome } = *run;
    let endpoint = context.endpoint();
    let (me, peers) = (endpoint.index(), endpoint.peers());
    let mut sampler = Sampler {
        stash: Stash::new(context.spill_config()),
        sample: ValueSample::new(peers),
        rng: fastrand::Rng::with_seed(context.seed()),
        loan: &context.loan,
        sink,
    };
    let mut router = Router::staying(endpoint);
    let pumped = Pump::new(pass, join.returns(), &mut router).run(context, &mut sampler)?;
    let Sampler { stash, sample, sink, .. } = sampler;
    let splitters = endpoint.combine(&sample, ValueSample::merge)?.splitters(peers);
    let mut consumer = BuildConsumer::new(join, context, sink)?;
    let stats = &mut outcome.report.join;
    let destinations = if join.method == JoinMethod::AsOf {
        forward(stash, splitters.clone().with_overlap(), endpoint, &mut consumer, stats)?;
        splitters.by_value()
    } else {
        consumer.extent = Some(Extent::empty(me));
        forward(stash, splitters.by_value(), endpoint, &mut consumer, stats)?;
        let own = Vec::from_iter(consumer.extent.take().filter(|_| consumer.rows > 0));
        Extent::overlapping(endpoint.combine(&own, |all, more| all.extend(more))?, me)
    };
    outcome.report.rows_in += consumer.rows;
    Ok(Built { building: consumer.join, pumped, destinations: Some(destinations) })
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
        self.loan.raise(wanted)
    }
}

impl<'s> JoinConsumer<'s> for Sampler<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.sink
    }
}

struct BuildConsumer<'a, 's> {
    join: OrderedBuilding,
    stage: StageId,
    context: &'a WorkerContext<'a>,
    sink: &'a mut ResultSink<'s>,
    rows: u64,
    /// Present if other workers need to know it.
    extent: Option<Extent>,
}

impl<'a, 's> BuildConsumer<'a, 's> {
    fn new(
        join: &JoinStage,
        context: &'a WorkerContext<'a>,
        sink: &'a mut ResultSink<'s>,
    ) -> Result<Self, Error> {
        let plan = &context.operator(join)?.plan;
        let rule = plan.as_of_distances().map_or(OrderedRule::Range, |distances| {
            OrderedRule::AsOf(AsOf {
                direction: join.direction,
                is_strict: join.is_strict,
                tolerance: distances.tolerance,
                distance: Arc::new(move |lesser, greater| distances.between(lesser, greater)),
            })
        });
        let building = OrderedBuilding::new(context.join_config(join), rule, plan.hashes_rows());
        Ok(Self { join: building, stage: join.id, context, sink, rows: 0, extent: None })
    }
}

impl Consumer for BuildConsumer<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        if let Some(extent) = &mut self.extent {
            Rows::new(rows).for_each(|row| extent.include(row));
        }
        Ok(self.join.insert(rows)?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.context.make_room(self.stage, wanted)?)?)
    }
}

impl<'s> JoinConsumer<'s> for BuildConsumer<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.sink
    }
}

struct ProbeConsumer<'a, 's> {
    join: OrderedProbing,
    stage: StageId,
    context: &'a WorkerContext<'a>,
    sink: &'a mut ResultSink<'s>,
    rows: u64,
    /// Whether this worker has every build row.
    rows_stay: bool,
}

impl Consumer for ProbeConsumer<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        self.sink.while_wanted(|sink| Ok(self.join.probe(rows, sink)?))
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        let frames = self.context.make_room(self.stage, wanted)?;
        self.sink.while_wanted(|sink| Ok(self.join.shrink(frames, sink)?))
    }

    fn serve_later_stages(&mut self) -> Result<bool, Error> {
        self.sink.serve_later_stages()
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
