//! An input's columns, over all of its files.

use std::collections::HashMap;
use std::path::Path;

use arrow_schema::{DataType, Field, TimeUnit};
use serde::{Deserialize, Serialize};

use super::facts::Clash;
use super::merge::merge_fields;
use super::nesting::without_list_view;
use super::{Categories, Evidence, Fact, is_string, leaves, loosely_equal, map_fields, names};
use crate::{Error, Format, Place, Problem};

/// The most columns that an input may have.
pub(crate) const MAX_COLUMNS: usize = 20_000;

/// The most bytes of categories that a table lists, since it is held whole and sent between hosts.
const MAX_CATEGORY_BYTES: usize = 2 << 20;

/// The extension type for Parquet's twelve-byte interval, which no Arrow type reads back whole.
pub(crate) const INTERVAL: &str = "parquet.interval";

/// What the plan needs to know about an input. It can travel between hosts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// The input as the user named it.
    pub name: String,
    /// The files' format, unless there are no files.
    pub format: Option<Format>,
    /// Whether the column names come from the files.
    pub has_header: bool,
    /// About how many bytes its rows take, unless it is a pipe.
    pub bytes: Option<u64>,
    pub(crate) columns: Vec<Column>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    /// A header has this name more than once, so a flag cannot use it.
    pub repeated: bool,
    pub values: Values,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Values {
    Text(Evidence),
    Json(Evidence),
    Typed(Field),
}

/// Marks a field as being of an Arrow extension type.
pub(crate) fn with_extension(field: Field, name: &str) -> Field {
    let metadata = [("ARROW:extension:name", name), ("ARROW:extension:metadata", "")];
    field.with_metadata(HashMap::from(metadata.map(|(key, value)| (key.to_owned(), value.to_owned()))))
}

pub(crate) fn is_json(field: &Field) -> bool {
    field.extension_type_name() == Some("arrow.json") && is_string(field.data_type())
}

impl Column {
    /// The column as the readers give it.
    pub fn field(&self) -> Field {
        match &self.values {
            Values::Text(_) => Field::new(&self.name, DataType::Utf8, true),
            Values::Json(evidence) => match evidence.json_type() {
                Some(data_type) => Field::new(&self.name, data_type, true),
                None => with_extension(Field::new(&self.name, DataType::Utf8, true), "arrow.json"),
            },
            Values::Typed(field) => field.clone().with_name(&self.name),
        }
    }

    /// The column as an output of the given format has it.
    pub fn output_field(&self, format: Format) -> Field {
        match &self.values {
            Values::Text(evidence) if format.delimiter().is_none() => {
                Field::new(&self.name, evidence.text_type(), true)
            }
            // Text outputs keep the spelling of a number too.
            Values::Json(evidence)
                if !format.is_text() && evidence.json_type().is_none() && evidence.all_doubles() =>
            {
                Field::new(&self.name, DataType::Float64, true)
            }
            Values::Typed(_) if format == Format::Parquet => map_fields(&self.field(), &mut as_in_parquet),
            _ => self.field(),
        }
    }

    /// Fails if the files disagree on the column's type, so that it cannot be read.
    pub fn check_type(&self) -> Result<(), Error> {
        match self.clash() {
            Some(Clash { file, this, others }) => {
                Err(Problem::MixedTypes { this, others }.at(Place::file(Path::new(&file)).column(&self.name)))
            }
            None => Ok(()),
        }
    }

    fn clash(&self) -> Option<Clash> {
        if let Values::Typed(field) = &self.values { Clash::of(field) } else { None }
    }

    fn merge(&mut self, other: &Column, origin: &Path) {
        self.repeated |= other.repeated;
        if let (Values::Text(this), Values::Text(that)) | (Values::Json(this), Values::Json(that)) =
            (&mut self.values, &other.values)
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
        self.values = Values::Typed(field);
    }

    fn make_nullable(&mut self) {
        if let Values::Typed(field) = &mut self.values {
            field.set_nullable(true);
        }
    }
}

/// Parquet has no unit of seconds, and other readers would see bare integers.
fn as_in_parquet(field: Field) -> Field {
    let data_type = match field.data_type() {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            DataType::Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        other => without_list_view(other.clone()),
    };
    field.with_data_type(data_type)
}

impl Table {
    /// A table of no files.
    pub fn empty(name: String) -> Self {
        Self { name, format: None, has_header: false, bytes: Some(0), columns: Vec::new() }
    }

    /// Adds the columns and the size of other files of the same input, which `origin` names.
    pub fn merge(&mut self, other: &Table, origin: &Path) -> Result<(), Error> {
        let Some(this) = other.format else { return Ok(()) };
        let (first, others) = (self.format.is_none(), *self.format.get_or_insert(this));
        if this != others && this.delimiter().and(others.delimiter()).is_none() {
            return Err(Problem::MixedFormats { this, others }.at(Place::file(origin)));
        }
        self.has_header |= other.has_header;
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
            return Err(Problem::TooManyColumns(MAX_COLUMNS).at(Place::file(origin)));
        }
        self.limit_categories();
        Ok(())
    }

    /// Keeps only the number of those categories that pass the table's limit.
    fn limit_categories(&mut self) {
        let mut room = MAX_CATEGORY_BYTES;
        for column in &mut self.columns {
            let Values::Typed(field) = &mut column.values else { continue };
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
    pub(crate) fn positions_in(&self, names: &[&str]) -> Vec<Option<usize>> {
        let mut unclaimed: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
        let mut positions: Vec<_> =
            self.columns.iter().map(|column| unclaimed.remove(column.name.as_str())).collect();
        // JSON field names are exact: `id` and `ID` may both be in one file, on different lines.
        if self.format != Some(Format::Jsonl) {
            for (column, position) in
                self.columns.iter().zip(&mut positions).filter(|(_, found)| found.is_none())
            {
                let loose = unclaimed.iter().filter(|(name, _)| loosely_equal(name, &column.name));
                *position = loose.map(|(_, &position)| position).min();
                position.inspect(|&position| _ = unclaimed.remove(names[position]));
            }
        }
        positions
    }

    /// The column of this name, or the one that differs from it only in case and outer spaces.
    pub fn find_column(&self, name: &str) -> Result<usize, Error> {
        let names: Vec<_> = self.columns.iter().map(|column| column.name.as_str()).collect();
        names::find(&self.name, &names, name)
    }

    /// The column that a flag names.
    pub(crate) fn find(&self, name: &str) -> Result<usize, Error> {
        let index = self.find_column(name).map_err(|mut error| {
            if let (Error::UnknownColumn { near: None, advice, .. }, Some(_)) =
                (&mut error, self.format.and_then(Format::delimiter))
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
        let place = || Place::file(Path::new(&self.name));
        match self.format {
            None => return Err(Problem::NoFiles.at(place())),
            Some(_) if !self.columns.is_empty() => {}
            Some(format) if format.delimiter().is_some() && self.has_header => {
                return Err(Problem::Empty.at(place()));
            }
            Some(_) => {
                let values = Values::Text(Evidence::TEXT);
                let column =
                    |name: &&str| Column { name: (*name).into(), repeated: false, values: values.clone() };
                self.columns = keys.iter().map(column).collect();
            }
        }
        Ok(())
    }
}
