//! An Iceberg schema as declared columns.

use std::path::Path;

use arrow_schema::{DataType, TimeUnit};
use serde_json::Value;
use spilljoin_types::schema::with_extension;

use super::values;
use crate::tables::columns::{Declared, UnknownType, common_type, name_of};
use crate::tables::literal::Literal;

/// `names` is the table's name mapping, for files that have no ids.
pub(super) fn columns(schema: &Value, names: &Value, table: &Path) -> Option<Vec<Declared>> {
    let column = |json: &Value| {
        field(json, names).unwrap_or_else(|unknown| Declared::unreadable(name_of(json), table, unknown))
    };
    Some(schema["fields"].as_array().filter(|fields| !fields.is_empty())?.iter().map(column).collect())
}

/// The mapping of the field with an id, among those of its siblings.
fn mapping_of<'a>(id: &Value, siblings: &'a Value) -> &'a Value {
    siblings
        .as_array()
        .into_iter()
        .flatten()
        .find(|mapping| mapping["field-id"] == *id)
        .unwrap_or(&Value::Null)
}

fn field(json: &Value, sibling_names: &Value) -> Result<Declared, UnknownType> {
    let mapping = mapping_of(&json["id"], sibling_names);
    let declared = declare(name_of(json), &json["type"], &mapping["fields"])?;
    let default = |value| {
        let literal = values::of_json(value, declared.data_type());
        let array = literal.and_then(|literal| Literal::array(&[&literal], declared.data_type()));
        array.ok_or_else(|| UnknownType(format!("{} with the initial default {value}", declared.data_type())))
    };
    let names = mapping["names"].as_array().into_iter().flatten();
    Ok(Declared {
        id: json["id"].as_i64().and_then(|id| id.try_into().ok()),
        stored_names: names.filter_map(|name| Some(name.as_str()?.into())).collect(),
        default: Some(&json["initial-default"]).filter(|value| !value.is_null()).map(default).transpose()?,
        ..declared
    })
}

/// `names` has the mappings of its children.
fn declare(name: &str, json: &Value, names: &Value) -> Result<Declared, UnknownType> {
    let child =
        |role: &str| declare(role, &json[role], &mapping_of(&json[format!("{role}-id")], names)["fields"]);
    let timestamp = |unit, is_instant: bool| DataType::Timestamp(unit, is_instant.then(|| "UTC".into()));
    let data_type = match json.as_str().or(json["type"].as_str()).unwrap_or_default() {
        "struct" => {
            let fields = json["fields"].as_array().into_iter().flatten().map(|own| field(own, names));
            return Declared::structure(name, fields.collect::<Result<_, _>>()?);
        }
        "list" => return Ok(Declared::list(name, child("element")?)),
        "map" => return Ok(Declared::map(name, child("key")?, child("value")?)),
        "uuid" => {
            let bytes = Declared::leaf(name, DataType::FixedSizeBinary(16));
            return Ok(Declared { field: with_extension(bytes.field, "arrow.uuid"), ..bytes });
        }
        "int" => DataType::Int32,
        "time" => DataType::Time64(TimeUnit::Microsecond),
        "timestamp" => timestamp(TimeUnit::Microsecond, false),
        "timestamptz" => timestamp(TimeUnit::Microsecond, true),
        "timestamp_ns" => timestamp(TimeUnit::Nanosecond, false),
        "timestamptz_ns" => timestamp(TimeUnit::Nanosecond, true),
        "unknown" => DataType::Null,
        other => common_type(other).or_else(|| fixed_type(other)).ok_or_else(|| UnknownType(other.into()))?,
    };
    Ok(Declared::leaf(name, data_type))
}

fn fixed_type(name: &str) -> Option<DataType> {
    let length: u16 = name.strip_prefix("fixed[")?.strip_suffix(']')?.trim().parse().ok()?;
    Some(DataType::FixedSizeBinary(length.into()))
}
