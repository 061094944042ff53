//! The columns of an as-of join: their values in order, and the distances between those.

use arrow_array::cast::AsArray;
use arrow_array::{Array, Decimal128Array};
use arrow_buffer::BooleanBuffer;
use spilljoin_frames::{Side, Sides};
use spilljoin_types::parse::Unreadable;
use spilljoin_types::parse::time::DAY;
use spilljoin_types::schema::Table;

use crate::bind::{cast, scalar};
use crate::error::{Fault, Mistake, Problem};
use crate::eval::{Columns, Span, TextRules, explain};
use crate::number::{Number, shifted};
use crate::order::{of_float, ordered_values, to_float};
use crate::tree::{ColumnId, Expr};
use crate::types::Type;

/// The greatest distance of a match, as the user gave it.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance(Amount);

#[derive(Clone, Copy, Debug)]
enum Amount {
    Plain(Number),
    Nanoseconds(i128),
}

impl Tolerance {
    /// Reads a number, with a unit of time or without.
    pub fn parse(text: &str) -> Result<Self, Mistake> {
        let plain = TextRules::default()
            .number(text)
            .ok()
            .flatten()
            .filter(|number| number.parts().is_some() && number.0 >= 0);
        let span = || Span::parse(text).filter(|span| span.months == 0 && span.nanos >= 0);
        let amount = plain.map(Amount::Plain).or_else(|| Some(Amount::Nanoseconds(span()?.nanos)));
        let problem = format!(
            "{text:?} is no distance; give one such as 5, 0.5 or 5s, where the units are ms, s, m, h and d"
        );
        amount.map(Self).ok_or_else(|| Mistake::new("--tolerance", text, problem.into(), false))
    }
}

/// What the text of an as-of column has turned out to be. All of it must be the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum TextReading {
    Numbers,
    Timestamps,
    TimesOfDay,
}

impl TextReading {
    /// All of them, in the order in which they are tried.
    pub const ALL: [Self; 3] = [Self::Numbers, Self::Timestamps, Self::TimesOfDay];

    /// One such value, for a message.
    pub fn description(self) -> &'static str {
        match self {
            Self::Numbers => "a number",
            Self::Timestamps => "a timestamp",
            Self::TimesOfDay => "a time of day",
        }
    }

    #[inline]
    fn read(self, text: &str, rules: TextRules) -> Result<i128, Unreadable> {
        let number = match self {
            Self::Numbers => rules.number(text)?,
            Self::Timestamps => Number::exact(rules.nanoseconds(text, &Type::TIMESTAMP)?, 0),
            Self::TimesOfDay => Number::exact(rules.nanoseconds(text, &Type::Time)?, 0),
        };
        number.map(|number| number.0).ok_or(Unreadable::Invalid)
    }
}

/// How far apart two of the columns' ordered values are.
#[derive(Clone, Copy, Debug)]
pub struct Distances {
    metric: Metric,
    /// The greatest distance of a match.
    pub tolerance: Option<i128>,
}

#[derive(Clone, Copy, Debug)]
enum Metric {
    Linear,
    Float,
    Number,
}

impl Distances {
    /// A value that grows with the distance from the lesser to the greater.
    #[inline]
    pub fn between(&self, lesser: i128, greater: i128) -> i128 {
        match self.metric {
            _ if lesser == greater => 0,
            Metric::Linear => greater.saturating_sub(lesser),
            Metric::Float => of_float(to_float(greater) - to_float(lesser)),
            Metric::Number => {
                Number(greater).add(Number(lesser).negated()).map_or(i128::MAX, |distance| distance.0)
            }
        }
    }
}

/// The column of each side, in one type.
#[derive(Clone, Debug)]
pub struct AsOfColumns {
    /// Their values.
    pub values: Sides<Expr>,
    /// How those are compared.
    pub distances: Distances,
    /// If both are text, what that may be.
    readings: &'static [TextReading],
}

impl AsOfColumns {
    /// Finds the columns with these names.
    pub fn bind(
        tables: &Sides<Table>,
        names: &Sides<String>,
        tolerance: Option<Tolerance>,
    ) -> Result<Self, Mistake> {
        let column = |side: Side| {
            let index = tables[side].find(&names[side]).map_err(|error| error.to_string())?;
            Expr::of_column(&tables[side].columns[index], ColumnId { side, index })
        };
        let columns = Sides::try_from_fn(column).map_err(Problem::from);
        let bound = columns.and_then(|own| Self::new(own, names, tolerance.map(|tolerance| tolerance.0)));
        bound.map_err(|problem| Mistake::new("--asof", "", problem, true))
    }

    /// The same for any two values, which an error calls by these names.
    pub fn of_values(values: Sides<Expr>, names: &Sides<String>) -> Result<Self, String> {
        Self::new(values, names, None).map_err(|problem| problem.what)
    }

