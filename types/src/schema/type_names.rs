//! A column's type or kind in words, as `describe` gives it.
//!
//! Types have DuckDB's names in lower case, such as `bigint` and `decimal(15,2)`. A column without a type has the name
//! of its kind: `number`, `date`, `timestamp`, `time` or `text`.

use arrow_schema::{DataType, Field, TimeUnit};

use super::{
    Column, ColumnType, INTERVAL, Kind, Kinds, ValueKind, children, is_binary, is_json, is_string, list_item,
    value_type,
};

impl Column {
    /// Its type, or else the kind that its sample shows.
    pub fn type_name(&self) -> String {
        if self.check_type().is_err() {
            return "unknown".into();
        }
        let field = self.output_field(ValueKind::Typed);
        if matches!(self.values, ColumnType::Typed(_)) || !is_string(field.data_type()) || is_json(&field) {
            return type_name(&field);
        }
        kind_name(self.sample.kinds().and_then(Kinds::first)).into()
    }
}

/// The name of a kind. Plain text has no kind.
pub fn kind_name(kind: Option<Kind>) -> &'static str {
    match kind {
        Some(Kind::Number) => "number",
        Some(Kind::Date) => "date",
        Some(Kind::Timestamp) => "timestamp",
        Some(Kind::TimeOfDay | Kind::ElapsedTime) => "time",
        None => "text",
    }
}

/// The name of a field's type. How its values are laid out, as in a dictionary or a view, makes no difference.
pub fn type_name(field: &Field) -> String {
    use DataType::*;
    let data_type = value_type(field.data_type());
    if let Some(item) = list_item(data_type) {
        let size = if let FixedSizeList(_, size) = data_type { size.to_string() } else { String::new() };
        return format!("{}[{size}]", type_name(item));
    }
    let name = match data_type {
        _ if is_json(field) => "json",
        _ if field.extension_type_name() == Some("arrow.uuid") => "uuid",
        _ if field.extension_type_name() == Some(INTERVAL) => "interval",
        _ if is_string(data_type) => "varchar",
        _ if is_binary(data_type) => "blob",
        FixedSizeBinary(_) => "blob",
        Null => "null",
        Boolean => "boolean",
        Int8 => "tinyint",
        Int16 => "smallint",
        Int32 => "integer",
        Int64 => "bigint",
        UInt8 => "utinyint",
        UInt16 => "usmallint",
        UInt32 => "uinteger",
        UInt64 => "ubigint",
        Float16 | Float32 => "float",
        Float64 => "double",
        Date32 | Date64 => "date",
        Time32(_) | Time64(_) => "time",
        Timestamp(_, Some(_)) => "timestamp with time zone",
        Timestamp(TimeUnit::Nanosecond, None) => "timestamp_ns",
        Timestamp(_, None) => "timestamp",
        Duration(_) | Interval(_) => "interval",
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => return format!("decimal({precision},{scale})"),
        Struct(fields) => {
            let fields: Vec<_> =
                fields.iter().map(|field| format!("{} {}", field.name(), type_name(field))).collect();
            return format!("struct({})", fields.join(", "));
        }
        Map(entries, _) => {
            let types: Vec<_> = children(entries.data_type()).iter().map(|field| type_name(field)).collect();
            return format!("map({})", types.join(", "));
        }
        other => return other.to_string().to_lowercase(),
    };
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_types_name_their_parts_and_not_their_layouts() {
        let text = Field::new_dictionary("tag", DataType::Int8, DataType::Utf8View, true);
        let price = Field::new("price", DataType::Decimal128(15, 2), true);
        let item = Field::new_struct("item", vec![text.clone(), price.clone()], true);
        assert_eq!(
            type_name(&Field::new_large_list("", item, true)),
            "struct(tag varchar, price decimal(15,2))[]"
        );
        assert_eq!(
            type_name(&Field::new_map("", "entries", text, price, false, true)),
            "map(varchar, decimal(15,2))"
        );
    }
}
