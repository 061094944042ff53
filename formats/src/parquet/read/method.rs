//! Chooses how a row group is read, so that a table of many columns stays under the cap.
//!
//! A reader needs a page and the dictionary of every column at once. If those take too much, plain pages are
//! sliced more finely. If that is not enough, the columns are staged a few at a time.

use std::ops::Range;

use spilljoin_types::InputError;

use super::group::Projection;
use super::memory::GroupSize;
use super::slices::Slicing;

pub(super) struct Method {
    pub slicing: Slicing,
    /// The fields that are staged together, by their places in the projection. Empty if none are.
    pub stages: Vec<Range<usize>>,
    /// The size of all the fields together.
    pub size: GroupSize,
    /// That of each field.
    pub sizes: Vec<GroupSize>,
    /// The memory that reading takes.
    pub bytes: u64,
}

impl Method {
    /// The fastest method whose pages take at most `preferred` bytes, or else the one that takes least.
    pub fn choose(projection: Projection, preferred: u64) -> Result<Self, InputError> {
        let rows = projection.group.num_rows() as u64;
        let direct = |slicing, sizes: &[GroupSize]| {
            let size: GroupSize = sizes.iter().copied().sum();
            let bytes = size.pages() + size.batches(rows);
            Self { slicing, stages: Vec::new(), size, sizes: sizes.to_vec(), bytes }
        };
        let sizes = projection.measure(Slicing::Usual)?;
        let usual = direct(Slicing::Usual, &sizes);
        if usual.size.pages() <= preferred {
            return Ok(usual);
        }
        let fine = direct(Slicing::Fine, &projection.measure(Slicing::Fine)?);
        if fine.size.pages() <= preferred {
            return Ok(fine);
        }
        let stages = divide(&sizes, preferred / 4);
        let pages =
            stages.iter().map(|stage| sizes[stage.clone()].iter().copied().sum::<GroupSize>().pages());
        let bytes = pages.max().unwrap_or(0) + 2 * usual.size.batches(rows);
        // Staging writes and reads every value once more, which a small saving does not repay.
        Ok(if 2 * bytes <= fine.bytes {
            Self { stages, bytes, ..usual }
        } else if fine.bytes < usual.bytes {
            fine
        } else {
            usual
        })
    }
}

/// Cuts the fields into runs whose pages take at most `limit` bytes, or that are one field.
fn divide(sizes: &[GroupSize], limit: u64) -> Vec<Range<usize>> {
    let mut stages: Vec<Range<usize>> = Vec::new();
    let mut total = GroupSize::default();
    for (field, &size) in sizes.iter().enumerate() {
        total += size;
        match stages.last_mut() {
            Some(stage) if total.pages() <= limit => stage.end = field + 1,
            _ => {
                stages.push(field..field + 1);
                total = size;
            }
        }
    }
    stages
}
