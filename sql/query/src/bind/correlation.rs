//! Binds a subquery that names columns of an outer select, so that one run of it serves all outer rows.
//!
//! The cheap way *lifts* the terms of its `where` that name outer columns into the join with the outer rows. If the
//! subquery groups, ranks or limits its rows, only equalities can be lifted, and their inner values become further keys.
//!
//! Any other subquery is bound again, with a *domain*: the distinct values of the outer columns, as one more table.
//! It then names only its own columns, and the domain's are those further keys. If its `from` names outer columns too,
//! the domain comes in with the first table, and each later table that has a domain of its own is joined on that.

use super::from::Tables;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use spilljoin_expr::{Expr, Mistake, Projected};
use spilljoin_frames::JoinKind;

use super::calls::Call;
use super::groups::Regrouping;
use super::scope::{NamedSlot, Scope};
use super::select::Rows;
use super::{Binder, Selected};
use crate::limit::Limit;
use crate::operations::{Aggregate, GroupKey};
use crate::relation::{Matching, Relation, Term};
use crate::slots::Slot;
use crate::syntax::Query;

/// Which terms the join with the outer rows can take over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lifts {
    Nothing,
    /// Equalities.
    Keys,
    /// Equalities, for a join that gives nulls to an outer row without a partner.
    KeysOfValue,
    /// Any, as a semi or an anti join can.
    AnyTerm {
        only_asks_for_a_row: bool,
    },
}

impl Lifts {
    /// Whether a limit can change the answer.
    pub fn heeds(self, limit: Limit) -> bool {
        self != Lifts::AnyTerm { only_asks_for_a_row: true } || !limit.positions().contains(&0)
    }
}

/// Which of a subquery's rows belong to an outer row.
#[derive(Clone, Default)]
pub(super) struct Correlation {
    pub links: Vec<Link>,
    /// Lifted terms that are no links.
    pub terms: Vec<Term>,
}

/// A value of a subquery's rows that must equal one of the outer row.
#[derive(Clone)]
pub(super) struct Link {
    pub inner: Projected,
    outer: Expr,
    matches_nulls: bool,
    pub text: String,
}

/// A select around the subquery that is being bound.
pub(super) struct Level {
    pub scope: Scope,
    /// Its slots that the subquery has named.
    named: RefCell<BTreeSet<Slot>>,
    /// Whether the terms that are being bound may be lifted.
    is_lifting: Cell<bool>,
    /// Whether the subquery has named a slot anywhere else.
    needs_domain: Cell<bool>,
    /// How often it has named a slot, and whether it has done so in a `from`.
    uses: Cell<usize>,
    is_named_in_from: Cell<bool>,
    domain: Option<Domain>,
}

#[derive(Clone)]
struct Domain {
    /// The shared result that has the outer rows, and its slots.
    result: usize,
    outer: Vec<Slot>,
    /// What stands for each of those in the select that is being bound.
    copies: Vec<Slot>,
    is_named_in_from: bool,
}

