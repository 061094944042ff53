//! One field for the values of two: of two files of an input, or of both sides' shared key.
//! It claims only what holds for both.

use std::sync::Arc;

use arrow_schema::DataType::*;
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field, FieldRef, Fields, TimeUnit};

use super::categories::capacity;
use super::widen::widen;
use super::{
    Annotation, Categories, Fact, FinestUnit, GeoColumn, children, is_binary, is_string, list_item,
    plain_type, value_type,
};

/// What each of two fields is, where no field can be both.
#[derive(Debug)]
pub struct Mismatch {
    pub(super) first: String,
    pub(super) second: String,
}

impl Mismatch {
    fn of_types(a: &DataType, b: &DataType) -> Self {
        Self { first: plain_type(a).to_string(), second: plain_type(b).to_string() }
    }
}

/// The field that loses nothing of `a` or `b`, under the name of `a`.
pub fn merge_fields(a: &Field, b: &Field) -> Result<Field, Mismatch> {
    match (a.data_type(), b.data_type()) {
        (_, Null) => return Ok(a.clone().with_nullable(true)),
        (Null, _) => return Ok(b.clone().with_name(a.name()).with_nullable(true)),
        _ => {}
    }
    check_coordinates(a, b)?;
    check_variants(a, b)?;
    let finest_of = |field| FinestUnit::of(field).unwrap_or(FinestUnit::NANOSECOND);
    let finest = finest_of(a).min(finest_of(b));
    let data_type = merge_types(a.data_type(), b.data_type(), finest.0)?;
    let mut merged = Field::new(a.name(), data_type, a.is_nullable() || b.is_nullable());
    keep_shared_metadata(a, b, &mut merged);
    finest.record(&mut merged);
    if let (Some(these), Some(those)) = (Categories::of(a), Categories::of(b)) {
        these.union(those).attach(&mut merged);
    }
    if let (Some(this), Some(that)) = (GeoColumn::of(a), GeoColumn::of(b)) {
        this.union(&that).attach(&mut merged);
    }
    if let (Some(this), Some(that)) = (Annotation::of(a), Annotation::of(b))
        && std::mem::discriminant(&this) == std::mem::discriminant(&that)
    {
        this.attach(&mut merged);
    }
    Ok(merged)
}

fn keep_shared_metadata(a: &Field, b: &Field, merged: &mut Field) {
    fn extension(field: &Field) -> (Option<&str>, Option<&str>) {
        let parameters = field.extension_type_metadata().filter(|text| !matches!(*text, "" | "{}"));
        (field.extension_type_name(), parameters)
    }
    for (key, value) in a.metadata().iter() {
        let shared = match key.as_str() {
            // An extension's name and its parameters mean nothing apart.
            EXTENSION_TYPE_NAME_KEY | EXTENSION_TYPE_METADATA_KEY => extension(a) == extension(b),
            _ => b.metadata().get(key) == Some(value),
        };
        if shared {
            merged.metadata_mut().insert(key, value);
        }
    }
}

fn merge_types(a: &DataType, b: &DataType, finest: TimeUnit) -> Result<DataType, Mismatch> {
    if let (Dictionary(index_a, values_a), Dictionary(index_b, values_b)) = (a, b) {
        let index = if capacity(index_a) >= capacity(index_b) { index_a } else { index_b };
        return Ok(Dictionary(index.clone(), Box::new(merge_types(values_a, values_b, finest)?)));
    }
    let a = value_type(a);
    let b = value_type(b);
    if let (Some(item_a), Some(item_b)) = (list_item(a), list_item(b)) {
        let item = Arc::new(merge_fields(item_a, item_b)?);
        return Ok(match (a, b) {
            (FixedSizeList(_, size), FixedSizeList(_, other)) if size == other => FixedSizeList(item, *size),
            (LargeList(_) | LargeListView(_), _) | (_, LargeList(_) | LargeListView(_)) => LargeList(item),
            _ => List(item),
        });
    }
    match (a, b) {
        (Struct(fields_a), Struct(fields_b)) => merge_structs(fields_a, fields_b).map(Struct),
        // Writers name a map's key and value differently, so these go by position.
        (Map(entries, sorted_a), Map(others, sorted_b)) => {
            let ([key_a, value_a], [key_b, value_b]) =
                (children(entries.data_type()), children(others.data_type()))
            else {
                return Err(Mismatch::of_types(a, b));
            };
            let pair =
                vec![merge_fields(key_a, key_b)?.with_nullable(false), merge_fields(value_a, value_b)?];
            let entries = Field::new(entries.name(), Struct(pair.into()), false);
            Ok(Map(Arc::new(entries), *sorted_a && *sorted_b))
        }
        _ => widen(a, b, finest).ok_or_else(|| Mismatch::of_types(a, b)),
    }
}

