//! The inequalities between the sides that a condition implies. A join sorts and searches by those.

use arrow_array::{Array, Decimal128Array};
use arrow_buffer::BooleanBuffer;
use spilljoin_frames::{Side, Sides};

use super::band;
use super::{SplitCondition, across};
use crate::error::Fault;
use crate::eval::Columns;
use crate::order::OrderedValues;
use crate::tree::{Comparison, Expr, Function, Node};
use crate::types::Type;

/// Each row's key holds a value for every inequality, so any further ones are only tested.
const MOST_INEQUALITIES: usize = 6;

/// A value of each side, of which one is at most the other in every pair.
#[derive(Clone, Debug)]
pub struct Inequality {
    /// The values.
    pub(crate) values: Sides<Expr>,
    /// The side with the lesser.
    pub lesser: Side,
    /// Whether they cannot be equal either.
    pub is_strict: bool,
    /// A row for which this is true has an *open end*: it satisfies the inequality with any other row.
    pub(crate) open_ends: Sides<Option<Expr>>,
    /// The term that says no more than this, if there is one.
    pub(crate) term: Option<usize>,
}

impl Inequality {
    /// One that is not all that its term says.
    pub(crate) fn loose(values: Sides<Expr>, lesser: Side) -> Self {
        Self { values, lesser, is_strict: false, open_ends: Sides::default(), term: None }
    }

    /// Those that hold wherever a term is true.
    pub(crate) fn implied_by(term: &Expr) -> Vec<Self> {
        let Node::Call(function, arguments) = &term.node else { return Vec::new() };
        match function {
            Function::And => arguments.iter().flat_map(Self::implied_by).map(Self::loosened).collect(),
            Function::Or => Self::of_branches(&term.branches()),
            Function::Not => arguments[0].opposite().as_ref().map_or_else(Vec::new, Self::implied_by),
            _ => Self::of_coalesce(term).unwrap_or_else(|| Self::of_comparison(term)),
        }
    }

    fn of_comparison(term: &Expr) -> Vec<Self> {
        let &Node::Call(Function::Compare(comparison), ref operands) = &term.node else { return Vec::new() };
        let (lesser, greater) = match comparison {
            Comparison::Less | Comparison::AtMost => (&operands[0], &operands[1]),
            Comparison::Greater | Comparison::AtLeast => (&operands[1], &operands[0]),
            _ => return Vec::new(),
        };
        let (Some((values, _)), Some(side)) = (across(term), lesser.only_side()) else {
            return band::inequalities(lesser, greater);
        };
        // Only the start of a long text is sorted by.
        let is_exact = !lesser.ty.is_text() && !matches!(lesser.ty, Type::Bytes | Type::Uuid);
        let is_strict = is_exact && matches!(comparison, Comparison::Less | Comparison::Greater);
        vec![Self { is_strict, term: is_exact.then_some(0), ..Self::loose(values, side) }]
    }

    /// `l.d <= coalesce(r.hi, l.d)` implies `l.d <= r.hi or r.hi is null`.
    fn of_coalesce(term: &Expr) -> Option<Vec<Self>> {
        let Node::Call(function @ Function::Compare(_), operands) = &term.node else { return None };
        let (at, (first, value)) = (0..2).find_map(|at| Some((at, first_choice(&operands[at])?)))?;
        let mut operands = operands.clone();
        operands[at] = value;
        let compared = Expr::call(function.clone(), operands, Type::Boolean);
        let is_null = Expr::call(Function::IsNull, vec![first.clone()], Type::Boolean);
        Some(Self::of_branches(&[&compared, &is_null]))
    }

