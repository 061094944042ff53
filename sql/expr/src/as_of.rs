//! The columns of an as-of join: their values in order, and the distances between those.

use std::sync::{Arc, OnceLock};

use arrow_array::cast::AsArray;
use arrow_array::{Array, Decimal128Array};
use arrow_buffer::BooleanBuffer;
use spilljoin_frames::{Side, Sides};
use spilljoin_types::excerpt;
use spilljoin_types::parse::time::DAY;
use spilljoin_types::parse::{Spelling, Unreadable};
use spilljoin_types::schema::{Kind, Kinds, Table, TextSample};

use crate::bind::{call, cast, cast_for, scalar, shared_kinds};
use crate::error::{Fault, Mistake, Problem};
use crate::eval::{Columns, Interval, TextReader};
use crate::number::{Number, shifted};
use crate::order::{ORDERED_TEXT_BYTES, OrderedValues, is_ordered_whole, of_float, to_float};
use crate::tree::{CastReason, ColumnId, Expr, Function, Size};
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
        let plain = TextReader(Spelling::SQL)
            .number(text)
            .ok()
            .flatten()
            .filter(|number| number.parts().is_some() && number.0 >= 0);
        // SQL takes `1M` for a minute, but pandas and ISO 8601 take it for a month.
        let may_mean_months = text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M");
        let length = Interval::parse(text).filter(|length| length.months == 0 && length.length() >= 0);
        let length = length.filter(|_| !may_mean_months).map(|length| Amount::Nanoseconds(length.length()));
        let amount = plain.map(Amount::Plain).or(length);
        let problem = format!(
            "{text:?} is no distance; give one such as 5, 0.5 or 5s, where the units are ms, s, m, h and d"
        );
        amount.map(Self).ok_or_else(|| Mistake::new("--tolerance", text, problem.into(), false))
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
    text: Option<TextOrder>,
}

/// How two columns that stay text are ordered.
#[derive(Clone, Debug)]
enum TextOrder {
    Bytes,
    /// Neither could be sampled, as streams cannot. The first value that this process reads picks one of some kinds.
    Unsampled(Kinds, Arc<OnceLock<Kind>>),
}

/// What an as-of join asks of its columns.
#[derive(Clone, Copy)]
struct Needs {
    tolerance: Option<Amount>,
    /// Whether distances decide anything, and not only the order.
    has_distances: bool,
    /// Whether text of no other kind is ordered as text, as SQL does.
    takes_text: bool,
}

impl AsOfColumns {
    /// Finds the columns with these names.
    pub fn bind(
        tables: Sides<&Table>,
        names: &Sides<String>,
        tolerance: Option<Tolerance>,
        takes_nearest: bool,
    ) -> Result<Self, Mistake> {
        let column = |side: Side| {
            let index = tables[side].find(&names[side]).map_err(|error| error.to_string())?;
            Expr::of_column(&tables[side].columns[index], ColumnId { side, index })
        };
        let columns = Sides::try_from_fn(column).map_err(Problem::from);
        let tolerance = tolerance.map(|tolerance| tolerance.0);
        let needs =
            Needs { tolerance, has_distances: takes_nearest || tolerance.is_some(), takes_text: false };
        let bound = columns.and_then(|own| Self::new(own, names, needs));
        bound.map_err(|problem| Mistake::new("--asof", "", problem, true))
    }

    /// The same for any two values, which an error calls by these names.
    pub fn of_values(values: Sides<Expr>, names: &Sides<String>) -> Result<Self, String> {
        Self::new(values, names, Needs { tolerance: None, has_distances: false, takes_text: true })
            .map_err(|problem| problem.what)
    }

    fn new(own: Sides<Expr>, names: &Sides<String>, needs: Needs) -> Result<Self, Problem> {
        let mut own = Sides::try_from_fn(|side| scalar(own[side].clone()))?;
        let mut text = None;
        if own.left.ty.is_text() && own.right.ty.is_text() {
            match (kinds_of(&own, names, needs)?, needs.tolerance) {
                (Some(kinds), _) if let Some(kind) = kinds.first() => {
                    let read =
                        |side| cast_for(CastReason::Kind, own[side].clone(), &Type::of_kind(kind), Size::Any);
                    own = Sides::try_from_fn(read)?;
                }
                (Some(_), _) => text = Some(TextOrder::Bytes),
                (None, tolerance) => {
                    let kinds = match tolerance {
                        Some(Amount::Nanoseconds(_)) => Kinds::TEMPORAL,
                        Some(Amount::Plain(distance)) if distance.0 != 0 => Kinds::NUMBER,
                        _ => Kinds::ALL,
                    };
                    text = Some(TextOrder::Unsampled(kinds, Arc::default()));
                }
            }
        }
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
        let metric = match ty {
            Type::Text | Type::Untyped | Type::Number => Metric::Number,
            Type::Float { .. } => Metric::Float,
            _ => Metric::Linear,
        };
        let tolerance = needs.tolerance.map(|amount| in_units_of(amount, &ty, has_dates)).transpose()?;
        let values = Sides::try_from_fn(|side| match cast(own[side].clone(), &ty)? {
            intervals if ty == Type::Interval => {
                call(Function::Nanoseconds, vec![intervals], Type::Decimal { scale: 0 })
            }
            values => Ok(values),
        })?;
        Ok(Self { values, distances: Distances { metric, tolerance }, text })
    }

