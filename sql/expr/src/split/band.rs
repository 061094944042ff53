//! Finds the inequalities in a limit on the difference of the sides' values, such as `abs(l.t - r.t) <= 5`.

use spilljoin_frames::Sides;
use spilljoin_types::parse::time::DAY;

use super::inequality::Inequality;
use crate::bind::{call, cast};
use crate::tree::{Arithmetic, BandEnd, CastReason, Expr, Function, Node};
use crate::types::Type;

/// The inequalities that hold wherever one value is at most another.
pub(crate) fn inequalities(lesser: &Expr, greater: &Expr) -> Vec<Inequality> {
    let negated = || call(Function::Negate, vec![as_double(lesser)?], Type::DOUBLE).ok();
    // NaN is greater than any number.
    let ends = match (Difference::of(lesser), Difference::of(greater)) {
        (Some(difference), _) if difference.is_absolute => {
            [difference, difference.reversed()].map(|one| one.at_most(as_double(greater), false)).into()
        }
        (Some(difference), _) => vec![difference.at_most(as_double(greater), false)],
        (_, Some(difference)) if !difference.is_absolute => {
            vec![difference.reversed().at_most(negated(), true)]
        }
        _ => Vec::new(),
    };
    ends.into_iter().flatten().collect()
}

/// Any number, or the nanoseconds of a time.
fn as_number(value: &Expr) -> Option<Expr> {
    let is_time = value.ty.is_instant() || matches!(value.ty, Type::Time | Type::Interval);
    match value.clone() {
        time if is_time => call(Function::Nanoseconds, vec![time], Type::Decimal { scale: 0 }).ok(),
        other => Some(other).filter(|other| other.ty.is_numeric()),
    }
}

fn as_double(value: &Expr) -> Option<Expr> {
    cast(as_number(value)?, &Type::DOUBLE).ok()
}

/// One side's value less the other's, as in the band `abs(l.t - r.t) <= 5`.
#[derive(Clone, Copy)]
struct Difference<'a> {
    minuend: &'a Expr,
    subtrahend: &'a Expr,
    is_absolute: bool,
    /// What the difference has been divided by.
    unit: f64,
    /// The bits of the narrowest float that it has been rounded to.
    bits: u8,
}

impl<'a> Difference<'a> {
    fn of(value: &'a Expr) -> Option<Self> {
        let Node::Call(function, arguments) = &value.node else { return None };
        let inner = &arguments[0];
        let keeps_value = match (&inner.ty, &value.ty) {
            (_, Type::Float { .. } | Type::Number) => inner.ty.is_numeric(),
            (Type::Integer { .. } | Type::Decimal { .. }, Type::Integer { .. } | Type::Decimal { .. }) => {
                inner.ty.scale() <= value.ty.scale()
            }
            _ => false,
        };
        let difference = match function {
            Function::Canonical => Self::of(inner)?,
            Function::Cast(cast) if keeps_value && cast.reason != CastReason::Lenient => Self::of(inner)?,
            Function::Abs => Self { is_absolute: true, ..Self::of(inner)? },
            // The days between two dates.
            Function::Arithmetic(Arithmetic::Divide)
                if inner.ty == value.ty && inner.arguments().first()?.ty == Type::Date =>
            {
                Self { unit: DAY as f64, ..Self::of(inner)? }
            }
            Function::Extract(crate::tree::TimeField::Epoch) if inner.ty == Type::Interval => {
                Self { unit: 1e9, ..Self::of(inner)? }
            }
            // A time of day wraps around at midnight, and a month has no fixed length.
            Function::Arithmetic(Arithmetic::Subtract)
                if value.ty != Type::Time && !value.ty.is_instant() =>
            {
                inner.only_side().filter(|side| arguments[1].only_side() == Some(side.other()))?;
                Self { minuend: inner, subtrahend: &arguments[1], is_absolute: false, unit: 1.0, bits: 64 }
            }
            _ => return None,
        };
        Some(if value.ty == (Type::Float { bits: 32 }) {
            Self { bits: 32, ..difference }
        } else {
            difference
        })
    }

    fn reversed(self) -> Self {
        Self { minuend: self.subtrahend, subtrahend: self.minuend, ..self }
    }

    /// An inequality that holds wherever this is at most a limit. It is a little wider, so the term is still tested.
    /// `takes_nan` says whether the term holds for a difference that is NaN.
    fn at_most(self, limit: Option<Expr>, takes_nan: bool) -> Option<Inequality> {
        let double = |value: f64| Expr {
            node: Node::Constant(std::sync::Arc::new(arrow_array::Float64Array::from(vec![value]))),
            ty: Type::DOUBLE,
        };
        let lesser = self.minuend.only_side()?;
        let limit = limit.filter(|limit| limit.sides() != Sides { left: true, right: true })?;
        let is_on_lesser = limit.only_side() == Some(lesser);
        let unit = double(if is_on_lesser { -self.unit } else { self.unit });
        let offset =
            call(Function::Arithmetic(Arithmetic::Multiply), vec![limit, unit], Type::DOUBLE).ok()?;
        let bound = |value: &Expr, is_upper: bool| {
            let offset = if is_upper == is_on_lesser { double(0.0) } else { offset.clone() };
            let value = as_number(value)?;
            let ty = match value.ty {
                Type::Float { .. } => Type::DOUBLE,
                Type::Number => Type::Number,
                _ => Type::Decimal { scale: value.ty.scale() },
            };
            let end = BandEnd { is_upper, bits: self.bits, takes_nan };
            Some(Expr::call(Function::Bound(end), vec![value, offset], ty))
        };
        let values = Sides::oriented(lesser, bound(self.minuend, false)?, bound(self.subtrahend, true)?);
        Some(Inequality::loose(values, lesser))
    }
}
