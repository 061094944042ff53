//! A column chunk's least and greatest values, for its statistics.
//!
//! They follow the type-defined sort order, which is the only one that all readers know.

use arrow_array::types::{ArrowPrimitiveType, Float16Type};
use parquet::basic::{LogicalType, SortOrder, Type as Physical};
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::file::statistics::{Statistics, ValueStatistics};
use parquet::schema::types::ColumnDescriptor;
use spilljoin_platform::Vectors;

type Half = <Float16Type as ArrowPrimitiveType>::Native;

/// Strings in statistics are cut to this.
const BOUND_BYTES: usize = 64;

/// How a leaf's values compare.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Order {
    Signed,
    Unsigned,
    Float,
    /// Byte by byte.
    Bytewise,
    /// As big-endian numbers with a sign.
    Decimal,
    Undefined,
}

#[derive(Clone)]
pub(super) struct Bounds {
    physical: Physical,
    order: Order,
    /// The ranks of the least and the greatest number.
    ranks: Option<(i64, i64)>,
    /// A decimal's have their sign bit flipped, so that they compare byte by byte.
    strings: Option<(Vec<u8>, Vec<u8>)>,
}

/// Whether the statistics of a copied chunk tell as much as those that are found here, in as little room.
pub(super) fn are_reusable(statistics: &Statistics) -> bool {
    let is_short = |bound: Option<&[u8]>| bound.is_some_and(|bound| bound.len() <= 4 * BOUND_BYTES);
    let has_bounds = is_short(statistics.min_bytes_opt()) && is_short(statistics.max_bytes_opt());
    has_bounds && !statistics.is_min_max_deprecated() && statistics.null_count_opt().is_some()
}

