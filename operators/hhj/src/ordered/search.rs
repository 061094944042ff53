//! Finds a probe row's candidates in a block, for the matcher.

use std::hint::select_unpredictable;
use std::ops::Range;

use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{OrderedKey, OrderedValue, Row, RowBuffer};
use spilljoin_platform::prefetch;

use super::block::{Block, Buckets};
use super::{AsOf, Direction, OrderedRule, RangeDirectory};
use crate::index::{LOOKUP_BATCH, Lookup};
use crate::matching::Candidates;

pub(super) struct Search<'a, 'd> {
    block: &'a mut Block,
    rule: &'a OrderedRule,
    onward: Option<&'a mut Onward<'d>>,
    /// One for each probe row of the batch.
    probes: Vec<Probe>,
    /// The tails of their values.
    tails: Vec<u8>,
}

struct Probe {
    /// The rows with its join key.
    group: Buckets,
    first: HeldValue,
    second: HeldValue,
}

/// A value whose tail is among those of its batch.
struct HeldValue {
    head: i128,
    tail: Range<u32>,
}

impl HeldValue {
    #[inline(always)]
    fn new(value: OrderedValue, tails: &mut Vec<u8>) -> Self {
        let start = tails.len() as u32;
        if !value.tail.is_empty() {
            tails.extend_from_slice(value.tail);
        }
        Self { head: value.head, tail: start..tails.len() as u32 }
    }

    #[inline(always)]
    fn view<'a>(&self, tails: &'a [u8]) -> OrderedValue<'a> {
        OrderedValue { head: self.head, tail: &tails[self.tail.start as usize..self.tail.end as usize] }
    }
}

/// The probe rows that have candidates in earlier blocks too.
pub(super) struct Onward<'a> {
    directory: &'a RangeDirectory,
    /// The number of the block that they have met.
    block: usize,
    rows: RowBuffer,
    next_blocks: Vec<usize>,
}

impl<'a> Onward<'a> {
    pub fn new(directory: &'a RangeDirectory, block: usize) -> Self {
        Self { directory, block, rows: RowBuffer::default(), next_blocks: Vec::new() }
    }

    /// Gives each row with its next block, and is then empty.
    pub fn drain<E>(&mut self, mut visit: impl FnMut(usize, Row) -> Result<(), E>) -> Result<(), E> {
        self.next_blocks.drain(..).zip(self.rows.rows()).try_for_each(|(block, row)| visit(block, row))?;
        self.rows.clear(spilljoin_spill::SPILL_BUFFER_BYTES);
        Ok(())
    }
}

impl<'a, 'd> Search<'a, 'd> {
    pub fn new(block: &'a mut Block, rule: &'a OrderedRule, onward: Option<&'a mut Onward<'d>>) -> Self {
        Self { block, rule, onward, probes: Vec::with_capacity(LOOKUP_BATCH), tails: Vec::new() }
    }

    /// For each probe row, the rank after the rows with its join key whose first value is less than its own, or else
    /// at most that. All the binary searches advance together, so that their cache misses overlap.
    #[inline(always)]
    fn ends(&self, is_strict: bool) -> [usize; LOOKUP_BATCH] {
        if self.block.has_tails || !self.tails.is_empty() {
            let end = |probe: &Probe| {
                self.block.end_by_tails(probe.group.ranks.clone(), probe.first.view(&self.tails), is_strict)
            };
            return std::array::from_fn(|index| self.probes.get(index).map_or(0, end));
        }
        let firsts = &self.block.firsts[..];
        let (mut bases, mut lengths, mut limits) = ([0; LOOKUP_BATCH], [0; LOOKUP_BATCH], [0; LOOKUP_BATCH]);
        let count = self.probes.len().min(LOOKUP_BATCH);
        for (index, probe) in self.probes[..count].iter().enumerate() {
            limits[index] = probe.first.head.saturating_sub(is_strict.into());
            bases[index] = probe.group.bucket_of(limits[index]);
            self.block.prefetch_bucket(bases[index]);
        }
        for (index, probe) in self.probes[..count].iter().enumerate() {
            let ranks = self.block.bucket(bases[index], &probe.group.ranks);
            // An empty bucket may start after the last row, where no step must look.
            bases[index] = ranks
                .start
                .saturating_sub(usize::from(ranks.is_empty() && ranks.start > probe.group.ranks.start));
            lengths[index] = ranks.end - bases[index];
            prefetch(firsts, bases[index]);
        }
        let mut longest = lengths.iter().copied().max().unwrap_or(0);
        while longest > 1 {
            longest -= longest / 2;
            for index in 0..count {
                let half = lengths[index] / 2;
                let middle = bases[index] + half;
                bases[index] = select_unpredictable(firsts[middle] <= limits[index], middle, bases[index]);
                lengths[index] -= half;
            }
        }
        for index in (0..count).filter(|&index| lengths[index] > 0) {
            bases[index] += usize::from(firsts[bases[index]] <= limits[index]);
            self.block.prefetch_entry(bases[index].saturating_sub(1));
        }
        bases
    }

