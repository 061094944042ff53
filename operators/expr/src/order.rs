//! Values as integers in the same order, for the joins that sort.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, Decimal128Array};
use arrow_schema::DataType;

/// The bytes of a text that its integer holds.
pub(crate) const ORDERED_TEXT_BYTES: usize = 15;

/// The values of an expression as integers. Those of text are only its start, so different texts may get one.
pub fn ordered_values(values: &ArrayRef) -> Decimal128Array {
    let of_start = |bytes: &[u8]| {
        let mut start = [0; 16];
        let length = bytes.len().min(ORDERED_TEXT_BYTES);
        start[1..=length].copy_from_slice(&bytes[..length]);
        i128::from_be_bytes(start)
    };
    match values.data_type() {
        DataType::Int64 => values.as_primitive::<Int64Type>().unary(i128::from),
        DataType::Float64 => values.as_primitive::<Float64Type>().unary(of_float),
        DataType::Boolean => Decimal128Array::from_unary(values.as_boolean(), i128::from),
        DataType::Utf8View => {
            Decimal128Array::from_unary(values.as_string_view(), |text| of_start(text.as_bytes()))
        }
        DataType::BinaryView => Decimal128Array::from_unary(values.as_binary_view(), of_start),
        _ => values.as_primitive::<Decimal128Type>().clone(),
    }
}

/// NaN is the greatest, and the zeros are equal.
pub(crate) fn of_float(value: f64) -> i128 {
    let magnitude = i128::from(if value.is_nan() { f64::NAN } else { value }.abs().to_bits());
    if value < 0.0 { -magnitude } else { magnitude }
}

pub(crate) fn to_float(ordered: i128) -> f64 {
    f64::from_bits(ordered.unsigned_abs() as u64).copysign(ordered as f64)
}
