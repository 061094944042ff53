//! What a round leaves on disk for later rounds, and reading it back.

use spilljoin_frames::{Side, Sides};

use crate::context::Context;
use crate::{Error, Output};
use spilljoin_spill::SpillRun;

/// One side of a partition, all on disk.
#[derive(Debug, Default)]
pub(crate) struct Spilled {
    pub run: SpillRun,
    pub rows: u64,
    pub bytes: u64,
}

/// Both sides of one spilled partition.
#[derive(Debug)]
pub(crate) struct SpilledPair {
    pub inputs: Sides<Spilled>,
    /// The depth of the round that will join the pair.
    pub depth: u32,
    /// The side that the round which spilled it built on.
    pub parent_build: Side,
    /// The bytes of that round's inputs.
    pub parent_bytes: Sides<u64>,
    /// The share of its parent that the pair would have if keys were spread evenly.
    pub expected_share: f64,
}

/// Reads spilled rows back, a block at a time.
pub(crate) fn for_each_block(
    cx: &mut Context,
    input: &Spilled,
    output: &mut dyn Output,
    mut visit: impl FnMut(&mut Context, &[u8], &mut dyn Output) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut reader = input.run.reader();
    while let Some(rows) = reader.next(&mut cx.spill)? {
        output.checkpoint()?;
        visit(cx, rows, output)?;
    }
    Ok(())
}
