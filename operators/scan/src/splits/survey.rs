//! What footers and folders tell a planner of a scan, before any row is read.

use std::ops::RangeInclusive;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::DataType;
use spilljoin_platform::lock;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Origin;

use super::prune::Evidence;
use super::{Split, Splits, UnreadPart, part_bytes};

/// The parts of an input that a filter does not rule out.
#[derive(Debug)]
pub struct Survey {
    /// Their share of the input's bytes.
    pub share: f64,
    /// Whether any of them has statistics.
    pub has_statistics: bool,
    /// For each column that is read: the bounds of its values, if it has integers and every part tells them.
    pub ranges: Vec<Option<RangeInclusive<i64>>>,
}

impl Splits {
    /// Keeps only the parts that the request's filter does not rule out, to be read without that filter. The middle
    /// part comes first, since it is the most typical of a sorted input.
    pub fn surveyed(mut self) -> (Self, Survey) {
        let mut ranges = vec![Some((i64::MAX, i64::MIN)); self.request.columns.len()];
        let (mut kept_bytes, mut has_statistics) = (0, false);
        let mut queue = lock(&self.queue);
        queue.unread.retain(|UnreadPart { file, part }| {
            // Reading the footers of many files again would take longer than planning may.
            let has_footer = file.keeps_footer || self.files.len() == 1;
            let evidence = if has_footer { Evidence::Statistics } else { Evidence::Listing };
            let split = self.split_of(UnreadPart { file: file.clone(), part: part.clone() });
            if !self.may_have_rows(&split, evidence) {
                return false;
            }
            for (range, &column) in ranges.iter_mut().zip(&self.request.columns) {
                let own = has_footer.then(|| integer_bounds(&split, column, &mut has_statistics)).flatten();
                *range = range.zip(own).map(|(all, own)| (all.0.min(own.0), all.1.max(own.1)));
            }
            kept_bytes += part_bytes(&*file.source, part).unwrap_or(0);
            true
        });
        let (parts, middle) = (queue.unread.len(), queue.unread.len() / 2);
        queue.unread.rotate_left(middle);
        drop(queue);
        let share = match self.total_bytes {
            Some(total @ 1..) => kept_bytes as f64 / total as f64,
            _ => f64::from(parts > 0),
        };
        self.request.filter = None;
        let ranges = ranges.into_iter().map(|range| range.map(|(least, most)| least..=most)).collect();
        (self, Survey { share, has_statistics, ranges })
    }
}

fn integer_bounds(split: &Split, column: usize, has_statistics: &mut bool) -> Option<(i64, i64)> {
    let Origin::Field(field) = split.origins[column] else { return None };
    let extremes = split.bounds(field)?.extremes?;
    *has_statistics = true;
    let both = extremes.data_type().is_integer().then(|| convert(&extremes, &DataType::Int64).ok())??;
    let both = both.as_primitive::<Int64Type>();
    both.iter().next()?.zip(both.iter().nth(1)?)
}
