//! Shortcuts that treat all the build rows of a key at once, so that a repeated key is not quadratic.
//!
//! They are right only where equal keys match.

use spilljoin_frames::row::Flag;

use super::Candidates;

/// Marks a chain as matched. Its rows are always marked together, so a second visit ends at the first.
#[inline(always)]
pub(super) fn mark_chain(candidates: &mut impl Candidates, first: usize) {
    let mut next = Some(first);
    while let Some(position) = next {
        let row = candidates.row(position);
        if candidates.is_marked(position, &row) {
            return;
        }
        next = candidates.next(&row);
        candidates.mark(position);
    }
}

/// A prime, because the positions of rows of one length are all multiples of that length.
const CACHED_CHAINS: usize = 61;

#[derive(Clone, Copy)]
struct CountedChain {
    first: usize,
    length: u64,
}

/// Remembers the lengths of some long chains, and of the latest one.
pub(super) struct ChainLengths {
    long: [CountedChain; CACHED_CHAINS],
    latest: CountedChain,
}

impl ChainLengths {
    pub fn new() -> Self {
        let none = CountedChain { first: usize::MAX, length: 0 };
        Self { long: [none; CACHED_CHAINS], latest: none }
    }

    /// The rows of a chain that form pairs.
    #[inline(always)]
    pub fn get(&mut self, candidates: &impl Candidates, first: usize) -> u64 {
        let row = candidates.row(first);
        let mut length = u64::from(!row.is(Flag::KeyOnly));
        let mut next = candidates.next(&row);
        if next.is_none() {
            return length;
        }
        let cached = &mut self.long[first % CACHED_CHAINS];
        if cached.first == first {
            return cached.length;
        }
        if self.latest.first == first {
            return self.latest.length;
        }
        while let Some(position) = next {
            let row = candidates.row(position);
            length += u64::from(!row.is(Flag::KeyOnly));
            next = candidates.next(&row);
        }
        self.latest = CountedChain { first, length };
        // A short chain is cheap to count again, so it does not displace a much longer one.
        if length >= cached.length / 2 {
            *cached = self.latest;
        }
        length
    }
}