    /// Adds what a user should hear about the columns. `name` says how to call one.
    pub fn add_notes(&self, name: &dyn Fn(ColumnId) -> String, notes: &mut Vec<String>) {
        for values in [&self.values.left, &self.values.right] {
            values.add_notes(name, notes);
        }
        let has_numbers =
            |side| self.values[side].sample().kinds().is_some_and(|kinds| kinds.has(Kind::Number));
        if let Some(column) = self.values.left.first_column()
            && self.values.left.ty.is_instant()
            && Side::BOTH.into_iter().all(has_numbers)
        {
            notes.push(format!(
                "{} is read as dates such as 20240301, so distances are in days and not in numbers",
                name(column)
            ));
        }
    }

    /// One side's values.
    pub fn evaluate(
        &self,
        side: Side,
        columns: &dyn Columns,
        open: &BooleanBuffer,
    ) -> Result<OrderedValues, Fault> {
        let values = self.values[side].evaluate(columns, open)?;
        let Some(order) = &self.text else { return Ok(OrderedValues::of(&values)) };
        let texts = values.as_string_view();
        let is_wanted = |row: usize| open.value(row) && texts.is_valid(row);
        let fault =
            |row, problem| Fault { column: self.values[side].first_column(), ..Fault::new(row, problem) };
        let TextOrder::Unsampled(kinds, kind) = order else {
            let too_long = (0..texts.len())
                .find(|&row| is_wanted(row) && !is_ordered_whole(texts.value(row).as_bytes()));
            let Some(row) = too_long else { return Ok(OrderedValues::of(&values)) };
            let value = excerpt(texts.value(row).as_bytes());
            let advice = "cast the column to a number or a time";
            return Err(fault(
                row,
                format!(
                    "an as-of join orders text of up to {ORDERED_TEXT_BYTES} bytes, and {value:?} is longer or has a zero byte; {advice}"
                ),
            ));
        };
        let reader = TextReader(self.values[side].spelling());
        let read = |row| {
            read_unsampled(texts.value(row), reader, *kinds, kind).map_err(|problem| fault(row, problem))
        };
        let read = (0..texts.len()).map(|row| is_wanted(row).then(|| read(row)).transpose());
        Ok(read.collect::<Result<Decimal128Array, _>>()?.into())
    }
}

/// The kinds in which two columns of text can be ordered, unless neither has a sample.
fn kinds_of(own: &Sides<Expr>, names: &Sides<String>, needs: Needs) -> Result<Option<Kinds>, Problem> {
    let samples = Sides::from_fn(|side| own[side].sample());
    // A cast asks for the order of text. Timestamps that all have one layout of ISO 8601 have that order too.
    let sorts_as_text = samples.left.sorts_as_text() && samples.left.has_layout_of(&samples.right);
    if Side::BOTH.into_iter().any(|side| own[side].is_written_cast()) && !sorts_as_text {
        return Ok(Some(Kinds::TEXT));
    }
    let Sides { left, right } = names;
    let shared = shared_kinds([samples.left.kinds(), samples.right.kinds()].into_iter());
    let shared = shared.map_err(|_| {
        let kinds =
            Sides::from_fn(|side| samples[side].kinds().and_then(Kinds::first).map_or("text", Kind::plural));
        format!(
            "{left:?} has {} and {right:?} has {}, but both must have numbers or both times",
            kinds.left, kinds.right
        )
    })?;
    Ok(match shared {
        Some(Kinds::TEXT) if needs.takes_text => shared,
        // The first value that is of no kind, or of another, then gives an error with its line.
        Some(Kinds::TEXT) | None => None,
        Some(kinds) if needs.has_distances && kinds.has(Kind::Timestamp) => Some(kinds & Kinds::TEMPORAL),
        Some(_) => shared,
    })
}

/// A text as a packed [`Number`], which counts nanoseconds for a time. The first text settles the `kind` of all.
fn read_unsampled(
    text: &str,
    reader: TextReader,
    kinds: Kinds,
    kind: &OnceLock<Kind>,
) -> Result<i128, String> {
    let own_kind = || {
        let mut sample = TextSample::default();
        sample.see(text);
        sample.kinds().map_or(Some(Kind::Timestamp), |own| (own & kinds).first())
    };
    let Some(kind) = kind.get().copied().or_else(|| own_kind().map(|own| *kind.get_or_init(|| own))) else {
        let wanted = match kinds {
            Kinds::NUMBER => "a number; for times, give --tolerance a unit, as in 5s",
            Kinds::TEMPORAL => "a time; for numbers, give --tolerance no unit",
            _ => "a number or a time, which an as-of join needs",
        };
        return Err(Unreadable::Invalid.explain(text, &wanted));
    };
    let ty = match kind {
        Kind::Date => Type::TIMESTAMP,
        Kind::TimeOfDay => Type::Interval,
        other => Type::of_kind(other),
    };
    let length = |value| if ty == Type::Interval { Interval::unpacked(value).length() } else { value };
    let number = match ty {
        Type::Number => reader.number(text),
        _ => reader.temporal(text, &ty).map(|value| Number::exact(length(value), 0)),
    };
    let wanted = format_args!("{ty}, as the earlier values of this as-of column are");
    number
        .and_then(|number| number.ok_or(Unreadable::Invalid))
        .map(|number| number.0)
        .map_err(|why| why.explain(text, &wanted))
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