    fn look_up_as_of(&self, rule: &AsOf, batch: &mut [Lookup]) {
        let backward_ends = (rule.direction != Direction::Forward).then(|| self.ends(rule.is_strict));
        let forward_starts = (rule.direction != Direction::Backward).then(|| self.ends(!rule.is_strict));
        let firsts = &self.block.firsts;
        for (index, (lookup, probe)) in batch.iter_mut().zip(&self.probes).enumerate() {
            let is_in_group = |rank: &usize| probe.group.ranks.contains(rank);
            let backward =
                backward_ends.as_ref().and_then(|ends| ends[index].checked_sub(1)).filter(is_in_group);
            let forward = forward_starts.as_ref().map(|starts| starts[index]).filter(is_in_group);
            let own = probe.first.head;
            let distance = |rank: usize| (rule.distance)(firsts[rank].min(own), firsts[rank].max(own));
            let nearest = match (backward, forward) {
                (Some(backward), Some(forward)) if distance(forward) < distance(backward) => Some(forward),
                _ => backward.or(forward),
            };
            lookup.first =
                nearest.filter(|&rank| rule.tolerance.is_none_or(|tolerance| distance(rank) <= tolerance));
        }
    }

    /// The last of a probe row's candidates before a rank.
    #[inline(always)]
    fn range_before(&self, probe: &Probe, end: usize) -> Option<usize> {
        if end > probe.group.ranks.start {
            self.block.last_reaching(end - 1, probe.second.view(&self.tails))
        } else {
            None
        }
    }
}

impl Candidates for Search<'_, '_> {
    fn look_up(&mut self, batch: &mut [Lookup]) {
        self.probes.clear();
        self.tails.clear();
        let mut latest = (None, Buckets::default());
        for lookup in batch.iter() {
            let OrderedKey { group, first, second } = OrderedKey::read(lookup.row.key());
            if latest.0 != Some(group) {
                latest = (Some(group), self.block.group(lookup.row.hash(), group));
            }
            let [first, second] =
                [HeldValue::new(first, &mut self.tails), HeldValue::new(second, &mut self.tails)];
            self.probes.push(Probe { group: latest.1.clone(), first, second });
        }
        match self.rule {
            OrderedRule::AsOf(rule) => self.look_up_as_of(rule, batch),
            OrderedRule::Range => {
                for ((lookup, probe), end) in batch.iter_mut().zip(&self.probes).zip(self.ends(false)) {
                    lookup.first = self.range_before(probe, end);
                }
            }
        }
        batch.iter().filter_map(|lookup| lookup.first).for_each(|rank| self.block.prefetch_row(rank));
    }

    #[inline(always)]
    fn row(&self, rank: usize) -> Row<'_> {
        self.block.row(rank)
    }

    /// A candidate has no chain of its own, since the next one depends on the probe row.
    fn next(&self, _: &Row) -> Option<usize> {
        None
    }

    #[inline(always)]
    fn next_for(&self, probe: usize, rank: usize) -> Option<usize> {
        match self.rule {
            OrderedRule::Range => self.range_before(&self.probes[probe], rank),
            OrderedRule::AsOf(_) => None,
        }
    }

    fn next_unmarked(&mut self, probe: usize, rank: usize) -> Option<usize> {
        let mut next = self.next_for(probe, rank)?;
        while self.block.row(next).is(Flag::Matched) {
            let end = self.block.end_of_unmarked(next);
            next = self.range_before(&self.probes[probe], end)?;
        }
        Some(next)
    }

    #[inline(always)]
    fn mark(&mut self, rank: usize) {
        self.block.mark(rank);
    }

    #[inline(always)]
    fn passes_on(&mut self, row: Row, is_matched: bool) -> bool {
        let Some(onward) = &mut self.onward else { return false };
        let Some(next) = onward.directory.last_before(onward.block, OrderedKey::read(row.key())) else {
            return false;
        };
        let position = onward.rows.bytes().len();
        onward.rows.push_row(row);
        if is_matched {
            set_flag(onward.rows.bytes_mut(), position, Flag::Matched);
        }
        onward.next_blocks.push(next);
        true
    }
}
