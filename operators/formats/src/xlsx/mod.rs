//! Excel workbooks (`.xlsx`). One sheet is read as a table of text.
//!
//! `calamine` streams a sheet's cells, but holds the workbook's shared strings whole. So those are
//! measured first, and counted as the memory that reading takes.

mod cell_text;
mod read;
mod sheet;
mod workbook;

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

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
        read::describe(raw.file, options)
    }
}
