//! Takes a join's condition apart, so that as little as possible is left to test for each pair.

use spilljoin_frames::{Side, Sides};
use spilljoin_types::parse::time::DAY;

use crate::bind::{call, cast};
use crate::tree::{Arithmetic, CastReason, ColumnId, Comparison, Expr, Function, Node};
use crate::types::Type;

/// The terms of a condition's `and`, by what a join can do with them.
#[derive(Clone, Debug, Default)]
pub struct SplitCondition {
    /// A row that fails the terms on its own side has no partner.
    pub own_terms: Sides<Vec<Expr>>,
    /// Values that are equal in every pair.
    pub keys: Vec<EqualKey>,
    /// The other terms.
    between_sides: Vec<Expr>,
}

/// A value of each side, whose stored cells are equal where the values are.
#[derive(Clone, Debug)]
pub struct EqualKey {
    /// The values.
    pub values: Sides<Expr>,
    /// Whether a null matches a null.
    pub nulls_equal: bool,
}

/// A value of each side, of which one is at most the other in every pair.
#[derive(Clone, Debug)]
pub struct Inequality {
    /// The values.
    pub values: Sides<Expr>,
    /// The side with the lesser.
    pub lesser: Side,
    /// Whether they cannot be equal either.
    pub is_strict: bool,
    /// The term that says no more than this, if there is one.
    term: Option<usize>,
}

/// What is left to test for each pair.
#[derive(Clone, Debug)]
pub struct Residual {
    /// The values that each side's rows must carry.
    pub operands: Sides<Vec<Expr>>,
    /// The test. Its columns are the operands.
    pub test: Expr,
}

impl EqualKey {
    /// The two columns, if both are integers or both are text, which is compared as it is.
    pub fn columns(&self) -> Option<Sides<usize>> {
        fn column(value: &Expr) -> Option<usize> {
            let widens = |from: &Type| from.common(&value.ty).as_ref() == Some(&value.ty);
            let is_alike = |from: &Type| {
                from.is_text() && value.ty.is_text()
                    || matches!((from, &value.ty), (Type::Integer { .. }, Type::Integer { .. }))
                        && widens(from)
            };
            match &value.node {
                Node::Call(Function::Load(_), raw) if let Node::Column(column) = raw[0].node => {
                    Some(column.index)
                }
                Node::Call(Function::Cast(_), from) if is_alike(&from[0].ty) => column(&from[0]),
                _ => None,
            }
        }
        let is_plain =
            (self.is_text() || matches!(self.values.left.ty, Type::Integer { .. })) && !self.nulls_equal;
        Sides::try_from_fn(|side| column(&self.values[side]).filter(|_| is_plain).ok_or(())).ok()
    }

    /// Whether the values are text.
    pub fn is_text(&self) -> bool {
        self.values.left.ty.is_text()
    }
}

impl Expr {
    /// Whether this term only limits how far apart the values of an as-of join may be. `later` is the side whose
    /// value is the greater. The nearest candidate then passes the term if any does.
    pub fn is_tolerance(&self, as_of: &Sides<Expr>, later: Side) -> bool {
        let own = Side::BOTH.map(|side| as_of[side].columns()).concat();
        let is_upper_limit = implied(0, self).iter().any(|inequality| inequality.lesser == later);
        is_upper_limit
            && self.columns().iter().all(|column| column.side == Side::Left || own.contains(column))
    }
}

impl SplitCondition {
    /// Adds the terms of a condition.
    pub fn add(&mut self, condition: Expr) {
        match condition.node {
            Node::Call(Function::And, terms) => terms.into_iter().for_each(|term| self.add(term)),
            _ if condition.constant().is_some_and(|truth| {
                truth.as_ref() == &arrow_array::BooleanArray::from(vec![true]) as &dyn arrow_array::Array
            }) => {}
            _ if condition.sides() != (Sides { left: true, right: true }) => {
                self.own_terms[condition.only_side().unwrap_or(Side::Right)].push(condition);
            }
            _ => match across(&condition) {
                Some((values, comparison @ (Comparison::Equal | Comparison::NotDistinct))) => {
                    self.keys.push(EqualKey { values, nulls_equal: comparison == Comparison::NotDistinct });
                }
                _ => self.between_sides.push(condition),
            },
        }
    }

    /// Whether any term needs both rows, beside the keys.
    pub fn tests_pairs(&self) -> bool {
        !self.between_sides.is_empty()
    }

    /// The one or two inequalities that narrow the pairs down best, as far as their form tells.
    pub fn inequalities(&self) -> Vec<Inequality> {
        let all: Vec<_> =
            self.between_sides.iter().enumerate().flat_map(|(index, term)| implied(index, term)).collect();
        let shares_column = |a: &Inequality, b: &Inequality, side| {
            a.values[side].first_column() == b.values[side].first_column()
        };
        let pairs =
            all.iter().enumerate().flat_map(|(index, a)| all[index + 1..].iter().map(move |b| (a, b)));
        // Bounds from both directions on one column make an interval.
        let best = pairs.min_by_key(|(a, b)| {
            let is_interval = Side::BOTH.into_iter().any(|side| shares_column(a, b, side));
            (a.lesser == b.lesser, !is_interval)
        });
        best.map_or_else(|| all.clone(), |(a, b)| vec![a.clone(), b.clone()])
    }

