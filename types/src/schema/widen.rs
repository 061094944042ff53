//! The narrowest flat type that holds every value of two others.

use arrow_schema::DataType::*;
use arrow_schema::{DataType, TimeUnit};

use super::{is_binary, is_string};

/// A type that loses nothing of `a` or `b`, if there is one. Times take the finer of their units, but
/// none finer than `finest`; a value that then has digits too many is an error when it is cast.
pub(super) fn widen(a: &DataType, b: &DataType, finest: TimeUnit) -> Option<DataType> {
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
        (Timestamp(unit, zone), Date32 | Date64) | (Date32 | Date64, Timestamp(unit, zone)) => {
            Timestamp(finest.min(*unit), zone.clone())
        }
        (Timestamp(unit_a, zone), Timestamp(unit_b, other)) if zone.is_some() == other.is_some() => {
            Timestamp(finest.min(*unit_a.max(unit_b)), zone.clone())
        }
        (Duration(unit_a), Duration(unit_b)) => Duration(finest.min(*unit_a.max(unit_b))),
        (Time32(unit_a) | Time64(unit_a), Time32(unit_b) | Time64(unit_b)) => {
            if unit_a > unit_b {
                a.clone()
            } else {
                b.clone()
            }
        }
        _ => widen_decimals(digits(a)?, digits(b)?)?,
    })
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
            assert_eq!(widen(&a, &b, TimeUnit::Nanosecond), wide, "{a} and {b}");
            assert_eq!(widen(&b, &a, TimeUnit::Nanosecond), wide, "{b} and {a}");
        }
    }
}
