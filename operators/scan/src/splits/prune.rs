//! Tells from a split's statistics and folders whether a filter can pass any of its rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray, new_null_array};
use spilljoin_formats::ReadOptions;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Origin;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::schema::plain_type;

use super::{ScanRequest, Split};

/// What may be looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    Folders,
    /// Also the file's footer.
    Statistics,
}

pub(super) fn may_have_rows(
    split: &Split,
    request: &ScanRequest,
    options: &ReadOptions,
    evidence: Evidence,
) -> bool {
    let Some(filter) = &request.filter else { return true };
    let bounds = |column: usize| {
        let data_type = plain_type(request.table.columns[column].field().data_type());
        let constant = |twice: ArrayRef, is_null: bool| {
            Some(ColumnBounds {
                extremes: Some(twice),
                is_constant: true,
                may_have_nulls: is_null,
                may_have_values: !is_null,
            })
        };
        match &split.origins[column] {
            Origin::Field(_) if evidence == Evidence::Folders => None,
            Origin::Field(field) => {
                let own = split.bounds(*field)?;
                Some(ColumnBounds {
                    extremes: own.extremes.and_then(|both| convert(&both, &data_type).ok()),
                    ..own
                })
            }
            Origin::Constant(Some(value)) if !options.nulls.contains(value) => {
                let twice: ArrayRef = Arc::new(StringViewArray::from_iter_values([value, value]));
                constant(convert(&twice, &data_type).ok()?, false)
            }
            Origin::Constant(_) => constant(new_null_array(&data_type, 2), true),
        }
    };
    filter.may_hold(&bounds)
}
