//! The logical types that Arrow has no type for, from a Parquet schema and back into one.

use std::sync::Arc;

use arrow_schema::Field;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::schema::types::{Type, TypePtr};
use spilljoin_types::schema::{Annotation, Fact, INTERVAL};

/// The annotation of each leaf below a group. `key` looks up the file's metadata.
pub(super) fn of_leaves<'a>(group: &Type, key: &dyn Fn(&str) -> Option<&'a str>) -> Vec<Option<Annotation>> {
    // A CRS may be kept under one of the file's keys, which the output will not have.
    let inline = |crs: &Option<String>| {
        let crs = crs.as_deref()?;
        Some(crs.strip_prefix("projjson:").and_then(key).unwrap_or(crs).to_owned())
    };
    let of_leaf = |leaf: &Type| match (
        group.get_basic_info().logical_type_ref(),
        leaf.get_basic_info().logical_type_ref(),
    ) {
        (Some(LogicalType::Variant(variant)), _) if leaf.name() == "metadata" => {
            Some(Annotation::VariantMetadata { version: variant.specification_version })
        }
        (_, Some(LogicalType::Geometry(geometry))) => {
            Some(Annotation::Geometry { crs: inline(&geometry.crs) })
        }
        (_, Some(LogicalType::Geography(geography))) => Some(Annotation::Geography {
            crs: inline(&geography.crs),
            edges: geography.algorithm.map(|algorithm| algorithm.to_string()),
        }),
        _ => (leaf.get_basic_info().converted_type() == ConvertedType::BSON).then_some(Annotation::Bson),
    };
    let below = |child: &TypePtr| if child.is_group() { of_leaves(child, key) } else { vec![of_leaf(child)] };
    group.get_fields().iter().flat_map(below).collect()
}

/// The type with the annotations of its leaves, whose fields `leaves` gives in order.
pub(super) fn restore<'a>(
    node: &TypePtr,
    leaves: &mut impl Iterator<Item = &'a Field>,
) -> Result<TypePtr, ParquetError> {
    let info = node.get_basic_info();
    let mut logical_type = info.logical_type_ref().cloned();
    let mut children = Vec::new();
    for child in node.get_fields() {
        if child.is_group() {
            children.push(restore(child, leaves)?);
            continue;
        }
        let field = leaves.next().ok_or_else(|| ParquetError::General("a column has no field".into()))?;
        if let Some(Annotation::VariantMetadata { version }) = Annotation::of(field) {
            logical_type = Some(LogicalType::variant(version));
        }
        children.push(restore_leaf(child, field)?);
    }
    let mut group = Type::group_type_builder(node.name())
        .with_fields(children)
        .with_logical_type(logical_type)
        .with_converted_type(info.converted_type())
        .with_id(info.has_id().then(|| info.id()));
    if info.has_repetition() {
        group = group.with_repetition(info.repetition());
    }
    group.build().map(Arc::new)
}

fn restore_leaf(leaf: &TypePtr, field: &Field) -> Result<TypePtr, ParquetError> {
    let builder = |physical| {
        Type::primitive_type_builder(leaf.name(), physical)
            .with_repetition(leaf.get_basic_info().repetition())
    };
    if field.extension_type_name() == Some(INTERVAL) {
        let bytes = builder(Physical::FIXED_LEN_BYTE_ARRAY).with_length(12);
        return bytes.with_converted_type(ConvertedType::INTERVAL).build().map(Arc::new);
    }
    let logical_type = match Annotation::of(field) {
        Some(Annotation::Bson) => LogicalType::Bson,
        Some(Annotation::Geometry { crs }) => LogicalType::geometry(crs),
        Some(Annotation::Geography { crs, edges }) => {
            LogicalType::geography(crs, edges.map(|edges| edges.parse()).transpose()?)
        }
        Some(Annotation::VariantMetadata { .. }) | None => return Ok(Arc::clone(leaf)),
    };
    builder(leaf.get_physical_type()).with_logical_type(Some(logical_type)).build().map(Arc::new)
}
