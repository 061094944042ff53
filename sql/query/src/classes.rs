//! Equivalence classes: the values that a chain of equalities makes equal.

use spilljoin_expr::{Equality, Expr};

use crate::relation::Term;
use crate::slots::{Slots, slots_of};

/// Values that are all equal in every row of a result.
#[derive(Clone)]
pub(crate) struct Class {
    pub values: Vec<Expr>,
    pub nulls_equal: bool,
    /// The equalities that it was made of.
    written: Vec<Term>,
}

#[derive(Clone, Default)]
pub(crate) struct Classes(pub Vec<Class>);

impl Classes {
    /// The position of a value's class.
    pub fn position(&self, value: &Expr, nulls_equal: bool) -> Option<usize> {
        self.0.iter().position(|class| class.nulls_equal == nulls_equal && class.values.contains(value))
    }

    /// Adds a term, if it is an equality. Tells whether it says anything that the classes did not.
    pub fn add(&mut self, term: &Term) -> bool {
        let Some(Equality { values, nulls_equal }) = term.test.equality() else { return true };
        let [first, second] = values.map(|value| {
            self.position(value, nulls_equal).unwrap_or_else(|| {
                self.0.push(Class { values: vec![value.clone()], nulls_equal, written: Vec::new() });
                self.0.len() - 1
            })
        });
        let kept = first.min(second);
        if first != second {
            let merged = self.0.remove(first.max(second));
            self.0[kept].values.extend(merged.values);
            self.0[kept].written.extend(merged.written);
        }
        self.0[kept].written.push(term.clone());
        // `x = x` says that `x` is not null.
        first != second || values[0] == values[1]
    }
}

impl Class {
    /// The term that makes two of its values equal, in the query's own words if the query has it.
    pub fn equating(&self, values: [&Expr; 2], slots: &Slots) -> Term {
        let is_it = |term: &&Term| {
            term.test
                .equality()
                .is_some_and(|own| own.values == values || own.values == [values[1], values[0]])
        };
        let written = self.written.iter().find(is_it).cloned();
        written.unwrap_or_else(|| equating(Equality { values, nulls_equal: self.nulls_equal }, slots))
    }
}

/// The term of an equality that the query only implies.
pub(crate) fn equating(equality: Equality, slots: &Slots) -> Term {
    let [first, second] = equality.values.map(|value| name_of(value, slots));
    let operator = if equality.nulls_equal { "IS NOT DISTINCT FROM" } else { "=" };
    Term::new(equality.term(), format!("{first} {operator} {second}"), slots)
}

/// The filters that are about one value of an equality, rewritten as filters on the other.
pub(crate) fn crossed<'a>(
    filters: impl IntoIterator<Item = &'a Term>,
    [from, to]: [&Expr; 2],
    slots: &Slots,
) -> Vec<Term> {
    let crossed = |filter: &Term| {
        let test = filter.test.filter_on(from, to)?;
        Some(Term::new(test, format!("({}) for {}", filter.text, name_of(to, slots)), slots))
    };
    filters.into_iter().filter_map(crossed).collect()
}

/// What a report calls a value. Only whole terms keep their SQL.
fn name_of(value: &Expr, slots: &Slots) -> String {
    let labels: Vec<_> = slots_of(value).map(|slot| slots[slot].label.as_str()).collect();
    if value.is_plain_column() { labels.concat() } else { format!("key({})", labels.join(", ")) }
}
