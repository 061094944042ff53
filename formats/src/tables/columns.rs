//! The columns that a table declares, and where a file that was written under an older schema has them.

use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray, MapArray, StructArray, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Fields};
use parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use spilljoin_types::arrays::{convert, take_rows};
use spilljoin_types::excerpt;
use spilljoin_types::schema::{Fact, Unconverted, children, list_item};

/// The name of a type that cannot be read.
pub(super) struct UnknownType(pub String);

/// A column of a table, or a field within one.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub field: Field,
    /// What a file knows it by, if the file has ids.
    pub id: Option<i32>,
    /// What any other file may call it.
    pub stored_names: Vec<String>,
    /// One row, with its value in a file that lacks it. Without any, that is null.
    pub default: Option<ArrayRef>,
    /// A struct's fields, a list's item, or a map's key and value.
    pub children: Vec<Declared>,
}

/// A field of a file, with its children as in [`Declared`].
#[derive(Clone, Debug)]
pub(super) struct StoredField {
    pub name: String,
    pub id: Option<i32>,
    children: Vec<StoredField>,
}

impl StoredField {
    pub fn new(field: &Field) -> Self {
        let own = match field.data_type() {
            DataType::Map(entries, _) => children(entries.data_type()),
            other => children(other),
        };
        Self {
            name: field.name().clone(),
            id: field.metadata().get(PARQUET_FIELD_ID_META_KEY).and_then(|id| id.parse().ok()),
            children: own.iter().map(|child| Self::new(child)).collect(),
        }
    }
}

impl Declared {
    pub fn leaf(name: &str, data_type: DataType) -> Self {
        let field = Field::new(name, data_type, true);
        Self { field, id: None, stored_names: Vec::new(), default: None, children: Vec::new() }
    }

    pub fn structure(name: &str, fields: Vec<Self>) -> Result<Self, UnknownType> {
        if fields.is_empty() {
            return Err(UnknownType("struct<>".into()));
        }
        let data_type = DataType::Struct(fields.iter().map(|own| own.field.clone()).collect());
        Ok(Self { children: fields, ..Self::leaf(name, data_type) })
    }

    pub fn list(name: &str, item: Self) -> Self {
        let data_type = DataType::List(item.field.clone().into());
        Self { children: vec![item], ..Self::leaf(name, data_type) }
    }

    pub fn map(name: &str, key: Self, value: Self) -> Self {
        let pair = vec![key.field.clone().with_nullable(false), value.field.clone()];
        let entries = Field::new("key_value", DataType::Struct(pair.into()), false);
        Self { children: vec![key, value], ..Self::leaf(name, DataType::Map(entries.into(), false)) }
    }

    /// A column that is an error once a job needs it.
    pub fn unreadable(name: &str, table: &Path, UnknownType(type_name): UnknownType) -> Self {
        let [column, type_name] = [name, &type_name].map(|text| excerpt(text.as_bytes()));
        let reason = format!(
            "its column {column:?} has the type {type_name}, which is not supported; select the other columns"
        );
        let mut declared = Self::leaf(name, DataType::Null);
        Unconverted { input: table.display().to_string(), reason }.attach(&mut declared.field);
        declared
    }

    pub fn data_type(&self) -> &DataType {
        self.field.data_type()
    }

    /// Its place among the fields of a file, or of a struct there.
    pub fn position_in(&self, stored: &[StoredField]) -> Option<usize> {
        if self.id.is_some() && stored.iter().any(|field| field.id.is_some()) {
            return stored.iter().position(|field| field.id == self.id);
        }
        let find = |matches: fn(&str, &str) -> bool| {
            stored.iter().position(|field| self.stored_names.iter().any(|name| matches(name, &field.name)))
        };
        // Spark, which has written most tables without ids, ignores case.
        let ignoring_case =
            || self.id.is_none().then(|| find(|a, b| a.to_lowercase() == b.to_lowercase()))?;
        find(|a, b| a == b).or_else(ignoring_case)
    }

