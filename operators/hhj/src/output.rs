//! Where the result goes.

use spilljoin_frames::row::Flag;
use spilljoin_frames::{Returns, Row, Side};

/// The most rows in one call to an [`Output`]. They are views, so their size does not matter.
pub(crate) const OUTPUT_BATCH: usize = 512;

/// An [`Output`] wants no more rows.
#[derive(Debug, thiserror::Error)]
#[error("halted")]
pub struct Halted;

/// Receives the result, as the payloads of its rows.
pub trait Output {
    /// Pairs of rows with equal keys: `left[i]` goes with `right[i]`.
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted>;

    /// Rows of one side that are returned without a partner.
    fn alone(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted>;

    /// A counter to add pairs to in place of calling [`Output::pairs`], if only their number matters.
    fn counter(&mut self) -> Option<&mut u64>;

    /// Called between blocks of spilled rows, so that a join which returns nothing can be stopped.
    fn checkpoint(&mut self) -> Result<(), Halted>;
}

/// Returns those of `rows` that the kind of join keeps, given for each whether a partner was just found.
pub fn return_alone<'a>(
    returns: Returns,
    side: Side,
    rows: impl Iterator<Item = (Row<'a>, bool)>,
    output: &mut dyn Output,
) -> Result<(), Halted> {
    let alone = returns.alone(side);
    let mut batch = Vec::with_capacity(rows.size_hint().0.min(OUTPUT_BATCH));
    let is_kept =
        |(row, found): &(Row, bool)| alone.returns(*found || row.is(Flag::Matched)) && row.is_original();
    for (row, _) in rows.filter(is_kept) {
        batch.push(row.payload());
        if batch.len() == OUTPUT_BATCH {
            output.alone(side, &batch)?;
            batch.clear();
        }
    }
    if batch.is_empty() { Ok(()) } else { output.alone(side, &batch) }
}
