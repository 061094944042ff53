//! Makes a column of a table from an expression's values.

use std::sync::Arc;

use arrow_array::{ArrayRef, NullArray};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, TimeUnit};
use spilljoin_types::arrays::convert;
use spilljoin_types::parse::Spelling;
use spilljoin_types::parse::time::{DAY, INFINITY};
use spilljoin_types::schema::{
    Column, ColumnType, Digits, TextSample, TypeCandidates, infinity, with_extension,
};

use super::kernels::{map, map_text, wides};
use super::write_text::spell;
use super::{Columns, Interval};
use crate::error::Fault;
use crate::number::Number;
use crate::tree::{Cast, CastReason, Expr, Function, Node, Size};
use crate::types::{MAX_DIGITS, Type};

impl Expr {
    /// The column that holds its values. An expression that reads that column finds the same type again.
    pub fn result_column(&self, name: String) -> Column {
        let field = Field::new(&name, self.stored_type(), true);
        let values = match self.ty {
            Type::Untyped => ColumnType::Text(TypeCandidates::TEXT),
            // A number of any scale is kept as JSON keeps one: by its spelling.
            Type::Number => ColumnType::Json(TypeCandidates::NUMBERS),
            Type::Json => ColumnType::Typed(with_extension(field, "arrow.json")),
            Type::Uuid => ColumnType::Typed(with_extension(field, "arrow.uuid")),
            _ => ColumnType::Typed(field),
        };
        let sample = match self.ty {
            Type::Number => TextSample::of_computed(self.digits()),
            Type::Untyped if self.kinds() == self.sample().kinds() => self.sample(),
            _ => self.sample().without_values(),
        };
        Column { sample, ..Column::new(name, values) }
    }

    /// The same values, for an output that has types. A number that is computed from text has no type of its own, so
    /// it gets one that holds the sampled values exactly, or else a double.
    pub fn for_typed_output(self) -> Expr {
        if self.ty != Type::Number {
            return self;
        }
        let fits_decimal = |digits: Digits| {
            f64::from(digits.whole_bits) * std::f64::consts::LOG10_2 + f64::from(digits.scale)
                <= MAX_DIGITS.into()
        };
        let (ty, reason) = match self.digits() {
            Some(Digits { whole_bits: ..64, scale: 0 }) => (Type::BIGINT, CastReason::Output),
            Some(digits) if !fits_decimal(digits) => (Type::DOUBLE, CastReason::Implicit),
            Some(Digits { whole_bits, scale }) if u32::from(whole_bits) > f64::MANTISSA_DIGITS => {
                (Type::Decimal { scale: scale as u8 }, CastReason::Output)
            }
            _ => (Type::DOUBLE, CastReason::Output),
        };
        Expr::call(Function::Cast(Cast { reason, size: Size::Any, spelling: Spelling::SQL }), vec![self], ty)
    }

    /// The values of the `open` rows, as that column has them. Any other row's mean nothing.
    pub fn evaluate_column(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        self.stored(self.evaluate(columns, open)?, open)
    }

    /// Values of its type, as that column has them.
    pub(crate) fn stored(&self, values: ArrayRef, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        let stored = self.stored_type();
        let values = match self.ty {
            Type::Null => return Ok(Arc::new(NullArray::new(values.len()))),
            Type::Text | Type::Untyped | Type::Json | Type::Bytes | Type::Arrow(_) => return Ok(values),
            Type::Number => return spelled(&values, open),
            Type::Decimal { .. } => {
                return Ok(arrow_array::make_array(
                    values.to_data().into_builder().data_type(stored).build()?,
                ));
            }
            Type::Date | Type::Timestamp { .. } | Type::Time => self.counted(&values, &stored, open)?,
            Type::Interval => self.counted(&lengths(&values, open)?, &stored, open)?,
            Type::Uuid => convert(&values, &DataType::Binary)?,
            Type::Boolean | Type::Integer { .. } | Type::Float { .. } => values,
        };
        Ok(convert(&values, &stored)?)
    }

    fn stored_type(&self) -> DataType {
        use DataType::*;
        let unit = if self.reads_nanoseconds() { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        match self.ty {
            Type::Null => Null,
            Type::Integer { .. } => {
                let all = [Int8, Int16, Int32, UInt8, UInt16, UInt32];
                let is_own = |integer: &DataType| Type::of(&Field::new("", integer.clone(), true)) == self.ty;
                all.into_iter().find(is_own).unwrap_or(Int64)
            }
            Type::Decimal { scale } => Decimal128(MAX_DIGITS, scale as i8),
            Type::Float { bits: 32 } => Float32,
            Type::Number | Type::Text | Type::Untyped | Type::Json => Utf8,
            Type::Bytes => Binary,
            Type::Uuid => FixedSizeBinary(16),
            Type::Date => Date32,
            Type::Timestamp { has_zone } => Timestamp(unit, has_zone.then(|| "UTC".into())),
            Type::Time => Time64(unit),
            Type::Interval => Duration(unit),
            Type::Boolean | Type::Float { .. } | Type::Arrow(_) => self.ty.storage(),
        }
    }

    fn reads_nanoseconds(&self) -> bool {
        use DataType::*;
        const NANOSECOND: TimeUnit = TimeUnit::Nanosecond;
        matches!(self.ty, Type::Arrow(Timestamp(NANOSECOND, _) | Time64(NANOSECOND) | Duration(NANOSECOND)))
            || matches!(self.node, Node::Call(Function::Cast(Cast { size: Size::Fraction(9), .. }), _))
            || self.arguments().iter().any(Expr::reads_nanoseconds)
    }

    /// Nanoseconds as counts of a type's unit.
    fn counted(&self, values: &ArrayRef, stored: &DataType, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        let unit = match stored {
            DataType::Date32 => DAY,
            _ if self.reads_nanoseconds() => 1,
            _ => 1000,
        };
        let count = |row: usize| {
            let nanos = wides(values)[row];
            let endless = infinity(stored).filter(|_| nanos.abs() >= INFINITY);
            let count = endless.map(|count| count * nanos.signum() as i64);
            let count = count.or_else(|| nanos.div_euclid(unit).try_into().ok());
            count.ok_or_else(|| format!("{} is out of range for {stored}", spell(values, row, &self.ty)))
        };
        let counts = map::<i64>(&[values], |row| open.value(row).then(|| count(row)).transpose())?;
        Ok(if *stored == DataType::Date32 { convert(&counts, &DataType::Int32)? } else { counts })
    }
}

/// Intervals as nanoseconds, which is all that a column can hold of them.
fn lengths(intervals: &ArrayRef, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
    map(&[intervals], |row| match Interval::unpacked(wides(intervals)[row]) {
        interval if interval.months != 0 && open.value(row) => Err(format!(
            "{interval} has no fixed length, so it cannot be a column; add it to a date, or cast it to varchar"
        )),
        interval => Ok(Some(interval.length())),
    })
}

fn spelled(numbers: &ArrayRef, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
    map_text(&[numbers], |row, out| {
        if !open.value(row) {
            return Ok(None);
        }
        let text = spell(numbers, row, &Type::Number);
        if Number(wides(numbers)[row]).parts().is_none() {
            return Err(format!("{text} is no exact number; cast it to double"));
        }
        out.push_str(&text);
        Ok(Some(()))
    })
}