    /// Those of one branch of an `or`, if each other branch has them too or else says something of one row alone.
    fn of_branches(branches: &[&Expr]) -> Vec<Self> {
        let splits = branches.iter().map(|branch| SplitCondition::of(branch));
        let branches: Vec<_> = splits.map(|split| (split.inequalities(), split.own_terms)).collect();
        let widened = |candidate: &Self| {
            let mut open_ends = Sides::<Vec<Expr>>::default();
            for (inequalities, own_terms) in &branches {
                let is_same = |own: &&Self| own.lesser == candidate.lesser && own.values == candidate.values;
                if let Some(same) = inequalities.iter().find(is_same) {
                    Side::BOTH
                        .into_iter()
                        .for_each(|side| open_ends[side].extend(same.open_ends[side].clone()));
                } else {
                    let side = Side::BOTH.into_iter().find(|&side| !own_terms[side].is_empty())?;
                    open_ends[side].extend(Expr::all(own_terms[side].clone()));
                }
            }
            let open_ends = Sides::from_fn(|side| Expr::any(std::mem::take(&mut open_ends[side])));
            Some(Self { open_ends, ..candidate.clone().loosened() })
        };
        let richest = branches.iter().map(|(inequalities, _)| inequalities).max_by_key(|found| found.len());
        richest.into_iter().flatten().filter_map(widened).collect()
    }

    fn loosened(self) -> Self {
        Self { is_strict: false, term: None, ..self }
    }

    /// All that the scan of a side evaluates for it.
    pub fn expressions(&self, side: Side) -> impl Iterator<Item = &Expr> {
        self.open_ends[side].iter().chain([&self.values[side]])
    }

    /// One side's values. An open end lies beyond all others, and a null can meet only the other side's open ends.
    pub fn evaluate(
        &self,
        side: Side,
        columns: &dyn Columns,
        open: &BooleanBuffer,
    ) -> Result<OrderedValues, Fault> {
        let open_ends = self.open_ends[side].as_ref().map(|test| test.select(columns, open)).transpose()?;
        let bounded = open_ends.as_ref().map_or_else(|| open.clone(), |ends| open & &!ends);
        let mut values = OrderedValues::of(&self.values[side].evaluate(columns, &bounded)?);
        let meets_open_ends = self.open_ends[side.other()].is_some();
        if open_ends.is_some() || meets_open_ends && values.heads.null_count() > 0 {
            let outermost = if side == self.lesser { i128::MIN } else { i128::MAX };
            let head = |(row, head): (usize, Option<i128>)| match &open_ends {
                Some(ends) if ends.value(row) => Some(outermost),
                _ => head.or(meets_open_ends.then_some(!outermost)),
            };
            values.heads = values.heads.iter().enumerate().map(head).collect::<Decimal128Array>();
        }
        Ok(values)
    }
}

impl Expr {
    /// Whether this term only limits how far apart the values of an as-of join may be. `later` is the side whose
    /// value is the greater. The nearest candidate then passes the term if any does.
    pub fn is_tolerance(&self, as_of: &Sides<Expr>, later: Side) -> bool {
        let own = Side::BOTH.map(|side| as_of[side].columns()).concat();
        let is_upper_limit =
            Inequality::of_comparison(self).iter().any(|inequality| inequality.lesser == later);
        is_upper_limit
            && self.columns().iter().all(|column| column.side == Side::Left || own.contains(column))
    }
}

/// Puts the two first that make the likeliest range, and drops any beyond the most that a key holds.
pub(crate) fn best_first(mut all: Vec<Inequality>) -> Vec<Inequality> {
    let columns: Vec<_> =
        all.iter().map(|own| Sides::from_fn(|side| own.values[side].first_column())).collect();
    let pairs = (0..all.len()).flat_map(|a| (a + 1..columns.len()).map(move |b| (a, b)));
    // Bounds from both directions on one column make an interval.
    let best = pairs.min_by_key(|&(a, b)| {
        let is_interval = Side::BOTH.into_iter().any(|side| columns[a][side] == columns[b][side]);
        (all[a].lesser == all[b].lesser, !is_interval)
    });
    if let Some((a, b)) = best {
        all.swap(0, a);
        all.swap(1, b);
    }
    all.truncate(MOST_INEQUALITIES);
    all
}

/// For a `coalesce` that reads both rows: its first choice, and the value where that choice is not null.
fn first_choice(value: &Expr) -> Option<(&Expr, Expr)> {
    match &value.node {
        Node::Call(Function::Canonical, inner) => {
            let (first, chosen) = first_choice(&inner[0])?;
            Some((first, Expr::call(Function::Canonical, vec![chosen], value.ty.clone())))
        }
        Node::Call(Function::Coalesce, choices) if value.only_side().is_none() => {
            choices[0].only_side().map(|_| (&choices[0], choices[0].clone()))
        }
        _ => None,
    }
}
