//! A Delta table's columns, and the names or ids that its files know them by.

use std::path::Path;

use arrow_schema::{DataType, TimeUnit};
use serde_json::Value;
use spilljoin_types::{Error, InputError, Location, excerpt};

use super::actions::Metadata;
use crate::tables::access::{REWRITE, damaged};
use crate::tables::columns::{Declared, UnknownType, common_type, name_of};

pub(super) struct Schema {
    /// Each has one stored name, which partition values and statistics go by too.
    pub columns: Vec<Declared>,
    /// The columns whose values are in the log.
    pub partition: Vec<usize>,
    /// For each column: whether older files have a narrower type.
    pub is_widened: Vec<bool>,
}

/// How files know the columns.
#[derive(Clone, Copy, PartialEq)]
enum ColumnMapping {
    None,
    Name,
    Id,
}

impl Schema {
    pub fn new(metadata: &Metadata, maps_columns: bool, root: &Path) -> Result<Self, Error> {
        let mode =
            metadata.configuration.as_ref().and_then(|all| all.get("delta.columnMapping.mode")?.as_ref());
        let mapping = match mode.filter(|_| maps_columns).map(|mode| mode.to_lowercase()).as_deref() {
            None | Some("none") => ColumnMapping::None,
            Some("name") => ColumnMapping::Name,
            Some("id") => ColumnMapping::Id,
            Some(other) => {
                let what = format!("a Delta table with the column mapping {:?}", excerpt(other.as_bytes()));
                return Err(InputError::unsupported(what, REWRITE).at(Location::file(root)));
            }
        };
        let json: Value = serde_json::from_str(&metadata.schema_string)
            .map_err(|error| damaged(root, format!("its schema: {error}")))?;
        let fields = json["fields"].as_array().filter(|fields| !fields.is_empty());
        let fields = fields.ok_or_else(|| damaged(root, "its schema has no columns"))?;
        let column = |json: &Value| {
            let unreadable = |unknown| Declared::unreadable(name_of(json), root, unknown);
            mapping.known_as(json, mapping.declare(name_of(json), &json["type"]).unwrap_or_else(unreadable))
        };
        let columns: Vec<_> = fields.iter().map(column).collect();
        let position = |name: &String| {
            let found =
                columns.iter().position(|column| column.field.name().to_lowercase() == name.to_lowercase());
            found.ok_or_else(|| {
                damaged(root, format!("it has no partition column {:?}", excerpt(name.as_bytes())))
            })
        };
        Ok(Self {
            partition: metadata.partition_columns.iter().flatten().map(position).collect::<Result<_, _>>()?,
            is_widened: fields.iter().map(|json| !json["metadata"]["delta.typeChanges"].is_null()).collect(),
            columns,
        })
    }
}

impl ColumnMapping {
    fn known_as(self, field: &Value, declared: Declared) -> Declared {
        let physical = field["metadata"]["delta.columnMapping.physicalName"].as_str();
        let name = physical.filter(|_| self != Self::None).unwrap_or(name_of(field));
        let id = field["metadata"]["delta.columnMapping.id"].as_i64().filter(|_| self == Self::Id);
        Declared { stored_names: vec![name.into()], id: id.and_then(|id| id.try_into().ok()), ..declared }
    }

    fn declare(self, name: &str, json: &Value) -> Result<Declared, UnknownType> {
        let field = |own: &Value| Ok(self.known_as(own, self.declare(name_of(own), &own["type"])?));
        let data_type = match json.as_str().or(json["type"].as_str()).unwrap_or_default() {
            "struct" => {
                let fields = json["fields"].as_array().into_iter().flatten().map(field);
                return Declared::structure(name, fields.collect::<Result<_, _>>()?);
            }
            "array" => return Ok(Declared::list(name, self.declare("element", &json["elementType"])?)),
            "map" => {
                let key = self.declare("key", &json["keyType"])?;
                return Ok(Declared::map(name, key, self.declare("value", &json["valueType"])?));
            }
            // A type that Spark's users have defined is stored as another.
            "udt" => return self.declare(name, &json["sqlType"]),
            "byte" => DataType::Int8,
            "short" => DataType::Int16,
            "integer" => DataType::Int32,
            "timestamp" => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            "timestamp_ntz" => DataType::Timestamp(TimeUnit::Microsecond, None),
            "void" => DataType::Null,
            other => common_type(other).ok_or_else(|| UnknownType(other.into()))?,
        };
        Ok(Declared::leaf(name, data_type))
    }
}
