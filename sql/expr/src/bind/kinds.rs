//! Reads text as the kind of its column, wherever it is ordered or computed with.

use spilljoin_types::parse::Spelling;
use spilljoin_types::parse::number::Marks;
use spilljoin_types::schema::{Kind, Kinds};

use super::Bound;
use super::coerce::{call, cast_for};
use crate::error::Problem;
use crate::tree::{Cast, CastReason, Expr, Function, Size};
use crate::types::Type;

/// The kinds that some columns share, unless none has a sample. A column of plain text takes the kind that it faces.
pub(crate) fn shared_kinds(columns: impl Iterator<Item = Option<Kinds>>) -> Result<Option<Kinds>, Problem> {
    columns.flatten().try_fold(None, |all: Option<Kinds>, own| {
        match (all.and_then(Kinds::first), own.first()) {
            (Some(earlier), Some(kind)) => match all.map(|all| all & own) {
                Some(Kinds::TEXT) => {
                    Err(format!("it compares {} with {}; cast one of them", earlier.plural(), kind.plural())
                        .into())
                }
                both => Ok(both),
            },
            (Some(_), None) => Ok(all),
            (None, _) => Ok(Some(own)),
        }
    })
}

/// The kind in which some texts are ordered, unless they are ordered as text.
pub(super) fn ordering_kind(values: &[Expr]) -> Result<Option<Kind>, Problem> {
    let (literals, columns): (Vec<_>, Vec<_>) = values.iter().partition(|value| value.constant().is_some());
    if columns.is_empty() || columns.iter().any(|column| column.ty != Type::Untyped) {
        return Ok(None);
    }
    let kinds = shared_kinds(columns.into_iter().map(Expr::kinds))?.unwrap_or(Kinds::ALL);
    Ok(literals.into_iter().filter_map(Expr::kinds).fold(kinds, |all, literal| all & literal).first())
}

/// The kind in which a column is tested for equality with some literals. That is only for dates and times that the
/// column spells otherwise than the literals do, since text could never be equal there.
pub(super) fn equality_kind(values: &[Expr]) -> Option<Kind> {
    let (literals, columns): (Vec<_>, Vec<_>) = values.iter().partition(|value| value.constant().is_some());
    let [column] = columns[..] else { return None };
    let sample = column.sample();
    let kinds =
        literals.iter().filter_map(|literal| literal.kinds()).fold(column.kinds()?, |all, own| all & own);
    let is_alike = |literal: &&Expr| literal.literal().is_none() || sample.has_layout_of(&literal.sample());
    kinds.first().filter(|&kind| kind != Kind::Number && !literals.iter().all(is_alike))
}

/// Reads some texts as one kind. A literal may be spelled as the first column is.
pub(super) fn read_as(values: Vec<Expr>, kind: Kind) -> Result<(Vec<Expr>, Type), Problem> {
    let ty = Type::of_kind(kind);
    let column = values.iter().find(|value| value.constant().is_none()).map_or(Spelling::SQL, Expr::spelling);
    let has_point = matches!(column.marks, Marks::Usual | Marks::Named(b'.') | Marks::Sampled(b'.'));
    let spelling = Spelling { marks: if has_point { Marks::Usual } else { Marks::Doubtful }, ..column };
    let read = |value: Expr| match value.constant() {
        Some(_) => {
            let cast = Cast { reason: CastReason::Implicit, size: Size::Any, spelling };
            call(Function::Cast(cast), vec![value], ty.clone())
        }
        None => cast_for(CastReason::Kind, value, &ty, Size::Any),
    };
    Ok((values.into_iter().map(read).collect::<Result<_, _>>()?, ty))
}

/// Reads a column of dates or times as those. Any other value stays as it is.
pub(super) fn read_if_temporal(value: Expr) -> Bound {
    let kind = value.kinds().filter(|_| value.ty == Type::Untyped).and_then(Kinds::first);
    match kind.filter(|&kind| kind != Kind::Number) {
        Some(kind) => cast_for(CastReason::Kind, value, &Type::of_kind(kind), Size::Any),
        None => Ok(value),
    }
}
