//! Probing a table: finds each probe row's partners, and returns what the kind of join asks for.

use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{Alone, FramePool, Returns, Row, Rows, Side, Sides};
use spilljoin_platform::prefetch;

use crate::index::{self, Index, LOOKUP_BATCH};
use crate::output::{OUTPUT_BATCH, return_alone};
use crate::{Halted, Output};

/// The part of the result that one pass over the probe rows is responsible for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Duties {
    pub pairs: bool,
    /// Only a table that has every possible partner can tell that a probe row has none.
    pub probe_alone: bool,
}

impl Duties {
    pub const ALL: Duties = Duties { pairs: true, probe_alone: true };
}

pub(crate) struct Matcher {
    pub index: Box<dyn Index>,
    returns: Returns,
    build: Side,
    duties: Duties,
    /// The lengths of some long chains, so that counting a hot key's pairs is not quadratic.
    chain_lengths: [(usize, u64); 64],
}

/// A build row, by position, and a probe row's payload.
type Pair<'a> = (usize, &'a [u8]);

impl Matcher {
    pub fn new(index: impl Index + 'static, returns: Returns, build: Side, duties: Duties) -> Self {
        let duties = Duties {
            pairs: duties.pairs && returns.has_pairs(),
            probe_alone: duties.probe_alone && returns.alone(build.other()) != Alone::Never,
        };
        Self { index: Box::new(index), returns, build, duties, chain_lengths: [(usize::MAX, 0); 64] }
    }

    /// Joins `rows` with the table.
    pub fn probe<'a>(
        &mut self,
        pool: &mut FramePool,
        mut rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        let marks = self.returns.alone(self.build) != Alone::Never;
        let counting = output.counter().is_some();
        let mut batch = Vec::with_capacity(LOOKUP_BATCH);
        // Growing these would cost more than it seems: glibc's `realloc` takes other threads' locks.
        let (mut pairs, mut walks) = (Vec::with_capacity(OUTPUT_BATCH), Vec::with_capacity(LOOKUP_BATCH));
        let (mut alone, mut count) = (Vec::with_capacity(OUTPUT_BATCH + LOOKUP_BATCH), 0);
        loop {
            let memory = pool.memory();
            batch.clear();
            batch.extend(rows.by_ref().take(LOOKUP_BATCH).map(|row| (row, None)));
            if batch.is_empty() {
                break;
            }
            self.index.look_up(memory, &mut batch);
            for (row, found) in &batch {
                match *found {
                    Some(first) if self.duties.pairs && !row.is(Flag::Witness) => match counting {
                        true => count += self.chain_length(memory, first),
                        false => walks.push((first, row.payload())),
                    },
                    _ => {}
                }
            }
            self.walk(memory, &mut walks, &mut pairs, output)?;
            if self.duties.probe_alone {
                alone.extend(batch.iter().map(|&(row, found)| (row, found.is_some())));
                if alone.len() >= OUTPUT_BATCH {
                    return_alone(self.returns, self.build.other(), alone.drain(..), output)?;
                }
            }
            if marks {
                batch.iter().filter_map(|entry| entry.1).for_each(|first| mark(pool.memory_mut(), first));
            }
        }
        if let Some(counter) = output.counter() {
            *counter += count;
        }
        self.return_pairs(pool.memory(), &mut pairs, output)?;
        return_alone(self.returns, self.build.other(), alone.into_iter(), output)
    }

    /// Follows all the chains a step at a time, so that their cache misses overlap too.
    fn walk<'a>(
        &self,
        memory: &[u8],
        walks: &mut Vec<Pair<'a>>,
        pairs: &mut Vec<Pair<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        while !walks.is_empty() {
            walks.retain_mut(|(position, payload)| {
                let partner = Row::at(memory, *position);
                prefetch(memory, *position + partner.bytes().len() - 1);
                if !partner.is(Flag::Witness) {
                    pairs.push((*position, payload));
                }
                index::next(&partner).map(|next| (prefetch(memory, next), *position = next)).is_some()
            });
            if pairs.len() + LOOKUP_BATCH > OUTPUT_BATCH {
                self.return_pairs(memory, pairs, output)?;
            }
        }
        Ok(())
    }

    fn return_pairs(
        &self,
        memory: &[u8],
        pairs: &mut Vec<Pair>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        if pairs.is_empty() {
            return Ok(());
        }
        let payloads = pairs.drain(..).map(|(position, probe)| (Row::at(memory, position).payload(), probe));
        let (build, probe): (Vec<_>, Vec<_>) = payloads.unzip();
        let sides = Sides::oriented(self.build, build, probe);
        output.pairs(&sides.left, &sides.right)
    }

    #[inline(always)]
    fn chain_length(&mut self, memory: &[u8], first: usize) -> u64 {
        let row = Row::at(memory, first);
        if index::next(&row).is_none() {
            return u64::from(!row.is(Flag::Witness));
        }
        let known = &mut self.chain_lengths[first % 61];
        if known.0 == first {
            return known.1;
        }
        let length = index::chain(memory, first).filter(|row| !row.is(Flag::Witness)).count() as u64;
        if length >= known.1 / 2 {
            *known = (first, length);
        }
        length
    }

    /// The table's rows that have the key of `row`.
    pub fn partners<'a>(&self, memory: &'a [u8], row: &Row) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let mut one = [(*row, None)];
        self.index.look_up(memory, &mut one);
        one[0].1.into_iter().flat_map(|first| index::chain(memory, first))
    }

    /// Returns the build rows that stand alone, now that all their partners have been seen.
    pub fn finish(self, pool: &FramePool, output: &mut dyn Output) -> Result<(), Halted> {
        if self.returns.alone(self.build) == Alone::Never {
            return Ok(());
        }
        let rows = self.index.frames().iter().flat_map(|frame| Rows::new(&pool.memory()[frame.filled()]));
        return_alone(self.returns, self.build, rows.map(|row| (row, false)), output)
    }
}

/// Flags a chain as matched. A chain is flagged all at once, so a repeated key costs one step.
fn mark(memory: &mut [u8], first: usize) {
    let mut next = Some(first);
    while let Some(position) = next {
        let row = Row::at(memory, position);
        if row.is(Flag::Matched) {
            return;
        }
        next = index::next(&row);
        set_flag(memory, position, Flag::Matched);
    }
}
