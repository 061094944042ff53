//! A sheet's rows, as its owner sees them.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use spilljoin_frames::ByteSize;
use spilljoin_storage::{InputFile, RangeReader};
use spilljoin_types::{InputError, MAX_COLUMNS, excerpt};

use super::archive::Part;
use super::cell::{Content, FilledCell, SheetRow, parse_address};
use super::cell_text::number_text;
use super::merges::Merges;
use super::strings::{SharedStrings, decode_escapes, rich_text};
use super::styles::Styles;
use super::workbook::SharedParts;
use super::xml::Xml;

/// The depths of `<sheetData>`, `<row>` and `<c>`.
const DATA_DEPTH: usize = 2;
const ROW_DEPTH: usize = 3;
const CELL_DEPTH: usize = 4;

/// What it takes to read a sheet.
#[derive(Debug)]
pub(super) struct SheetParts {
    pub file: Arc<InputFile>,
    pub sheet: Part,
    pub shared: SharedParts,
    /// The memory for shared strings.
    pub string_bytes: usize,
}

pub(super) struct SheetRows {
    /// Gone after the last row.
    xml: Option<Xml>,
    values: CellValues,
    merges: Merges,
    /// The number of a row that does not give its own.
    next_number: u32,
    last_filled: Option<u32>,
}

/// Turns what a cell stores into its text.
struct CellValues {
    strings: SharedStrings,
    styles: Styles,
    shared: SharedParts,
    row_limit: usize,
}

/// What a cell's attribute `t` says that it stores.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stored {
    Number,
    StringIndex,
    Text,
    Boolean,
    /// An error, or a date in ISO 8601.
    Literal,
}

impl SheetParts {
    pub fn find_merges(&self, bytes: &RangeReader) -> Result<(Merges, u64), InputError> {
        Merges::find(Xml::new(self.sheet.read(bytes, Arc::default())))
    }

    pub fn rows(
        &self,
        bytes: &RangeReader,
        merges: Merges,
        row_limit: usize,
        progress: &Arc<AtomicU64>,
    ) -> Result<SheetRows, InputError> {
        let xml = |part: Part| Xml::new(part.read(bytes, Arc::clone(progress)));
        let shared = self.shared;
        let styles = shared.styles.map(xml).map(Styles::read).transpose()?.unwrap_or_default();
        let strings = SharedStrings::new(shared.strings.map(xml), &self.file, self.string_bytes, row_limit);
        let mut sheet = xml(self.sheet);
        let mut has_data = false;
        while !has_data && sheet.enter_next(0)? {
            has_data = sheet.depth() == DATA_DEPTH && sheet.tag().name() == "sheetData";
        }
        Ok(SheetRows {
            xml: has_data.then_some(sheet),
            values: CellValues { strings, styles, shared, row_limit },
            merges,
            next_number: 0,
            last_filled: None,
        })
    }
}

impl SheetRows {
    /// The memory of the styles and the merged ranges.
    pub fn memory_bytes(&self) -> u64 {
        self.values.styles.memory_bytes() + self.merges.memory_bytes()
    }

    /// The next row that has a filled cell.
    pub fn next(&mut self) -> Result<Option<SheetRow>, InputError> {
        while let Some(xml) = &mut self.xml {
            if !xml.enter_child(DATA_DEPTH)? {
                self.xml = None;
            } else if xml.tag().name() == "row" {
                let mut row = self.values.read_row(xml, self.next_number)?;
                self.next_number = row.number.saturating_add(1);
                if !row.cells.is_empty() && self.last_filled.replace(row.number) >= Some(row.number) {
                    return Err(out_of_order());
                }
                self.merges.apply(&mut row);
                self.values.check_length(row.cells.iter().map(|cell| cell.text.len()).sum())?;
                if !row.cells.is_empty() {
                    return Ok(Some(row));
                }
            }
        }
        Ok(None)
    }
}

impl CellValues {
    fn check_length(&self, row_bytes: usize) -> Result<(), InputError> {
        let too_long = InputError::RowTooLong(ByteSize(self.row_limit as u64));
        if row_bytes > self.row_limit { Err(too_long) } else { Ok(()) }
    }

