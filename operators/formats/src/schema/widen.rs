//! The narrowest type that holds every value of two others.

use std::sync::Arc;

use arrow_schema::DataType::{self, *};
use arrow_schema::FieldRef;

/// The type of the values, under any dictionary or run encoding.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        Dictionary(_, values) => values,
        RunEndEncoded(_, values) => values.data_type(),
        plain => plain,
    }
}

/// The same nesting, with each leaf's type replaced, in order.
pub(crate) fn map_leaves(data_type: &DataType, leaf: &mut dyn FnMut(&DataType) -> DataType) -> DataType {
    let mut child = |field: &FieldRef| {
        Arc::new(field.as_ref().clone().with_data_type(map_leaves(field.data_type(), leaf)))
    };
    match data_type {
        List(item) | ListView(item) => List(child(item)),
        LargeList(item) | LargeListView(item) => LargeList(child(item)),
        FixedSizeList(item, size) => FixedSizeList(child(item), *size),
        Map(entries, sorted) => Map(child(entries), *sorted),
        Struct(fields) => Struct(fields.iter().map(child).collect()),
        flat => leaf(flat),
    }
}

/// The type without dictionary or run encodings, at any depth.
pub(crate) fn plain_type(data_type: &DataType) -> DataType {
    map_leaves(value_type(data_type), &mut |leaf| value_type(leaf).clone())
}

pub(crate) fn is_string(data_type: &DataType) -> bool {
    matches!(value_type(data_type), Utf8 | LargeUtf8 | Utf8View)
}

pub(crate) fn is_binary(data_type: &DataType) -> bool {
    matches!(value_type(data_type), Binary | LargeBinary | BinaryView)
}

/// A type that loses nothing of `a` or `b`, if there is one.
pub(crate) fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    if a == b {
        return Some(a.clone());
    }
    let (a, b) = (value_type(a), value_type(b));
    let bytes = |t: &DataType| is_string(t) || is_binary(t) || matches!(t, FixedSizeBinary(_));
    let width = |t: &DataType| t.primitive_width().unwrap_or(0);
    let wider = || if width(a) >= width(b) { a.clone() } else { b.clone() };
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        _ if is_string(a) && is_string(b) => Utf8,
        _ if bytes(a) && bytes(b) => Binary,
        _ if a.is_floating() && b.is_floating() => wider(),
        _ if a.is_integer() && b.is_integer() && a.is_signed_integer() == b.is_signed_integer() => wider(),
        _ if a.is_integer() && b.is_integer() => {
            let needed = |t: &DataType| if t.is_signed_integer() { width(t) } else { 2 * width(t) };
            let fitting = [Int16, Int32, Int64].into_iter().find(|t| width(t) >= needed(a).max(needed(b)));
            fitting.unwrap_or(Decimal128(20, 0))
        }
        (float, integer) | (integer, float)
            if float.is_floating() && integer.is_integer() && width(integer) <= 4 =>
        {
            Float64
        }
        (Date32 | Date64, Date32 | Date64) => Date64,
        (Timestamp(..), Date32) => a.clone(),
        (Date32, Timestamp(..)) => b.clone(),
        (Timestamp(unit_a, zone), Timestamp(unit_b, other)) if zone.is_some() == other.is_some() => {
            Timestamp(*unit_a.max(unit_b), zone.clone())
        }
        (Duration(unit_a), Duration(unit_b)) => Duration(*unit_a.max(unit_b)),
        (Time32(unit_a) | Time64(unit_a), Time32(unit_b) | Time64(unit_b)) => {
            if unit_a > unit_b {
                a.clone()
            } else {
                b.clone()
            }
        }
        (List(a), List(b)) => List(widen_field(a, b)?),
        (List(a) | LargeList(a), List(b) | LargeList(b)) => LargeList(widen_field(a, b)?),
        (Map(a, _), Map(b, _)) if a.data_type().equals_datatype(b.data_type()) => Map(a.clone(), false),
        (Struct(a), Struct(b)) if a.len() == b.len() => {
            let field = |a: &FieldRef| widen_field(a, b.find(a.name())?.1);
            Struct(a.iter().map(field).collect::<Option<_>>()?)
        }
        _ => widen_decimals(digits(a)?, digits(b)?)?,
    })
}

fn widen_field(a: &FieldRef, b: &FieldRef) -> Option<FieldRef> {
    let field = a.as_ref().clone().with_data_type(widen(a.data_type(), b.data_type())?);
    Some(Arc::new(field.with_nullable(a.is_nullable() || b.is_nullable())))
}

/// The digits before and after the point.
fn digits(data_type: &DataType) -> Option<(i16, i16)> {
    match *data_type {
        Int8 | UInt8 => Some((3, 0)),
        Int16 | UInt16 => Some((5, 0)),
        Int32 | UInt32 => Some((10, 0)),
        Int64 => Some((19, 0)),
        UInt64 => Some((20, 0)),
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => {
            Some((i16::from(p) - i16::from(s), s.into()))
        }
        _ => None,
    }
}

fn widen_decimals(a: (i16, i16), b: (i16, i16)) -> Option<DataType> {
    let scale = a.1.max(b.1);
    match a.0.max(b.0) + scale {
        precision @ ..=38 => Some(Decimal128(precision as u8, scale as i8)),
        precision @ ..=76 => Some(Decimal256(precision as u8, scale as i8)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_widen_only_where_nothing_is_lost() {
        let cases = [
            (Int32, Int64, Some(Int64)),
            (UInt32, Int8, Some(Int64)),
            (UInt64, Int64, Some(Decimal128(20, 0))),
            (Decimal128(5, 1), Decimal128(4, 3), Some(Decimal128(7, 3))),
            (Int32, Float32, Some(Float64)),
            (Int64, Float64, None),
            (Utf8, Int32, None),
            (Null, Date32, Some(Date32)),
        ];
        for (a, b, wide) in cases {
            assert_eq!((widen(&a, &b), widen(&b, &a)), (wide.clone(), wide), "{a} and {b}");
        }
    }
}
