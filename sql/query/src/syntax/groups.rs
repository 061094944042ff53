//! Reads a `group by`, and writes `rollup`, `cube` and `grouping sets` out as sets.

use spilljoin_expr::Mistake;
use sqlparser::ast::{Expr, GroupByExpr};
use sqlparser::tokenizer::Location;

use super::{Groups, Reader, arguments_of, name_of, tokens};

/// Each row is added to a group of every set, so their number multiplies the work.
const MAX_SETS: usize = 1024;

impl Reader<'_> {
    pub(super) fn groups(&self, group_by: GroupByExpr, after: Location) -> Result<Option<Groups>, Mistake> {
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &group_by;
        self.refuse_any(after, &[(!modifiers.is_empty(), "WITH after GROUP BY")])?;
        let GroupByExpr::Expressions(terms, _) = group_by else { return Ok(Some(Groups::All)) };
        let too_many = || {
            let problem = format!("it has more than {MAX_SETS} grouping sets, which is the limit");
            self.sql.mistake(tokens::find(self.tokens, after, "group"), problem)
        };
        let has_terms = !terms.is_empty();
        let mut values = Vec::new();
        let mut sets = vec![Vec::new()];
        for term in terms {
            let own = sets_of(term, &mut values)
                .filter(|own| own.len() * sets.len() <= MAX_SETS)
                .ok_or_else(too_many)?;
            sets =
                sets.iter().flat_map(|earlier| own.iter().map(|set| [&earlier[..], set].concat())).collect();
        }
        Ok(has_terms.then_some(Groups::Sets { values, sets }))
    }
}

/// The sets of one term of a `group by`, unless they are too many. It adds the term's values to `values`.
fn sets_of(term: Expr, values: &mut Vec<Expr>) -> Option<Vec<Vec<usize>>> {
    let mut add = |lists: Vec<Vec<Expr>>| -> Vec<Vec<usize>> {
        let positions = |list: Vec<Expr>| {
            let start = values.len();
            values.extend(list);
            (start..values.len()).collect()
        };
        lists.into_iter().map(positions).collect()
    };
    Some(match term {
        Expr::GroupingSets(lists) => {
            let sets = lists.into_iter().map(|list| sets_of(nested_term(list), values));
            sets.collect::<Option<Vec<_>>>()?.concat()
        }
        Expr::Rollup(lists) => {
            let parts = add(lists);
            (0..=parts.len()).rev().map(|length| parts[..length].concat()).collect()
        }
        Expr::Cube(lists) if lists.len() > MAX_SETS.ilog2() as usize => return None,
        Expr::Cube(lists) => {
            let parts = add(lists);
            let subset = |mask: usize| {
                (0..parts.len())
                    .filter(|part| mask >> part & 1 == 1)
                    .flat_map(|part| parts[part].clone())
                    .collect()
            };
            (0..1 << parts.len()).rev().map(subset).collect()
        }
        Expr::Tuple(list) => add(vec![list]),
        value => add(vec![vec![value]]),
    })
}

/// One of the `grouping sets` as a term of its own. The parser takes `rollup` and `cube` for functions there.
fn nested_term(list: Vec<Expr>) -> Expr {
    let [Expr::Function(call)] = &list[..] else { return Expr::Tuple(list) };
    let part =
        |value: &Expr| if let Expr::Tuple(values) = value { values.clone() } else { vec![value.clone()] };
    let parts = arguments_of(call).into_iter().flatten().map(part).collect();
    match name_of(call).as_str() {
        "rollup" => Expr::Rollup(parts),
        "cube" => Expr::Cube(parts),
        _ => Expr::Tuple(list),
    }
}
