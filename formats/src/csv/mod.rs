//! Delimited text.
//!
//! A quote opens a field only at its start; inside, quotes are doubled; anywhere else a quote is
//! plain text. `header` and `quoting` find how a file departs from that. `boundary` finds where records
//! end, so that chunks can be parsed apart. `index` finds the fields of a regular chunk 64 bytes at a time.
//! Any other chunk goes through `normalize` first, which rewrites it as a regular one or says what is wrong.

mod boundary;
mod dialect;
mod fuzz;
mod header;
mod index;
mod normalize;
mod parser;
mod quoting;
mod read;
mod record;
mod syntax;
mod titles;
mod write;

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

use self::boundary::last_boundary;
use self::dialect::{Dialect, Escape, Spaces};
pub use self::fuzz::fuzz_csv;
use self::header::{CsvHeader, FirstLines, detect};
use self::parser::Parser;
use self::syntax::Syntax;
use crate::format::{FileDescription, FileFormat, Format, FormatWriter, OpenOptions, RawFile};

pub(crate) const CSV: Format = Format(&Delimited { name: "csv", extensions: &["csv"], delimiter: b',' });
pub(crate) const TSV: Format =
    Format(&Delimited { name: "tsv", extensions: &["tsv", "tab"], delimiter: b'\t' });

struct Delimited {
    name: &'static str,
    extensions: &'static [&'static str],
    /// The one that is written, and that is tried first.
    delimiter: u8,
}

impl FileFormat for Delimited {
    fn name(&self) -> &'static str {
        self.name
    }

    fn extensions(&self) -> &'static [&'static str] {
        self.extensions
    }

    fn values(&self) -> ValueKind {
        ValueKind::Text
    }

    fn is_text(&self) -> bool {
        true
    }

    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error> {
        read::describe(raw, self.delimiter, options)
    }

    fn writer(&self) -> Option<&dyn FormatWriter> {
        Some(self)
    }
}
