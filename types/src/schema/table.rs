//! An input's columns, over all of its files.

use std::collections::HashMap;
use std::path::Path;

use arrow_schema::{DataType, Field};
use serde::{Deserialize, Serialize};

use super::facts::Clash;
use super::merge::merge_fields;
use super::{
    Categories, Fact, TextSample, TypeCandidates, find_name, is_string, leaves, loosely_equal, map_fields,
};
use crate::{Error, InputError, Location, MAX_COLUMNS, excerpt};

/// The most bytes of categories that a table lists, since it is held whole and sent between hosts.
const MAX_CATEGORY_BYTES: usize = 2 << 20;

/// The extension type for Parquet's twelve-byte interval, which no Arrow type reads back whole.
pub const INTERVAL: &str = "parquet.interval";

/// What the plan needs to know about an input. It can travel between hosts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// The input as the user named it.
    pub name: String,
    /// The files' format, unless there are no files.
    pub format: Option<TableFormat>,
    /// Whether the column names come from the files.
    pub has_header: bool,
    /// About how many bytes its rows take, unless it is a pipe.
    pub bytes: Option<u64>,
    /// About how many of those lie in its largest piece that cannot be cut, such as a compressed file.
    pub largest_piece: u64,
    /// The columns of all the files.
    pub columns: Vec<Column>,
    /// Whether it has no row and no header, and so has whatever columns are asked of it.
    pub is_blank: bool,
}

/// What a table records of its files' format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableFormat {
    /// The name by which flags know it.
    pub name: String,
    /// How it holds values.
    pub values: ValueKind,
}

/// How a format holds values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ValueKind {
    /// As text without types, under a header.
    Text,
    /// As JSON, in records that each name their own fields.
    Json,
    /// In columns with declared types.
    Typed,
}

/// One column of an input.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// Its name, which no other column of the table has.
    pub name: String,
    /// A header has this name more than once, so a flag cannot use it.
    pub repeated: bool,
    /// What is known of its values.
    pub values: ColumnType,
    /// About how many bytes they take, or zero if that is unknown.
    pub bytes: u64,
    /// What its text spells, if it has any.
    #[serde(default, skip_serializing_if = "TextSample::is_blank")]
    pub sample: TextSample,
}

/// What is known of a column's values, for each [`ValueKind`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum ColumnType {
    Text(TypeCandidates),
    Json(TypeCandidates),
    Typed(Field),
}

/// Marks a field as being of an Arrow extension type.
pub fn with_extension(field: Field, name: &str) -> Field {
    let metadata = [("ARROW:extension:name", name), ("ARROW:extension:metadata", "")];
    field.with_metadata(HashMap::from(metadata.map(|(key, value)| (key.to_owned(), value.to_owned()))))
}

/// Whether a field holds JSON text.
pub fn is_json(field: &Field) -> bool {
    field.extension_type_name() == Some("arrow.json") && is_string(field.data_type())
}

impl Column {
    /// A column whose name its header does not repeat.
    pub fn new(name: String, values: ColumnType) -> Self {
        Self { name, repeated: false, values, bytes: 0, sample: TextSample::default() }
    }

    /// The column as the readers give it.
    pub fn field(&self) -> Field {
        match &self.values {
            ColumnType::Text(_) => Field::new(&self.name, DataType::Utf8, true),
            ColumnType::Json(candidates) => match candidates.json_type() {
                Some(data_type) => Field::new(&self.name, data_type, true),
                None => with_extension(Field::new(&self.name, DataType::Utf8, true), "arrow.json"),
            },
            ColumnType::Typed(field) => field.clone().with_name(&self.name),
        }
    }

    /// The column as an output has it, given how that holds values.
    pub fn output_field(&self, output: ValueKind) -> Field {
        match &self.values {
            ColumnType::Text(candidates) if output != ValueKind::Text => {
                Field::new(&self.name, candidates.text_type(), true)
            }
            // Text outputs keep the spelling of a number too.
            ColumnType::Json(candidates)
                if output == ValueKind::Typed
                    && candidates.json_type().is_none()
                    && candidates.all_doubles() =>
            {
                Field::new(&self.name, DataType::Float64, true)
            }
            _ => self.field(),
        }
    }

