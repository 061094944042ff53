//! Applies the flags for keys to a query. A key is a term that equates the values of different tables.

use spilljoin_expr::{Expr, Mistake};
use spilljoin_types::KeyForm;
use sqlparser::tokenizer::Location;

use super::Binder;
use crate::relation::Term;

impl Binder<'_> {
    /// The terms of a condition, in which each key compares as the flags say.
    pub(super) fn terms_of(&self, condition: Expr, text: &str) -> Result<Vec<Term>, Mistake> {
        let keyed = |term: Term| Ok(Term { test: self.keyed(term.test)?, ..term });
        Term::all_of(condition, text, &self.slots).into_iter().map(keyed).collect()
    }

    /// One term, which compares as the flags say if it is a key. Its meaning thus never depends on the join that tests it.
    pub(super) fn keyed(&self, term: Expr) -> Result<Expr, Mistake> {
        let relations = term.equated().map(|values| values.map(|value| self.slots.relations_of(value)));
        // A column of a blank table is a null, which is of no table.
        let is_blank = self.tables.iter().any(|table| table.is_blank);
        if !relations.is_some_and(|[a, b]| !a.overlaps(b) && (!a.is_empty() && !b.is_empty() || is_blank)) {
            return Ok(term);
        }
        let number = self.key_count.replace(self.key_count.get() + 1);
        let keyed = term.as_key(self.keys.form(), self.keys.type_of(number));
        keyed.map_err(|problem| self.sql.misfit(Location::empty(), problem))
    }

    /// Refuses flags that do not fit the query's keys.
    pub(super) fn check_key_flags(&self) -> Result<(), Mistake> {
        let (keys, types) = (self.key_count.get(), self.keys.types.len());
        let problem = if keys == 0 && (types > 0 || self.keys.form() != KeyForm::EXACT) {
            "--key-type, --ignore-case, --trim and --normalize are for the keys of joins, and it has none"
                .into()
        } else if types > 1 && types != keys {
            format!("--key-type has {types} values for its {keys} key(s); give one, or one for each key")
        } else {
            return Ok(());
        };
        Err(self.sql.mistake(Location::empty(), problem))
    }
}
