//! The later rounds. Each spilled pair is judged by itself, so a hot pair never drags its siblings into
//! a nested loop: role reversal first, then an in-memory join, a bail-out or another round.

use spilljoin_frames::{Preserved, Rows, Side, Sides};

use crate::build::Build;
use crate::context::Context;
use crate::matching::emit_unmatched;
use crate::spilled::{SpilledPair, for_each_block};
use crate::{Algorithm, Error, Method, Optimisation, Output, RoundStats, nested_loop};

/// The paper bails out when a round shrinks the build input by less than this.
const LEAST_REDUCTION: f64 = 0.2;
/// A round that was planned to shrink its input by little must achieve only this part of the plan.
const LEAST_PART_OF_PLANNED_REDUCTION: f64 = 0.4;

/// Joins the pairs, and those that they spill in turn, depth first to keep the least on disk.
pub(crate) fn join_all(
    cx: &mut Context,
    mut pairs: Vec<SpilledPair>,
    output: &mut dyn Output,
) -> Result<(), Error> {
    while let Some(pair) = pairs.pop() {
        pairs.extend(pair.join(cx, output)?);
    }
    Ok(())
}

impl SpilledPair {
    fn join(self, cx: &mut Context, output: &mut dyn Output) -> Result<Vec<SpilledPair>, Error> {
        if self.inputs.left.rows == 0 || self.inputs.right.rows == 0 {
            self.emit_preserved_rows(cx, output)?;
        } else {
            let side = self.build_side(cx);
            let reversed = side != self.parent_build;
            let method = self.method(cx, side);
            if method == Method::Partitioned {
                return self.partition(cx, side, reversed, output);
            }
            let mut round = RoundStats::new(self.depth, method, side, reversed);
            round.build_bytes = self.inputs[side].bytes;
            round.probe_bytes = self.inputs[side.other()].bytes;
            cx.stats.record(round);
            nested_loop::join(cx, &self.inputs, side, output)?;
        }
        cx.spill.discard(self.inputs.left.run);
        cx.spill.discard(self.inputs.right.run);
        Ok(Vec::new())
    }

    /// Role reversal: the side that needs fewer frames is the one to build on.
    fn build_side(&self, cx: &Context) -> Side {
        let frames = |side: Side| nested_loop::frames_for(&cx.pool, &self.inputs[side]);
        let other = self.parent_build.other();
        let reverse = cx.uses(Optimisation::RoleReversal) && frames(other) < frames(self.parent_build);
        if reverse { other } else { self.parent_build }
    }

    fn method(&self, cx: &Context, side: Side) -> Method {
        let build = &self.inputs[side];
        let fits = nested_loop::frames_for(&cx.pool, build) <= cx.pool.budget();
        // The Simple hash join takes off only a memory's worth each round, by design.
        let planned_reduction = 1.0 - self.expected_share;
        let least_reduction = LEAST_REDUCTION.min(planned_reduction * LEAST_PART_OF_PLANNED_REDUCTION);
        let shrank = (build.bytes as f64) < (1.0 - least_reduction) * self.parent_bytes[side] as f64;
        // A single static partition that overflowed was never split, so it has not failed to shrink.
        let untried = self.depth == 1 && self.expected_share >= 1.0;
        if cx.config.policies.algorithm == Algorithm::NestedLoop {
            Method::NestedLoop
        } else if fits && cx.uses(Optimisation::InMemoryRounds) {
            Method::InMemory
        } else if shrank || untried {
            Method::Partitioned
        } else {
            Method::BailOut
        }
    }

    fn partition(
        self,
        cx: &mut Context,
        side: Side,
        reversed: bool,
        output: &mut dyn Output,
    ) -> Result<Vec<SpilledPair>, Error> {
        let Sides { left: build_input, right: probe_input } =
            Sides::oriented(side, self.inputs.left, self.inputs.right);
        let mut build = Build::new(cx, self.depth, side, reversed, Some(build_input.bytes))?;
        for_each_block(cx, &build_input, output, |cx, rows, _| build.insert(cx, rows))?;
        cx.spill.discard(build_input.run);
        let mut probe = build.finish(cx)?;
        for_each_block(cx, &probe_input, output, |cx, rows, output| probe.probe(cx, rows, output))?;
        cx.spill.discard(probe_input.run);
        probe.finish(cx, output)
    }

    /// One side is empty, so the other is read only if the join preserves some of its rows.
    fn emit_preserved_rows(&self, cx: &mut Context, output: &mut dyn Output) -> Result<(), Error> {
        let returns = cx.config.returns;
        let may_be_matched = cx.has_matched_on_disk;
        let is_wanted = |&side: &Side| match returns.preserved(side) {
            Preserved::Never => false,
            Preserved::Matched => may_be_matched,
            Preserved::Unmatched => true,
        };
        for side in Side::BOTH.into_iter().filter(is_wanted) {
            for_each_block(cx, &self.inputs[side], output, |_, rows, output| {
                Ok(emit_unmatched(returns, side, Rows::new(rows), output)?)
            })?;
        }
        Ok(())
    }
}
