//! A sheet's rows, and which of them is the header.

use std::ops::ControlFlow;

use spilljoin_frames::ByteSize;
use spilljoin_types::schema::loosely_equal;
use spilljoin_types::{InputError, KeyCandidates, MAX_COLUMNS};

use super::cell_text::{Epoch, cell_text};
use super::workbook::Workbook;
use crate::failure::in_decoder;
use crate::format::OpenOptions;

/// The filled rows among which a header is sought.
const SAMPLE_ROWS: usize = 100;

/// A row that has at least one filled cell.
#[derive(Default)]
pub(super) struct SheetRow {
    /// Counting from 0.
    pub number: u32,
    pub cells: Vec<FilledCell>,
}

pub(super) struct FilledCell {
    /// Counting from 0.
    pub column: u32,
    pub text: String,
}

/// Where a sheet has its table.
#[derive(Clone, Debug, Default)]
pub(super) struct SheetTable {
    pub names: Vec<String>,
    pub first_column: u32,
    /// The first row below the header.
    pub first_row: u32,
    /// The filled rows above the header that were passed over without being asked to.
    pub titles: usize,
}

/// Gives a sheet's rows to `visit` in order, until that breaks off.
pub(super) fn visit_rows(
    workbook: &mut Workbook,
    sheet: &str,
    row_limit: usize,
    mut visit: impl FnMut(SheetRow) -> ControlFlow<()>,
) -> Result<(), InputError> {
    let epoch = if workbook.has_1904_epoch() { Epoch::Year1904 } else { Epoch::Year1900 };
    let mut cells = in_decoder(|| workbook.worksheet_cells_reader(sheet))?;
    let mut row = SheetRow::default();
    let mut row_bytes = 0;
    while let Some(cell) = in_decoder(|| cells.next_cell())? {
        let (number, column) = cell.get_position();
        let text = cell_text(cell.get_value(), epoch);
        if text.is_empty() {
            continue;
        }
        if row.cells.last().is_some_and(|last| (number, column) <= (row.number, last.column)) {
            return Err(InputError::damaged("the sheet's cells are not in order"));
        }
        if number != row.number && !row.cells.is_empty() {
            if visit(std::mem::take(&mut row)).is_break() {
                return Ok(());
            }
            row_bytes = 0;
        }
        row_bytes += text.len();
        if row_bytes > row_limit {
            return Err(InputError::RowTooLong(ByteSize(row_limit as u64)));
        }
        if column as usize >= MAX_COLUMNS {
            return Err(InputError::TooManyColumns(MAX_COLUMNS));
        }
        row.number = number;
        row.cells.push(FilledCell { column, text });
    }
    if !row.cells.is_empty() {
        _ = visit(row);
    }
    Ok(())
}

/// Finds the table. Its header is the first row that has the key's columns, provided that those above it are
/// sparser, as titles are. Otherwise it is the first row. Its columns are those that its first rows fill.
pub(super) fn find_table(
    workbook: &mut Workbook,
    sheet: &str,
    options: OpenOptions,
) -> Result<SheetTable, InputError> {
    let read = options.read;
    let mut rows = Vec::new();
    let mut bytes = 0;
    visit_rows(workbook, sheet, options.row_limit, |row| {
        if row.number as usize >= read.skip_rows.unwrap_or(0) {
            bytes += row.cells.iter().map(|cell| size_of::<FilledCell>() + cell.text.len()).sum::<usize>();
            rows.push(row);
        }
        if rows.len() < SAMPLE_ROWS && bytes < options.row_limit {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    let seeks_header = read.has_header() && read.skip_rows.is_none();
    let titles = if seeks_header { titles_above_keys(&rows, options.keys) } else { 0 };
    let rows = &rows[titles..];
    let Some(first) = rows.first() else {
        return Ok(SheetTable { names: read.names.clone(), first_row: u32::MAX, ..SheetTable::default() });
    };
    let columns = || rows.iter().flat_map(|row| &row.cells).map(|cell| cell.column);
    let first_column = columns().min().unwrap_or(0);
    let width = (columns().max().unwrap_or(0) - first_column) as usize + 1;
    let mut table = SheetTable { names: read.names.clone(), first_column, first_row: first.number, titles };
    if read.has_header() {
        table.names = vec![String::new(); width];
        for cell in &first.cells {
            table.names[(cell.column - first_column) as usize].clone_from(&cell.text);
        }
        table.first_row = first.number.saturating_add(1);
    } else if read.names.is_empty() {
        table.names = (1..=width).map(|number| number.to_string()).collect();
    }
    Ok(table)
}

fn titles_above_keys(rows: &[SheetRow], keys: &[KeyCandidates]) -> usize {
    let has_keys = |row: &SheetRow| {
        let has = |name: &String| row.cells.iter().any(|cell| loosely_equal(name, &cell.text));
        keys.iter().all(|candidates| candidates.iter().any(|names| names.iter().all(has)))
    };
    let are_titles =
        |&header: &usize| rows[..header].iter().all(|row| row.cells.len() < rows[header].cells.len());
    rows.iter().position(has_keys).filter(are_titles).unwrap_or(0)
}
