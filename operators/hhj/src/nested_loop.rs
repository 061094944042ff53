//! The block nested loop: each memory-sized block of one side meets the whole of the other.
//!
//! Every block gets a hash table, so the other keys in a hot partition cost no quadratic time. A block
//! sees all the rows that could match it, so it can emit its own preserved rows. The streamed side is
//! never marked. If that side is preserved too, a second loop with the roles swapped finds its rows.
//! An in-memory round is the case of a single block, which serves both sides at once.

use spilljoin_frames::{Frame, FramePool, Row, Rows, Side, Sides};

use crate::context::Context;
use crate::hash_table::HashTable;
use crate::matching::{Duties, Matcher, SingleRow, indexed};
use crate::spilled::{Spilled, for_each_block};
use crate::{Error, Output};

/// The frames that an input and its table take as one block.
pub(crate) fn frames_for(pool: &FramePool, input: &Spilled) -> usize {
    pool.frames_for(input.bytes) + HashTable::frames_for(pool, input.rows)
}

/// Joins two inputs on disk, with blocks of `side` where the kind of join leaves the choice.
pub(crate) fn join(
    cx: &mut Context,
    inputs: &Sides<Spilled>,
    side: Side,
    output: &mut dyn Output,
) -> Result<(), Error> {
    let returns = cx.config.returns;
    let with_pairs = Duties { probe_rows: false, ..Duties::ALL };
    let without_pairs = Duties { pairs: false, ..with_pairs };
    let loops = if frames_for(&cx.pool, &inputs[side]) <= cx.pool.budget() {
        vec![(side, Duties::ALL)]
    } else {
        match (returns.preserves(side), returns.preserves(side.other())) {
            (_, false) => vec![(side, with_pairs)],
            (false, true) => vec![(side.other(), with_pairs)],
            (true, true) => vec![(side, with_pairs), (side.other(), without_pairs)],
        }
    };
    for (side, duties) in loops {
        let streamed = &inputs[side.other()];
        let nested_loop = Loop { side, streamed, duties, block: None, rows: 0 };
        nested_loop.run(cx, &inputs[side], output)?;
    }
    Ok(())
}

struct Loop<'a> {
    /// The side that is cut into blocks.
    side: Side,
    streamed: &'a Spilled,
    duties: Duties,
    /// The block being filled: adjacent frames, so that rows pack without gaps.
    block: Option<Frame>,
    /// The rows in that block.
    rows: u64,
}

impl Loop<'_> {
    fn run(mut self, cx: &mut Context, input: &Spilled, output: &mut dyn Output) -> Result<(), Error> {
        let budget = cx.pool.budget();
        let needed = frames_for(&cx.pool, input);
        let fits = needed <= budget;
        // Rows and table divide the budget in the proportion that the whole input has.
        let row_frames = cx.pool.frames_for(input.bytes);
        let span = if fits { row_frames } else { (row_frames * budget / needed).clamp(1, budget - 1) };
        for_each_block(cx, input, output, |cx, rows, output| {
            for row in Rows::new(rows) {
                if row.bytes().len() > span * cx.pool.frame_size() {
                    self.join_oversized_row(cx, row, output)?;
                    continue;
                }
                let block_is_full = self.block.as_ref().is_some_and(|block| block.room() < row.bytes().len());
                let table_is_full = !fits && HashTable::frames_for(&cx.pool, self.rows + 1) > budget - span;
                if block_is_full || table_is_full {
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
        let table = HashTable::build(cx, vec![block], std::mem::take(&mut self.rows))?;
        let mut matcher = Matcher::new(cx.config.returns, self.side, self.duties);
        for_each_block(cx, self.streamed, output, |cx, rows, output| {
            Ok(matcher.probe(&mut indexed(&table, &mut cx.pool), Rows::new(rows), output)?)
        })?;
        Ok(matcher.finish(&table, &cx.pool, output)?)
    }

    /// A row that is longer than a whole block is a block by itself, and stays in the read buffer.
    fn join_oversized_row(&self, cx: &mut Context, row: Row, output: &mut dyn Output) -> Result<(), Error> {
        let mut single = SingleRow::new(row);
        let mut matcher = Matcher::new(cx.config.returns, self.side, self.duties);
        for_each_block(cx, self.streamed, output, |_, rows, output| {
            Ok(matcher.probe(&mut single, Rows::new(rows), output)?)
        })?;
        Ok(matcher.finish_single(&single, output)?)
    }
}
