//! Takes probe rows through the steps of matching, a batch at a time.

use spilljoin_frames::row::Flag;
use spilljoin_frames::{FramePool, Returns, Row, Rows, Side, Sides};

use super::emit::{Pair, emit_pairs, emit_preserved, emit_unmatched};
use super::marking::Marking;
use super::whole_chain::{ChainLengths, mark_chain};
use super::{Candidates, SingleRow};
use crate::index::{Index, LOOKUP_BATCH, Lookup};
use crate::output::OUTPUT_BATCH;
use crate::{Halted, Output};

/// The parts of the result that one pass over the probe rows is responsible for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Duties {
    pub pairs: bool,
    /// The preserved build rows. The pass must see every probe row that could match them.
    pub build_rows: bool,
    /// The preserved probe rows. The pass must have every build row that could match them.
    pub probe_rows: bool,
}

impl Duties {
    pub const ALL: Duties = Duties { pairs: true, build_rows: true, probe_rows: true };
}

/// Joins probe rows with one set of build rows. It remembers their positions, so it serves no other set.
pub(crate) struct Matcher {
    returns: Returns,
    build: Side,
    /// Only those that the kind of join has.
    duties: Duties,
    chain_lengths: ChainLengths,
}

/// A probe row's place in its chain of candidates.
#[derive(Clone, Copy)]
struct ChainCursor<'a> {
    /// The probe row's index in the batch.
    probe: usize,
    probe_payload: &'a [u8],
    /// The position of its next candidate.
    candidate: usize,
}

/// The probe rows that are being matched.
struct CandidateBatch<'a> {
    lookups: Vec<Lookup<'a>>,
    /// For each of them, whether it has a match.
    matched: [bool; LOOKUP_BATCH],
    /// One for each that still has candidates to visit.
    cursors: Vec<ChainCursor<'a>>,
    /// The candidates that wait for their test.
    untested: Vec<ChainCursor<'a>>,
}

impl Matcher {
    pub fn new(returns: Returns, build: Side, duties: Duties) -> Self {
        let duties = Duties {
            pairs: duties.pairs && returns.has_pairs(),
            build_rows: duties.build_rows && returns.preserves(build),
            probe_rows: duties.probe_rows && returns.preserves(build.other()),
        };
        Self { returns, build, duties, chain_lengths: ChainLengths::new() }
    }

    /// Whether the number of pairs is all that is wanted of the probe rows.
    pub fn only_counts(&self, output: &mut dyn Output) -> bool {
        self.duties.pairs && !self.duties.build_rows && !self.duties.probe_rows && output.counter().is_some()
    }

    /// Whether it moves the marked rows of a chain to its end.
    pub fn reorders_chains(&self) -> bool {
        !self.returns.equal_keys_match() && !self.duties.pairs && self.duties.build_rows
    }

