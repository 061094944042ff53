//! Takes values out of an input's arrays, and out of its structs and JSON.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_schema::{DataType, TimeUnit};
use arrow_select::nullif::nullif;
use spilljoin_types::arrays::{byte_views, convert};
use spilljoin_types::parse::number::Marks;
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};
use spilljoin_types::schema::{loosely_equal, value_type};
use spilljoin_types::{excerpt, json};

use super::Interval;
use super::kernels::{integers, map, map_text, texts, wides};
use crate::error::Fault;
use crate::types::{MAX_DIGITS, Type, WIDE};

pub(super) fn load(values: &ArrayRef, to: &Type) -> Result<ArrayRef, Fault> {
    if values.data_type() == &DataType::Null {
        return Ok(new_null_array(&to.storage(), values.len()));
    }
    Ok(match to {
        &Type::Decimal { scale } => {
            let decimals = match *values.data_type() {
                DataType::Decimal128(_, own) if own == scale as i8 => Arc::clone(values),
                _ => convert(values, &DataType::Decimal128(MAX_DIGITS, scale as i8))?,
            };
            // Only the array's type changes, so its digits are shared.
            Arc::new(decimals.as_primitive::<Decimal128Type>().clone().with_data_type(WIDE))
        }
        Type::Date | Type::Timestamp { .. } | Type::Time => nanoseconds(values)?,
        Type::Interval => {
            let nanos = nanoseconds(values)?;
            map(&[&nanos], |row| Ok(Some(Interval::packed_length(wides(&nanos)[row]))))?
        }
        Type::Bytes | Type::Uuid => Arc::new(byte_views(values)?),
        _ => convert(values, &to.storage())?,
    })
}

fn nanoseconds(values: &ArrayRef) -> Result<ArrayRef, Fault> {
    use DataType::*;
    let data_type = value_type(values.data_type());
    let of_unit = |unit| match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    };
    // The greatest count stands for infinity, as it does in keys.
    let (unit, infinity) = match *data_type {
        Date32 => (DAY, Some(i32::MAX.into())),
        Timestamp(unit, _) => (of_unit(unit), (unit != TimeUnit::Nanosecond).then_some(i64::MAX)),
        Time32(unit) | Time64(unit) | Duration(unit) => (of_unit(unit), None),
        _ => (of_unit(TimeUnit::Millisecond), Some(i64::MAX)),
    };
    let mut counts = convert(values, data_type)?;
    if matches!(data_type, Date32 | Time32(_)) {
        counts = convert(&counts, &Int32)?;
    }
    let counts = convert(&counts, &Int64)?;
    let each = integers(&counts);
    map(&[&counts], |row| {
        let is_infinite = infinity == each[row].checked_abs() && infinity.is_some();
        Ok(Some(if is_infinite {
            INFINITY * i128::from(each[row].signum())
        } else {
            i128::from(each[row]) * unit
        }))
    })
}

pub(super) fn struct_field(structs: &ArrayRef, index: usize) -> Result<ArrayRef, Fault> {
    let field = structs.as_struct().column(index);
    Ok(if structs.null_count() == 0 {
        Arc::clone(field)
    } else {
        nullif(field, &arrow_arith::boolean::is_null(structs)?)?
    })
}

/// Null where the value is no object, or lacks the field. As for a column, a name in another case will do.
pub(super) fn json_field(objects: &ArrayRef, name: &str) -> Result<ArrayRef, Fault> {
    let each = texts(objects);
    map_text(&[objects], |row, out| {
        let object = each.value(row).trim_ascii();
        if !object.starts_with('{') {
            return Ok(None);
        }
        let invalid =
            |_| format!("{:?} is not JSON, so it has no field {name:?}", excerpt(object.as_bytes()));
        let (mut exact, mut loose) = (None, None);
        let visit = |own: Cow<str>, value| match value {
            _ if own == name => exact = exact.or(Some(value)),
            _ if loosely_equal(&own, name) => loose = loose.or(Some(value)),
            _ => {}
        };
        json::visit_fields(object.as_bytes(), visit).map_err(invalid)?;
        Ok(exact.or(loose).filter(|value| *value != "null").map(|value| out.push_str(value)))
    })
}

/// A number gets the decimal mark that `marks` expect.
pub(super) fn json_text(values: &ArrayRef, marks: Marks) -> Result<ArrayRef, Fault> {
    let each = texts(values);
    map_text(&[values], |row, out| {
        let raw = each.value(row).trim_ascii();
        let text = match raw.as_bytes().first() {
            Some(b'"') => json::unescape(raw).unwrap_or(Cow::Borrowed(raw)),
            Some(b'{' | b'[') => String::from_utf8_lossy(&json::compact(raw.as_bytes())).into_owned().into(),
            _ => json::with_decimal_mark(raw, marks),
        };
        Ok((raw != "null").then(|| out.push_str(&text)))
    })
}
