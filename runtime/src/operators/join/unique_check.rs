//! What `--validate` does. Each key goes to its owner, which looks for one that it got twice.

use spilljoin_frames::JoinKind;
use spilljoin_hhj::{Building, Config, Policies};

use super::JoinRun;
use super::hash::insert_into;
use super::side::Pass;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::Router;
use crate::pipeline::Held;
use crate::plan::{Routing, UniqueCheck};

/// The most characters of a repeated key that the error shows.
const SHOWN_KEY_CHARS: usize = 200;

pub(super) fn run(run: &JoinRun, check: &UniqueCheck) -> Result<(), Error> {
    let UniqueCheck { input, side, rule, .. } = *check;
    let task = run.task;
    task.enter(Phase::Validating);
    let building = Held::greedy(task, 0, |budget| {
        let config = run.config(budget, (input, side), Routing::Hash, JoinKind::Inner.into());
        // The user's choice of algorithm is for the join.
        Ok(Building::new(Config { policies: Policies::default(), ..config })?)
    })?;
    let mut router = Router::by_hash(task.endpoint());
    Pass::of_check(run, &mut router, check)
        .run(task.input(input), &mut |rows: &[u8], _| insert_into(task, &building, rows))?;
    let (_memory, building) = building.into_parts(task)?;
    let Some(key) = run.emit(|sink| Ok(building.find_repeat(sink)?))? else { return Ok(()) };
    let key = String::from_utf8_lossy(&key).chars().take(SHOWN_KEY_CHARS).collect();
    Err(Error::RepeatedKey { rule, side, table: check.plan.table(side).name.clone(), key })
}
