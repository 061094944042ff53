//! The list of formats, and finding one in it.

use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use spilljoin_types::schema::{Table, TableFormat};

use crate::format::{Compression, Format};
use crate::{arrow, csv, json_array, jsonl, parquet, tables, xlsx};

/// Every format. Where two recognise a file, the earlier one has it.
pub(crate) const FORMATS: &[Format] = &[
    csv::CSV,
    csv::TSV,
    json_array::JSON_ARRAY,
    jsonl::JSON_LINES,
    parquet::PARQUET,
    arrow::ARROW_FILE,
    arrow::ARROW_STREAM,
    xlsx::XLSX,
    tables::DELTA,
    tables::ICEBERG,
];

/// A name that no format has.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no format; choose one of {names}", names = Format::names().collect::<Vec<_>>().join(", "))]
pub struct UnknownFormat(String);

impl Format {
    /// The format of an input or an output that nothing says more about.
    pub const CSV: Format = csv::CSV;
    /// The format of streams of changes.
    pub const JSON_LINES: Format = jsonl::JSON_LINES;
    /// JSON that does not have one object on each line.
    pub(crate) const JSON: Format = json_array::JSON_ARRAY;
    /// The format whose batches a program can take without a file.
    pub const ARROW: Format = arrow::ARROW_FILE;
    /// Arrow's stream format.
    pub const ARROW_STREAM: Format = arrow::ARROW_STREAM;

    /// The names of all formats.
    pub fn names() -> impl Iterator<Item = &'static str> {
        FORMATS.iter().map(|format| format.name())
    }

    /// The names of those that can be written.
    pub fn output_names() -> impl Iterator<Item = &'static str> {
        FORMATS.iter().filter(|format| format.writer().is_some()).map(|format| format.name())
    }

    /// The format that a file's extension names, under any `.gz` or `.zst`.
    pub fn of_path(path: &Path) -> Option<Self> {
        let name = if Compression::of_path(path).is_some() { Path::new(path.file_stem()?) } else { path };
        let extension = name.extension()?.to_str()?.to_ascii_lowercase();
        FORMATS.iter().copied().find(|format| format.extensions().contains(&extension.as_str()))
    }

    /// The output format that is most like a table's own.
    pub fn for_output_like(table: &Table) -> Self {
        let Some(TableFormat { name, values }) = &table.format else { return Format::CSV };
        let writable = || FORMATS.iter().copied().filter(|format| format.writer().is_some());
        let own = writable().find(|format| format.name() == name);
        own.or_else(|| writable().find(|format| format.values() == *values)).unwrap_or(Format::CSV)
    }
}

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> Result<Self, UnknownFormat> {
        FORMATS.iter().copied().find(|format| format.name() == name).ok_or_else(|| UnknownFormat(name.into()))
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_formats_share_a_name_or_an_extension() {
        for &format in FORMATS {
            assert!(FORMATS.iter().filter(|other| other.name() == format.name()).count() == 1);
            for extension in format.extensions() {
                assert_eq!(Format::of_path(Path::new(&format!("t.{extension}.gz"))), Some(format));
            }
        }
    }
}
