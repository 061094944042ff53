//! The ends of a band: a value plus an offset, moved outwards by as much as rounding could have moved the difference.
//!
//! Exact values stay exact, so the band around a large integer is as narrow as that around a small one.

use arrow_array::ArrayRef;

use super::kernels::{floats, integers, map, wides};
use crate::error::Fault;
use crate::number::Number;
use crate::tree::BandEnd;
use crate::types::Type;

/// Each conversion and each operation may have rounded once.
const ROUNDINGS: f64 = 4.0;
/// The digits of an offset that are added to a [`Number`].
const OFFSET_DIGITS: i32 = 9;

impl BandEnd {
    /// This end of the band around each value.
    pub(super) fn of(self, values: &ArrayRef, offsets: &ArrayRef, ty: &Type) -> Result<ArrayRef, Fault> {
        let (inputs, offsets) = (&[values, offsets], floats(offsets));
        match ty {
            Type::Float { .. } => {
                let each = floats(values);
                map(inputs, |row| Ok(Some(self.of_float(each[row], offsets[row]))))
            }
            Type::Number => {
                let each = wides(values);
                map(inputs, |row| Ok(Some(self.of_number(Number(each[row]), offsets[row]))))
            }
            Type::Integer { .. } => {
                let each = integers(values);
                map(inputs, |row| Ok(Some(self.of_integer(each[row].into(), offsets[row]))))
            }
            _ => {
                let (each, unit) = (wides(values), 10f64.powi(ty.scale().into()));
                map(inputs, |row| Ok(Some(self.of_integer(each[row], offsets[row] * unit))))
            }
        }
    }

    fn outwards(self) -> f64 {
        if self.is_upper { 1.0 } else { -1.0 }
    }

    /// How far outwards rounding could have moved a result of this size.
    fn slack(self, magnitude: f64) -> f64 {
        let epsilon = if self.bits == 32 { f32::EPSILON.into() } else { f64::EPSILON };
        self.outwards() * ROUNDINGS * epsilon * magnitude
    }

    /// The end that every value of the other side is within.
    fn outermost(self) -> i128 {
        if self.is_upper { i128::MAX } else { i128::MIN }
    }

    fn of_integer(self, value: i128, offset: f64) -> i128 {
        // A difference is a whole number, so the offset's fraction admits no more of them.
        let widened = offset + 2.0 * self.slack(offset.abs());
        let whole = if self.is_upper { widened.floor() } else { widened.ceil() };
        if whole.abs() < i128::MAX as f64 { value.saturating_add(whole as i128) } else { self.outermost() }
    }

    fn of_number(self, value: Number, offset: f64) -> i128 {
        if !offset.is_finite() {
            return self.outermost();
        }
        if !value.is_finite() {
            let end = self.of_float(value.to_f64(), offset);
            return if end.is_finite() {
                value.0
            } else if end > 0.0 {
                i128::MAX
            } else {
                i128::MIN
            };
        }
        if offset == 0.0 {
            return value.0;
        }
        let exponent = (offset.abs().log10() as i32 - OFFSET_DIGITS).max(f64::MIN_10_EXP);
        let digits = (offset + self.slack(offset.abs())) / 10f64.powi(exponent) + 2.0 * self.outwards();
        let end = Number::exact(digits as i128, exponent.into()).and_then(|offset| value.add(offset));
        end.map_or(self.outermost(), |end| end.0)
    }

    fn of_float(self, value: f64, offset: f64) -> f64 {
        let outermost = self.outwards() * f64::INFINITY;
        if !offset.is_finite() || value.is_nan() && self.takes_nan {
            outermost
        } else if value.is_nan() || value == -outermost {
            // The difference is NaN or infinite, so only the other side's outermost ends can admit it.
            -outermost
        } else if value == outermost && self.takes_nan {
            outermost
        } else if value == outermost {
            self.outwards() * f64::MAX
        } else {
            let sum = (value + offset).clamp(f64::MIN, f64::MAX);
            (sum + self.slack(value.abs()) + self.slack(offset.abs())).clamp(f64::MIN, f64::MAX)
        }
    }
}