    /// Fails if the files disagree on the column's type, or it has none in Arrow, so that it cannot be read.
    pub fn check_type(&self) -> Result<(), Error> {
        if let Some(super::Unconverted { input, reason }) = Fact::of(&self.field()) {
            return Err(InputError::Unconverted(reason).at(Location::file(Path::new(&input))));
        }
        match self.clash() {
            Some(Clash { file, this, others }) => Err(InputError::MixedTypes { this, others }
                .at(Location::file(Path::new(&file)).column(&self.name))),
            None => Ok(()),
        }
    }

    fn clash(&self) -> Option<Clash> {
        if let ColumnType::Typed(field) = &self.values { Clash::of(field) } else { None }
    }

    fn merge(&mut self, other: &Column, origin: &Path) {
        self.repeated |= other.repeated;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.sample.merge(&other.sample);
        if let (ColumnType::Text(this), ColumnType::Text(that))
        | (ColumnType::Json(this), ColumnType::Json(that)) = (&mut self.values, &other.values)
        {
            return this.merge(*that);
        }
        let mut field = self.field();
        let merged = match self.clash().or_else(|| other.clash()) {
            Some(earlier) => Err(earlier),
            None => merge_fields(&field, &other.field()).map_err(|mismatch| Clash {
                file: origin.display().to_string(),
                this: mismatch.second,
                others: mismatch.first,
            }),
        };
        match merged {
            Ok(merged) => field = merged,
            Err(clash) => clash.attach(&mut field),
        }
        self.values = ColumnType::Typed(field);
    }

    fn make_nullable(&mut self) {
        if let ColumnType::Typed(field) = &mut self.values {
            field.set_nullable(true);
        }
    }
}

impl Table {
    /// A table of no files.
    pub fn empty(name: String) -> Self {
        Self {
            name,
            format: None,
            has_header: false,
            bytes: Some(0),
            largest_piece: 0,
            columns: Vec::new(),
            is_blank: false,
        }
    }

    /// Whether the files hold their values in this way.
    pub fn holds(&self, values: ValueKind) -> bool {
        self.format.as_ref().is_some_and(|format| format.values == values)
    }

    /// About how many bytes these columns take, unless the input is a pipe.
    pub fn bytes_of(&self, columns: &[usize]) -> Option<u64> {
        let total = self.bytes?;
        if self.columns.iter().all(|column| column.bytes == 0) {
            return Some((total as f64 * columns.len() as f64 / self.columns.len() as f64) as u64);
        }
        Some(columns.iter().map(|&column| self.columns[column].bytes).fold(0, u64::saturating_add))
    }

    /// The names of the columns, in order.
    pub fn column_names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// How a note calls a column.
    pub fn column_label(&self, column: usize) -> String {
        let name = excerpt(self.columns[column].name.as_bytes());
        // A stage's columns have their tables' names in their own.
        if self.format.is_some() { format!("{name:?} of {}", self.name) } else { format!("{name:?}") }
    }

