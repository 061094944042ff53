//! Converts values from one type to another.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray, new_null_array};
use spilljoin_types::parse::time::DAY;
use spilljoin_types::parse::{self, Unreadable};

use super::kernels::{Fixed, floats, integers, map, map_text, texts, wides};
use super::read_text::{TextRules, explain};
use super::write_text::spell;
use crate::error::Fault;
use crate::number::{Number, nearest_double, power_of_ten, shifted};
use crate::types::Type;

const ADVICE: &str = "repair it, pass it to --null if it means a missing value, or use try_cast";

pub(super) struct Cast<'a> {
    pub from: &'a Type,
    pub to: &'a Type,
    pub is_lenient: bool,
    pub digits: u8,
    pub rules: TextRules,
}

impl Cast<'_> {
    /// The two types must be such that `Type::can_cast_to` holds.
    pub fn apply(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        match (self.from, self.to) {
            (Type::Null, _) => Ok(new_null_array(&self.to.storage(), values.len())),
            (Type::Text | Type::Untyped, Type::Text | Type::Untyped | Type::Json) => Ok(Arc::clone(values)),
            (Type::Text | Type::Untyped, _) => self.read(values),
            (_, Type::Text) => map_text(&[values], |row, out| {
                out.push_str(&spell(values, row, self.from));
                Ok(Some(()))
            }),
            (_, Type::Date) => self.each(values, |row| Ok(Some(wides(values)[row].div_euclid(DAY) * DAY))),
            (_, Type::Time) => self.each(values, |row| Ok(Some(wides(values)[row].rem_euclid(DAY)))),
            (_, Type::Timestamp { .. } | Type::Interval | Type::Bytes | Type::Uuid) => Ok(Arc::clone(values)),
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
            Ok(None) | Err(Unreadable::Invalid) if self.is_lenient => Ok(None),
            other => Err(self.explain(&spell(values, row, self.from), other.err())),
        })
    }

    #[cold]
    fn explain(&self, value: &str, why: Option<Unreadable>) -> String {
        let shown = spilljoin_types::excerpt(value.as_bytes());
        match (why, self.to) {
            (Some(why @ Unreadable::Invalid), to) => format!("{}; {ADVICE}", explain(value, why, to)),
            (Some(why), to) => explain(value, why, to),
            (None, Type::Number) => {
                format!("{shown} has more than 35 digits; cast it to double, or to decimal(38, 0)")
            }
            (None, Type::Integer { least, most }) => {
                format!("{shown} is out of range for an integer from {least} to {most}")
            }
            (None, Type::Decimal { scale }) => {
                format!("{shown} is out of range for decimal({}, {scale})", self.digits)
            }
            (None, _) => format!("{shown} is out of range for a float"),
        }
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
        let limit = power_of_ten(self.digits.into()) as u128;
        self.each(values, |row| Ok(scaled(row)?.filter(|digits| digits.unsigned_abs() < limit)))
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
            Type::Integer { .. } => self.of_scaled(values, |row| whole(each[row].round_ties_even())),
            _ => {
                let factor = power_of_ten(self.to.scale().into()) as f64;
                self.of_scaled(values, |row| whole((each[row] * factor).round()))
            }
        }
    }

    fn read(&self, values: &ArrayRef) -> Result<ArrayRef, Fault> {
        let (each, rules) = (texts(values), self.rules);
        match *self.to {
            Type::Boolean => {
                self.each(values, |row| parse::boolean(each.value(row)).map(Some).ok_or(Unreadable::Invalid))
            }
            Type::Integer { .. } | Type::Decimal { .. } => {
                self.of_scaled(values, |row| rules.scaled(each.value(row), self.to.scale()))
            }
            Type::Number => {
                self.each(values, |row| Ok(rules.number(each.value(row))?.map(|number| number.0)))
            }
            Type::Float { bits } => self.each(values, |row| rules.float(each.value(row), bits).map(Some)),
            Type::Bytes => Ok(Arc::new(each.clone().to_binary_view())),
            Type::Uuid => {
                let read = |row| parse::uuid(each.value(row)).map(|bytes| Some(i128::from_be_bytes(bytes)));
                let numbers = self.each(values, |row| read(row).ok_or(Unreadable::Invalid))?;
                let bytes = |row| numbers.is_valid(row).then(|| wides(&numbers)[row].to_be_bytes());
                Ok(Arc::new((0..numbers.len()).map(bytes).collect::<BinaryViewArray>()))
            }
            _ => self.each(values, |row| rules.nanoseconds(each.value(row), self.to).map(Some)),
        }
    }
}

/// The nearest float of so many bits, unless only that is infinite.
pub(super) fn rounded(value: f64, bits: u8) -> Option<f64> {
    let narrow = if bits == 32 { f64::from(value as f32) } else { value };
    (narrow.is_finite() || !value.is_finite()).then_some(narrow)
}
