//! Marks the build rows of a join that tests pairs but returns none, such as a semi join that builds on its left side.
//!
//! A marked row needs no further test, so a probe row visits only those without a mark. Probe rows take turns, so that
//! each sees the marks of those before it. A key with many rows then costs about one test for each.

use spilljoin_frames::{Side, Sides};

use super::Candidates;
use crate::index::Lookup;
use crate::output::OUTPUT_BATCH;
use crate::{Halted, Output};

/// A probe row starts its walk only while fewer pairs than this wait. A batch that fills up in the middle of a walk
/// thus has no other probe row's pairs from that chain, and so marks no row that lies ahead.
const MOST_WAITING: usize = OUTPUT_BATCH / 2;

/// The marking by one batch of probe rows.
pub(super) struct Marking<'a, 'r> {
    build: Side,
    lookups: &'a [Lookup<'r>],
    /// For each probe row, whether it is known to have a match.
    matched: &'a mut [bool],
    /// The index of a probe row and the position of a build row, for each pair that waits for its test.
    untested: Vec<(usize, usize)>,
    /// The first position of each walk since the chains were last put in order, and the rows that followed it.
    walks: Vec<(usize, usize)>,
    has_new_marks: bool,
}

impl<'a, 'r> Marking<'a, 'r> {
    pub fn new(build: Side, lookups: &'a [Lookup<'r>], matched: &'a mut [bool]) -> Self {
        let (untested, walks) = (Vec::with_capacity(OUTPUT_BATCH), Vec::with_capacity(lookups.len()));
        Self { build, lookups, matched, untested, walks, has_new_marks: false }
    }

    /// Marks every build row that has a match among the probe rows.
    pub fn run(mut self, candidates: &mut impl Candidates, output: &mut dyn Output) -> Result<(), Halted> {
        for (probe, lookup) in self.lookups.iter().enumerate() {
            let Some(first) = lookup.first else { continue };
            let (mut next, mut visited) = (Some(first), 0);
            while let Some(position) = next {
                if !candidates.is_marked(position, &candidates.row(position)) {
                    self.untested.push((probe, position));
                }
                if self.untested.len() == OUTPUT_BATCH {
                    self.test(candidates, output)?;
                }
                next = candidates.next_unmarked(probe, position);
                visited += 1;
            }
            self.walks.push((first, visited - 1));
            if self.untested.len() >= MOST_WAITING || self.has_new_marks {
                self.settle(candidates, output)?;
            }
        }
        self.settle(candidates, output)
    }

    fn settle(&mut self, candidates: &mut impl Candidates, output: &mut dyn Output) -> Result<(), Halted> {
        self.test(candidates, output)?;
        if std::mem::take(&mut self.has_new_marks) {
            self.walks.iter().for_each(|&(first, rows)| candidates.put_marked_last(first, rows));
        }
        self.walks.clear();
        Ok(())
    }

    fn test(&mut self, candidates: &mut impl Candidates, output: &mut dyn Output) -> Result<(), Halted> {
        let passes = &mut [true; OUTPUT_BATCH][..self.untested.len()];
        if output.has_test() && !passes.is_empty() {
            let build: Vec<_> =
                self.untested.iter().map(|&(_, build)| candidates.row(build).payload()).collect();
            let probe = self.untested.iter().map(|&(probe, _)| self.lookups[probe].row.payload()).collect();
            let sides = Sides::oriented(self.build, build, probe);
            output.test(&sides.left, &sides.right, passes)?;
        }
        for ((probe, build), _) in self.untested.drain(..).zip(passes).filter(|(_, passes)| **passes) {
            self.matched[probe] = true;
            candidates.mark(build);
            self.has_new_marks = true;
        }
        output.checkpoint()
    }
}
