//! The actions of a Delta log that a reader needs, from lines of JSON or from a checkpoint's Parquet.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};

use arrow_schema::Field;
use memchr::memmem::Finder;
use serde::Deserialize;
use serde_json::value::RawValue;
use spilljoin_storage::InputFile;
use spilljoin_types::render::Renderer;
use spilljoin_types::{Error, InputError};

use crate::tables::access::{Access, damaged};
use crate::tables::stored_file::{Mapping, StoredFile};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Action {
    pub add: Option<FileAction>,
    pub remove: Option<FileAction>,
    pub meta_data: Option<Metadata>,
    pub protocol: Option<Protocol>,
    pub sidecar: Option<Sidecar>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct FileAction {
    /// A URI.
    pub path: String,
    pub size: Option<u64>,
    pub modification_time: Option<i64>,
    pub partition_values: Option<HashMap<String, Option<String>>>,
    pub deletion_vector: Option<VectorDescriptor>,
    /// JSON.
    pub stats: Option<String>,
    /// The same, in a checkpoint that stores it as a struct.
    #[serde(rename = "stats_parsed")]
    pub stats_parsed: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct VectorDescriptor {
    pub storage_type: String,
    pub path_or_inline_dv: String,
    pub offset: Option<u64>,
    pub size_in_bytes: u64,
    pub cardinality: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Metadata {
    pub format: Option<DataFormat>,
    pub schema_string: String,
    pub partition_columns: Option<Vec<String>>,
    pub configuration: Option<HashMap<String, Option<String>>>,
}

#[derive(Deserialize)]
pub(super) struct DataFormat {
    pub provider: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Protocol {
    pub min_reader_version: u32,
    pub reader_features: Option<Vec<String>>,
}

/// A further file of a checkpoint.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Sidecar {
    pub path: String,
    pub size_in_bytes: Option<u64>,
}

impl Protocol {
    /// Whether the table's setting for column mapping counts.
    pub fn maps_columns(&self) -> bool {
        self.min_reader_version == 2
            || self.reader_features.iter().flatten().any(|own| own == "columnMapping")
    }
}

/// Shows a file's actions of some kinds, and perhaps others too.
pub(super) fn visit(
    file: InputFile,
    kinds: &[&str],
    access: &Access,
    visit: impl FnMut(Action) -> Result<(), Error>,
) -> Result<(), Error> {
    if file.path.extension().is_some_and(|extension| extension == "json") {
        visit_lines(&file, kinds, access, visit)
    } else {
        visit_rows(file, kinds, access, visit)
    }
}

fn visit_lines(
    file: &InputFile,
    kinds: &[&str],
    access: &Access,
    mut visit: impl FnMut(Action) -> Result<(), Error>,
) -> Result<(), Error> {
    let finders: Vec<_> = kinds.iter().map(Finder::new).collect();
    let mut stream =
        BufReader::with_capacity(64 << 10, file.stream().map_err(|source| file.unreadable(source))?);
    // The parsed line is held beside its text.
    let longest = access.list_bytes() / 2;
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let read = stream.by_ref().take(longest + 1).read_until(b'\n', &mut line);
        if read.map_err(|source| file.unreadable(source))? == 0 {
            break;
        }
        access.check_room(2 * line.len(), "bytes in one line of its log")?;
        access.check_running()?;
        // Any line that is not whole is parsed too, so that a commit which is cut short is an error.
        let text = line.trim_ascii();
        let is_whole = text.is_empty() || text.starts_with(b"{") && line.ends_with(b"\n");
        if !is_whole || finders.iter().any(|finder| finder.find(text).is_some()) {
            let at_line = |error| Error::at_line(&file.path, number, InputError::damaged(error));
            visit(serde_json::from_slice(text).map_err(at_line)?)?;
        }
    }
    Ok(())
}

/// Each kind of action is a column, whose values are written as JSON and then read as a commit's are.
fn visit_rows(
    file: InputFile,
    kinds: &[&str],
    access: &Access,
    mut visit: impl FnMut(Action) -> Result<(), Error>,
) -> Result<(), Error> {
    let path = file.path.clone();
    let stored = StoredFile::open(file, access)?;
    let (fields, kinds): (Vec<_>, Vec<_>) =
        stored.fields.iter().enumerate().filter(|(_, field)| kinds.contains(&field.name.as_str())).unzip();
    let mut line = Vec::new();
    stored.visit(&Mapping::as_stored(fields), access, |columns| {
        for (kind, column) in kinds.iter().zip(columns) {
            let field = Field::new("", column.data_type().clone(), true);
            let values = Renderer::new(column, &field).map_err(|error| damaged(&path, error))?;
            for row in (0..column.len()).filter(|&row| !values.is_null(row)) {
                line.clear();
                line.extend_from_slice(format!("{{{:?}:", kind.name).as_bytes());
                values.write_json(row, &mut line).map_err(|error| damaged(&path, error))?;
                line.push(b'}');
                visit(serde_json::from_slice(&line).map_err(|error| damaged(&path, error))?)?;
            }
        }
        Ok(())
    })
}
