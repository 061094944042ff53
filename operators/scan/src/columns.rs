//! The columns of an input's table, made from the fields of a file that may lack some, or have other types.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, StringViewArray, new_null_array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use spilljoin_formats::{DictionarySize, LazyColumns, Positions, ReadOptions, Verdicts};
use spilljoin_storage::InputFile;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Origin;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::cells::Provenance;
use spilljoin_types::schema::{Table, is_binary, is_string};
use spilljoin_types::{Error, InputError};

/// What stands for a column that has not been read.
pub(crate) fn no_rows() -> ArrayRef {
    thread_local! {
        static NO_ROWS: ArrayRef = Arc::new(NullArray::new(0));
    }
    NO_ROWS.with(Arc::clone)
}

/// One split's columns.
#[derive(Clone, Copy)]
pub(crate) struct SplitColumns<'a> {
    pub table: &'a Table,
    /// For each of the table's columns: its type without dictionaries, and where the file has it.
    pub types: &'a [DataType],
    pub origins: &'a [Origin],
    pub options: &'a ReadOptions,
    pub file: &'a InputFile,
    /// The file's fields that are read.
    pub fields: &'a [usize],
}

impl SplitColumns<'_> {
    /// A column's position among the fields that are read, if the file has it.
    fn field(&self, column: usize) -> Option<usize> {
        let Origin::Field(own) = &self.origins[column] else { return None };
        Some(self.fields.partition_point(|field| field < own))
    }

    /// So many rows of a column, with the table's type. `read` gives those of a field.
    pub fn column(
        &self,
        column: usize,
        rows: usize,
        read: impl FnOnce(usize) -> Result<ArrayRef, InputError>,
    ) -> Result<ArrayRef, Error> {
        let wanted = &self.types[column];
        let array = match (self.field(column), &self.origins[column]) {
            (Some(own), _) => read(own).map_err(|cause| cause.at(self.file.location()))?,
            (_, Origin::Constant(Some(value))) if !self.options.nulls.contains(value) => {
                Arc::new(StringViewArray::from_iter_values(vec![value; rows]))
            }
            _ => new_null_array(wanted, rows),
        };
        // Every layout of strings is read alike, and views are the one that copies nothing.
        let wanted = match array.data_type() {
            strings if is_string(strings) && is_string(wanted) => &DataType::Utf8View,
            bytes if is_binary(bytes) && is_binary(wanted) => &DataType::BinaryView,
            _ => wanted,
        };
        let name = &self.table.columns[column].name;
        convert(&array, wanted).map_err(|error| InputError::from(error).at(self.file.location().column(name)))
    }
}

/// A file's lazy batch, as columns of the table.
pub(crate) struct LazyBatch<'a> {
    pub columns: SplitColumns<'a>,
    pub fields: &'a dyn LazyColumns,
}

impl LazyBatch<'_> {
    pub fn rows(&self) -> usize {
        self.fields.rows()
    }

    pub fn options(&self) -> &ReadOptions {
        self.columns.options
    }

    pub fn values(&self, column: usize, rows: &Positions) -> Result<(ArrayRef, Provenance), Error> {
        let mut provenance = Provenance::default();
        let read = |field| {
            let values;
            (values, provenance) = self.fields.values(field, rows)?;
            Ok(values)
        };
        Ok((self.columns.column(column, rows.len(), read)?, provenance))
    }

    pub fn bounds(&self, column: usize) -> Option<ColumnBounds> {
        Some(self.fields.bounds(self.columns.field(column)?)?.with_type(&self.columns.types[column]))
    }

    pub fn dictionary(&self, column: usize) -> Option<DictionarySize> {
        self.fields.dictionary(self.columns.field(column)?)
    }

    pub fn entries(&self, column: usize, entries: Range<usize>) -> Result<ArrayRef, Error> {
        self.columns.column(column, entries.len(), |field| self.fields.entries(field, entries))
    }

    pub fn look_up(
        &self,
        column: usize,
        rows: &Positions,
        verdicts: &Verdicts,
    ) -> Result<BooleanBuffer, Error> {
        let field =
            self.columns.field(column).ok_or_else(|| InputError::Bug("a constant has no dictionary".into()));
        let passing = field.and_then(|field| self.fields.look_up(field, rows, verdicts));
        passing.map_err(|cause| cause.at(self.columns.file.location()))
    }
}
