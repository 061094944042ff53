//! The block nested loop: each memory-sized block of one side meets the whole of the other.
//!
//! Every block gets a hash table, so the other keys in a hot partition cost no quadratic time. A
//! block sees all of its possible partners and so settles its own rows; the streamed side is never
//! flagged. If that side's lone rows are wanted too, a second loop with the roles swapped finds them.
//! An in-memory round is the case of a single block, which settles both sides at once.

use spilljoin_frames::row::Flag;
use spilljoin_frames::{Alone, Frame, FramePool, Row, Rows, Side, Sides};

use crate::context::Context;
use crate::matcher::{Duties, Matcher};
use crate::output::return_alone;
use crate::spilled::{Spilled, for_each_block};
use crate::table::Table;
use crate::{Error, Output};

/// The frames that an input and its table take as one block.
pub(crate) fn frames_for(pool: &FramePool, input: &Spilled) -> usize {
    pool.frames_for(input.bytes) + Table::frames_for(pool, input.rows)
}

/// Joins two inputs on disk, with blocks of `side` where the kind of join leaves the choice.
pub(crate) fn join(
    cx: &mut Context,
    inputs: &Sides<Spilled>,
    side: Side,
    output: &mut dyn Output,
) -> Result<(), Error> {
    let settles = |side: Side| cx.config.returns.alone(side) != Alone::Never;
    let pairs = Duties { pairs: true, probe_alone: false };
    let loops = if frames_for(&cx.pool, &inputs[side]) <= cx.pool.budget() {
        vec![(side, Duties::ALL)]
    } else {
        match (settles(side), settles(side.other())) {
            (_, false) => vec![(side, pairs)],
            (false, true) => vec![(side.other(), pairs)],
            (true, true) => vec![(side, pairs), (side.other(), Duties { pairs: false, ..pairs })],
        }
    };
    for (side, duties) in loops {
        Loop { side, streamed: &inputs[side.other()], duties, block: None, rows: 0 }.run(
            cx,
            &inputs[side],
            output,
        )?;
    }
    Ok(())
}

struct Loop<'a> {
    side: Side,
    streamed: &'a Spilled,
    duties: Duties,
    /// The block being filled: adjacent frames, so that rows pack without gaps.
    block: Option<Frame>,
    rows: u64,
}

impl Loop<'_> {
    fn run(mut self, cx: &mut Context, input: &Spilled, output: &mut dyn Output) -> Result<(), Error> {
        let (budget, needed) = (cx.pool.budget(), frames_for(&cx.pool, input));
        // Rows and table divide the budget in the proportion that the whole input has.
        let row_frames = cx.pool.frames_for(input.bytes);
        let span =
            if needed <= budget { row_frames } else { (row_frames * budget / needed).clamp(1, budget - 1) };
        for_each_block(cx, input, output, |cx, rows, output| {
            for row in Rows::new(rows) {
                if row.bytes().len() > span * cx.pool.frame_size() {
                    self.join_giant(cx, row, output)?;
                    continue;
                }
                let no_room = self.block.as_ref().is_some_and(|block| block.room() < row.bytes().len());
                if no_room || needed > budget && Table::frames_for(&cx.pool, self.rows + 1) > budget - span {
                    self.join_block(cx, output)?;
                }
                let block = match &mut self.block {
                    Some(block) => block,
                    empty => empty.insert(cx.take_reserved(span)?),
                };
                cx.pool.append(block, row.bytes());
                self.rows += 1;
            }
            Ok(())
        })?;
        self.join_block(cx, output)
    }

    fn join_block(&mut self, cx: &mut Context, output: &mut dyn Output) -> Result<(), Error> {
        let Some(block) = self.block.take() else { return Ok(()) };
        let table = Table::build(cx, vec![block], std::mem::take(&mut self.rows))?;
        let mut matcher = Matcher::new(table, cx.config.returns, self.side, self.duties);
        for_each_block(cx, self.streamed, output, |cx, rows, output| {
            Ok(matcher.probe(&mut cx.pool, Rows::new(rows), output)?)
        })?;
        Ok(matcher.finish(&cx.pool, output)?)
    }

    /// A row that is longer than a whole block is joined where it lies, in the read buffer.
    fn join_giant(&self, cx: &mut Context, giant: Row, output: &mut dyn Output) -> Result<(), Error> {
        let returns = cx.config.returns;
        let pairs = self.duties.pairs && returns.has_pairs() && !giant.is(Flag::Witness);
        let mut matched = false;
        for_each_block(cx, self.streamed, output, |_, rows, output| {
            for partner in Rows::new(rows).filter(|row| row.same_key(&giant)) {
                matched = true;
                if pairs && !partner.is(Flag::Witness) {
                    let pair = Sides::oriented(self.side, [giant.payload()], [partner.payload()]);
                    output.pairs(&pair.left, &pair.right)?;
                }
            }
            Ok(())
        })?;
        Ok(return_alone(returns, self.side, [(giant, matched)].into_iter(), output)?)
    }
}
