//! Tells which blocks may have a probe row's candidates.

use spilljoin_frames::{Group, OrderedKey, OrderedValue, OwnedGroup, OwnedValue};

/// A join key and a value.
type Bound = (OwnedGroup, OwnedValue);

#[inline(always)]
fn view(bound: &Bound) -> (Group<'_>, OrderedValue<'_>) {
    (bound.0.view(), bound.1.view())
}

pub(super) enum Directory {
    Ranges(RangeDirectory),
    /// Where each block but the first takes over from the one before it.
    AsOf(Vec<Bound>),
}

impl Directory {
    /// The last of so many blocks that a probe row must meet.
    #[inline]
    pub fn last_block(&self, key: OrderedKey, blocks: usize) -> Option<usize> {
        match self {
            Directory::Ranges(directory) => directory.last_before(blocks, key),
            Directory::AsOf(fences) => {
                (blocks > 0).then(|| fences.partition_point(|fence| view(fence) <= (key.group, key.first)))
            }
        }
    }

    pub fn ranges(&self) -> Option<&RangeDirectory> {
        if let Directory::Ranges(directory) = self { Some(directory) } else { None }
    }
}

/// What is known of each of some sets of ranges, where all those of one set sort before all those of the next.
#[derive(Default)]
pub struct RangeDirectory(Vec<Summary>);

struct Summary {
    /// The least join key and first value.
    start: Bound,
    /// The greatest join key and second value.
    reach: Bound,
    /// The set that reaches furthest, of this one and those before it.
    furthest: usize,
}

impl RangeDirectory {
    /// Adds the next set, by the least first value of its least join key, and the greatest second of its greatest.
    pub fn push(&mut self, start: (Group, OrderedValue), reach: (Group, OrderedValue)) {
        let earlier =
            self.0.last().map(|last| last.furthest).filter(|&furthest| view(&self.0[furthest].reach) > reach);
        let furthest = earlier.unwrap_or(self.0.len());
        self.0.push(Summary {
            start: (start.0.into(), start.1.into()),
            reach: (reach.0.into(), reach.1.into()),
            furthest,
        });
    }

    /// The last set before `end` that may have a candidate for a probe row.
    #[inline]
    pub fn last_before(&self, end: usize, key: OrderedKey) -> Option<usize> {
        let reaches = |set: usize| view(&self.0[set].reach) >= (key.group, key.second);
        let started = self.0[..end].partition_point(|set| view(&set.start) <= (key.group, key.first));
        (0..started).rev().take_while(|&set| reaches(self.0[set].furthest)).find(|&set| reaches(set))
    }
}