/// The fields of `a`, then those that only `b` has. One that either lacks is null there.
fn merge_structs(a: &Fields, b: &Fields) -> Result<Fields, Mismatch> {
    let mut unclaimed: Vec<_> = b.iter().collect();
    let optional = |field: &FieldRef| field.as_ref().clone().with_nullable(true);
    let mut merged = Vec::new();
    for field in a {
        merged.push(match unclaimed.iter().position(|other| other.name() == field.name()) {
            Some(position) => merge_fields(field, unclaimed.remove(position))?,
            None => optional(field),
        });
    }
    merged.extend(unclaimed.into_iter().map(optional));
    Ok(merged.into())
}

/// Coordinates in two reference systems must not pass as being in one.
fn check_coordinates(a: &Field, b: &Field) -> Result<(), Mismatch> {
    let declarations: [fn(&Field) -> Option<String>; 3] = [
        |field| Annotation::of(field)?.coordinates(),
        |field| Some(GeoColumn::of(field)?.coordinates()),
        |field| {
            let name = field.extension_type_name().filter(|name| name.starts_with("geoarrow."))?;
            let parameters: serde_json::Value =
                serde_json::from_str(field.extension_type_metadata().unwrap_or_default()).unwrap_or_default();
            let crs = super::geo::crs_name(Some(&parameters["crs"].to_string()));
            Some(format!(
                "{name} in the CRS {crs} with {} edges",
                parameters["edges"].as_str().unwrap_or("planar")
            ))
        },
    ];
    for declared in declarations {
        if let (Some(first), Some(second)) = (declared(a), declared(b))
            && first != second
        {
            return Err(Mismatch { first, second });
        }
    }
    Ok(())
}

/// A shredded VARIANT's layout says where each value lies, so a merged layout would hide values.
fn check_variants(a: &Field, b: &Field) -> Result<(), Mismatch> {
    if is_variant(a) == is_variant(b) && (!is_variant(a) || same_layout(a.data_type(), b.data_type())) {
        return Ok(());
    }
    let name = |field: &Field| {
        let shredded = children(field.data_type()).iter().find(|child| child.name() == "typed_value");
        match shredded {
            _ if !is_variant(field) => plain_type(field.data_type()).to_string(),
            Some(shredded) => format!("a VARIANT shredded as {}", plain_type(shredded.data_type())),
            None => "a VARIANT that is not shredded".into(),
        }
    };
    Err(Mismatch { first: name(a), second: name(b) })
}

fn is_variant(field: &Field) -> bool {
    let marks = |child: &FieldRef| matches!(Annotation::of(child), Some(Annotation::VariantMetadata { .. }));
    field.extension_type_name() == Some("arrow.parquet.variant")
        || children(field.data_type()).iter().any(marks)
}

fn same_layout(a: &DataType, b: &DataType) -> bool {
    if let (Some(a), Some(b)) = (list_item(a), list_item(b)) {
        return same_layout(a.data_type(), b.data_type());
    }
    let (Struct(a), Struct(b)) = (a, b) else {
        return a == b || is_string(a) && is_string(b) || is_binary(a) && is_binary(b);
    };
    let is_in_b = |field: &FieldRef| {
        b.find(field.name()).is_some_and(|(_, other)| same_layout(field.data_type(), other.data_type()))
    };
    a.len() == b.len() && a.iter().all(is_in_b)
}

/// The type in which two nested types are compared, if one holds the values of both.
pub fn comparable_type(a: &DataType, b: &DataType) -> Option<DataType> {
    let [a, b] =
        [a, b].map(|data_type| super::without_facts(&Field::new("", super::plain_type(data_type), true)));
    let merged = merge_fields(&a, &b).ok().filter(|merged| merged.data_type().is_nested())?;
    Some(super::plain_type(merged.data_type()))
}
