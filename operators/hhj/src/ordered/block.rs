//! Sorted build rows in memory, with what it takes to search them.

use std::ops::Range;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{OrderedKey, Row};
use spilljoin_platform::prefetch;

use super::OrderedRule;

const NONE: u32 = u32::MAX;
/// For each row: its position and its first value, and at worst a start and two slots for a key of its own.
const BYTES_PER_ROW: usize = size_of::<usize>() + size_of::<i128>() + 3 * size_of::<u32>();
/// For each range: its second value, its links, and its place on the stack while those are made.
const BYTES_PER_RANGE: usize = size_of::<Reach>() + size_of::<u32>();

/// A row is known by its rank in the order.
#[derive(Default)]
pub(super) struct Block {
    rows: Vec<u8>,
    positions: Vec<usize>,
    pub firsts: Vec<i128>,
    /// Empty unless the rows are ranges.
    reaches: Vec<Reach>,
    /// The rank at which each join key starts, and then the number of rows.
    group_starts: Vec<u32>,
    /// A hash table of those keys.
    group_slots: Vec<u32>,
    bytes: usize,
}

/// How far a range reaches, and the way back to those with its join key that reach further.
#[derive(Clone, Copy)]
struct Reach {
    /// In halves, which need less alignment.
    second: [u64; 2],
    /// The nearest such.
    further: u32,
    /// One several steps along that chain, so that a long chain takes logarithmic time.
    skip: u32,
}

impl Reach {
    #[inline(always)]
    fn second(&self) -> i128 {
        i128::from(self.second[0]) | i128::from(self.second[1]) << 64
    }
}

impl Block {
    /// The memory for so many rows.
    pub fn bytes_for(rule: &OrderedRule, row_bytes: usize, rows: usize) -> usize {
        row_bytes
            + rows * (BYTES_PER_ROW + if matches!(rule, OrderedRule::Range) { BYTES_PER_RANGE } else { 0 })
    }

    /// `positions` puts the rows in order.
    pub fn new(rule: &OrderedRule, rows: Vec<u8>, positions: Vec<usize>) -> Self {
        let are_ranges = matches!(rule, OrderedRule::Range);
        let mut firsts = Vec::with_capacity(positions.len());
        let mut reaches = Vec::with_capacity(if are_ranges { positions.len() } else { 0 });
        let mut group_starts = Vec::new();
        let mut group = &[][..];
        // The ranges that reach further than any after them.
        let mut stack: Vec<u32> = Vec::new();
        for (rank, &position) in (0..).zip(&positions) {
            let key = OrderedKey::read(Row::at(&rows, position).key());
            if key.group != group {
                group = key.group;
                group_starts.push(rank);
                stack.clear();
            }
            firsts.push(key.first);
            if are_ranges {
                while stack.pop_if(|last| Reach::second(&reaches[*last as usize]) <= key.second).is_some() {}
                let at_depth = |depth: usize| depth.checked_sub(1).map_or(NONE, |index| stack[index]);
                let second = [key.second as u64, (key.second >> 64) as u64];
                reaches.push(Reach {
                    second,
                    further: at_depth(stack.len()),
                    skip: at_depth(stack.len() & (stack.len() + 1)),
                });
                stack.push(rank);
            }
        }
        let mut group_slots = vec![NONE; 2 * group_starts.len() + 1];
        for (group, &start) in (0..).zip(&group_starts) {
            let mut slots = slots_for(Row::at(&rows, positions[start as usize]).hash(), group_slots.len());
            if let Some(free) = slots.find(|&slot| group_slots[slot] == NONE) {
                group_slots[free] = group;
            }
        }
        group_starts.push(positions.len() as u32);
        let bytes = Self::bytes_for(rule, rows.len(), positions.len());
        Self { rows, positions, firsts, reaches, group_starts, group_slots, bytes }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline(always)]
    pub fn row(&self, rank: usize) -> Row<'_> {
        Row::at(&self.rows, self.positions[rank])
    }

    /// In order.
    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.positions.len()).map(|rank| self.row(rank))
    }

    #[inline(always)]
    pub fn mark(&mut self, rank: usize) {
        set_flag(&mut self.rows, self.positions[rank], Flag::Matched);
    }

    #[inline(always)]
    pub fn prefetch_row(&self, rank: usize) {
        prefetch(&self.rows, self.positions[rank]);
    }

    /// The ranks of the rows with a join key.
    #[inline]
    pub fn group(&self, hash: u64, group: &[u8]) -> Range<usize> {
        let taken = slots_for(hash, self.group_slots.len())
            .map(|slot| self.group_slots[slot])
            .take_while(|&found| found != NONE);
        let mut ranks = taken.map(|found| {
            self.group_starts[found as usize] as usize..self.group_starts[found as usize + 1] as usize
        });
        ranks.find(|ranks| self.row(ranks.start).key().starts_with(group)).unwrap_or_default()
    }

    /// The last range up to this rank, and with its join key, that reaches at least so far.
    #[inline(always)]
    pub fn last_reaching(&self, mut rank: usize, least: i128) -> Option<usize> {
        let is_short = |rank: u32| rank != NONE && self.reaches[rank as usize].second() < least;
        while self.reaches[rank].second() < least {
            let Reach { further, skip, .. } = self.reaches[rank];
            rank = Some(if is_short(skip) { skip } else { further }).filter(|&next| next != NONE)? as usize;
        }
        Some(rank)
    }
}

#[inline(always)]
fn slots_for(hash: u64, slots: usize) -> impl Iterator<Item = usize> {
    let home = Remix::TABLE.pick(hash, slots);
    (home..slots).chain(0..home)
}
