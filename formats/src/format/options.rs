//! What users can say about reading and writing files.

use std::path::Path;

use arrow_schema::Field;
use serde::{Deserialize, Serialize};
use spilljoin_types::DateOrder;
use spilljoin_types::delimited::CellStyle;
use spilljoin_types::schema::Column;
use strum::{Display, EnumString, VariantNames};

use super::Format;

/// How the output is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// For Parquet only, and its default.
    Snappy,
    /// For any format.
    Zstd,
    /// For text and Parquet.
    Gzip,
    /// The default for all but Parquet.
    None,
}

impl Compression {
    /// The compression that a file's extension names.
    pub fn of_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "gz" | "gzip" => Some(Compression::Gzip),
            "zst" | "zstd" => Some(Compression::Zstd),
            _ => None,
        }
    }
}

/// How to read one input. Whatever is not set is detected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The files' format.
    pub format: Option<Format>,
    /// A table's Delta version or Iceberg snapshot id.
    pub snapshot: Option<i64>,
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// The byte between fields.
    pub delimiter: Option<u8>,
    /// The text's encoding, by a label of the WHATWG Encoding Standard.
    pub encoding: Option<String>,
    /// The lines above the header.
    pub skip_rows: Option<usize>,
    /// There is no header: the columns are named `1`, `2`, ….
    pub no_header: bool,
    /// Quotes are plain text.
    pub no_quoting: bool,
    /// The character around a quoted field, in place of `"`.
    pub quote: Option<u8>,
    /// The character that makes the next one plain text.
    pub escape: Option<u8>,
    /// Lines that start with this are skipped.
    pub comment: Option<String>,
    /// So many of each file's last lines that are not empty are dropped.
    pub skip_footer: usize,
    /// Short rows are filled with nulls.
    pub pad_rows: bool,
    /// The columns' names, for a file that has no header.
    pub names: Vec<String>,
    /// Further spellings of null.
    pub nulls: Vec<String>,
    /// The decimal mark of text that is read as numbers: `b'.'` or `b','`.
    pub decimal_mark: Option<u8>,
    /// The order of day and month in dates such as `01/02/2024`.
    pub date_order: Option<DateOrder>,
    /// Whether all `name=value` folders in a file's path are columns, or none. The default is in [`ListedFile`].
    ///
    /// [`ListedFile`]: spilljoin_storage::ListedFile
    pub partition_columns: Option<bool>,
    /// Names columns of text as DuckDB does: the first ones have these names, whatever the header says, and any
    /// others that have no header are `column0`, `column1`, ….
    pub positional_names: Option<Vec<String>>,
    /// Every column of text has the kind text, whatever its values spell.
    pub is_all_text: bool,
}

impl ReadOptions {
    /// Whether a byte can stand between fields.
    pub fn can_delimit(byte: u8) -> bool {
        byte.is_ascii() && !matches!(byte, b'"' | b'\n' | b'\r' | 0)
    }

    /// Whether a file's first record names its columns.
    pub fn has_header(&self) -> bool {
        !self.no_header && self.names.is_empty()
    }

    /// How these options contradict each other, if they do.
    pub fn contradiction(&self) -> Option<&'static str> {
        if self.no_quoting && self.quote.is_some() {
            Some("--quote contradicts --no-quoting")
        } else if [self.quote, self.escape].contains(&Some(self.delimiter.unwrap_or(b','))) {
            Some("the delimiter cannot be the --quote or the --escape too")
        } else if self
            .comment
            .as_ref()
            .is_some_and(|prefix| prefix.is_empty() || prefix.contains(['\n', '\r']))
        {
            Some("--comment needs a prefix of one line, such as '#'")
        } else {
            None
        }
    }
}

/// How the output is encoded.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct OutputOptions {
    /// Its format.
    pub format: Format,
    /// Its compression.
    pub compression: Compression,
    /// Text cells that a spreadsheet would run get a leading apostrophe.
    pub escape_formulas: bool,
    /// Whether its files are in `name=value` folders.
    pub is_partitioned: bool,
}

impl OutputOptions {
    /// Those of plain files in a format.
    pub fn new(format: Format, compression: Compression) -> Self {
        Self { format, compression, escape_formulas: false, is_partitioned: false }
    }

    /// A column as an output has it, or else as the next stage does.
    pub fn field_in(output: Option<Self>, column: &Column) -> Field {
        output.map_or_else(|| column.field(), |output| output.format.output_field(column))
    }

    /// How cells are spelled, if the output is delimited text.
    pub fn cell_style(&self) -> Option<CellStyle> {
        Some(CellStyle {
            delimiter: self.format.writer()?.delimiter()?,
            escape_formulas: self.escape_formulas,
        })
    }

    /// The extension of a part file.
    pub fn extension(&self) -> String {
        let own = self.format.extensions().first().copied().unwrap_or(self.format.name());
        match self.compression {
            Compression::Gzip if self.format.is_text() => format!("{own}.gz"),
            Compression::Zstd if self.format.is_text() => format!("{own}.zst"),
            _ => own.into(),
        }
    }
}
