//! Values as integers in the same order, for the joins that sort. A long text also has a tail of bytes.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray, Decimal128Array};
use arrow_schema::DataType;
use spilljoin_frames::OrderedValue;

/// The bytes of a text that its integer holds.
const HEAD_BYTES: usize = 15;
/// The bytes of a text that it is ordered by. Samples and directories hold values, so those must be short.
pub(crate) const ORDERED_TEXT_BYTES: usize = 255;

/// The values of an expression, for some rows.
pub struct OrderedValues {
    /// Null for a row that can have no partner.
    pub heads: Decimal128Array,
    texts: Option<BinaryViewArray>,
}

impl OrderedValues {
    /// Whether a value may be more than its head.
    pub fn has_tails(&self) -> bool {
        self.texts.is_some()
    }

    /// Texts that differ only after [`ORDERED_TEXT_BYTES`], or from a zero byte on, may get one value.
    pub(crate) fn of(values: &ArrayRef) -> Self {
        let texts = match values.data_type() {
            DataType::Int64 => return values.as_primitive::<Int64Type>().unary(i128::from).into(),
            DataType::Float64 => return values.as_primitive::<Float64Type>().unary(of_float).into(),
            DataType::Boolean => return Decimal128Array::from_unary(values.as_boolean(), i128::from).into(),
            DataType::Utf8View => values.as_string_view().clone().to_binary_view(),
            DataType::BinaryView => values.as_binary_view().clone(),
            _ => return values.as_primitive::<Decimal128Type>().clone().into(),
        };
        let head = |bytes: &[u8]| {
            // The leading one keeps any head from fitting 64 bits.
            let mut head = [0; 16];
            head[0] = 1;
            let length = bytes.len().min(HEAD_BYTES);
            head[1..=length].copy_from_slice(&bytes[..length]);
            i128::from_be_bytes(head)
        };
        Self { heads: Decimal128Array::from_unary(&texts, head), texts: Some(texts) }
    }

    /// A row's value.
    #[inline(always)]
    pub fn get(&self, row: usize) -> OrderedValue<'_> {
        let head = self.heads.values()[row];
        match &self.texts {
            // An open end stands in place of its row's text.
            Some(texts) if head != i128::MIN && head != i128::MAX => {
                OrderedValue { head, tail: tail(texts.value(row)) }
            }
            _ => head.into(),
        }
    }
}

impl From<Decimal128Array> for OrderedValues {
    fn from(heads: Decimal128Array) -> Self {
        Self { heads, texts: None }
    }
}

fn tail(text: &[u8]) -> &[u8] {
    let rest = text.get(HEAD_BYTES..text.len().min(ORDERED_TEXT_BYTES)).unwrap_or_default();
    rest.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Whether a text's ordered value holds all of it.
pub(crate) fn is_ordered_whole(text: &[u8]) -> bool {
    text.len() <= HEAD_BYTES + tail(text).len()
}

/// NaN is the greatest, and the zeros are equal.
pub(crate) fn of_float(value: f64) -> i128 {
    let magnitude = i128::from(if value.is_nan() { f64::NAN } else { value }.abs().to_bits());
    if value < 0.0 { -magnitude } else { magnitude }
}

pub(crate) fn to_float(ordered: i128) -> f64 {
    f64::from_bits(ordered.unsigned_abs() as u64).copysign(ordered as f64)
}