impl Binder<'_> {
    /// Binds a subquery in a clause that has these rows.
    pub(super) fn subquery(
        &mut self,
        rows: &mut Rows,
        query: &Query,
        lifts: Lifts,
    ) -> Result<Selected, Mistake> {
        let before = (self.slots.mark(), self.shared.len(), self.shared_queries.len(), self.key_count.get());
        let (selected, level) = self.inside(rows, None, query, lifts);
        if selected.is_ok() && !level.needs_domain.get() {
            return selected;
        }
        self.slots.roll_back(before.0);
        self.shared.truncate(before.1);
        self.shared_queries.truncate(before.2);
        self.key_count.set(before.3);
        selected?;
        let outer = level.named.take().into_iter().collect();
        let domain = Domain {
            result: self.share(&mut rows.relation),
            outer,
            copies: Vec::new(),
            is_named_in_from: level.is_named_in_from.get(),
        };
        self.inside(rows, Some(domain), query, Lifts::Nothing).0
    }

    fn inside(
        &mut self,
        rows: &Rows,
        domain: Option<Domain>,
        query: &Query,
        lifts: Lifts,
    ) -> (Result<Selected, Mistake>, Level) {
        let mut scope = rows.scope.clone();
        if let Some(regrouping) = &rows.regrouping {
            let grouped = |own: NamedSlot| {
                Some(NamedSlot { slot: regrouping.slot_of(&Projected::Column(own.slot))?, ..own })
            };
            scope.ungrouped = scope
                .columns
                .iter()
                .filter(|&own| grouped(own.clone()).is_none())
                .map(|own| own.name.clone())
                .collect();
            scope.columns = scope.columns.into_iter().filter_map(grouped).collect();
        }
        let outer_levels = self.levels.len();
        self.levels.push(Level {
            scope,
            named: RefCell::default(),
            is_lifting: false.into(),
            needs_domain: false.into(),
            uses: 0.into(),
            is_named_in_from: false.into(),
            domain,
        });
        let selected = self.query(query, lifts);
        (selected, self.levels.remove(outer_levels))
    }

    /// What stands for a slot of the select that is so many levels further out.
    pub(super) fn slot_from_outside(&self, slot: Slot, distance: usize) -> Slot {
        self.levels[self.levels.len() - distance..].iter().fold(slot, |slot, level| {
            level.named.borrow_mut().insert(slot);
            level.uses.update(|uses| uses + 1);
            level.needs_domain.set(level.needs_domain.get() || !level.is_lifting.get());
            let copy = level
                .domain
                .as_ref()
                .and_then(|domain| domain.copies.get(domain.outer.binary_search(&slot).ok()?));
            copy.copied().unwrap_or(slot)
        })
    }

    pub(super) fn set_lifting(&self, is_lifting: bool) {
        self.levels.last().into_iter().for_each(|level| level.is_lifting.set(is_lifting));
    }

    /// Moves the terms that name outer columns to the correlation, and gives the others.
    pub(super) fn lift(&self, rows: &mut Rows, terms: Vec<Term>, lifts: Lifts) -> Vec<Term> {
        let Some(level) = self.levels.last() else { return terms };
        let own = rows.relation.relations(&self.slots);
        let (kept, lifted): (Vec<_>, Vec<_>) = terms.into_iter().partition(|term| term.is_within(own));
        for term in lifted {
            let is_key = |[outer, inner]: &[&Expr; 2]| {
                !self.slots.relations_of(outer).overlaps(own)
                    && self.slots.relations_of(inner).is_part_of(own)
            };
            match term.test.equated().and_then(|[a, b]| [[a, b], [b, a]].into_iter().find(is_key)) {
                // The subquery will be bound again.
                _ if lifts == Lifts::Nothing => level.needs_domain.set(true),
                _ if matches!(lifts, Lifts::AnyTerm { .. }) => rows.correlation.terms.push(term),
                Some([outer, inner]) => rows.correlation.links.push(Link {
                    inner: self.slots.projected(inner.clone()),
                    outer: outer.clone(),
                    matches_nulls: term.test.equality().is_some_and(|equality| equality.nulls_equal),
                    text: term.text.clone(),
                }),
                None => level.needs_domain.set(true),
            }
        }
        kept
    }

    /// A new reading of the subquery's domain, if it has one, with the links to the outer rows.
    fn read_domain(&mut self) -> Result<Option<(Relation, Vec<Link>)>, String> {
        let Some(Domain { result, outer, .. }) = self.levels.last().and_then(|level| level.domain.clone())
        else {
            return Ok(None);
        };
        let (reading, copies) = self.read_again(result, &outer);
        let distinct = Aggregate::by(
            copies.iter().map(|&slot| GroupKey::of_slot(slot, &self.slots)).collect(),
            Vec::new(),
        );
        let link = |(&slot, &copy): (&Slot, &Slot)| {
            let text = format!("the same {}", self.slots[slot].label);
            Ok(Link {
                inner: Projected::Column(copy),
                outer: self.slots.value(slot)?,
                matches_nulls: true,
                text,
            })
        };
        let links: Vec<_> = outer.iter().zip(&copies).map(link).collect::<Result<_, String>>()?;
        self.use_domain_of(&links);
        Ok(Some((Relation::apply(vec![reading], self.slots.new_relation(), distinct), links)))
    }

    /// Has outer columns stand for the domain that some tables have.
    fn use_domain_of(&mut self, links: &[Link]) {
        if let Some(domain) = self.levels.last_mut().and_then(|level| level.domain.as_mut()) {
            domain.copies = links.iter().flat_map(|link| link.inner.columns()).collect();
        }
    }

    /// Adds the subquery's domain to some tables, unless they have it. Outer columns then stand for theirs.
    pub(super) fn with_domain(&mut self, mut tables: Tables) -> Result<Tables, String> {
        if !tables.links.is_empty() {
            self.use_domain_of(&tables.links);
        } else if let Some((domain, links)) = self.read_domain()? {
            tables.relation.change(|own| Relation::cross(own, domain));
            tables.links = links;
        }
        Ok(tables)
    }

    /// The terms that make the domains of a join's two sides the same.
    pub(super) fn same_domain(&self, left: &[Link], right: &[Link]) -> Result<Vec<Term>, String> {
        let link = |(left, right): (&Link, &Link)| {
            Ok(Link { outer: self.slots.expression(&left.inner)?, ..right.clone() })
        };
        self.join_terms(&Correlation {
            links: left.iter().zip(right).map(link).collect::<Result<_, String>>()?,
            terms: Vec::new(),
        })
    }

    /// Binds the tables of a `from`. They get the domain only if they name outer columns.
    pub(super) fn in_from<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let Some(level) = self.levels.last() else { return bind(self) };
        if level.domain.as_ref().is_some_and(|domain| !domain.is_named_in_from) {
            return self.without_outer_selects(bind);
        }
        let uses = level.uses.get();
        let bound = bind(self);
        self.levels
            .last()
            .into_iter()
            .filter(|level| level.uses.get() > uses)
            .for_each(|level| level.is_named_in_from.set(true));
        bound
    }

    pub(super) fn without_outer_selects<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let levels = std::mem::take(&mut self.levels);
        let bound = bind(self);
        self.levels = levels;
        bound
    }

    /// Gives a row to each value of the domain that has no group, as an aggregate without keys has one for no rows.
    pub(super) fn keep_all_of_domain(&mut self, rows: &mut Rows) -> Result<(), String> {
        let Some((domain, links)) = self.read_domain()? else { return Ok(()) };
        for (own, new) in rows.correlation.links.iter_mut().zip(&links) {
            own.outer = self.slots.expression(&new.inner)?;
        }
        let matching = Matching {
            kind: JoinKind::Left,
            terms: self.join_terms(&rows.correlation)?,
            ..Matching::default()
        };
        rows.relation.change(|groups| Relation::join(domain, groups, matching));
        rows.correlation.links = links;
        Ok(())
    }

    pub(super) fn regroup_links(
        &self,
        correlation: &mut Correlation,
        regrouping: &Regrouping,
    ) -> Result<(), String> {
        correlation.links.iter_mut().try_for_each(|link| {
            link.inner = regrouping.apply(link.inner.clone(), &self.slots)?;
            Ok(())
        })
    }

    /// The condition of the join between the outer rows and a subquery's.
    pub(super) fn join_terms(&self, correlation: &Correlation) -> Result<Vec<Term>, String> {
        let term = |link: &Link| {
            let compare = if link.matches_nulls { Expr::not_distinct } else { Expr::equal };
            Ok(Term::new(
                compare(link.outer.clone(), self.slots.expression(&link.inner)?)?,
                link.text.clone(),
                &self.slots,
            ))
        };
        correlation.links.iter().map(term).chain(correlation.terms.iter().cloned().map(Ok)).collect()
    }

    /// In SQL, an aggregate of only outer columns is one of the outer select.
    pub(super) fn check_own_aggregate(&self, call: &Call) -> Result<(), String> {
        let read: Vec<_> = call.arguments.iter().flat_map(Projected::columns).collect();
        if !read.is_empty() && read.iter().all(|&slot| self.is_outer(slot)) {
            return Err(
                "an aggregate of only the outer select's columns is not supported in a subquery".into()
            );
        }
        Ok(())
    }

    /// Whether a slot is one of an outer select.
    pub(super) fn is_outer(&self, slot: Slot) -> bool {
        self.levels.last().is_some_and(|level| level.named.borrow().contains(&slot))
    }
}
