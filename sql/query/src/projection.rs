//! Computes the columns of a window's selected rows.

use arrow_array::BooleanArray;
use arrow_select::filter::FilterBuilder;
use spilljoin_expr::{Fault, Projected};
use spilljoin_scan::{EVALUATED_ROWS, WINDOW_CELLS, Window};
use spilljoin_types::batch::Arrays;

/// The most rows that a window may have, for a projection with so many columns.
pub fn widest_projected_window(columns: usize) -> usize {
    (WINDOW_CELLS / columns.max(1)).clamp(1, EVALUATED_ROWS)
}

/// The selected rows of a window, with these columns.
pub fn project(columns: &[Projected], window: &Window) -> Result<Arrays, Fault> {
    let (values, selected) = (window.columns(), window.selected());
    let rows = selected.count_set_bits();
    if rows == 0 {
        return Ok(Arrays::default());
    }
    let selection = FilterBuilder::new(&BooleanArray::new(selected.clone(), None)).optimize().build();
    let column = |column: &Projected| Ok(selection.filter(&column.evaluate(&values, &selected)?)?);
    Ok(Arrays { rows, columns: columns.iter().map(column).collect::<Result<_, Fault>>()? })
}
