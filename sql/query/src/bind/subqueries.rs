//! Turns `exists` and `in` into semi joins, and their negations into anti joins.

use spilljoin_expr::{Expr, Mistake};
use spilljoin_frames::JoinKind;
use spilljoin_types::KeyForm;
use sqlparser::ast;

use super::{Binder, Selection, Tables};
use crate::relation::{Computation, Matching, Relation, Term};
use crate::relation_set::RelationSet;
use crate::syntax::Select;

/// One value that `in` looks for, and the subquery's column in which it looks.
struct Sought {
    operand: Expr,
    column: Expr,
    text: String,
}

impl Binder<'_> {
    /// Keeps the rows for which a subquery has a row, or else those for which it has none.
    pub(super) fn tested_by(
        &mut self,
        outer: Tables,
        is_negated: bool,
        operands: &[ast::Expr],
        select: &Select,
    ) -> Result<Tables, Mistake> {
        let (Tables { mut relation, scope }, mut terms) = self.filtered(select, Some(&outer.scope))?;
        let misfit = |problem: String| self.sql.misfit(select.at, problem);
        let items = self.items(select, &scope, Some(&outer.scope))?;
        if !operands.is_empty() && items.len() != operands.len() {
            return Err(misfit(format!(
                "IN has {} value(s), but its subquery has {} column(s)",
                operands.len(),
                items.len()
            )));
        }
        let mut sought = Vec::new();
        for (operand, (name, selection)) in operands.iter().zip(items) {
            let (column, label) = match selection {
                Selection::Slot(slot) => {
                    (self.slots.value(slot).map_err(misfit)?, self.slots[slot].label.clone())
                }
                Selection::Computed(value) => (value, name),
            };
            let text = format!("{operand} = {label}");
            sought.push(Sought {
                operand: self.sql.bind_value(operand, &self.sight(&outer.scope, None))?,
                column,
                text,
            });
        }
        // Whether a subquery has a row does not depend on a limit above zero.
        let limit = select.limit.filter(|&limit| limit == 0 || !operands.is_empty());
        if limit.is_some_and(|limit| limit > 0) && !terms.is_empty() {
            return Err(misfit(
                "LIMIT is not supported in a subquery that names a column of the outer select".into(),
            ));
        }
        let is_plain = terms.is_empty() && self.is_one_key(&sought, relation.relations(&self.slots));
        let mut not_in = None;
        for Sought { operand, column, text } in sought {
            let equal = self.keyed(Expr::equal(operand.clone(), column.clone()).map_err(misfit)?)?;
            // The flags for keys may make a value null.
            let is_keyed = self.keys.form() != KeyForm::EXACT;
            let compared = equal.equated().filter(|_| is_keyed).map(|values| values.map(Expr::clone));
            let [operand, column] = compared.unwrap_or([operand, column]);
            let is_null = |value: Expr| value.tested_for_null(true).map_err(misfit);
            if is_negated && !is_plain {
                // `not in` is not true of a row that any of the subquery's might equal.
                let might_equal = Expr::any(vec![equal, is_null(operand)?, is_null(column)?]);
                let text = format!("({text}) IS NOT FALSE");
                terms.extend(might_equal.into_iter().flat_map(|test| Term::all_of(test, &text, &self.slots)));
            } else {
                not_in = is_negated.then(|| operand.tested_for_null(false).map_err(misfit)).transpose()?;
                terms.extend(Term::all_of(equal, &text, &self.slots));
            }
        }
        if limit.is_some() {
            let computation = Computation { owner: self.slots.new_relation(), values: Vec::new(), limit };
            relation = Relation::Compute(relation.into(), computation);
        }
        let kind = if is_negated { JoinKind::Anti } else { JoinKind::Semi };
        let matching = Matching { kind, terms, as_of: None, not_in };
        Ok(Tables { relation: Relation::join(outer.relation, relation, matching), ..outer })
    }

    /// Whether `in` compares one value of the outer select with one of the subquery, whose relations these are.
    fn is_one_key(&self, sought: &[Sought], relations: RelationSet) -> bool {
        let [Sought { operand, column, .. }] = sought else { return false };
        let column = self.slots.relations_of(column);
        !self.slots.relations_of(operand).is_empty() && column.is_part_of(relations)
    }
}
