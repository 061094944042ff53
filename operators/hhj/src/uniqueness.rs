//! Finds a repeated key within the budget. A hash table notices repeats, so only build phases are run.

use spilljoin_frames::{Row, Rows};

use crate::build::Build;
use crate::context::Context;
use crate::spilled::{Spilled, for_each_block};
use crate::{Error, Output};

/// The payload of a row whose key another row has too.
pub(crate) fn find_repeat(
    cx: &mut Context,
    build: Build,
    output: &mut dyn Output,
) -> Result<Option<Vec<u8>>, Error> {
    let rows = build.rows();
    let depth = build.depth();
    let probe = build.finish(cx)?;
    if let Some(position) = probe.resident_repeat() {
        return Ok(Some(Row::at(cx.pool.memory(), position).payload().to_vec()));
    }
    for input in probe.into_spilled() {
        let repeat = if input.rows < rows {
            let mut build = Build::new(cx, depth + 1, cx.config.build, false, Some(input.bytes))?;
            for_each_block(cx, &input, output, |cx, rows, _| build.insert(cx, rows))?;
            cx.spill.discard(input.run);
            find_repeat(cx, build, output)?
        } else {
            compare_all(cx, &input)?
        };
        if repeat.is_some() {
            return Ok(repeat);
        }
    }
    Ok(None)
}

/// Compares each row with all the others. This is for rows that partitioning did not separate. They are
/// either few or share a hash, and then one of the first has a repeat, so the search ends early.
fn compare_all(cx: &mut Context, input: &Spilled) -> Result<Option<Vec<u8>>, Error> {
    let mut outer = input.run.reader();
    while let Some(rows) = outer.next(&mut cx.spill)? {
        for row in Rows::new(rows) {
            let mut inner = input.run.reader();
            let mut copies = 0;
            while let Some(others) = inner.next(&mut cx.spill)? {
                copies += Rows::new(others).filter(|other| other.same_key(&row)).count();
                if copies > 1 {
                    return Ok(Some(row.payload().to_vec()));
                }
            }
        }
    }
    Ok(None)
}
