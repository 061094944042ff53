//! The type of a column whose values come from several selects, or from the rows of `values`.

use spilljoin_types::parse::Spelling;
use spilljoin_types::parse::number::Marks;
use spilljoin_types::schema::Kinds;
use spilljoin_types::schema::{Column, ColumnType, Kind, TypeCandidates, merge_fields};

use super::coerce::{cast, scalar, unify_choices};
use crate::projected::Projected;
use crate::tree::Expr;
use crate::types::Type;

/// What a column of several branches' values is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Uniting {
    /// Its values are only passed on, as in `union all`.
    Passing,
    /// They are compared with each other, as in `intersect`.
    Comparing,
    /// They are the constants of `values`.
    Listing,
}

impl Uniting {
    /// Whether the text among some values is read as the type of the others. If not, they all become text.
    fn reads_text(self, values: &[Expr]) -> bool {
        let (texts, typed): (Vec<_>, Vec<_>) =
            values.iter().filter(|value| value.ty != Type::Null).partition(|value| value.ty.is_text());
        let is_read_as = |text: &Expr, value: &Expr| match text
            .kinds()
            .and_then(Kinds::first)
            .filter(|_| text.ty == Type::Untyped)
        {
            // Text with a decimal comma could not hold a number with a point beside its own.
            Some(Kind::Number) => {
                value.ty.is_numeric()
                    && (self == Uniting::Comparing || !is_spelled_alike(value, text.spelling()))
            }
            Some(kind) => self == Uniting::Comparing && value.ty == Type::of_kind(kind),
            None => self == Uniting::Listing,
        };
        !typed.is_empty() && texts.iter().all(|text| typed.iter().all(|value| is_read_as(text, value)))
    }
}

/// Whether a number's own text means the same in a column with this spelling.
fn is_spelled_alike(number: &Expr, spelling: Spelling) -> bool {
    matches!(number.ty, Type::Integer { .. })
        || matches!(spelling.marks, Marks::Usual | Marks::Named(b'.') | Marks::Sampled(b'.'))
}

impl Projected {
    /// Brings the values of several branches to one column. Each branch comes as it is selected, as an expression,
    /// and with the column that it would have alone. Arrays may still need converting to the column's wider type.
    pub fn unite(
        branches: Vec<(Projected, Expr, Column)>,
        usage: Uniting,
    ) -> Result<(Vec<Projected>, Column), String> {
        let mut columns =
            branches.iter().filter(|(_, value, _)| value.ty != Type::Null).map(|(.., column)| column);
        let first = columns.next().unwrap_or(&branches[0].2).clone();
        if let Some(column) = columns.try_fold(first, merged) {
            return Ok((branches.into_iter().map(|(own, ..)| own).collect(), column));
        }
        let values =
            branches.iter().map(|(_, value, _)| scalar(value.clone())).collect::<Result<Vec<_>, _>>();
        let values = values.map_err(|problem| problem.what)?;
        let name = branches[0].2.name.clone();
        if !usage.reads_text(&values) && values.iter().any(|value| value.ty.is_text()) {
            return as_text(values, name);
        }
        let (values, _) = unify_choices(values).map_err(|problem| problem.what)?;
        let mut columns = values.iter().map(|value| value.result_column(name.clone()));
        let first = columns.next().unwrap_or(Expr::null().result_column(name.clone()));
        let column = columns
            .try_fold(first, |all, column| merged(all, &column))
            .ok_or("its values have no common type; cast them")?;
        Ok((values.into_iter().map(Projected::Computed).collect(), column))
    }
}

/// The column that holds the values of both unchanged, if there is one.
fn merged(mut all: Column, more: &Column) -> Option<Column> {
    let (own_field, other_field) = (all.field(), more.field());
    match (&mut all.values, &more.values) {
        (ColumnType::Text(own), ColumnType::Text(other)) => own.merge(*other),
        (ColumnType::Json(own), ColumnType::Json(other)) if own.json_type() == other.json_type() => {
            own.merge(*other)
        }
        (ColumnType::Typed(own), ColumnType::Typed(_))
            if Type::of(&own_field).is_text() == Type::of(&other_field).is_text() =>
        {
            *own = merge_fields(&own_field, &other_field).ok()?;
        }
        _ => return None,
    }
    all.sample.merge(&more.sample);
    Some(all)
}

/// Text holds any value, and keeps the spelling of those that are text already. The result has the kind of the columns
/// without a type, if the other values have that kind too.
fn as_text(values: Vec<Expr>, name: String) -> Result<(Vec<Projected>, Column), String> {
    let mut column = Column::new(name, ColumnType::Text(TypeCandidates::TEXT));
    let is_sampled =
        |value: &&Expr| value.ty == Type::Untyped || value.ty == Type::Text && value.literal().is_some();
    values.iter().filter(is_sampled).for_each(|value| column.sample.merge(&value.sample()));
    let kind = column.sample.kinds().and_then(|kinds| kinds.first());
    let spelling = column.sample.spelling();
    let has_kind = |value: &Expr| match kind {
        _ if is_sampled(&value) || value.ty == Type::Null => true,
        Some(Kind::Number) => value.ty.is_numeric() && is_spelled_alike(value, spelling),
        Some(kind) => value.ty == Type::of_kind(kind),
        None => false,
    };
    let keeps_kind = values.iter().any(|value| value.ty == Type::Untyped) && values.iter().all(has_kind);
    let texts = values.into_iter().map(|value| cast(value, &Type::Text)).collect::<Result<Vec<_>, _>>();
    let texts = texts.map_err(|problem| problem.what)?;
    let column = if keeps_kind { column } else { texts[0].result_column(column.name) };
    Ok((texts.into_iter().map(Projected::Computed).collect(), column))
}