/// A number that sorts as the bits of a double do, with NaNs beyond the infinities. It is its own inverse.
#[inline(always)]
fn float_rank(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// The least and the greatest rank of some words.
#[inline(always)]
pub(super) fn extremes(words: &[i64], rank: impl Fn(i64) -> i64) -> Option<(i64, i64)> {
    let first = rank(*words.first()?);
    let widen = |(least, most), &word: &i64| (rank(word).min(least), rank(word).max(most));
    Some(Vectors::best().run(
        #[inline(always)]
        |_| words.iter().fold((first, first), widen),
    ))
}

impl Bounds {
    pub fn new(column: &ColumnDescriptor) -> Self {
        let physical = column.physical_type();
        let is_bytes = matches!(physical, Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY);
        let order = match column.sort_order() {
            _ if matches!(physical, Physical::FLOAT | Physical::DOUBLE) => Order::Float,
            _ if column.logical_type_ref() == Some(&LogicalType::Float16) => Order::Float,
            SortOrder::SIGNED if is_bytes => Order::Decimal,
            SortOrder::UNSIGNED if is_bytes => Order::Bytewise,
            SortOrder::SIGNED => Order::Signed,
            SortOrder::UNSIGNED => Order::Unsigned,
            _ => Order::Undefined,
        };
        Self { physical, order, ranks: None, strings: None }
    }

    pub fn add_words(&mut self, words: &[i64]) {
        let of_single = |word: i64| float_rank(f64::from(f32::from_bits(word as u32)).to_bits() as i64);
        let found = match (self.order, self.physical) {
            (Order::Float, Physical::FLOAT) => extremes(words, of_single),
            (Order::Float, _) => extremes(words, float_rank),
            // Sign extension keeps the order of unsigned words of four bytes.
            (Order::Unsigned, _) => extremes(words, |word| word ^ i64::MIN),
            (Order::Signed, _) => extremes(words, |word| word),
            _ => None,
        };
        if let Some((least, most)) = found {
            let (low, high) = self.ranks.unwrap_or((least, most));
            self.ranks = Some((low.min(least), high.max(most)));
        }
    }

    pub fn add_strings<'a>(&mut self, values: impl Iterator<Item = &'a [u8]>) {
        match self.order {
            Order::Bytewise => values.for_each(|value| self.add_string(value)),
            Order::Decimal => {
                let mut flipped = Vec::new();
                for value in values {
                    value.clone_into(&mut flipped);
                    flip_sign(&mut flipped);
                    self.add_string(&flipped);
                }
            }
            Order::Float => {
                let halves = values.filter_map(|value| value.try_into().ok()).map(Half::from_le_bytes);
                self.add_words(&halves.map(|half| half.to_f64().to_bits() as i64).collect::<Vec<_>>());
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn add_string(&mut self, value: &[u8]) {
        // One byte more than is written tells whether a bound was cut.
        let value = &value[..value.len().min(BOUND_BYTES + 1)];
        let (least, most) = self.strings.get_or_insert_with(|| (value.to_vec(), value.to_vec()));
        // The first bytes settle nearly every comparison, without a call.
        let start = |bytes: &[u8]| match *bytes {
            [a, b, c, d, e, f, g, h, ..] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
            _ => bytes
                .iter()
                .zip(1..)
                .fold(0, |word, (&byte, place)| word | u64::from(byte) << (64 - 8 * place)),
        };
        let own = start(value);
        if start(least) < own && own < start(most) {
            return;
        }
        if value < &least[..] {
            value.clone_into(least);
        } else if value > &most[..] {
            value.clone_into(most);
        }
    }

    pub fn statistics(&self, nulls: usize) -> Statistics {
        fn of<T>(bounds: Option<[T; 2]>, nulls: usize) -> ValueStatistics<T> {
            let (least, most) = bounds.map(|[least, most]| (least, most)).unzip();
            ValueStatistics::new(least, most, None, Some(nulls as u64), false)
        }
        fn of_floats<T>(bounds: Option<[f64; 2]>, nulls: usize, convert: fn(f64) -> T) -> ValueStatistics<T> {
            of(bounds.map(|bounds| bounds.map(convert)), nulls).with_nan_count(bounds.map(|_| 0))
        }
        let sign = if self.order == Order::Unsigned { i64::MIN } else { 0 };
        let words = self.ranks.map(|(least, most)| [least ^ sign, most ^ sign]);
        let fixed = |bytes: &[u8]| FixedLenByteArray::from(bytes.to_vec());
        match (self.physical, self.order) {
            (Physical::BOOLEAN, _) => {
                Statistics::Boolean(of(words.map(|words| words.map(|w| w != 0)), nulls))
            }
            (Physical::INT32, _) => Statistics::Int32(of(words.map(|words| words.map(|w| w as i32)), nulls)),
            (Physical::INT64 | Physical::INT96, _) => Statistics::Int64(of(words, nulls)),
            (Physical::FLOAT, _) => Statistics::Float(of_floats(self.floats(), nulls, |float| float as f32)),
            (Physical::DOUBLE, _) => Statistics::Double(of_floats(self.floats(), nulls, |float| float)),
            (Physical::FIXED_LEN_BYTE_ARRAY, Order::Float) => {
                let half = |float| Half::from_f64(float).to_le_bytes().to_vec().into();
                Statistics::FixedLenByteArray(of_floats(self.floats(), nulls, half))
            }
            (Physical::FIXED_LEN_BYTE_ARRAY, order) => {
                // A bound that was cut would not have the column's length.
                let whole = self.strings.clone().filter(|(least, _)| least.len() <= BOUND_BYTES);
                let restore = |mut bound: Vec<u8>| {
                    if order == Order::Decimal {
                        flip_sign(&mut bound);
                    }
                    fixed(&bound)
                };
                Statistics::FixedLenByteArray(of(
                    whole.map(|(least, most)| [least, most].map(restore)),
                    nulls,
                ))
            }
            (Physical::BYTE_ARRAY, _) => {
                let Some((least, most)) = &self.strings else {
                    return Statistics::ByteArray(of(None, nulls));
                };
                let exact = |bound: &[u8]| bound.len() <= BOUND_BYTES;
                let low = if exact(least) { least.clone() } else { cut(least).to_vec() };
                let high = if exact(most) { Some(most.clone()) } else { raised(cut(most)) };
                let bounds = of(high.map(|high| [low, high].map(ByteArray::from)), nulls);
                Statistics::ByteArray(bounds.with_min_is_exact(exact(least)).with_max_is_exact(exact(most)))
            }
        }
    }

    /// A bound of zero must include both zeros. A chunk with a NaN has no bounds, because readers that
    /// sort NaN above all numbers would skip it by them.
    fn floats(&self) -> Option<[f64; 2]> {
        let (least, most) = self.ranks?;
        let [least, most] = [least, most].map(|rank| f64::from_bits(float_rank(rank) as u64));
        let bounds = [if least == 0.0 { -0.0 } else { least }, if most == 0.0 { 0.0 } else { most }];
        (!least.is_nan() && !most.is_nan()).then_some(bounds)
    }
}

fn flip_sign(decimal: &mut [u8]) {
    if let Some(first) = decimal.first_mut() {
        *first ^= 0x80;
    }
}

/// A start of the bound that splits no character.
fn cut(bound: &[u8]) -> &[u8] {
    &bound[..(0..=BOUND_BYTES).rfind(|&at| bound[at] & 0xc0 != 0x80).unwrap_or(0)]
}

/// A string above every one that starts with `start`. Raising an ASCII byte keeps it valid UTF-8.
fn raised(start: &[u8]) -> Option<Vec<u8>> {
    let at = start.iter().rposition(|&byte| byte < 0x7f)?;
    Some([&start[..at], &[start[at] + 1]].concat())
}
