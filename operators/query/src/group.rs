//! Gathers the joins whose order is free into groups, and moves each term as far down as it may go.
//!
//! The members of a group are joined by inner joins, in any order. A left, semi, anti or as-of join decides each
//! left row by itself, so it may come before or after any inner join, once the columns that it reads are there. Its
//! right side is therefore a *dependent* of the group. A full join, a limit and a computed column allow no such
//! move, and are members with groups of their own inside.

use spilljoin_frames::{JoinKind, Side, Sides};

use crate::relation::{Computation, Matching, Relation, Term};
use crate::slots::{Makers, Slots};

#[derive(Default)]
pub(crate) struct Group {
    pub members: Vec<Member>,
    pub dependents: Vec<Dependent>,
    /// Those that need more than one member, or a dependent.
    pub terms: Vec<Term>,
}

pub(crate) struct Member {
    pub body: Body,
    pub makers: Makers,
    /// Only its rows that pass these take part.
    pub filters: Vec<Term>,
}

pub(crate) enum Body {
    Scan(usize),
    Compute(Group, Computation),
    FullJoin(Box<Sides<Group>>, Matching),
}

pub(crate) struct Dependent {
    pub group: Group,
    pub matching: Matching,
    /// Those that its left side must have.
    pub needs: Makers,
}

/// A group whose members have not been looked into.
struct Gathering<'a> {
    slots: &'a Slots,
    members: Vec<Relation>,
    dependents: Vec<(Relation, Matching)>,
    terms: Vec<Term>,
}

impl Group {
    /// The rows of a relation that pass some terms.
    pub fn new(relation: Relation, terms: Vec<Term>, slots: &Slots) -> Self {
        let mut gathering = Gathering { slots, members: Vec::new(), dependents: Vec::new(), terms };
        gathering.add(relation);
        let Gathering { members, dependents, mut terms, .. } = gathering;
        let member = |relation: Relation| {
            let makers = relation.makers(slots);
            let mut filters: Vec<_> = terms.extract_if(.., |term| term.is_within(makers)).collect();
            filters.extend(terms.iter().filter_map(|term| implied(term, makers, slots)));
            Member::new(relation, filters, slots)
        };
        let members = members.into_iter().map(member).collect();
        let dependents =
            dependents.into_iter().map(|(right, matching)| Dependent::new(right, matching, slots));
        Self { members, dependents: dependents.collect(), terms }
    }

    /// Calls `visit` for it and for every group inside it.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Group)) {
        visit(self);
        for member in &self.members {
            match &member.body {
                Body::Scan(_) => {}
                Body::Compute(group, _) => group.visit(visit),
                Body::FullJoin(groups, _) => {
                    Side::BOTH.into_iter().for_each(|side| groups[side].visit(visit))
                }
            }
        }
        self.dependents.iter().for_each(|dependent| dependent.group.visit(visit));
    }
}

/// What an `or` over several members says of one alone.
fn implied(term: &Term, makers: Makers, slots: &Slots) -> Option<Term> {
    let test = term.test.implied_for(&|column| slots[column.index].maker & makers != 0)?;
    Some(Term { makers: slots.makers_of(&test), test, text: format!("its part of ({})", term.text) })
}

impl Gathering<'_> {
    /// Every term so far is from above the relation, or from beside it.
    fn add(&mut self, relation: Relation) {
        match relation {
            Relation::Filter(input, terms) => self.add_filtered([*input], terms),
            Relation::Join(inputs, mut matching) => {
                matching.kind = self.simplified(&inputs, &matching);
                let Sides { left, right } = *inputs;
                match matching.kind {
                    JoinKind::Inner if matching.as_of.is_none() => {
                        self.add_filtered([left, right], matching.terms)
                    }
                    JoinKind::Full => self.members.push(Relation::join(left, right, matching)),
                    JoinKind::Right => {
                        self.add(right);
                        self.dependents.push((left, Matching { kind: JoinKind::Left, ..matching }));
                    }
                    _ => {
                        self.add(left);
                        self.dependents.push((right, matching));
                    }
                }
            }
            Relation::Scan(_) | Relation::Compute(..) => self.members.push(relation),
        }
    }

    /// An inner term comes before the outer ones, since it may guard them against values that they cannot read.
    fn add_filtered<const N: usize>(&mut self, relations: [Relation; N], terms: Vec<Term>) {
        self.terms.splice(..0, terms);
        relations.into_iter().for_each(|relation| self.add(relation));
    }

    /// An outer join need not pad a side with nulls if a term above would drop those rows again.
    fn simplified(&self, inputs: &Sides<Relation>, matching: &Matching) -> JoinKind {
        let is_padded = |side: Side| {
            let makers = inputs[side].makers(self.slots);
            let is_null = |column: spilljoin_expr::ColumnId| self.slots[column.index].maker & makers != 0;
            let pads = [JoinKind::Full, if side == Side::Right { JoinKind::Left } else { JoinKind::Right }];
            pads.contains(&matching.kind) && !self.terms.iter().any(|term| term.test.rejects_nulls(&is_null))
        };
        match (is_padded(Side::Left), is_padded(Side::Right)) {
            _ if !matching.kind.has_pairs() => matching.kind,
            (true, true) => JoinKind::Full,
            (true, false) => JoinKind::Right,
            (false, true) => JoinKind::Left,
            (false, false) => JoinKind::Inner,
        }
    }
}

impl Member {
    fn new(relation: Relation, mut filters: Vec<Term>, slots: &Slots) -> Self {
        let makers = relation.makers(slots);
        let body = match relation {
            Relation::Scan(scan) => Body::Scan(scan),
            Relation::Compute(input, computation) => {
                let may_sink =
                    |term: &mut Term| computation.limit.is_none() && term.makers & computation.maker == 0;
                let sunk = filters.extract_if(.., may_sink).collect();
                Body::Compute(Group::new(*input, sunk, slots), computation)
            }
            Relation::Join(inputs, matching) => {
                let Sides { left, right } = *inputs;
                let [left, right] = [left, right].map(|input| Group::new(input, Vec::new(), slots));
                Body::FullJoin(Box::new(Sides { left, right }), matching)
            }
            Relation::Filter(input, terms) => return Self::new(*input, [terms, filters].concat(), slots),
        };
        Self { body, makers, filters }
    }
}

impl Dependent {
    fn new(right: Relation, mut matching: Matching, slots: &Slots) -> Self {
        let makers = right.makers(slots);
        // A right row that fails a term of its own is nobody's partner, and is never returned alone.
        let own = matching.terms.extract_if(.., |term| term.is_within(makers)).collect();
        let needs = matching.expressions().fold(0, |needs, value| needs | slots.makers_of(value)) & !makers;
        Self { group: Group::new(right, own, slots), matching, needs }
    }
}
