//! Merged cells. A sheet stores a merged cell's value in its first row and column, and lists the ranges
//! after all its rows.

use std::collections::BTreeMap;

use spilljoin_types::InputError;

use super::cell::{FilledCell, SheetRow, parse_address};
use super::past_limit;
use super::xml::Xml;

const MAX_MERGES: usize = 1_000_000;

/// The order of the fields sorts the ranges as their first cells come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct MergedRange {
    row: u32,
    column: u16,
    last_column: u16,
    last_row: u32,
}

#[derive(Default)]
pub(super) struct Merges {
    ranges: Vec<MergedRange>,
    /// The merged cells that reach the current row, by their first columns. They do not overlap.
    open: BTreeMap<u32, FilledCell>,
}

impl Merges {
    /// Finds a sheet's merged cells. Also gives the length of its XML.
    pub fn find(sheet: Xml) -> Result<(Self, u64), InputError> {
        let mut ranges = Vec::new();
        let length = sheet.search("mergeCell", |tag| {
            if ranges.len() == MAX_MERGES {
                return Err(past_limit("more than 1,000,000 merged cells in a sheet"));
            }
            ranges.extend(tag.attributes(["ref"])?[0].as_deref().and_then(MergedRange::parse));
            Ok(())
        })?;
        ranges.sort_unstable();
        ranges.shrink_to_fit();
        Ok((Self { ranges, open: BTreeMap::new() }, length))
    }

    pub fn memory_bytes(&self) -> u64 {
        size_of_val(&self.ranges[..]) as u64
    }

    /// Gives a row the merged cells that reach it from above, and drops the cells that a merged one hides.
    /// A row with no visible cell of its own is left empty, since it only makes the row above it taller.
    pub fn apply(&mut self, row: &mut SheetRow) {
        if self.ranges.is_empty() || row.cells.is_empty() {
            return;
        }
        self.open.retain(|_, cell| cell.last_row >= row.number);
        let mut unmerged = Vec::new();
        let mut has_own_cell = false;
        for mut cell in row.cells.drain(..) {
            if self.covers(cell.column, cell.column) {
                continue;
            }
            has_own_cell = true;
            let start = |range: &MergedRange| (range.row, u32::from(range.column));
            let found = self.ranges.binary_search_by_key(&(row.number, cell.column), start);
            match found.map(|index| self.ranges[index]) {
                Ok(range) if !self.covers(cell.column, range.last_column.into()) => {
                    cell.last_column = range.last_column.into();
                    cell.last_row = range.last_row;
                    self.open.insert(cell.column, cell);
                }
                _ => unmerged.push(cell),
            }
        }
        if has_own_cell {
            row.cells = unmerged;
            row.cells.extend(self.open.values().cloned());
            row.cells.sort_by_key(|cell| cell.column);
        }
    }

    /// Whether an open merged cell has any of these columns.
    fn covers(&self, first: u32, last: u32) -> bool {
        self.open.range(..=last).next_back().is_some_and(|(_, cell)| cell.last_column >= first)
    }
}

impl MergedRange {
    fn parse(range: &str) -> Option<Self> {
        let range = range.replace('$', "");
        let (first, last) = range.split_once(':')?;
        let (first, last) = (parse_address(first)?, parse_address(last)?);
        Some(Self {
            row: first.0.min(last.0),
            column: first.1.min(last.1).try_into().ok()?,
            last_column: first.1.max(last.1).try_into().ok()?,
            last_row: first.0.max(last.0),
        })
    }
}