    /// Adds the columns and the size of other files of the same input, which `origin` names.
    pub fn merge(&mut self, other: &Table, origin: &Path) -> Result<(), Error> {
        let Some(this) = &other.format else { return Ok(()) };
        let first = self.format.is_none();
        let others = self.format.get_or_insert_with(|| this.clone());
        // Formats without types can be mixed, if they hold values alike.
        let can_mix = this.values == others.values && this.values != ValueKind::Typed;
        if this != others && !can_mix {
            let mixed = InputError::MixedFormats { this: this.name.clone(), others: others.name.clone() };
            return Err(mixed.at(Location::file(origin)));
        }
        self.has_header |= other.has_header;
        self.largest_piece = self.largest_piece.max(other.largest_piece);
        self.bytes = self.bytes.zip(other.bytes).map(|(a, b)| a + b);
        let names: Vec<_> = other.columns.iter().map(|column| column.name.as_str()).collect();
        let positions = self.positions_in(&names);
        let mut known = vec![false; names.len()];
        for (column, position) in self.columns.iter_mut().zip(positions) {
            match position {
                Some(position) => {
                    known[position] = true;
                    column.merge(&other.columns[position], origin);
                }
                None => column.make_nullable(),
            }
        }
        for (column, _) in other.columns.iter().zip(known).filter(|(_, known)| !known) {
            let column = self.columns.push_mut(column.clone());
            if !first {
                column.make_nullable();
            }
        }
        if self.columns.len() > MAX_COLUMNS {
            return Err(InputError::TooManyColumns(MAX_COLUMNS).at(Location::file(origin)));
        }
        self.limit_categories();
        Ok(())
    }

    /// Keeps only the number of those categories that pass the table's limit.
    fn limit_categories(&mut self) {
        let mut room = MAX_CATEGORY_BYTES;
        for column in &mut self.columns {
            let ColumnType::Typed(field) = &mut column.values else { continue };
            let lists = leaves(field).into_iter().filter_map(|leaf| leaf.metadata().get(Categories::KEY));
            match room.checked_sub(lists.map(String::len).sum()) {
                Some(left) => room = left,
                None => {
                    *field = map_fields(field, &mut |mut field| {
                        if let Some(categories) = Categories::of(&field) {
                            categories.unlisted().attach(&mut field);
                        }
                        field
                    })
                }
            }
        }
    }

    /// For each of the table's columns, its position among one file's `names`.
    pub fn positions_in(&self, names: &[&str]) -> Vec<Option<usize>> {
        let mut unclaimed: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
        let mut positions: Vec<_> =
            self.columns.iter().map(|column| unclaimed.remove(column.name.as_str())).collect();
        // JSON field names are exact: `id` and `ID` may both be in one file, on different lines.
        if !self.holds(ValueKind::Json) {
            for (column, position) in
                self.columns.iter().zip(&mut positions).filter(|(_, found)| found.is_none())
            {
                let loose = unclaimed.iter().filter(|(name, _)| loosely_equal(name, &column.name));
                *position = loose.map(|(_, &position)| position).min();
                if let Some(claimed) = *position {
                    unclaimed.remove(names[claimed]);
                }
            }
        }
        positions
    }

    /// The column of this name, or the one that differs from it only in case and outer spaces.
    pub fn find_column(&self, name: &str) -> Result<usize, Error> {
        let names: Vec<_> = self.columns.iter().map(|column| column.name.as_str()).collect();
        find_name(&self.name, &names, name)
    }

    /// The column that a flag names.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let index = self.find_column(name).map_err(|mut error| {
            if let Error::UnknownColumn { near: None, advice, .. } = &mut error
                && self.holds(ValueKind::Text)
            {
                *advice = "; if those are not its names, check --skip-rows, --no-header and --delimiter";
            }
            error
        })?;
        if self.columns[index].repeated {
            return Err(Error::AmbiguousColumn { table: self.name.clone(), name: name.to_owned() });
        }
        Ok(index)
    }

    /// Checks a table that is complete. One without any row or header is given its key columns,
    /// where its format has no header to lack.
    pub fn complete(&mut self, keys: &[&str]) -> Result<(), Error> {
        let place = || Location::file(Path::new(&self.name));
        match self.format {
            None => return Err(InputError::NoFiles.at(place())),
            Some(_) if !self.columns.is_empty() => {}
            Some(_) if self.holds(ValueKind::Text) && self.has_header => {
                return Err(InputError::Empty.at(place()));
            }
            Some(_) => {
                let values = ColumnType::Text(TypeCandidates::TEXT);
                let column = |name: &&str| Column::new((*name).into(), values.clone());
                self.columns = keys.iter().map(column).collect();
                self.is_blank = true;
            }
        }
        Ok(())
    }
}