    /// Reads the `<row>` that was just entered.
    fn read_row(&mut self, xml: &mut Xml, usual_number: u32) -> Result<SheetRow, InputError> {
        let [number] = xml.tag().attributes(["r"])?;
        let number = number.and_then(|number| number.parse::<u32>().ok()?.checked_sub(1));
        let mut row = SheetRow { number: number.unwrap_or(usual_number), cells: Vec::new() };
        let mut next_column = 0;
        let mut row_bytes = 0;
        while xml.enter_child(ROW_DEPTH)? {
            if xml.tag().name() != "c" {
                continue;
            }
            let [address, style, stored] = xml.tag().attributes(["r", "s", "t"])?;
            let (number, column) = match address {
                Some(address) => parse_address(&address).ok_or_else(|| invalid("address", &address))?,
                None => (row.number, next_column),
            };
            next_column = column.saturating_add(1);
            let style = style.and_then(|style| style.parse().ok()).unwrap_or(0);
            let stored = match stored.as_deref() {
                None | Some("n" | "") => Stored::Number,
                Some("s") => Stored::StringIndex,
                Some("str" | "inlineStr") => Stored::Text,
                Some("b") => Stored::Boolean,
                Some("e" | "d") => Stored::Literal,
                Some(other) => return Err(invalid("type", other)),
            };
            let Some((content, text)) = self.read_cell(xml, stored, style)? else { continue };
            if row.cells.last().is_some_and(|last| number != row.number || column <= last.column) {
                return Err(out_of_order());
            }
            if column as usize >= MAX_COLUMNS {
                return Err(InputError::TooManyColumns(MAX_COLUMNS));
            }
            row_bytes += text.len();
            self.check_length(row_bytes)?;
            row.number = number;
            row.cells.push(FilledCell { column, last_column: column, last_row: number, content, text });
        }
        Ok(row)
    }

    /// Reads the `<c>` that was just entered. An empty cell gives nothing.
    fn read_cell(
        &mut self,
        xml: &mut Xml,
        stored: Stored,
        style: usize,
    ) -> Result<Option<(Content, String)>, InputError> {
        let mut has_formula = false;
        let mut value = None;
        let mut inline = None;
        while xml.enter_child(CELL_DEPTH)? {
            match xml.tag().name() {
                "f" => has_formula = true,
                "v" => value = Some(xml.text(self.row_limit)?),
                "is" => inline = Some(rich_text(xml, self.row_limit)?),
                _ => {}
            }
        }
        // Only a formula that gives text can have an empty result.
        let value = value.filter(|value| stored == Stored::Text || !value.trim_ascii().is_empty());
        let (content, text) = match (inline, value, stored) {
            (Some(text), ..) => (Content::Text, text),
            (None, None, _) => return Ok(has_formula.then(|| (Content::Uncalculated, String::new()))),
            (None, Some(text), Stored::Text) => (Content::Text, decode_escapes(text)),
            (None, Some(index), Stored::StringIndex) => {
                let index = index.trim_ascii().parse().map_err(|_| invalid("shared string", &index))?;
                (Content::Text, self.strings.get(index)?)
            }
            (None, Some(truth), Stored::Boolean) => {
                (Content::Value, (!matches!(truth.trim_ascii(), "0" | "false")).to_string())
            }
            (None, Some(text), Stored::Literal) => (Content::Value, text),
            (None, Some(number), Stored::Number) => {
                let is_doubtful = has_formula && self.shared.asks_for_calculation && number == "0";
                let content = if is_doubtful { Content::PerhapsUncalculated } else { Content::Value };
                (content, number_text(number, self.styles.format(style), self.shared.epoch))
            }
        };
        Ok((!text.is_empty()).then_some((content, text)))
    }
}

fn out_of_order() -> InputError {
    InputError::damaged("the sheet's cells are not in order")
}

fn invalid(what: &str, value: &str) -> InputError {
    InputError::damaged(format!("a cell has the {what} {:?}", excerpt(value.as_bytes())))
}
