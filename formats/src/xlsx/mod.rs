//! Excel workbooks (`.xlsx`). One sheet is read as a table of text.
//!
//! A workbook is a zip archive of XML parts, and a small one can expand a thousandfold. So every part is read
//! as a stream, and whatever is kept of one is counted, spilled, or has a limit.

mod archive;
mod cell;
mod cell_text;
mod describe;
mod merges;
mod number_format;
mod read;
mod sheet;
mod strings;
mod styles;
mod table;
mod workbook;
mod xml;

use spilljoin_types::schema::ValueKind;
use spilljoin_types::{Error, InputError};

use crate::format::{FileDescription, FileFormat, Format, OpenOptions, RawFile};

pub(crate) const XLSX: Format = Format(&Xlsx);

struct Xlsx;

impl FileFormat for Xlsx {
    fn name(&self) -> &'static str {
        "xlsx"
    }

    fn extensions(&self) -> &'static [&'static str] {
        // Many programs export delimited text under this extension, so only the content tells.
        &[]
    }

    fn values(&self) -> ValueKind {
        ValueKind::Text
    }

    fn is_text(&self) -> bool {
        false
    }

    fn has_signature(&self, start: &[u8]) -> bool {
        start.starts_with(b"PK\x03\x04")
    }

    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error> {
        describe::describe(raw.file, options)
    }
}

/// The error for a workbook that passes a limit. `excess` completes "a workbook with".
fn past_limit(excess: &str) -> InputError {
    let what = format!("a workbook with {excess}, which is the limit");
    InputError::unsupported(what, "save the sheet as CSV, or alone in a new workbook")
}

/// The error for a formula with no stored result. `otherwise` is the way to do without the cell.
fn uncalculated(row: u32, column: u32, otherwise: &str) -> InputError {
    InputError::Syntax {
        cause: format!("the formula in {} has no stored result", cell::address(row, column)),
        advice: format!("open and save the workbook in Excel or LibreOffice, or {otherwise}"),
        quoting_in_doubt: false,
    }
}