    /// One row, with its value in a file that lacks it.
    pub fn absent(&self) -> ArrayRef {
        self.default.clone().unwrap_or_else(|| new_null_array(self.data_type(), 1))
    }

    /// A file's values for it, with its own type: fields that were dropped are left out, and added ones filled in.
    pub fn conform(&self, array: &ArrayRef, stored: &StoredField) -> Result<ArrayRef, ArrowError> {
        let nulls = array.nulls().cloned();
        let child = |index: usize, values: &ArrayRef| match stored.children.get(index) {
            Some(own) => self.children[index].conform(values, own),
            None => Err(ArrowError::SchemaError(format!("{:?} lacks a part of its type", stored.name))),
        };
        Ok(match (self.data_type(), array.data_type()) {
            (DataType::Struct(fields), DataType::Struct(_)) => {
                let column = |own: &Self| match own.position_in(&stored.children) {
                    Some(at) => own.conform(array.as_struct().column(at), &stored.children[at]),
                    None => convert(&repeat(&own.absent(), array.len())?, own.data_type()),
                };
                let columns = self.children.iter().map(column).collect::<Result<_, _>>()?;
                Arc::new(StructArray::try_new(fields.clone(), columns, nulls)?)
            }
            (DataType::List(item), from) if let Some(own) = list_item(from) => {
                let lists = convert(array, &DataType::List(own.clone()))?;
                let lists = lists.as_list::<i32>();
                let items = child(0, lists.values())?;
                Arc::new(ListArray::try_new(item.clone(), lists.offsets().clone(), items, nulls)?)
            }
            (DataType::Map(entries, _), DataType::Map(..)) => {
                let map = array.as_map();
                let pair = vec![child(0, map.keys())?, child(1, map.values())?];
                let pairs = StructArray::try_new(pair_of(entries), pair, None)?;
                Arc::new(MapArray::try_new(entries.clone(), map.offsets().clone(), pairs, nulls, false)?)
            }
            (own, _) => convert(array, own)?,
        })
    }

    /// The column with only the way to one field within its structs, if it has or is the field with this id.
    pub fn only(&self, id: i32) -> Option<Self> {
        if self.id == Some(id) {
            return Some(self.clone());
        }
        let is_struct = matches!(self.data_type(), DataType::Struct(_));
        let child = self.children.iter().find_map(|child| child.only(id)).filter(|_| is_struct)?;
        let pruned = Self::structure(self.field.name(), vec![child]).ok()?;
        Some(Self { id: self.id, stored_names: self.stored_names.clone(), ..pruned })
    }
}

fn pair_of(entries: &FieldRef) -> Fields {
    children(entries.data_type()).into()
}

/// An array's first row, so many times.
pub(super) fn repeat(value: &ArrayRef, rows: usize) -> Result<ArrayRef, ArrowError> {
    take_rows(value, &vec![0; rows])
}

/// The name of a field in either format's schema.
pub(super) fn name_of(field: &serde_json::Value) -> &str {
    field["name"].as_str().unwrap_or_default()
}

/// A type that both formats spell alike.
pub(super) fn common_type(name: &str) -> Option<DataType> {
    Some(match name {
        "boolean" => DataType::Boolean,
        "long" => DataType::Int64,
        "float" => DataType::Float32,
        "double" => DataType::Float64,
        "string" => DataType::Utf8,
        "binary" => DataType::Binary,
        "date" => DataType::Date32,
        other => decimal_type(other)?,
    })
}

/// The type `decimal(P, S)`.
fn decimal_type(name: &str) -> Option<DataType> {
    let (precision, scale) = name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
    let (precision, scale): (u8, u8) = (precision.trim().parse().ok()?, scale.trim().parse().ok()?);
    ((1..=38).contains(&precision) && scale <= precision)
        .then_some(DataType::Decimal128(precision, scale as i8))
}
