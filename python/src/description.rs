//! An input's description, and a result's first rows as text.

use std::ffi::OsString;

use pyo3::prelude::*;
use spilljoin::{Description, ErrorKind};
use spilljoin_types::render::preview::{first_values, table};

use crate::errors::failure;
use crate::export::Batch;

/// The fields of the package's `Description`, as a dictionary.
#[derive(IntoPyObject)]
pub struct Described {
    text: String,
    format: String,
    detected: Vec<(String, String)>,
    schema: Vec<(String, String)>,
    files: Vec<OsString>,
    bytes: Option<u64>,
    rows: Option<u64>,
    rows_are_exact: bool,
    first_rows: Vec<Vec<Option<String>>>,
    notes: Vec<String>,
}

impl From<Description> for Described {
    fn from(mut description: Description) -> Self {
        // The package puts the notes in its own terms, and then adds them to the text.
        let notes = std::mem::take(&mut description.notes);
        Self {
            text: description.to_string(),
            format: description.format,
            detected: description.detected,
            schema: description.columns.into_iter().map(|column| (column.name, column.type_name)).collect(),
            files: description.files.into_iter().map(Into::into).collect(),
            bytes: description.bytes,
            rows: description.rows,
            rows_are_exact: description.rows_are_exact,
            first_rows: description.first_rows,
            notes,
        }
    }
}

/// A text with escapes for whatever a terminal would obey.
#[pyfunction]
pub fn printable(text: &str) -> String {
    spilljoin_types::render::preview::printable(text)
}

/// At most so many rows of some batches as a table of text. The first batch tells the columns.
#[pyfunction]
pub fn table_text(batches: Vec<PyRef<Batch>>, most_rows: usize) -> PyResult<String> {
    let Some(schema) = batches.first().map(|batch| batch.0.schema()) else { return Ok(String::new()) };
    let mut rows = Vec::new();
    for batch in &batches {
        let start = rows.len();
        let count = batch.0.num_rows().min(most_rows - start);
        rows.resize(start + count, Vec::new());
        for (array, field) in batch.0.columns().iter().zip(schema.fields()) {
            let values = first_values(array, field, count)
                .map_err(|error| failure(ErrorKind::Input, error.to_string()))?;
            rows[start..].iter_mut().zip(values).for_each(|(row, value)| row.push(value));
        }
    }
    Ok(table(schema.fields().iter().map(|field| field.name().as_str()), &rows).join("\n"))
}
