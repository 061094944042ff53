//! Tells from a split's statistics and folders whether a filter or a key filter can pass any of its rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray, new_null_array};
use spilljoin_formats::FilePart;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Origin;
use spilljoin_types::bounds::ColumnBounds;

use super::{Split, Splits};
use crate::Sieve;

/// What may be looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    /// The folders' names, and a table's metadata.
    Listing,
    /// Also the file's footer.
    Statistics,
}

impl Splits {
    pub(super) fn may_have_rows(&self, split: &Split, evidence: Evidence) -> bool {
        let bounds = |column| self.bounds(split, column, evidence);
        self.request.filter.as_ref().is_none_or(|filter| filter.may_hold(&bounds))
    }

    /// The position of a key filter that passes none of a split's rows, and the number of those.
    pub(super) fn ruled_out_by_keys(&self, split: &Split, sieve: &Sieve) -> Option<(usize, u64)> {
        let predicate = self.ruling_out(split, sieve, Evidence::Statistics)?;
        Some((predicate, split.file.source.rows_of(&split.part)?))
    }

    /// Whether neither the filter nor a key filter rules a split out.
    pub(super) fn is_wanted(&self, split: &Split, sieve: &Sieve, evidence: Evidence) -> bool {
        self.may_have_rows(split, evidence) && self.ruling_out(split, sieve, evidence).is_none()
    }

    fn ruling_out(&self, split: &Split, sieve: &Sieve, evidence: Evidence) -> Option<usize> {
        sieve.ruling_out(&|column| self.bounds(split, column, evidence))
    }

    fn bounds(&self, split: &Split, column: usize, evidence: Evidence) -> Option<ColumnBounds> {
        let data_type = &self.types[column];
        // What is known of a whole piece of a snapshot is in the table's metadata.
        let needs_footer = !matches!(split.part, FilePart::Whole);
        match &split.origins[column] {
            Origin::Field(_) if evidence == Evidence::Listing && needs_footer => None,
            Origin::Field(field) => Some(split.bounds(*field)?.with_type(data_type)),
            Origin::Constant(Some(value)) if !self.options.nulls.contains(value) => {
                let twice: ArrayRef = Arc::new(StringViewArray::from_iter_values([value, value]));
                convert(&twice, data_type).ok().map(ColumnBounds::constant)
            }
            Origin::Constant(_) => Some(ColumnBounds::constant(new_null_array(data_type, 2))),
        }
    }
}
