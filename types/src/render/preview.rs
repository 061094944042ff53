//! A few rows as a table for people to read.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray};
use arrow_schema::{ArrowError, Field};

use super::Renderer;
use crate::arrays::{byte_views, take_rows};
use crate::excerpt;
use crate::row_sizes::add_row_sizes;
use crate::schema::{is_binary, is_string};

/// The most characters that a cell of [`aligned`] is padded to.
const WIDEST_CELL: usize = 40;
/// The bytes of the largest value that is made into text.
const LARGEST_RENDERED: usize = 256 << 10;

/// The first values of a column as text, each cut to the length of an [`excerpt`].
pub fn first_values(array: &ArrayRef, field: &Field, rows: usize) -> Result<Vec<Option<String>>, ArrowError> {
    (0..rows.min(array.len())).map(|row| value_text(array.slice(row, 1), field)).collect()
}

/// The text of an array's only value. Text can be several times as large as its value, so no large one is rendered whole.
fn value_text(value: ArrayRef, field: &Field) -> Result<Option<String>, ArrowError> {
    if value.logical_null_count() > 0 {
        return Ok(None);
    }
    let mut size = [0];
    add_row_sizes(&value, &mut size);
    let small: ArrayRef = match value.data_type() {
        // A slice of a list would keep all the other rows' items.
        _ if size[0] <= LARGEST_RENDERED => take_rows(&value, &[0])?,
        text if is_string(text) => return Ok(Some(excerpt(byte_views(&value)?.value(0)))),
        bytes if is_binary(bytes) => {
            let start =
                byte_views(&value)?.value(0).iter().copied().take(LARGEST_RENDERED).collect::<Vec<_>>();
            Arc::new(BinaryArray::from_iter_values([start]))
        }
        _ => return Ok(Some("…".into())),
    };
    let mut text = Vec::new();
    Renderer::new(&small, field)?.write_text(0, &mut text)?;
    Ok(Some(excerpt(&text)))
}

/// A user's text on one line, with escapes for whatever a terminal would obey or that would reorder the line.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// Rows of cells as [`printable`] lines, with their columns aligned.
pub fn aligned(rows: &[Vec<&str>]) -> Vec<String> {
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for (column, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
        widths[column] = printable(cell).chars().count().clamp(widths[column], WIDEST_CELL);
    }
    let line = |row: &Vec<&str>| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}  ", printable(cell)));
        let mut line: String = cells.collect();
        line.truncate(line.trim_end().len());
        line
    };
    rows.iter().map(line).collect()
}

/// A table of values under their columns' names, as lines.
pub fn table<'a>(names: impl Iterator<Item = &'a str>, rows: &'a [Vec<Option<String>>]) -> Vec<String> {
    let cells =
        |row: &'a Vec<Option<String>>| row.iter().map(|value| value.as_deref().unwrap_or("NULL")).collect();
    aligned(&std::iter::once(names.collect()).chain(rows.iter().map(cells)).collect::<Vec<_>>())
}
