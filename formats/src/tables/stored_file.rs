//! A Parquet file of a table, read as declared columns.

use std::sync::Arc;

use arrow_array::ArrayRef;
use spilljoin_storage::InputFile;
use spilljoin_types::cells::Provenance;
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, InputError, MAX_ROW_BYTES};

use super::access::Access;
use super::columns::{Declared, StoredField, repeat};
use crate::failure::in_decoder;
use crate::format::{
    Allowance, Division, FileBatch, FileDescription, FilePart, FileSource, Poll, Positions, ReadRequest,
};
use crate::parquet::describe_with_ids;

#[derive(Debug)]
pub(super) struct StoredFile {
    pub source: Arc<dyn FileSource>,
    pub fields: Vec<StoredField>,
    /// About how many bytes each of those takes once it is decoded.
    pub field_bytes: Vec<u64>,
}

/// How some declared columns are made of one file's fields.
pub(super) struct Mapping {
    /// The fields that must be read, in order.
    pub fields: Vec<usize>,
    columns: Vec<Origin>,
}

enum Origin {
    /// One row.
    Constant(ArrayRef),
    /// The file's field with this number.
    Flat(usize),
    Nested(usize, Box<(Declared, StoredField)>),
}

impl StoredFile {
    pub fn open(file: InputFile, access: &Access) -> Result<Self, Error> {
        let FileDescription { source, fields, field_weights, .. } =
            describe_with_ids(file, access.memory_cap)?;
        Ok(Self { source, fields: fields.iter().map(StoredField::new).collect(), field_bytes: field_weights })
    }

    /// The bytes of each row group's rows.
    pub fn row_groups(&self) -> &[u64] {
        if let Division::RowGroups(groups) = self.source.division() { groups } else { &[] }
    }

    /// Each column comes with its value, if its partition gives it one.
    pub fn map<'a>(&self, columns: impl IntoIterator<Item = (&'a Declared, Option<ArrayRef>)>) -> Mapping {
        let origin =
            |(declared, constant): (&Declared, _)| match (constant, declared.position_in(&self.fields)) {
                (Some(value), _) => Origin::Constant(value),
                (None, None) => Origin::Constant(declared.absent()),
                (None, Some(field)) if declared.children.is_empty() => Origin::Flat(field),
                (None, Some(field)) => {
                    Origin::Nested(field, Box::new((declared.clone(), self.fields[field].clone())))
                }
            };
        Mapping::new(columns.into_iter().map(origin).collect())
    }

    /// Shows all rows, some at a time, while the table is opened.
    pub fn visit(
        &self,
        mapping: &Mapping,
        access: &Access,
        mut visit: impl FnMut(&[ArrayRef]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let allowance = Allowance { row: MAX_ROW_BYTES as u64, pages: access.list_bytes() };
        for group in 0..self.row_groups().len() {
            let mut reader = self.source.open(ReadRequest {
                part: &FilePart::RowGroup(group),
                fields: &mapping.fields,
                table: &Table::empty(String::new()),
                guessed: None,
                page_bytes: allowance.pages,
                row_limit: MAX_ROW_BYTES,
                progress: Arc::default(),
            })?;
            while reader.advance(allowance)? == Poll::Ready {
                access.check_running()?;
                let batch = reader.batch();
                for rows in batch.stretches() {
                    let columns = mapping.all_values(0..mapping.columns.len(), &batch, &rows);
                    visit(&columns.map_err(|cause| cause.at(reader.locate(0)))?)?;
                }
            }
        }
        Ok(())
    }
}

impl Mapping {
    fn new(columns: Vec<Origin>) -> Self {
        let field = |origin: &Origin| match *origin {
            Origin::Constant(_) => None,
            Origin::Flat(field) | Origin::Nested(field, _) => Some(field),
        };
        let fields = std::collections::BTreeSet::from_iter(columns.iter().filter_map(field));
        Self { fields: fields.into_iter().collect(), columns }
    }

    /// Some fields, just as the file has them.
    pub fn as_stored(fields: impl IntoIterator<Item = usize>) -> Self {
        Self::new(fields.into_iter().map(Origin::Flat).collect())
    }

    /// A column's value, if it has the same in every row.
    pub fn constant(&self, column: usize) -> Option<&ArrayRef> {
        if let Origin::Constant(value) = &self.columns[column] { Some(value) } else { None }
    }

    /// A column's position among the fields that are read, if it is one of them and not nested.
    pub fn flat(&self, column: usize) -> Option<usize> {
        if let Origin::Flat(field) = self.columns[column] { Some(self.position(field)) } else { None }
    }

    fn position(&self, field: usize) -> usize {
        self.fields.partition_point(|&own| own < field)
    }

    /// A column's values in some rows. A flat one keeps the type that its file has.
    pub fn values(
        &self,
        column: usize,
        batch: &FileBatch,
        rows: &Positions,
    ) -> Result<(ArrayRef, Provenance), InputError> {
        let read = |field| match batch {
            FileBatch::Lazy(fields) => fields.values(self.position(field), rows),
            FileBatch::Columns { arrays, .. } => {
                Ok((in_decoder(|| rows.take(&arrays[self.position(field)]))?, Provenance::default()))
            }
            FileBatch::Text { .. } => Err(InputError::Bug("a table's file gave text".into())),
        };
        let values = match &self.columns[column] {
            Origin::Flat(field) => return read(*field),
            Origin::Constant(value) => repeat(value, rows.len())?,
            Origin::Nested(field, both) => both.0.conform(&read(*field)?.0, &both.1)?,
        };
        Ok((values, Provenance::default()))
    }

    pub fn all_values(
        &self,
        columns: std::ops::Range<usize>,
        batch: &FileBatch,
        rows: &Positions,
    ) -> Result<Vec<ArrayRef>, InputError> {
        columns.map(|column| Ok(self.values(column, batch, rows)?.0)).collect()
    }
}
