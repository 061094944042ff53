//! What users can say about reading, comparing and writing.

use std::path::Path;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    /// Delimited text, with commas on output.
    Csv,
    /// Delimited text with tabs.
    Tsv,
    /// JSON Lines: one object a line.
    Jsonl,
    /// Apache Parquet.
    Parquet,
    /// Arrow IPC: the file format, and on input the stream format too.
    Arrow,
    /// Arrow IPC's stream format, which can be read from a pipe. On input it is the same as `Arrow`.
    #[serde(rename = "arrow-stream")]
    #[strum(serialize = "arrow-stream")]
    ArrowStream,
}

impl Format {
    /// The format that a file's extension names, under any `.gz` or `.zst`.
    pub fn of_path(path: &Path) -> Option<Self> {
        let name = if Compression::of_path(path).is_some() { Path::new(path.file_stem()?) } else { path };
        match extension(name)?.as_str() {
            "csv" => Some(Format::Csv),
            "tsv" | "tab" => Some(Format::Tsv),
            "jsonl" | "ndjson" | "json" => Some(Format::Jsonl),
            "parquet" | "pq" => Some(Format::Parquet),
            "arrow" | "feather" | "ipc" => Some(Format::Arrow),
            "arrows" => Some(Format::ArrowStream),
            _ => None,
        }
    }

    /// The delimiter, if this is delimited text.
    pub(crate) fn delimiter(self) -> Option<u8> {
        match self {
            Format::Csv => Some(b','),
            Format::Tsv => Some(b'\t'),
            _ => None,
        }
    }

    pub(crate) fn is_text(self) -> bool {
        !matches!(self, Format::Parquet | Format::Arrow | Format::ArrowStream)
    }
}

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
        match extension(path)?.as_str() {
            "gz" | "gzip" => Some(Compression::Gzip),
            "zst" | "zstd" => Some(Compression::Zstd),
            _ => None,
        }
    }
}

fn extension(path: &Path) -> Option<String> {
    Some(path.extension()?.to_str()?.to_ascii_lowercase())
}

/// How to read one input. Whatever is not set is detected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The files' format.
    pub format: Option<Format>,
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
    /// The decimal mark of text keys that are read as numbers: `b'.'` or `b','`.
    pub decimal_mark: Option<u8>,
    /// The order of day and month in text keys such as `01/02/2024`.
    pub date_order: Option<DateOrder>,
}

impl ReadOptions {
    /// Whether a byte can stand between fields.
    pub fn can_delimit(byte: u8) -> bool {
        byte.is_ascii() && !matches!(byte, b'"' | b'\n' | b'\r' | 0)
    }

    /// Whether a file's first record names its columns.
    pub(crate) fn has_header(&self) -> bool {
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

/// The lists of column names that one value of `--on` may stand for, on one side.
pub type KeyCandidates = Vec<Vec<String>>;

/// When a text column gets a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Inference {
    /// If writing each value back would give the same text.
    Spelling,
    /// If every value survives, even though its spelling may not.
    Values,
}

/// The order of day and month in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

/// How two text keys compare.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames,
)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum KeyType {
    /// As text.
    #[default]
    Text,
    /// As exact decimal numbers.
    Number,
    /// As days.
    Date,
    /// As instants.
    Timestamp,
}

/// The keys, and how they compare.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeyOptions {
    /// Each key's column name, on the left and on the right.
    pub names: Vec<spilljoin_frames::Sides<String>>,
    /// None, one for all keys, or one for each.
    pub types: Vec<KeyType>,
    /// Null keys match each other.
    pub nulls_equal: bool,
    /// Text compares after Unicode case folding.
    pub ignore_case: bool,
    /// Text compares without outer white space.
    pub trim: bool,
    /// Text compares in Unicode's form NFKC.
    pub normalize: bool,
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
}

impl OutputOptions {
    /// The extension of a part file.
    pub(crate) fn extension(&self) -> String {
        match self.compression {
            Compression::Gzip if self.format.is_text() => format!("{}.gz", self.format),
            Compression::Zstd if self.format.is_text() => format!("{}.zst", self.format),
            _ if self.format == Format::ArrowStream => "arrows".into(),
            _ => self.format.to_string(),
        }
    }
}
