//! Sorted build rows in memory, with what it takes to search them.

use std::cmp::Ordering;
use std::ops::Range;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{Group, OrderedKey, OrderedValue, Row};
use spilljoin_platform::{CACHE_LINE, prefetch};

use super::OrderedRule;

const NONE: u32 = u32::MAX;
/// For each row: its position, its first value and a bucket.
const BYTES_PER_ROW: usize = size_of::<usize>() + size_of::<i128>() + size_of::<u32>();
/// For each join key: its start, and two slots.
const BYTES_PER_GROUP: usize = 3 * size_of::<u32>();
/// For each range: its second value, its links, and its place on the stack while those are made, or later its
/// entry in `marked_from`.
const BYTES_PER_RANGE: usize = size_of::<Reach>() + size_of::<u32>();

/// A row is known by its rank in the order.
#[derive(Default)]
pub(super) struct Block {
    rows: Vec<u8>,
    positions: Vec<usize>,
    /// The heads of the first values. Where heads are equal and there are tails, the rows' keys decide.
    pub firsts: Vec<i128>,
    pub has_tails: bool,
    /// A join key's first values are cut into as many even buckets as it has rows. Those rows' places here have the
    /// rank at which each bucket starts, so evenly spread values are found in a step or two.
    bucket_starts: Vec<u32>,
    /// Empty unless the rows are ranges.
    reaches: Vec<Reach>,
    /// The rank at which each join key starts, and then the number of rows.
    group_starts: Vec<u32>,
    /// A hash table of those keys.
    group_slots: Vec<u32>,
    /// For a marked row, a rank from which all rows up to it are marked. Empty until a search passes over marks.
    marked_from: Vec<u32>,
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

/// How the first values of one join key fall into buckets.
#[derive(Clone, Default)]
pub(super) struct Buckets {
    /// The ranks of its rows, which number its buckets too.
    pub ranks: Range<usize>,
    least: i128,
    /// A value's distance from the least is shifted to fit 32 bits, and then scaled by so many 2^-32.
    shift: u32,
    scale: u64,
}

impl Buckets {
    #[inline(always)]
    fn of(firsts: &[i128], ranks: Range<usize>) -> Self {
        let least = firsts[ranks.start];
        let span = firsts[ranks.end - 1].abs_diff(least);
        let shift = 96u32.saturating_sub(span.leading_zeros());
        let scale = (((ranks.len() as u64) << 32) / ((span >> shift) as u64 + 1)).min(1 << 32);
        Self { ranks, least, shift, scale }
    }

    /// A greater value never has a lesser bucket.
    #[inline(always)]
    pub fn bucket_of(&self, value: i128) -> usize {
        let distance = (value.max(self.least).abs_diff(self.least) >> self.shift).min(u32::MAX.into()) as u64;
        self.ranks.start + (((distance * self.scale) >> 32) as usize).min(self.ranks.len().saturating_sub(1))
    }

    fn fill(&self, firsts: &[i128], bucket_starts: &mut [u32]) {
        let starts = &mut bucket_starts[self.ranks.clone()];
        firsts[self.ranks.clone()]
            .iter()
            .for_each(|&first| starts[self.bucket_of(first) - self.ranks.start] += 1);
        let mut next = self.ranks.start as u32;
        for start in starts {
            next += std::mem::replace(start, next);
        }
    }
}

impl Block {
    /// The memory for so many rows, with at most so many join keys.
    pub fn bytes_for(rule: &OrderedRule, row_bytes: usize, rows: usize, groups: usize) -> usize {
        let range_bytes = if matches!(rule, OrderedRule::Range) { BYTES_PER_RANGE } else { 0 };
        row_bytes + rows * (BYTES_PER_ROW + range_bytes) + groups * BYTES_PER_GROUP
    }

