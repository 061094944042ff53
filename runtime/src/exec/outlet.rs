//! Where a join's rows go: to the output, to the next stage, or nowhere if they are only counted.

use std::sync::Arc;

use spilljoin_codec::{HeldColumns, RowArrays, RowSink};
use spilljoin_frames::{RowBuffer, Rows, Side, Sides};
use spilljoin_hhj::{SpillTraffic, Stash};

use super::context::WorkerContext;
use super::pipeline::Inlet;
use crate::error::Error;
use crate::plan::JoinStage;

/// The most early rows that are decoded at once.
const EARLY_ROWS: usize = 512;

pub(super) enum Outlet<'a> {
    Counted,
    Output(Box<RowSink>),
    /// The stage is absent while the join is being built.
    Stage(Box<HandOver>, Option<&'a mut dyn Inlet>),
}

pub(super) struct HandOver {
    arrays: RowArrays,
    build: Side,
    /// Build rows that had no key. They came before the next stage was open, so they wait until the end.
    early_rows: Stash,
}

impl Outlet<'_> {
    pub fn new(join: &JoinStage, context: &WorkerContext) -> Result<Self, Error> {
        let plan = &context.operator(join)?.plan;
        Ok(match &context.writer {
            _ if join.id != context.plan.last_stage() => {
                let early_rows = Stash::new(context.spill_config());
                Outlet::Stage(
                    Box::new(HandOver { arrays: RowArrays::new(plan)?, build: join.build, early_rows }),
                    None,
                )
            }
            Some(writer) => Outlet::Output(Box::new(RowSink::new(
                plan,
                Arc::clone(writer),
                context.resources.grants.sink,
            )?)),
            None => Outlet::Counted,
        })
    }

    /// The same, once any next stage is open.
    pub fn leading_to<'n>(self, next: Option<&'n mut (dyn Inlet + '_)>) -> Outlet<'n> {
        match self {
            Outlet::Counted => Outlet::Counted,
            Outlet::Output(sink) => Outlet::Output(sink),
            Outlet::Stage(hand_over, _) => Outlet::Stage(hand_over, next.map(|next| next as _)),
        }
    }

    pub fn next_stage(&mut self) -> Option<&mut dyn Inlet> {
        if let Outlet::Stage(_, Some(next)) = self { Some(&mut **next) } else { None }
    }

    /// Gives the columns that the row numbers in one side's next payloads refer to, or takes them away.
    pub fn hold(&mut self, columns: Option<HeldColumns>) {
        match self {
            Outlet::Counted => {}
            Outlet::Output(sink) => sink.hold(columns),
            Outlet::Stage(hand_over, _) => hand_over.arrays.hold(columns),
        }
    }

    /// Takes so many pairs, or rows of one side, as payloads without their annex.
    pub fn write(&mut self, payloads: Sides<Option<&[&[u8]]>>, rows: usize) -> Result<(), Error> {
        match self {
            Outlet::Counted => Ok(()),
            Outlet::Output(sink) => Ok(match payloads {
                Sides { left: Some(left), right: Some(right) } => sink.pairs(left, right),
                Sides { left: Some(left), right: None } => sink.one_side(Side::Left, left),
                Sides { right, .. } => sink.one_side(Side::Right, right.unwrap_or_default()),
            }?),
            Outlet::Stage(hand_over, Some(next)) => {
                hand_over.arrays.write(payloads, rows, |arrays| next.push(arrays))
            }
            Outlet::Stage(hand_over, None) => {
                let mut row = RowBuffer::default();
                for payload in payloads[hand_over.build].unwrap_or_default() {
                    row.clear(usize::MAX);
                    row.push(0, &[], payload);
                    hand_over.early_rows.push(row.bytes())?;
                }
                Ok(())
            }
        }
    }

    /// Passes on the rows that it still holds.
    pub fn finish(self) -> Result<SpillTraffic, Error> {
        match self {
            Outlet::Counted => Ok(SpillTraffic::default()),
            Outlet::Output(mut sink) => Ok(sink.flush().map(|()| SpillTraffic::default())?),
            Outlet::Stage(hand_over, next) => {
                let HandOver { mut arrays, build, early_rows } = *hand_over;
                let next = next.ok_or_else(Error::plans_differ)?;
                let traffic = early_rows.drain(|rows| {
                    let payloads: Vec<_> = Rows::new(rows).map(|row| row.payload()).collect();
                    payloads.chunks(EARLY_ROWS).try_for_each(|some| {
                        arrays.write(Sides::oriented(build, Some(some), None), some.len(), |arrays| {
                            next.push(arrays)
                        })
                    })
                })?;
                next.push(arrays.rest()?)?;
                Ok(traffic)
            }
        }
    }
}
