//! What is known of a join's build keys.

use std::ops::RangeInclusive;
use std::sync::Arc;

use spilljoin_frames::KeyFilter;

/// What is known of the other side's keys. A row that it rules out is unmatched where it is read.
#[derive(Clone, Debug, Default)]
pub struct RuntimeFilter {
    /// A filter of all of them.
    pub filter: Option<Arc<KeyFilter>>,
    /// The range of those that have eight bytes, read as integers.
    pub range: Option<RangeInclusive<i64>>,
    /// Each of those, in order, if they are few.
    pub listed: Option<Arc<[i64]>>,
    /// The filters of single parts of a composite key, each with its position there.
    pub parts: Vec<(usize, RuntimeFilter)>,
}

impl RuntimeFilter {
    pub(super) fn is_empty(&self) -> bool {
        self.filter.is_none() && self.range.is_none()
    }

    /// Whether any key may be an integer of a range.
    pub(super) fn may_have_any(&self, range: &RangeInclusive<i64>) -> bool {
        match (self.filter.as_deref(), &self.listed, &self.range) {
            (Some(KeyFilter::Exact(set)), ..) => set.has_any(range),
            (_, Some(listed), _) => listed
                .get(listed.partition_point(|key| key < range.start()))
                .is_some_and(|key| key <= range.end()),
            (.., Some(own)) => own.start() <= range.end() && range.start() <= own.end(),
            _ => true,
        }
    }
}
