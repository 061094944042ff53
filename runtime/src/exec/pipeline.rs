//! A scan and the stages that its rows stream through, on one worker.
//!
//! Preparing a pipeline builds every join that it probes, the last first, each from a pipeline of its own. Running
//! it opens the stages in the same order and then reads the scan. Each stage hands its rows to the next on the same
//! thread, so nothing waits between them. They end in the order in which the rows flow.

use spilljoin_codec::Arrays;
use spilljoin_formats::Allowance;

use super::context::WorkerContext;
use super::join::BuiltJoin;
use super::projection::PreparedProjection;
use crate::error::Error;
use crate::plan::{InputId, Stage};

/// An open stage, as the one before it sees it.
pub(super) trait Inlet {
    /// Takes the next rows.
    fn push(&mut self, arrays: Arrays) -> Result<(), Error>;

    /// Deals with what other workers have sent to it and to later stages, and tells whether there was anything.
    fn serve(&mut self) -> Result<bool, Error>;

    /// False once a limit has been reached, here or at a later stage.
    fn wants_rows(&mut self) -> bool;

    /// Has its join lend the memory for longer rows or larger pages.
    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error>;
}

/// A stage that is ready to run, with all that feeds it.
pub(super) enum Prepared<'a> {
    Join(Box<BuiltJoin<'a>>),
    Projection(Box<PreparedProjection<'a>>),
}

impl<'a> Prepared<'a> {
    pub fn new(stage: &'a Stage, context: &'a WorkerContext<'a>) -> Result<Self, Error> {
        Ok(match stage {
            Stage::Join(join) => Prepared::Join(BuiltJoin::new(join, context)?),
            Stage::Projection(projection) => {
                Prepared::Projection(Box::new(PreparedProjection::new(projection, context)?))
            }
        })
    }

    /// The stage that feeds an input, unless a scan does.
    pub fn feeder(input: InputId, context: &'a WorkerContext<'a>) -> Result<Option<Self>, Error> {
        context.plan.feeder(input).map(|stage| Self::new(stage, context)).transpose()
    }

    /// Runs the pipeline up to this stage, which has the exchanges from `level` up. Without a `next` stage, its rows
    /// are the job's result.
    pub fn run(self, level: usize, next: Option<&mut dyn Inlet>) -> Result<(), Error> {
        match self {
            Prepared::Join(join) => join.run(level, next),
            Prepared::Projection(projection) => projection.run(level, next),
        }
    }
}
