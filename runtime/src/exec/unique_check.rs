//! The stage behind `--validate`. Each key goes to its owner, which looks for one that it got twice.

use spilljoin_frames::JoinKind;
use spilljoin_hhj::{Building, Policies};

use super::consumers::BuildConsumer;
use super::context::WorkerContext;
use super::outlet::Outlet;
use super::pump::{Pass, Pump};
use super::sink::ResultSink;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::Router;
use crate::plan::{Routing, UniqueCheck};

/// The most characters of a repeated key that the error shows.
const SHOWN_KEY_CHARS: usize = 200;

pub(super) fn run<'a>(check: &UniqueCheck, context: &'a WorkerContext<'a>) -> Result<(), Error> {
    let join = context.plan.final_join()?;
    let pass = Pass::new(check.input, context)?;
    let side = context.plan.inputs[check.input].side;
    let table = pass.plan.table(side).name.clone();
    // No row reaches it. The operator only asks it whether the job has been stopped.
    let mut sink = ResultSink::new(join, &pass.plan, Outlet::Counted, context);
    context.enter(join.id, Phase::Validating);
    let returns = JoinKind::Inner.into();
    let mut config = context.operator_config(check.input, Routing::Hash, returns);
    // The user's choice of algorithm is for the join.
    config.policies = Policies::default();
    let mut consumer = BuildConsumer::new(Building::new(config)?, join.id, context, &mut sink);
    let mut router = Router::by_hash(context.endpoint());
    Pump::new(pass, returns, &mut router).run(context, &mut consumer)?;
    let repeat = consumer.into_join().find_repeat(&mut sink);
    let Some(key) = repeat.map_err(|error| sink.explain(error.into()))? else { return Ok(()) };
    Err(Error::RepeatedKey {
        rule: check.rule,
        side,
        table,
        key: String::from_utf8_lossy(&key).chars().take(SHOWN_KEY_CHARS).collect(),
    })
}
