//! Tells a table's header from the titles above it.

use std::collections::HashSet;

use spilljoin_types::KeyCandidates;
use spilljoin_types::schema::{Kinds, TextSample, loose_name};

/// The most rows of titles that are told by their shape alone.
const MOST_TITLES: usize = 20;

/// One of a table's first rows.
pub(super) struct TopRow {
    /// From the table's first column on. A cell without a value is empty.
    pub cells: Vec<String>,
    /// A comment is a title however many cells its prose makes.
    pub is_comment: bool,
}

impl TopRow {
    fn filled(&self) -> impl Iterator<Item = &String> {
        self.cells.iter().filter(|cell| !cell.trim().is_empty())
    }
}

/// The position of the row that has the names which the job asks for, provided that those above it are sparser.
///
/// A title may have such a name too. So a fuller row further down wins if the earlier row is a lone cell, or if it
/// is twice as full and has more of the names.
pub(super) fn header_by_keys(rows: impl Iterator<Item = TopRow>, keys: &[KeyCandidates]) -> Option<usize> {
    let loose = |names: &Vec<String>| names.iter().map(|name| loose_name(name)).collect::<Vec<_>>();
    let keys: Vec<Vec<_>> = keys.iter().map(|candidates| candidates.iter().map(loose).collect()).collect();
    let wanted: HashSet<_> = keys.iter().flatten().flatten().collect();
    let (mut header, mut header_cells, mut header_names, mut fullest) = (None, 0, 0, 0);
    for (index, row) in rows.enumerate() {
        let filled = row.filled().count();
        if filled <= fullest && header.is_some() {
            continue;
        }
        let own: HashSet<_> =
            row.filled().map(|cell| loose_name(cell)).filter(|name| wanted.contains(name)).collect();
        let is_there = |names: &Vec<String>| names.iter().all(|name| own.contains(name));
        if keys.iter().all(|candidates| candidates.iter().any(is_there)) {
            if filled <= fullest {
                return None;
            }
            if header_cells <= 1 || own.len() > header_names && filled >= 2 * header_cells {
                (header, header_cells, header_names) = (Some(index), filled, own.len());
            }
        }
        if !row.is_comment || header == Some(index) {
            fullest = fullest.max(filled);
        }
    }
    header
}

/// The position of the header, if the rows above it look like titles whatever their words. Each row has its number.
///
/// The header is the first row that fills the table's width, and has only words. Titles fill at most half of it.
/// An empty row must stand between them, unless the first title is a lone cell above at least three columns.
pub(super) fn header_by_shape(rows: impl Iterator<Item = (usize, TopRow)>) -> Option<usize> {
    let is_word = |cell: &String| {
        let mut sample = TextSample::default();
        sample.see(cell);
        sample.kinds().is_none_or(|kinds| kinds == Kinds::TEXT)
    };
    let mut rows =
        rows.take(MOST_TITLES).enumerate().filter(|(_, (_, row))| row.filled().count() > 0).peekable();
    // Most tables start with a full row, and then no other need be looked at.
    rows.peek().filter(|(_, (_, first))| first.filled().count() < first.cells.len().max(2))?;
    let rows: Vec<_> = rows.collect();
    let width = rows.iter().map(|(_, (_, row))| row.filled().count()).max()?;
    let titles =
        rows.iter().position(|(_, (_, row))| row.filled().count() == width).filter(|&titles| titles > 0)?;
    let (index, (number, header)) = &rows[titles];
    let are_sparse = rows[..titles].iter().all(|(_, (_, row))| 2 * row.filled().count() <= width);
    let is_set_off = number - rows[titles - 1].1.0 > 1;
    let is_lone_title = rows[0].1.1.filled().count() == 1 && !rows[0].1.1.cells[0].is_empty();
    (are_sparse && (is_set_off || is_lone_title && width > 2) && header.filled().all(is_word))
        .then_some(*index)
}
