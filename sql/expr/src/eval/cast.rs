//! Converts values from one type to another.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray, new_null_array};
use spilljoin_types::parse::time::{DAY, INFINITY};
use spilljoin_types::parse::{self, Unreadable, canonical_number};

use super::kernels::{Fixed, floats, integers, map, map_text, texts, wides};
use super::read_text::TextReader;
use super::write_text::spell;
use crate::error::{Cause, Fault};
use crate::number::{Number, nearest_double, power_of_ten, shifted};
use crate::tree::{Cast, CastReason, Size};
use crate::types::{MAX_DIGITS, Type};

/// A cast, with the types on either side of it.
pub(super) struct Conversion<'a> {
    pub from: &'a Type,
    pub to: &'a Type,
    pub cast: Cast,
}

impl Conversion<'_> {
    /// The binder has checked that there is such a cast.
    pub fn apply(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        if let Some(widened) = super::unchecked::widen(values, self.from, self.to, self.cast.size) {
            return Ok(widened);
        }
        match (self.from, self.to) {
            (Type::Null, _) => Ok(new_null_array(&self.to.storage(), values.len())),
            (Type::Text | Type::Untyped, Type::Text | Type::Untyped | Type::Json) => Ok(Arc::clone(values)),
            (Type::Text | Type::Untyped, _) => self.read(values),
            (Type::Number, _) if self.cast.reason == CastReason::Output => self.for_output(values),
            (_, Type::Text) => map_text(&[values], |row, out| {
                out.push_str(&spell(values, row, self.from));
                Ok(Some(()))
            }),
            (_, Type::Timestamp { .. }) if self.cast.size == Size::Any => Ok(Arc::clone(values)),
            (_, Type::Time) => {
                self.each(values, |row| Ok(Some(self.coarsened(wides(values)[row]).rem_euclid(DAY))))
            }
            (_, Type::Date | Type::Timestamp { .. }) => {
                self.each(values, |row| Ok(Some(self.coarsened(wides(values)[row]))))
            }
            (_, Type::Interval | Type::Bytes | Type::Uuid) => Ok(Arc::clone(values)),
            (Type::Float { .. }, _) => self.of_floats(values),
            (Type::Boolean, _) => {
                let flags = values.as_boolean();
                self.of_exact(values, |row| Ok((flags.value(row).into(), 0)))
            }
            (Type::Integer { .. }, _) => {
                let each = integers(values);
                self.of_exact(values, |row| Ok((each[row].into(), 0)))
            }
            (Type::Number, _) => {
                let each = wides(values);
                self.of_exact(values, |row| {
                    Number(each[row]).parts().ok_or_else(|| Number(each[row]).to_f64())
                })
            }
            _ => {
                let (each, exponent) = (wides(values), -i64::from(self.from.scale()));
                self.of_exact(values, |row| Ok((each[row], exponent)))
            }
        }
    }

    /// `convert` gives nothing for a value that is out of range.
    #[inline]
    fn each<T: Fixed>(
        &self,
        values: &ArrayRef,
        convert: impl Fn(usize) -> Result<Option<T>, Unreadable>,
    ) -> Result<ArrayRef, Fault> {
        map(&[values], |row| match convert(row) {
            Ok(Some(value)) => Ok(Some(value)),
            Ok(None) | Err(Unreadable::Invalid) if self.cast.reason == CastReason::Lenient => Ok(None),
            other => Err(self.explain(&spell(values, row, self.from), other.err())),
        })
    }

    #[cold]
    fn explain(&self, value: &str, why: Option<Unreadable>) -> String {
        let shown = spilljoin_types::excerpt(value.as_bytes());
        match (why, self.to) {
            (Some(why @ Unreadable::Invalid), to) => {
                let (wanted, otherwise) = match self.cast.reason {
                    CastReason::Kind => (format!("{to}, which its column is read as"), "cast the column"),
                    _ => (to.to_string(), "use try_cast"),
                };
                let advice = "repair it, pass it to --null if it means a missing value";
                format!("{}; {advice}, or {otherwise}", why.explain(value, &wanted))
            }
            (Some(why), to) => why.explain(value, to),
            (None, _) if self.cast.reason == CastReason::Output => format!(
                "the computed number {shown} does not fit the type that a sample of the input chose for the output; \
                 cast it to double or to a decimal"
            ),
            (None, Type::Number) => {
                format!("{shown} has more than 35 digits; cast it to double, or to decimal(38, 0)")
            }
            (None, Type::Integer { least, most }) => {
                format!("{shown} is out of range for an integer from {least} to {most}")
            }
            (None, _) if let Size::Bits { bits, is_signed } = self.cast.size => {
                let sign = if is_signed { "a signed" } else { "an unsigned" };
                format!("{shown} is out of range for {sign} integer of {bits} bits")
            }
            (None, Type::Decimal { scale }) => {
                format!("{shown} is out of range for decimal({}, {scale})", self.precision())
            }
            (None, _) => format!("{shown} is out of range for a float"),
        }
    }

    fn precision(&self) -> u8 {
        if let Size::Precision(digits) = self.cast.size { digits } else { MAX_DIGITS }
    }

    /// Nanoseconds in the unit of the type. As in DuckDB, microseconds are cut off, and coarser units are rounded.
    #[inline]
    fn coarsened(&self, nanos: i128) -> i128 {
        match (self.to, self.cast.size) {
            (Type::Date, _) => nanos - nanos.rem_euclid(DAY),
            (_, Size::Fraction(6)) => nanos - nanos.rem_euclid(1000),
            (_, Size::Fraction(digits @ ..6)) if nanos.abs() < INFINITY => {
                let dropped = 9 - digits;
                shifted(nanos, -i64::from(dropped)).unwrap_or(0) * power_of_ten(dropped.into())
            }
            _ => nanos,
        }
    }

    /// Numbers in the type of an output. A double takes any fraction, but no integer that it would change.
    fn for_output(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        /// A double keeps every number with fewer digits than this.
        const SURVIVING: u128 = 10u128.pow(f64::DIGITS);
        let parts = |row: usize| Number(wides(values)[row]).parts();
        let converted = if *self.to == Type::DOUBLE {
            self.each(values, |row| {
                let double = Number(wides(values)[row]).to_f64();
                let survives = |(digits, exponent): (i128, i64)| {
                    let is_same = || {
                        canonical_number(&format!("{double:e}"))
                            == canonical_number(&format!("{digits}e{exponent}"))
                    };
                    exponent < 0 || digits.unsigned_abs() < SURVIVING || is_same()
                };
                Ok(parts(row).is_none_or(survives).then_some(double))
            })
        } else {
            let shift =
                |exponent: i64| Some(exponent + i64::from(self.to.scale())).filter(|&shift| shift >= 0);
            self.of_scaled(values, |row| {
                Ok(parts(row).and_then(|(digits, exponent)| shifted(digits, shift(exponent)?)))
            })
        };
        converted.map_err(|fault| Fault { cause: Cause::Unsampled, ..fault })
    }

    /// An integer or a decimal, from digits that have its scale.
    #[inline]
    fn of_scaled(
        &self,
        values: &ArrayRef,
        scaled: impl Fn(usize) -> Result<Option<i128>, Unreadable>,
    ) -> Result<ArrayRef, Fault> {
        if let &Type::Integer { least, most } = self.to {
            let narrow = |wide| i64::try_from(wide).ok().filter(|integer| (least..=most).contains(integer));
            return self.each(values, |row| Ok(scaled(row)?.and_then(narrow)));
        }
        let most = power_of_ten(self.precision().into()) - 1;
        let range = match self.cast.size {
            Size::Bits { bits: 64, .. } => 0..=u64::MAX.into(),
            Size::Bits { is_signed: false, .. } => 0..=most,
            _ => -most..=most,
        };
        self.each(values, |row| Ok(scaled(row)?.filter(|digits| range.contains(digits))))
    }

    /// `parts` gives a value's digits and exponent, or the float that it is if it is not finite.
    #[inline]
    fn of_exact(
        &self,
        values: &ArrayRef,
        parts: impl Fn(usize) -> Result<(i128, i64), f64>,
    ) -> Result<ArrayRef, Fault> {
        match *self.to {
            Type::Boolean => self.each(values, |row| Ok(Some(!matches!(parts(row), Ok((0, _)))))),
            Type::Float { bits } => self.each(values, |row| {
                Ok(rounded(
                    parts(row)
                        .map_or_else(|other| other, |(digits, exponent)| nearest_double(digits, exponent)),
                    bits,
                ))
            }),
            Type::Number => self.each(values, |row| {
                Ok(parts(row)
                    .ok()
                    .and_then(|(digits, exponent)| Number::exact(digits, exponent))
                    .map(|number| number.0))
            }),
            _ => {
                let scale = i64::from(self.to.scale());
                self.of_scaled(values, |row| {
                    Ok(parts(row).ok().and_then(|(digits, exponent)| shifted(digits, exponent + scale)))
                })
            }
        }
    }

    fn of_floats(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        let each = floats(values);
        let whole = |float: f64| Ok((float.abs() < 1e38).then_some(float as i128));
        match *self.to {
            Type::Boolean => self.each(values, |row| Ok(Some(each[row] != 0.0))),
            Type::Float { bits } => self.each(values, |row| Ok(rounded(each[row], bits))),
            _ if matches!(self.to, Type::Integer { .. }) || matches!(self.cast.size, Size::Bits { .. }) => {
                self.of_scaled(values, |row| whole(each[row].round_ties_even()))
            }
            _ => {
                let factor = power_of_ten(self.to.scale().into()) as f64;
                self.of_scaled(values, |row| whole((each[row] * factor).round()))
            }
        }
    }

    fn read(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        let (each, reader) = (texts(values), TextReader(self.cast.spelling));
        match *self.to {
            Type::Boolean => {
                self.each(values, |row| parse::boolean(each.value(row)).map(Some).ok_or(Unreadable::Invalid))
            }
            Type::Integer { .. } | Type::Decimal { .. } => {
                self.of_scaled(values, |row| reader.scaled(each.value(row), self.to.scale()))
            }
            Type::Number => {
                self.each(values, |row| Ok(reader.number(each.value(row))?.map(|number| number.0)))
            }
            Type::Float { bits } => self.each(values, |row| reader.float(each.value(row), bits).map(Some)),
            Type::Bytes => Ok(Arc::new(each.clone().to_binary_view())),
            Type::Uuid => {
                let read = |row| parse::uuid(each.value(row)).map(|bytes| Some(i128::from_be_bytes(bytes)));
                let numbers = self.each(values, |row| read(row).ok_or(Unreadable::Invalid))?;
                let bytes = |row| numbers.is_valid(row).then(|| wides(&numbers)[row].to_be_bytes());
                Ok(Arc::new((0..numbers.len()).map(bytes).collect::<BinaryViewArray>()))
            }
            _ if self.cast.reason.is_written() => self.each(values, |row| {
                Ok(Some(self.coarsened(reader.temporal_as_cast(each.value(row), self.to)?)))
            }),
            _ => self.each(values, |row| {
                let nanos = reader.temporal(each.value(row), self.to)?;
                let coarse = self.coarsened(nanos);
                if coarse == nanos || self.cast.reason != CastReason::Kind {
                    Ok(Some(coarse))
                } else {
                    Err(Unreadable::Invalid)
                }
            }),
        }
    }
}

/// The nearest float of so many bits, unless only that is infinite.
pub(crate) fn rounded(value: f64, bits: u8) -> Option<f64> {
    let narrow = if bits == 32 { f64::from(value as f32) } else { value };
    (narrow.is_finite() || !value.is_finite()).then_some(narrow)
}
