//! Tells from a split's statistics and folders whether a filter or a key filter can pass any of its rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray, new_null_array};
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Origin;
use spilljoin_types::bounds::ColumnBounds;

use super::{Split, Splits};
use crate::Sieve;

/// What may be looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    Folders,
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
        let predicate = sieve.ruling_out(&|column| self.bounds(split, column, Evidence::Statistics))?;
        Some((predicate, split.file.source.rows_of(&split.part)?))
    }

    fn bounds(&self, split: &Split, column: usize, evidence: Evidence) -> Option<ColumnBounds> {
        let data_type = &self.types[column];
        let constant = |twice: ArrayRef, is_null: bool| {
            Some(ColumnBounds {
                extremes: Some(twice),
                is_constant: true,
                may_have_nulls: is_null,
                may_have_values: !is_null,
                filter: None,
            })
        };
        match &split.origins[column] {
            Origin::Field(_) if evidence == Evidence::Folders => None,
            Origin::Field(field) => Some(split.bounds(*field)?.with_type(data_type)),
            Origin::Constant(Some(value)) if !self.options.nulls.contains(value) => {
                let twice: ArrayRef = Arc::new(StringViewArray::from_iter_values([value, value]));
                constant(convert(&twice, data_type).ok()?, false)
            }
            Origin::Constant(_) => constant(new_null_array(data_type, 2), true),
        }
    }
}