    /// What must still be tested for the pairs that have equal keys and satisfy these inequalities.
    pub fn residual(&self, satisfied: &[Inequality]) -> Option<Residual> {
        let is_open =
            |(index, _): &(usize, &Expr)| satisfied.iter().all(|inequality| inequality.term != Some(*index));
        let open = self.between_sides.iter().enumerate().filter(is_open).map(|(_, term)| term.clone());
        let mut operands = Sides::default();
        let test = hoist(Expr::all(open.collect())?, false, &mut operands);
        Some(Residual { operands, test })
    }
}

/// The two values of a comparison between the sides, and how the left compares with the right.
fn across(term: &Expr) -> Option<(Sides<Expr>, Comparison)> {
    let &Node::Call(Function::Compare(comparison), ref operands) = &term.node else { return None };
    let side = operands[0].only_side().filter(|side| operands[1].only_side() == Some(side.other()))?;
    let comparison = if side == Side::Left { comparison } else { comparison.mirrored() };
    Some((Sides::oriented(side, operands[0].clone(), operands[1].clone()), comparison))
}

fn implied(index: usize, term: &Expr) -> Vec<Inequality> {
    let &Node::Call(Function::Compare(comparison), ref operands) = &term.node else { return Vec::new() };
    let (lesser, greater) = match comparison {
        Comparison::Less | Comparison::AtMost => (&operands[0], &operands[1]),
        Comparison::Greater | Comparison::AtLeast => (&operands[1], &operands[0]),
        _ => return Vec::new(),
    };
    if let (Some((values, _)), Some(side)) = (across(term), lesser.only_side()) {
        // Only the start of a text is sorted by.
        let is_exact = !lesser.ty.is_text() && !matches!(lesser.ty, Type::Bytes | Type::Uuid);
        let is_strict = is_exact && matches!(comparison, Comparison::Less | Comparison::Greater);
        return vec![Inequality { values, lesser: side, is_strict, term: is_exact.then_some(index) }];
    }
    let negated = || call(Function::Negate, vec![as_double(lesser)?], Type::DOUBLE).ok();
    let bands = match (Difference::of(lesser), Difference::of(greater)) {
        (Some(difference), _) if difference.is_absolute => {
            vec![difference.at_most(as_double(greater)), difference.reversed().at_most(as_double(greater))]
        }
        (Some(difference), _) => vec![difference.at_most(as_double(greater))],
        (_, Some(difference)) if !difference.is_absolute => vec![difference.reversed().at_most(negated())],
        _ => Vec::new(),
    };
    bands.into_iter().flatten().collect()
}

/// Any number or time as a double, which counts nanoseconds for a time.
fn as_double(value: &Expr) -> Option<Expr> {
    let is_time = value.ty.is_instant() || matches!(value.ty, Type::Time | Type::Interval);
    let number = match value.clone() {
        time if is_time => call(Function::Nanoseconds, vec![time], Type::Decimal { scale: 0 }).ok()?,
        other => Some(other).filter(|other| other.ty.is_numeric())?,
    };
    cast(number, &Type::DOUBLE).ok()
}

/// One side's value less the other's, as in the band `abs(l.t - r.t) <= 5`.
#[derive(Clone, Copy)]
struct Difference<'a> {
    minuend: &'a Expr,
    subtrahend: &'a Expr,
    is_absolute: bool,
    /// What the difference has been divided by.
    unit: f64,
    /// Those of the narrowest float that it has been rounded to.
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
    fn at_most(self, limit: Option<Expr>) -> Option<Inequality> {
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
            Some(Expr::call(
                Function::Bound { is_upper, bits: self.bits },
                vec![as_double(value)?, offset],
                Type::DOUBLE,
            ))
        };
        let values = Sides::oriented(lesser, bound(self.minuend, false)?, bound(self.subtrahend, true)?);
        Some(Inequality { values, lesser, is_strict: false, term: None })
    }
}

/// Replaces each part that needs only one row with an operand, so that it is evaluated once, where its file and
/// line are known. A part that `is_guarded` by the other row may fail elsewhere, so only its columns go.
fn hoist(mut value: Expr, is_guarded: bool, operands: &mut Sides<Vec<Expr>>) -> Expr {
    let cannot_fail = |function: &Function| {
        matches!(function, Function::Load(_) | Function::NestedBytes(_))
            || matches!(value.arguments()[0].ty, Type::Arrow(_))
    };
    let is_whole = !is_guarded || matches!(&value.node, Node::Call(function, _) if cannot_fail(function));
    if let Some(side) = value.only_side().filter(|_| is_whole) {
        let ty = value.ty.clone();
        let index = operands[side].iter().position(|known| *known == value).unwrap_or_else(|| {
            operands[side].push(value);
            operands[side].len() - 1
        });
        return Expr { node: Node::Column(ColumnId { side, index }), ty };
    }
    if let Node::Call(function, arguments) = &mut value.node {
        let guards = matches!(function, Function::Case | Function::Coalesce);
        let hoisted = std::mem::take(arguments).into_iter().enumerate();
        *arguments = hoisted
            .map(|(index, argument)| hoist(argument, is_guarded || guards && index > 0, operands))
            .collect();
    }
    value
}
