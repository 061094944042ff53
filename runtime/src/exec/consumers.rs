//! The consumers that give an exchange's rows to the join: one while it builds, and one while it probes.

use spilljoin_formats::Allowance;
use spilljoin_frames::{Row, RowBuffer};
use spilljoin_hhj::{Building, HotKeys};

use super::context::WorkerContext;
use super::distinct_rows::DistinctRows;
use super::shared_tables::JoinSlot;
use super::sink::ResultSink;
use crate::error::Error;
use crate::exchange::{Consumer, Content};
use crate::plan::{JoinStage, StageId};

/// A consumer whose rows of the result go to a sink.
pub(super) trait JoinConsumer<'s>: Consumer {
    fn sink(&mut self) -> &mut ResultSink<'s>;

    /// Whether it gives all of any row's result at once, so that the rows that this worker reads can stay here.
    /// Once it does not, it never does again.
    fn joins_in_place(&self) -> bool {
        false
    }
}

impl<'s> JoinConsumer<'s> for BuildConsumer<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.output
    }
}

impl<'s> JoinConsumer<'s> for ProbeConsumer<'_, 's> {
    fn sink(&mut self) -> &mut ResultSink<'s> {
        self.output
    }
}

pub(super) struct BuildConsumer<'a, 's> {
    join: Building,
    stage: StageId,
    context: &'a WorkerContext<'a>,
    output: &'a mut ResultSink<'s>,
    rows: u64,
    /// Present if the join has no use for a row that repeats another.
    pub distinct: Option<DistinctRows>,
}

impl<'a, 's> BuildConsumer<'a, 's> {
    pub fn new(
        join: Building,
        stage: StageId,
        context: &'a WorkerContext<'a>,
        output: &'a mut ResultSink<'s>,
    ) -> Self {
        Self { join, stage, context, output, rows: 0, distinct: None }
    }

    /// The rows that it has received.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn into_join(self) -> Building {
        self.join
    }
}

impl Consumer for BuildConsumer<'_, '_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        Ok(self.join.insert(self.distinct.as_mut().map_or(rows, |distinct| distinct.filter(rows)))?)
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        Ok(self.join.shrink(self.context.make_room(self.stage, wanted)?)?)
    }
}

pub(super) struct ProbeConsumer<'a, 's> {
    join: &'a JoinSlot,
    stage: StageId,
    context: &'a WorkerContext<'a>,
    output: &'a mut ResultSink<'s>,
    rows: u64,
    /// The build rows of each hot probe key.
    partners: HotKeys,
    /// Present if the join has no use for a row that repeats another.
    pub distinct: Option<DistinctRows>,
}

impl<'a, 's> ProbeConsumer<'a, 's> {
    pub fn new(
        stage: &JoinStage,
        join: &'a JoinSlot,
        context: &'a WorkerContext<'a>,
        output: &'a mut ResultSink<'s>,
    ) -> Self {
        Self {
            join,
            stage: stage.id,
            context,
            output,
            rows: 0,
            partners: HotKeys::new(stage.returns(), stage.build),
            distinct: None,
        }
    }

    /// Ends the probe input.
    pub fn finish(self) -> Result<(), Error> {
        self.output.while_wanted(|output| Ok(self.partners.finish(output)?))
    }

    /// The rows that it has received.
    pub fn rows(&self) -> u64 {
        self.rows
    }
}

impl Consumer for ProbeConsumer<'_, '_> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.rows += count;
        let rows = self.distinct.as_mut().map_or(rows, |distinct| distinct.filter(rows));
        self.output.while_wanted(|output| match content {
            Content::HotRows => Ok(self.partners.probe(rows, output)?),
            _ => self.join.change(output, |join, output| join.probe(rows, output)),
        })
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        let frames = self.context.make_room(self.stage, wanted)?;
        let hasher = self.context.plan.hasher();
        self.join.change(self.output, |join, output| join.shrink(frames, hasher, output))
    }

    fn serve_later_stages(&mut self) -> Result<bool, Error> {
        self.output.serve_later_stages()
    }

    fn partners(&mut self, key: Row, limit: usize) -> Result<Option<RowBuffer>, Error> {
        self.join.change(self.output, |join, _| join.partners(key, limit))
    }

    fn add_partners(&mut self, key: &[u8], partners: &[u8]) {
        self.partners.insert(key, partners);
    }
}