    fn new(own: Sides<Expr>, names: &Sides<String>, tolerance: Option<Amount>) -> Result<Self, Problem> {
        let own = Sides::try_from_fn(|side| scalar(own[side].clone()))?;
        let is_ordered = |ty: &Type| {
            ty.is_numeric()
                || ty.is_instant()
                || ty.is_text()
                || matches!(ty, Type::Time | Type::Interval | Type::Null)
        };
        let ty = own.left.ty.common(&own.right.ty).filter(is_ordered).ok_or_else(|| {
            let Sides { left, right } = names;
            format!(
                "{left:?} is {} and {right:?} is {}, but both must be numbers or both times",
                own.left.ty, own.right.ty
            )
        })?;
        let has_dates = Side::BOTH.into_iter().any(|side| own[side].ty == Type::Date);
        let (metric, readings) = match (&ty, tolerance) {
            (Type::Text | Type::Untyped, None) => (Metric::Number, &TextReading::ALL[..]),
            (Type::Text | Type::Untyped, Some(Amount::Plain(_))) => (Metric::Number, &TextReading::ALL[..1]),
            (Type::Text | Type::Untyped, Some(Amount::Nanoseconds(_))) => {
                (Metric::Number, &TextReading::ALL[1..])
            }
            (Type::Number, _) => (Metric::Number, &[][..]),
            (Type::Float { .. }, _) => (Metric::Float, &[][..]),
            _ => (Metric::Linear, &[][..]),
        };
        let tolerance = tolerance.map(|amount| in_units_of(amount, &ty, has_dates)).transpose()?;
        let values = Sides::try_from_fn(|side| cast(own[side].clone(), &ty))?;
        Ok(Self { values, distances: Distances { metric, tolerance }, readings })
    }

    /// One side's values, as integers in the same order. `reading` keeps what its text has been so far.
    pub fn evaluate(
        &self,
        side: Side,
        columns: &dyn Columns,
        open: &BooleanBuffer,
        reading: &mut Option<TextReading>,
    ) -> Result<Decimal128Array, Fault> {
        let values = self.values[side].evaluate(columns, open)?;
        if self.readings.is_empty() {
            return Ok(ordered_values(&values));
        }
        let (texts, rules) = (values.as_string_view(), self.values[side].text_rules(columns));
        let mut read = |row: usize| {
            let text = texts.value(row);
            let fits = |reading: &&TextReading| reading.read(text, rules) != Err(Unreadable::Invalid);
            *reading = reading.or_else(|| self.readings.iter().find(fits).copied());
            let value = reading.ok_or(Unreadable::Invalid).and_then(|reading| reading.read(text, rules));
            value.map_err(|why| Fault {
                row,
                column: self.values[side].first_column(),
                problem: self.explain(text, why, *reading),
            })
        };
        (0..texts.len())
            .map(|row| (open.value(row) && texts.is_valid(row)).then(|| read(row)).transpose())
            .collect()
    }

    fn explain(&self, text: &str, why: Unreadable, reading: Option<TextReading>) -> String {
        let wanted = match (reading, self.readings) {
            (Some(reading), _) => {
                format!("{}, as the earlier values of this as-of column are", reading.description())
            }
            (None, [TextReading::Numbers]) => "a number; for times, give --tolerance a unit, as in 5s".into(),
            (None, [TextReading::Timestamps, ..]) => "a time; for numbers, give --tolerance no unit".into(),
            (None, _) => "a number or a time, which an as-of join needs".into(),
        };
        explain(text, why, &wanted)
    }
}

/// A tolerance as a distance between values of a type.
fn in_units_of(amount: Amount, ty: &Type, has_dates: bool) -> Result<i128, Problem> {
    // A distance is a whole number of units, so a fraction of one adds nothing.
    let whole = |number: Number, scale: i64| {
        let (digits, exponent) = number.parts().unwrap_or_default();
        let floor = |shift: i64| shifted(1, -shift).map_or(0, |divisor| digits / divisor);
        if exponent + scale < 0 {
            floor(exponent + scale)
        } else {
            shifted(digits, exponent + scale).unwrap_or(i128::MAX)
        }
    };
    match (amount, ty) {
        (_, Type::Null) => Ok(0),
        (Amount::Plain(number), Type::Text | Type::Untyped | Type::Number) => Ok(number.0),
        (Amount::Plain(number), Type::Float { .. }) => Ok(of_float(number.to_f64())),
        (Amount::Plain(number), Type::Integer { .. } | Type::Decimal { .. }) => {
            Ok(whole(number, ty.scale().into()))
        }
        (Amount::Plain(days), _) if has_dates || days.0 == 0 => Ok(whole(days, 0).saturating_mul(DAY)),
        (Amount::Plain(_), _) => Err("its columns are times, so --tolerance needs a unit, as in 5s".into()),
        (Amount::Nanoseconds(nanos), Type::Text | Type::Untyped) => {
            Ok(Number::exact(nanos, 0).map_or(i128::MAX, |number| number.0))
        }
        (Amount::Nanoseconds(_), _) if ty.is_numeric() => {
            Err("its columns are numbers, so --tolerance can have no unit".into())
        }
        (Amount::Nanoseconds(nanos), _) => Ok(nanos),
    }
}
