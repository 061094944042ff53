//! A projection's stage: it filters rows, computes columns and keeps to a limit, all where the rows are.

use std::sync::Arc;

use spilljoin_codec::{Arrays, Projector};
use spilljoin_formats::{Allowance, Poll};
use spilljoin_frames::Side;
use spilljoin_query::{Operator, Origin};
use spilljoin_sink::ArraySink;

use super::context::WorkerContext;
use super::pipeline::{Inlet, Prepared};
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{Channel, Consumer, Content, Quota};
use crate::plan::ProjectionStage;
use crate::report::WorkerOutcome;

pub(super) struct PreparedProjection<'a> {
    stage: &'a ProjectionStage,
    context: &'a WorkerContext<'a>,
    feeder: Option<Prepared<'a>>,
}

struct Running<'a, 'n> {
    context: &'a WorkerContext<'a>,
    projector: Projector,
    is_scanning: bool,
    limit: Option<(&'a Quota, Channel<'a>)>,
    receiver: Receiver<'n>,
    rows_out: u64,
}

/// Who gets the rows.
enum Receiver<'n> {
    Nobody,
    Output(ArraySink),
    Stage(&'n mut dyn Inlet),
}

impl<'a> PreparedProjection<'a> {
    pub fn new(stage: &'a ProjectionStage, context: &'a WorkerContext<'a>) -> Result<Self, Error> {
        Ok(Self { stage, context, feeder: Prepared::feeder(stage.input, context)? })
    }

    pub fn run(self, level: usize, next: Option<&mut dyn Inlet>) -> Result<(), Error> {
        let Self { stage, context, feeder } = self;
        let Operator::Projection(operator) = &context.resources.logical.stages[stage.id].operator else {
            return Err(Error::plans_differ());
        };
        let projection = &operator.projection;
        let started = context.seconds();
        if next.is_none() {
            context.enter(stage.id, Phase::Probing);
        }
        let receiver = match (next, &context.writer) {
            (Some(next), _) => Receiver::Stage(next),
            (None, Some(writer)) => {
                let memory = context.resources.grants.sink;
                Receiver::Output(ArraySink::new(
                    projection.fields(),
                    &projection.output(),
                    Arc::clone(writer),
                    memory,
                )?)
            }
            (None, None) => Receiver::Nobody,
        };
        let quota = context.resources.limits[stage.id].as_ref();
        let mut running = Running {
            context,
            projector: Projector::new(
                context.batches(stage.input),
                Arc::clone(projection),
                context.later_keys(stage.input),
            ),
            is_scanning: matches!(context.plan.inputs[stage.input].origin, Origin::Input(_)),
            limit: quota.map(|quota| (quota, context.endpoints[level].open(None).for_quota(quota))),
            receiver,
            rows_out: 0,
        };
        match feeder {
            Some(feeder) => feeder.run(level + usize::from(quota.is_some()), Some(&mut running))?,
            None => running.drain()?,
        }
        let Running { projector, limit, mut receiver, rows_out, .. } = running;
        let mut outcome = WorkerOutcome::default();
        outcome.add_scan(Side::Left, projector.finish());
        if let Some((_, channel)) = limit {
            channel.close(&mut receiver)?;
            outcome.report.bytes_sent = context.endpoints[level].take_bytes_sent();
        }
        if let Receiver::Output(sink) = &mut receiver {
            sink.flush()?;
        }
        outcome.report.rows_in = outcome.report.rows_scanned.left;
        outcome.report.rows_out = rows_out;
        let timeline = &mut outcome.report.timeline;
        (timeline.validated, timeline.built) = (started, started);
        (timeline.probed, timeline.finished) = (context.seconds(), context.seconds());
        context.outcomes.borrow_mut()[stage.id] = outcome;
        Ok(())
    }
}

impl Running<'_, '_> {
    /// Takes steps until the scan ends, or the batch that was handed over does.
    fn drain(&mut self) -> Result<(), Error> {
        let mut arrays = Arrays::default();
        while self.wants_rows() {
            self.context.checkpoint()?;
            let rows_before = self.projector.rows_read();
            self.projector.batches().allow(self.context.loan.allowance());
            match self.projector.next(&mut arrays)? {
                Poll::Done => break,
                Poll::Needs(wanted) => self.make_room(wanted)?,
                Poll::Ready | Poll::Pending => self.pass_on(std::mem::take(&mut arrays))?,
            }
            // Any earlier stage sees to this itself.
            if self.is_scanning {
                self.context.metrics.add_rows_read(self.projector.rows_read() - rows_before);
                self.context.endpoint().step();
                self.serve()?;
            }
        }
        Ok(())
    }

    fn pass_on(&mut self, mut arrays: Arrays) -> Result<(), Error> {
        if let Some((_, channel)) = self.limit.as_mut().filter(|_| arrays.rows > 0) {
            arrays.rows = channel.claim(arrays.rows as u64, &mut self.receiver)? as usize;
            arrays.columns.iter_mut().for_each(|column| *column = column.slice(0, arrays.rows));
        }
        let rows = arrays.rows as u64;
        self.rows_out += rows;
        match &mut self.receiver {
            _ if rows == 0 => return Ok(()),
            Receiver::Stage(next) => return next.push(arrays),
            Receiver::Output(sink) => sink.write(&arrays.columns)?,
            Receiver::Nobody => {}
        }
        self.context.metrics.add_rows_written(rows);
        Ok(())
    }
}

impl Inlet for Running<'_, '_> {
    fn push(&mut self, arrays: Arrays) -> Result<(), Error> {
        self.projector.batches().hand(arrays);
        self.drain()
    }

    fn serve(&mut self) -> Result<bool, Error> {
        match &mut self.limit {
            Some((_, channel)) => channel.serve(&mut self.receiver),
            None => self.receiver.serve_later_stages(),
        }
    }

    fn wants_rows(&mut self) -> bool {
        let is_reached = self.limit.as_ref().is_some_and(|(quota, _)| quota.is_used_up());
        !is_reached && if let Receiver::Stage(next) = &mut self.receiver { next.wants_rows() } else { true }
    }

    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error> {
        match &mut self.receiver {
            Receiver::Stage(next) => next.make_room(wanted),
            Receiver::Output(_) | Receiver::Nobody => self.context.loan.raise(wanted),
        }
    }
}

/// A limit's channel carries no rows, but its worker must serve the later stages while it waits there.
impl Consumer for Receiver<'_> {
    fn take(&mut self, content: Content, _: &[u8], _: u64) -> Result<(), Error> {
        Err(content.unexpected())
    }

    fn make_room(&mut self, _: Allowance) -> Result<(), Error> {
        Err(Content::LongRow.unexpected())
    }

    fn serve_later_stages(&mut self) -> Result<bool, Error> {
        if let Receiver::Stage(next) = self { next.serve() } else { Ok(false) }
    }
}
