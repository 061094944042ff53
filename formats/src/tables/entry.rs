//! What a table's metadata says of one data file.

use std::ffi::OsString;

use arrow_schema::DataType;
use serde::{Deserialize, Serialize};
use spilljoin_types::bounds::ColumnBounds;

use super::deletes::FileDeletes;
use super::literal::Literal;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    pub path: OsString,
    pub size: u64,
    /// With those that have been deleted.
    pub rows: Option<u64>,
    /// The columns that have one value, or null, throughout the file.
    pub partition: Vec<(usize, Option<Literal>)>,
    pub statistics: Vec<Statistics>,
    pub deletes: FileDeletes,
}

/// What is known of one column's values.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Statistics {
    pub column: usize,
    /// No value but NaN is less than the first or greater than the second.
    pub extremes: Option<(Literal, Literal)>,
    pub nulls: Option<u64>,
}

impl Entry {
    /// Its rows, without those that a deletion vector has.
    pub fn live_rows(&self) -> Option<u64> {
        Some(self.rows?.saturating_sub(self.deletes.vector.as_ref().map_or(0, |vector| vector.rows)))
    }

    pub fn bounds(&self, column: usize, data_type: &DataType) -> Option<ColumnBounds> {
        let Statistics { extremes, nulls, .. } = self.statistics.iter().find(|own| own.column == column)?;
        // A writer may record either zero as a bound of both.
        let with_zero = |bound: &Literal, zero| match *bound {
            Literal::Float(0.0) => Literal::Float(zero),
            _ => bound.clone(),
        };
        // This also turns NaN away.
        let extremes = extremes.as_ref().filter(|(least, most)| least <= most);
        let array =
            |(least, most): &_| Literal::array(&[&with_zero(least, -0.0), &with_zero(most, 0.0)], data_type);
        Some(ColumnBounds {
            extremes: extremes.and_then(array),
            is_constant: false,
            may_have_nulls: *nulls != Some(0),
            may_have_values: nulls.is_none() || *nulls != self.rows,
            filter: None,
        })
    }
}
