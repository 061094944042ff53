//! Where the result goes.

use spilljoin_frames::Side;

/// The most rows in one call to an [`Output`]. They are views, so their size does not matter.
pub(crate) const OUTPUT_BATCH: usize = 512;

/// An [`Output`] wants no more rows.
#[derive(Debug, thiserror::Error)]
#[error("halted")]
pub struct Halted;

/// Receives the result, as the payloads of its rows.
pub trait Output {
    /// Pairs of rows that match: `left[i]` goes with `right[i]`.
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted>;

    /// Rows of a preserved side, outside any pair: the unmatched ones, or a semi join's matched ones.
    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted>;

    /// If only the number of pairs matters, a counter that the join may add to in place of calling
    /// [`Output::pairs`].
    fn counter(&mut self) -> Option<&mut u64>;

    /// Called between blocks of spilled rows, so that a join which returns nothing can be stopped.
    fn checkpoint(&mut self) -> Result<(), Halted>;
}