    /// Joins `rows` with their candidates, and emits the pairs and the preserved probe rows.
    pub fn probe<'a>(
        &mut self,
        candidates: &mut impl Candidates,
        mut rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        // No buffer ever grows, because glibc's `realloc` takes other threads' locks.
        let mut batch = CandidateBatch {
            lookups: Vec::with_capacity(LOOKUP_BATCH),
            matched: [false; LOOKUP_BATCH],
            cursors: Vec::with_capacity(LOOKUP_BATCH),
            untested: Vec::with_capacity(if self.returns.equal_keys_match() { 0 } else { OUTPUT_BATCH }),
        };
        let mut pairs = Vec::with_capacity(OUTPUT_BATCH);
        let mut probed = Vec::with_capacity(OUTPUT_BATCH + LOOKUP_BATCH);
        loop {
            batch.lookups.clear();
            batch.lookups.extend(rows.by_ref().take(LOOKUP_BATCH).map(Lookup::new));
            if batch.lookups.is_empty() {
                break;
            }
            batch.matched.fill(false);
            candidates.look_up(&mut batch.lookups);
            self.start_chains(candidates, &mut batch, output);
            if self.reorders_chains() {
                Marking::new(self.build, &batch.lookups, &mut batch.matched).run(candidates, output)?;
                // A probe row's match may also be among the build rows that were marked before.
                batch.cursors.retain(|cursor| self.duties.probe_rows && !batch.matched[cursor.probe]);
            }
            while !batch.cursors.is_empty() {
                if self.returns.equal_keys_match() {
                    self.match_next_candidates(candidates, &mut batch, &mut pairs);
                } else {
                    self.test_next_candidates(candidates, &mut batch, &mut pairs, output)?;
                }
                if pairs.len() + LOOKUP_BATCH > OUTPUT_BATCH {
                    emit_pairs(candidates, self.build, &mut pairs, output)?;
                }
            }
            let first_match_settles = !self.duties.pairs && !self.duties.build_rows;
            for (lookup, &matched) in batch.lookups.iter().zip(&batch.matched) {
                let is_settled = matched && first_match_settles || !candidates.passes_on(lookup.row, matched);
                if is_settled && self.duties.probe_rows {
                    probed.push((lookup.row, matched));
                }
            }
            if probed.len() >= OUTPUT_BATCH {
                emit_preserved(self.returns, self.build.other(), probed.drain(..), output)?;
            }
        }
        emit_pairs(candidates, self.build, &mut pairs, output)?;
        emit_preserved(self.returns, self.build.other(), probed.into_iter(), output)
    }

    /// Gives each probe row that has candidates a cursor, unless its whole chain can be taken at once.
    #[inline(always)]
    fn start_chains(
        &mut self,
        candidates: &mut impl Candidates,
        batch: &mut CandidateBatch,
        output: &mut dyn Output,
    ) {
        let duties = self.duties;
        let equal_keys_match = self.returns.equal_keys_match();
        let counter = output.counter();
        let lists_pairs = counter.is_none();
        let mut count = 0;
        for (probe, (lookup, matched)) in batch.lookups.iter().zip(&mut batch.matched).enumerate() {
            let Some(first) = lookup.first else { continue };
            let has_pairs = duties.pairs && !lookup.row.is(Flag::KeyOnly);
            if !equal_keys_match || (has_pairs && lists_pairs) {
                batch.cursors.push(ChainCursor {
                    probe,
                    probe_payload: lookup.row.payload(),
                    candidate: first,
                });
                continue;
            }
            *matched = true;
            if duties.build_rows {
                mark_chain(candidates, first);
            }
            if has_pairs {
                count += self.chain_lengths.get(candidates, first);
            }
        }
        if let Some(counter) = counter {
            *counter += count;
        }
    }

    /// Matches each probe row with one candidate. All chains advance together, so that their cache
    /// misses overlap.
    #[inline(always)]
    fn match_next_candidates<'a>(
        &self,
        candidates: &mut impl Candidates,
        batch: &mut CandidateBatch<'a>,
        pairs: &mut Vec<Pair<'a>>,
    ) {
        let duties = self.duties;
        let cursors = batch.cursors.as_mut_slice();
        // Not `retain_mut`, which makes a function call for each candidate.
        let mut kept = 0;
        for index in 0..cursors.len() {
            let cursor = cursors[index];
            let build_row = candidates.row(cursor.candidate);
            // The output will read the row to its end.
            candidates.prefetch(cursor.candidate + build_row.bytes().len() - 1);
            if let Some(next) = candidates.next(&build_row) {
                candidates.prefetch(next);
                cursors[kept] = ChainCursor { candidate: next, ..cursor };
                kept += 1;
            }

            // Here a candidate becomes a match: its key is equal, and the join has no other condition.
            batch.matched[cursor.probe] = true;
            if duties.pairs && !build_row.is(Flag::KeyOnly) {
                pairs.push(Pair { build: cursor.candidate, probe: cursor.probe_payload });
            }
            if duties.build_rows && !candidates.is_marked(cursor.candidate, &build_row) {
                candidates.mark(cursor.candidate);
            }
        }
        batch.cursors.truncate(kept);
    }

    /// The same where a candidate must pass a test, which is cheaper for many of them at once.
    fn test_next_candidates<'a>(
        &self,
        candidates: &mut impl Candidates,
        batch: &mut CandidateBatch<'a>,
        pairs: &mut Vec<Pair<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        let duties = self.duties;
        let CandidateBatch { matched, cursors, untested, .. } = batch;
        while !cursors.is_empty() && untested.len() + cursors.len() + pairs.len() <= OUTPUT_BATCH {
            untested.extend_from_slice(cursors);
            cursors.retain_mut(|cursor| {
                candidates
                    .next_for(cursor.probe, cursor.candidate)
                    .inspect(|&next| cursor.candidate = next)
                    .is_some()
            });
        }
        let is_marked = |candidates: &_, position| {
            Candidates::is_marked(candidates, position, &Candidates::row(candidates, position))
        };
        let passes = &mut [true; OUTPUT_BATCH][..untested.len()];
        if output.has_test() {
            let build: Vec<_> =
                untested.iter().map(|pair| candidates.row(pair.candidate).payload()).collect();
            let sides =
                Sides::oriented(self.build, build, untested.iter().map(|pair| pair.probe_payload).collect());
            output.test(&sides.left, &sides.right, passes)?;
        }
        for (pair, _) in untested.drain(..).zip(passes).filter(|(_, passes)| **passes) {
            matched[pair.probe] = true;
            if duties.pairs {
                pairs.push(Pair { build: pair.candidate, probe: pair.probe_payload });
            }
            if duties.build_rows && !is_marked(&*candidates, pair.candidate) {
                candidates.mark(pair.candidate);
            }
        }
        if !duties.pairs {
            cursors.retain(|cursor| !matched[cursor.probe]);
        }
        output.checkpoint()
    }

    /// Emits the preserved rows of an index, now that they have met all their probe rows.
    pub fn finish(&self, index: &dyn Index, pool: &FramePool, output: &mut dyn Output) -> Result<(), Halted> {
        self.finish_rows(
            index.frames().iter().flat_map(|frame| Rows::new(&pool.memory()[frame.filled()])),
            output,
        )
    }

    /// The same for any build rows that have their marks.
    pub fn finish_rows<'a>(
        &self,
        rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        if self.duties.build_rows { emit_unmatched(self.returns, self.build, rows, output) } else { Ok(()) }
    }

    /// The same for a single row.
    pub fn finish_single(&self, single: &SingleRow, output: &mut dyn Output) -> Result<(), Halted> {
        if !self.duties.build_rows {
            return Ok(());
        }
        emit_preserved(self.returns, self.build, std::iter::once((single.row(0), single.has_match())), output)
    }
}