    /// `positions` puts the rows in order.
    pub fn new(rule: &OrderedRule, rows: Vec<u8>, positions: Vec<usize>) -> Self {
        let are_ranges = matches!(rule, OrderedRule::Range);
        let mut firsts = Vec::with_capacity(positions.len());
        let mut reaches = Vec::with_capacity(if are_ranges { positions.len() } else { 0 });
        let mut group_starts = Vec::new();
        let mut group = None;
        let mut has_tails = false;
        // The ranges that reach further than any after them.
        let mut stack: Vec<u32> = Vec::new();
        for (rank, &position) in (0..).zip(&positions) {
            let key = OrderedKey::read(Row::at(&rows, position).key());
            if Some(key.group) != group {
                group = Some(key.group);
                group_starts.push(rank);
                stack.clear();
            }
            firsts.push(key.first.head);
            has_tails |= !key.first.tail.is_empty() || !key.second.tail.is_empty();
            if are_ranges {
                let is_passed = |last: &mut u32| match Reach::second(&reaches[*last as usize])
                    .cmp(&key.second.head)
                {
                    Ordering::Equal if has_tails => {
                        OrderedKey::read(Row::at(&rows, positions[*last as usize]).key()).second <= key.second
                    }
                    by_head => by_head.is_le(),
                };
                while stack.pop_if(is_passed).is_some() {}
                let at_depth = |depth: usize| depth.checked_sub(1).map_or(NONE, |index| stack[index]);
                let second = [key.second.head as u64, (key.second.head >> 64) as u64];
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
        let mut bucket_starts = vec![0; positions.len()];
        for ranks in group_starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
            Buckets::of(&firsts, ranks).fill(&firsts, &mut bucket_starts);
        }
        let bytes = Self::bytes_for(rule, rows.len(), positions.len(), group_starts.len() - 1);
        let marked_from = Vec::new();
        Self {
            rows,
            positions,
            firsts,
            has_tails,
            bucket_starts,
            reaches,
            group_starts,
            group_slots,
            marked_from,
            bytes,
        }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    /// The number of join keys.
    pub fn groups(&self) -> usize {
        self.group_starts.len().saturating_sub(1)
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

    /// The rank after the last row before `end` that has no mark.
    pub fn end_of_unmarked(&mut self, end: usize) -> usize {
        if self.marked_from.is_empty() {
            self.marked_from = (0..self.positions.len() as u32).collect();
        }
        let mut found = end;
        while found > 0 && self.row(found - 1).is(Flag::Matched) {
            found = self.marked_from[found - 1] as usize;
        }
        // The next search takes one step where this one took many.
        let mut passed = end;
        while passed > found {
            passed = std::mem::replace(&mut self.marked_from[passed - 1], found as u32) as usize;
        }
        found
    }

    /// The rank after those of a join key's rows whose first value is less than a limit, or else at most that.
    pub fn end_by_tails(&self, mut ranks: Range<usize>, limit: OrderedValue, is_strict: bool) -> usize {
        while !ranks.is_empty() {
            let middle = ranks.start.midpoint(ranks.end);
            let by_head = self.firsts[middle].cmp(&limit.head);
            let order = by_head.then_with(|| OrderedKey::read(self.row(middle).key()).first.cmp(&limit));
            if order.is_lt() || order.is_eq() && !is_strict {
                ranks.start = middle + 1;
            } else {
                ranks.end = middle;
            }
        }
        ranks.start
    }

    /// Asks for what is needed to tell whether a row is a candidate, and then to find it.
    #[inline(always)]
    pub fn prefetch_entry(&self, rank: usize) {
        prefetch(&self.positions, rank);
        // These two lines hold all of its own entry, and that of the next candidate.
        prefetch(&self.reaches, rank.saturating_sub(1));
        prefetch(&self.reaches, rank + 1);
    }

    #[inline(always)]
    pub fn prefetch_row(&self, rank: usize) {
        prefetch(&self.rows, self.positions[rank]);
        prefetch(&self.rows, self.positions[rank] + CACHE_LINE - 1);
    }

    /// The rows with a join key.
    #[inline]
    pub fn group(&self, hash: u64, group: Group) -> Buckets {
        let taken = slots_for(hash, self.group_slots.len())
            .map(|slot| self.group_slots[slot])
            .take_while(|&found| found != NONE);
        let mut ranks = taken.map(|found| {
            self.group_starts[found as usize] as usize..self.group_starts[found as usize + 1] as usize
        });
        let found = ranks.find(|ranks| OrderedKey::read(self.row(ranks.start).key()).group == group);
        found.map_or_else(Buckets::default, |ranks| Buckets::of(&self.firsts, ranks))
    }

    #[inline(always)]
    pub fn prefetch_bucket(&self, bucket: usize) {
        prefetch(&self.bucket_starts, bucket);
    }

    /// The ranks in one of a join key's buckets.
    #[inline(always)]
    pub fn bucket(&self, bucket: usize, group: &Range<usize>) -> Range<usize> {
        let start =
            |bucket: usize| if bucket < group.end { self.bucket_starts[bucket] as usize } else { group.end };
        start(bucket)..start(bucket + 1)
    }

    /// The last range up to this rank, and with its join key, that reaches at least so far.
    #[inline(always)]
    pub fn last_reaching(&self, mut rank: usize, least: OrderedValue) -> Option<usize> {
        let has_tails = self.has_tails || !least.tail.is_empty();
        let falls_short = |rank: usize| match self.reaches[rank].second() {
            head if has_tails && head == least.head => OrderedKey::read(self.row(rank).key()).second < least,
            head => head < least.head,
        };
        let is_short = |rank: u32| rank != NONE && falls_short(rank as usize);
        while falls_short(rank) {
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
