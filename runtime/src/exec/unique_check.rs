//! The stage behind `--validate`. Each key goes to its owner, which looks for one that it got twice.

use spilljoin_frames::JoinKind;
use spilljoin_hhj::{Building, Policies};

use super::consumers::BuildConsumer;
use super::context::WorkerContext;
use super::pump::Pump;
use super::sink::ResultSink;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::Router;
use crate::plan::{Routing, UniqueCheck};

/// The most characters of a repeated key that the error shows.
const SHOWN_KEY_CHARS: usize = 200;

/// No row reaches `sink`. The operator only asks it whether the job has been stopped.
pub(super) fn run(
    check: &UniqueCheck,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
) -> Result<(), Error> {
    context.enter(Phase::Validating);
    let returns = JoinKind::Inner.into();
    let mut config = context.operator_config(check.input, Routing::Hash, returns);
    // The user's choice of algorithm is for the join.
    config.policies = Policies::default();
    let mut consumer = BuildConsumer::new(Building::new(config)?, context.loan, sink);
    let mut router = Router::by_hash(&context.endpoint);
    Pump::new(check.input, returns, &mut router).run(context, &mut consumer)?;

    let Some(key) = consumer.into_join().find_repeat(sink)? else { return Ok(()) };
    let side = context.plan.inputs[check.input].side;
    Err(Error::RepeatedKey {
        rule: check.rule,
        side,
        table: context.resources.join_plan.table(side).name.clone(),
        key: String::from_utf8_lossy(&key).chars().take(SHOWN_KEY_CHARS).collect(),
    })
}
