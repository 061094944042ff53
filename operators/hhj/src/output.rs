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

    /// Whether a pair of candidates must pass [`Output::test`] to be a match.
    fn has_test(&self) -> bool {
        false
    }

    /// Tells for each pair of candidates whether it satisfies the rest of the join's condition.
    fn test(&mut self, _left: &[&[u8]], _right: &[&[u8]], _passes: &mut [bool]) -> Result<(), Halted> {
        Ok(())
    }

    /// Replicas of a preserved side's rows that have a match, where their originals may have met none.
    fn matched_replicas(&mut self, _side: Side, _rows: &[&[u8]]) -> Result<(), Halted> {
        Ok(())
    }

    /// If only the number of pairs matters, a counter that the join may add to in place of calling
    /// [`Output::pairs`].
    fn counter(&mut self) -> Option<&mut u64>;

    /// Called between blocks of spilled rows, so that a join which returns nothing can be stopped.
    fn checkpoint(&mut self) -> Result<(), Halted>;
}
