//! What the samples of an expression's columns tell of its values.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use spilljoin_types::parse::{Spelling, time};
use spilljoin_types::schema::{Digits, Kinds, TextSample};

use crate::number::Number;
use crate::tree::{Arithmetic, Expr, Function, Node};
use crate::types::Type;

impl Expr {
    /// The arguments among which a `case` or a `coalesce` chooses, by their positions. No other call has any.
    pub(crate) fn choices(&self) -> Vec<usize> {
        let count = self.arguments().len();
        match &self.node {
            Node::Call(Function::Coalesce, _) => (0..count).collect(),
            Node::Call(Function::Case, _) => (0..count).filter(|at| at % 2 == 1 || at + 1 == count).collect(),
            _ => Vec::new(),
        }
    }

    fn chosen(&self) -> impl Iterator<Item = &Expr> {
        self.choices().into_iter().map(|at| &self.arguments()[at])
    }

    /// The text of a constant, unless it is null or of another type.
    pub(crate) fn literal(&self) -> Option<&str> {
        self.constant()?.as_string_view_opt()?.iter().next()?
    }

    /// What is known of its text. Most functions leave only the spelling of their column known.
    pub(crate) fn sample(&self) -> TextSample {
        let mut all = TextSample::default();
        match &self.node {
            Node::Column(_) => {}
            Node::Constant(_) => self.literal().into_iter().for_each(|text| all.see(text)),
            Node::Call(Function::Load(facts), _) => all = facts.sample,
            Node::Call(Function::Kernel(kernel), from) if kernel.keeps_sample => all = from[0].sample(),
            Node::Call(Function::JsonText | Function::JsonNumberText(_) | Function::Cast(_), from) => {
                all = from[0].sample()
            }
            Node::Call(Function::Case | Function::Coalesce, _) => {
                self.chosen()
                    .filter(|value| value.constant().is_none())
                    .for_each(|value| all.merge(&value.sample()));
            }
            Node::Call(_, arguments) => {
                let first = arguments.iter().find(|argument| argument.constant().is_none());
                all = first.map_or(all, |first| first.sample().without_values());
            }
        }
        all
    }

    /// How its text spells numbers and dates.
    pub(crate) fn spelling(&self) -> Spelling {
        if self.constant().is_some() { Spelling::SQL } else { self.sample().spelling() }
    }

    /// The kinds that its text has, unless nothing tells.
    pub(crate) fn kinds(&self) -> Option<Kinds> {
        match &self.node {
            Node::Constant(_) => {
                let is_infinite = time::local(self.literal()?, None).is_ok();
                self.sample().kinds().or(Some(if is_infinite { Kinds::ALL } else { Kinds::TEXT }))
            }
            _ if self.ty != Type::Untyped => Some(Kinds::TEXT),
            Node::Call(Function::Case | Function::Coalesce, _) => {
                self.chosen().filter_map(Expr::kinds).reduce(|all, more| all & more)
            }
            _ => self.sample().kinds(),
        }
    }

    /// How large and how fine its numbers are, unless nothing tells.
    pub(crate) fn digits(&self) -> Option<Digits> {
        let of_all = |values: &mut dyn Iterator<Item = &Expr>| {
            values.map(Expr::digits).try_fold(Digits::default(), |all, more| Some(all.max(more?)))
        };
        match (&self.node, &self.ty) {
            (Node::Constant(value), _) if value.is_null(0) => Some(Digits::default()),
            (Node::Constant(value), Type::Number) => {
                let (digits, exponent) = Number(value.as_primitive::<Decimal128Type>().value(0)).parts()?;
                Some(Digits::of(digits as f64, exponent))
            }
            (Node::Constant(value), Type::Integer { .. }) => {
                Some(Digits::of(value.as_primitive::<Int64Type>().value(0) as f64, 0))
            }
            (_, Type::Integer { most, .. }) => Some(Digits { whole_bits: most.ilog2() as u16 + 1, scale: 0 }),
            (_, Type::Decimal { scale: 0 }) => Some(Digits { whole_bits: 64, scale: 0 }),
            (_, &Type::Decimal { scale }) => Some(Digits { whole_bits: 0, scale: scale.into() }),
            (_, Type::Text | Type::Untyped) => self.sample().digits(),
            (Node::Call(Function::Case | Function::Coalesce, _), _) => of_all(&mut self.chosen()),
            (Node::Call(Function::Arithmetic(Arithmetic::Multiply), factors), _) => {
                let (a, b) = (factors[0].digits()?, factors[1].digits()?);
                let whole_bits = a.whole_bits.saturating_add(b.whole_bits);
                Some(Digits { whole_bits, scale: a.scale.saturating_add(b.scale) })
            }
            (Node::Call(Function::Arithmetic(_), terms), _) => of_all(&mut terms.iter())
                .map(|all| Digits { whole_bits: all.whole_bits.saturating_add(1), ..all }),
            (Node::Call(Function::Kernel(kernel), value), _) if let Some(most) = kernel.most_decimals => {
                value[0].digits().map(|all| Digits { scale: all.scale.min(most), ..all })
            }
            (Node::Call(_, arguments), _) => of_all(&mut arguments.iter()),
            (Node::Column(_) | Node::Constant(_), _) => None,
        }
    }
}
