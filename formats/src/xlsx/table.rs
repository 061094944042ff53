//! Where a sheet has its table: which row is the header, and which columns there are.

use spilljoin_types::schema::loosely_equal;
use spilljoin_types::{InputError, KeyCandidates, MAX_NAME_BYTES};

use super::cell::{Content, SheetRow};
use super::sheet::SheetRows;
use super::uncalculated;
use crate::format::OpenOptions;

/// The filled rows among which a header is sought, unless they take more memory than this.
const SAMPLE_ROWS: usize = 100;
const SAMPLE_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, Default)]
pub(super) struct SheetTable {
    pub names: Vec<String>,
    pub first_column: u32,
    /// The first row below the header.
    pub first_row: u32,
    /// The filled rows above the header that were passed over without being asked to.
    pub titles: usize,
    /// The filled rows that the header takes. There are several if one of its cells is merged downwards.
    pub header_rows: usize,
}

/// Finds the table. Its columns are those that its first rows fill.
pub(super) fn find_table(sheet: &mut SheetRows, options: OpenOptions) -> Result<SheetTable, InputError> {
    let read = options.read;
    let mut rows = Vec::new();
    let mut bytes = 0;
    while rows.len() < SAMPLE_ROWS
        && bytes < SAMPLE_BYTES
        && let Some(row) = sheet.next()?
    {
        if row.number as usize >= read.skip_rows.unwrap_or(0) {
            bytes += row.memory_bytes();
            rows.push(row);
        }
    }
    let seeks_header = read.has_header() && read.skip_rows.is_none();
    let titles = if seeks_header { count_titles(&rows, options.keys) } else { 0 };
    let rows = &mut rows[titles..];
    let Some(first_row) = rows.first().map(|first| first.number) else {
        return Ok(SheetTable { names: read.names.clone(), first_row: u32::MAX, ..SheetTable::default() });
    };
    let columns = || rows.iter().flat_map(|row| &row.cells).map(|cell| cell.column);
    let first_column = columns().min().unwrap_or(0);
    let width = (columns().max().unwrap_or(0) - first_column) as usize + 1;
    let mut table = SheetTable { names: read.names.clone(), first_column, first_row, titles, header_rows: 0 };
    if read.has_header() {
        table.names = vec![String::new(); width];
        table.read_header(rows)?;
    } else if read.names.is_empty() {
        table.names = (1..=width).map(|number| number.to_string()).collect();
    }
    Ok(table)
}

impl SheetTable {
    /// Names each column by its lowest cell in the header, which starts at the first of these rows.
    fn read_header(&mut self, rows: &mut [SheetRow]) -> Result<(), InputError> {
        let last_row = rows[0].cells.iter().map(|cell| cell.last_row).max().unwrap_or(0);
        for row in rows.iter_mut().take_while(|row| row.number <= last_row) {
            for cell in row.cells.drain(..) {
                if cell.content == Content::Uncalculated {
                    return Err(uncalculated(row.number, cell.column, "name the columns with --names"));
                }
                self.names[(cell.column - self.first_column) as usize] = cell.text;
            }
            self.header_rows += 1;
            self.first_row = row.number.saturating_add(1);
        }
        if self.names.iter().map(String::len).sum::<usize>() > MAX_NAME_BYTES {
            return Err(InputError::NamesTooLong);
        }
        Ok(())
    }
}

/// The rows above the header. The wanted columns tell which row that is, and otherwise the sheet's shape does.
fn count_titles(rows: &[SheetRow], keys: &[KeyCandidates]) -> usize {
    let has_keys = |row: &SheetRow| {
        let has = |name: &String| row.cells.iter().any(|cell| loosely_equal(name, &cell.text));
        keys.iter().all(|candidates| candidates.iter().any(|names| names.iter().all(has)))
    };
    let is_fuller_than_above = |&header: &usize| fullest(&rows[..header]) < rows[header].cells.len();
    let is_set_apart = |&header: &usize| {
        follows_gap(rows, header)
            && rows[0].cells.len() == 1
            && fullest(&rows[..header]) <= rows[header].cells.len()
    };
    let below_sparser =
        (1..rows.len()).filter(is_fuller_than_above).rfind(|&header| looks_like_header(rows, header));
    let by_shape = below_sparser
        .or_else(|| (1..rows.len()).find(is_set_apart).filter(|&header| heads_values(rows, header)));
    let by_keys = || {
        rows.iter().position(has_keys).filter(|header| is_fuller_than_above(header) || is_set_apart(header))
    };
    // A title may repeat a column's name, so the shape goes first where it agrees with the names.
    by_shape.filter(|&header| has_keys(&rows[header])).or_else(by_keys).or(by_shape).unwrap_or(0)
}

fn fullest(rows: &[SheetRow]) -> usize {
    rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
}

/// Whether an empty row lies between this row and the filled one above it.
fn follows_gap(rows: &[SheetRow], index: usize) -> bool {
    index > 0 && rows[index - 1].number + 1 < rows[index].number
}

/// A table of one or two columns may be no wider than its titles. Only its values then tell it from them.
fn heads_values(rows: &[SheetRow], header: usize) -> bool {
    let is_text = |row: &SheetRow| row.cells.iter().all(|cell| cell.content == Content::Text);
    let (titles, body) = (&rows[..header], &rows[header + 1..]);
    let are_titles = titles.iter().all(|row| row.cells[0].content == Content::Text);
    are_titles && is_text(&rows[header]) && !body.is_empty() && !body.iter().any(is_text)
}

/// Whether a row is a header below titles, and not the first row below a header that leaves columns unnamed.
fn looks_like_header(rows: &[SheetRow], header: usize) -> bool {
    let (titles, row, body) = (&rows[..header], &rows[header], &rows[header + 1..]);
    let width = row.cells.len();
    let title_cells = || titles.iter().flat_map(|title| &title.cells);
    let is_set_apart = follows_gap(rows, header);
    let is_merged = title_cells().all(|cell| cell.last_column > cell.column);
    let is_one_cell_each = fullest(titles) == 1;
    let starts_at_margin = title_cells().any(|cell| cell.column <= row.cells[0].column);
    let is_much_fuller = width > 2 * fullest(titles) || width == 2 * fullest(titles) && starts_at_margin;

    let is_text = |index: usize| row.cells[index].content == Content::Text;
    // Years and dates may name columns too, though seldom the first.
    let has_names = (0..width).all(is_text) || is_text(0) && is_one_cell_each && (is_set_apart || width > 2);
    let fuller_than_titles = body.iter().filter(|row| row.cells.len() > fullest(titles)).count();
    let heads_a_table = match body {
        [] => is_set_apart,
        _ => 2 * width > fullest(body) && (2 * fuller_than_titles >= body.len() || is_set_apart && width > 2),
    };
    (is_set_apart || is_merged || is_much_fuller) && has_names && heads_a_table
}
