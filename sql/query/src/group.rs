//! Gathers the joins whose order is free into groups, and moves each term as far down as it may go.
//!
//! The members of a group are joined by inner joins, in any order. A left, semi, anti or as-of join decides each
//! left row by itself, so it may come before or after any inner join, once the columns that it reads are there. Its
//! right side is therefore a *dependent* of the group. A full join, a limit, a computed column and an operation allow no such
//! move, and are members with groups of their own inside.
//!
//! The equalities between members become equivalence classes. So a query means the same to the planner, whichever
//! of the implied equalities it spells out.

use spilljoin_expr::Expr;
use spilljoin_frames::{JoinKind, Side, Sides};

use crate::classes::{Classes, crossed};
use crate::relation::{Application, Computation, Matching, Relation, SharedRead, Term};
use crate::relation_set::RelationSet;
use crate::slots::Slots;

#[derive(Default)]
pub(crate) struct Group {
    pub members: Vec<Member>,
    pub dependents: Vec<Dependent>,
    /// Each class has at most one value of each member.
    pub classes: Classes,
    /// The other terms that need more than one member, or a dependent.
    pub terms: Vec<Term>,
}

pub(crate) struct Member {
    pub body: Body,
    pub relations: RelationSet,
    /// Only its rows that pass these take part.
    pub filters: Vec<Term>,
}

pub(crate) enum Body {
    Scan(usize),
    Compute(Group, Computation),
    FullJoin(Box<Sides<Group>>, Matching),
    Apply(Vec<Group>, Application),
    Shared(SharedRead),
}

pub(crate) struct Dependent {
    pub group: Group,
    pub matching: Matching,
    /// The base relations of its group, and those that its left side must have.
    pub relations: RelationSet,
    pub needs: RelationSet,
}

/// The key that joins two members.
pub(crate) struct Edge<'a> {
    pub members: [usize; 2],
    /// For each part of the key: its class, and the two members' values.
    pub classes: Vec<usize>,
    pub key: Vec<[&'a Expr; 2]>,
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
        Self::of(gathering)
    }

    fn of(mut gathering: Gathering) -> Self {
        let slots = gathering.slots;
        if let Some(computation) = gathering.postpone_computation() {
            let group = Self::of(gathering);
            let relations = group.relations() | computation.owner;
            let member = Member { body: Body::Compute(group, computation), relations, filters: Vec::new() };
            return Self { members: vec![member], ..Self::default() };
        }
        let Gathering { members, dependents, mut terms, .. } = gathering;
        let sets: Vec<_> = members.iter().map(|member| member.relations(slots)).collect();
        let mut classes = take_classes(&mut terms, &sets, slots);
        let filters_of = |&set: &RelationSet| {
            let mut filters: Vec<_> = terms.extract_if(.., |term| term.is_within(set)).collect();
            filters.extend(terms.iter().filter_map(|term| implied(term, set, slots)));
            filters
        };
        let mut filters: Vec<_> = sets.iter().map(filters_of).collect();
        spread_filters(&mut classes, &mut filters, &sets, slots);
        let dependent = |(right, matching)| Dependent::new(right, matching, &classes, &filters, slots);
        let dependents = dependents.into_iter().map(dependent).collect();
        let members = members.into_iter().zip(filters).map(|(member, own)| Member::new(member, own, slots));
        Self { members: members.collect(), dependents, classes, terms }
    }

    pub fn relations(&self) -> RelationSet {
        let dependents = self.dependents.iter().map(|dependent| dependent.relations);
        self.members
            .iter()
            .map(|member| member.relations)
            .chain(dependents)
            .fold(RelationSet::EMPTY, |all, more| all | more)
    }

    /// Each member's value of a class, by the members' positions.
    pub fn values_of(&self, class: usize, slots: &Slots) -> Vec<Option<&Expr>> {
        let values = &self.classes.0[class].values;
        let owners: Vec<_> = values.iter().map(|value| slots.relations_of(value)).collect();
        let own =
            |member: &Member| Some(&values[owners.iter().position(|own| own.is_within(member.relations))?]);
        self.members.iter().map(own).collect()
    }

    /// Every two members that share a class.
    pub fn edges(&self, slots: &Slots) -> Vec<Edge<'_>> {
        let values: Vec<_> = (0..self.classes.0.len()).map(|class| self.values_of(class, slots)).collect();
        let edge = |members: [usize; 2]| {
            let part =
                |(class, values): (usize, &Vec<_>)| Some((class, [values[members[0]]?, values[members[1]]?]));
            let (classes, key): (Vec<_>, _) = values.iter().enumerate().filter_map(part).unzip();
            (!classes.is_empty()).then_some(Edge { members, classes, key })
        };
        let pairs = (0..self.members.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
        pairs.filter_map(edge).collect()
    }

    /// Calls `visit` for it and for every group inside it.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Group)) {
        visit(self);
        for member in &self.members {
            match &member.body {
                Body::Scan(_) | Body::Shared(_) => {}
                Body::Apply(groups, _) => groups.iter().for_each(|group| group.visit(visit)),
                Body::Compute(group, _) => group.visit(visit),
                Body::FullJoin(groups, _) => {
                    Side::BOTH.into_iter().for_each(|side| groups[side].visit(visit))
                }
            }
        }
        self.dependents.iter().for_each(|dependent| dependent.group.visit(visit));
    }
}

/// The position of the one member whose columns a value reads.
fn member_of(value: &Expr, members: &[RelationSet], slots: &Slots) -> Option<usize> {
    let own = slots.relations_of(value);
    members.iter().position(|&member| own.is_part_of(member))
}

/// Makes classes of the terms that equate a value of one member with a value of another.
fn take_classes(terms: &mut Vec<Term>, members: &[RelationSet], slots: &Slots) -> Classes {
    let joins_members = |term: &mut Term| {
        let ends = term.test.equality().map(|own| own.values.map(|value| member_of(value, members, slots)));
        matches!(ends, Some([Some(first), Some(second)]) if first != second)
    };
    let mut classes = Classes::default();
    terms.extract_if(.., joins_members).for_each(|term| _ = classes.add(&term));
    classes
}

/// Gives each member the filters that the classes imply for it. Where a class has two values of one member, a filter
/// makes those equal, and the class keeps the first.
fn spread_filters(classes: &mut Classes, filters: &mut [Vec<Term>], members: &[RelationSet], slots: &Slots) {
    let mut add = Vec::new();
    for class in &mut classes.0 {
        let own_filters = |value| member_of(value, members, slots).map_or(&[][..], |member| &filters[member]);
        let mut kept: Vec<Expr> = Vec::new();
        for value in &class.values {
            let member = member_of(value, members, slots);
            if let Some(first) = kept.iter().find(|first| member_of(first, members, slots) == member) {
                add.push((member, class.equating([first, value], slots)));
                continue;
            }
            kept.push(value.clone());
            for other in class.values.iter().filter(|&other| other != value) {
                add.extend(
                    crossed(own_filters(other), [other, value], slots).into_iter().map(|term| (member, term)),
                );
            }
        }
        class.values = kept;
    }
    for (member, term) in add {
        if let Some(member) = member.filter(|&member| filters[member].iter().all(|own| own.test != term.test))
        {
            filters[member].push(term);
        }
    }
}

/// The equalities among one side's values that follow from a join's terms, and from some that are `known` to hold.
fn implied_within(side: RelationSet, terms: &[Term], mut known: Classes, slots: &Slots) -> Vec<Term> {
    terms.iter().for_each(|term| _ = known.add(term));
    let mut implied = Vec::new();
    for class in &known.0 {
        let mut own = class.values.iter().filter(|value| slots.relations_of(value).is_part_of(side));
        let Some(first) = own.next() else { continue };
        // Two values of one base relation connect nothing.
        let others = own.filter(|value| !slots.relations_of(value).overlaps(slots.relations_of(first)));
        implied.extend(others.map(|value| class.equating([first, value], slots)));
    }
    implied
}

/// What an `or` over several members says of one alone.
fn implied(term: &Term, member: RelationSet, slots: &Slots) -> Option<Term> {
    let test = term.test.implied_for(&|column| slots[column.index].owner.overlaps(member))?;
    Some(Term::new(test, format!("its part of ({})", term.text), slots))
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
                    JoinKind::Semi => {
                        let own = left.relations(self.slots);
                        self.terms.extend(implied_within(
                            own,
                            &matching.terms,
                            Classes::default(),
                            self.slots,
                        ));
                        self.add(left);
                        self.add_semi_joins(right, matching);
                    }
                    _ => {
                        self.add(left);
                        self.dependents.push((right, matching));
                    }
                }
            }
            Relation::Scan(_) | Relation::Compute(..) | Relation::Apply(..) | Relation::Shared(_) => {
                self.members.push(relation)
            }
        }
    }

    /// Takes out a computation on a cross join, if it can wait until all other joins are done. The other members may
    /// have keys that connect the cross join's tables.
    fn postpone_computation(&mut self) -> Option<Computation> {
        let conditions = self.dependents.iter().flat_map(|(_, matching)| matching.expressions());
        let tests = conditions.chain(self.terms.iter().map(|term| &term.test));
        let read = tests.fold(RelationSet::EMPTY, |read, test| read | self.slots.relations_of(test));
        let can_wait = |member: &mut Relation| {
            matches!(member, Relation::Compute(input, computation)
                if computation.limit.is_none() && !read.overlaps(computation.owner) && input.components([], self.slots).len() > 1)
        };
        let has_others = self.members.len() > 1;
        let member = self.members.extract_if(.., |member| has_others && can_wait(member)).next()?;
        let Relation::Compute(input, computation) = member else { return None };
        self.add(*input);
        Some(computation)
    }

    /// A cross join has a partner for a row if each of its components has one.
    fn add_semi_joins(&mut self, right: Relation, mut matching: Matching) {
        let components = right.components(matching.terms.iter().map(|term| term.relations), self.slots);
        if components.len() == 1 || matching.as_of.is_some() {
            return self.dependents.push((right, matching));
        }
        let mut others = right.relations(self.slots);
        for (part, own) in right.split(&components, self.slots).into_iter().zip(components) {
            others = others.without(own);
            let terms = matching.terms.extract_if(.., |term| !term.relations.overlaps(others)).collect();
            self.dependents.push((part, Matching { kind: JoinKind::Semi, terms, ..Matching::default() }));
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
            let relations = inputs[side].relations(self.slots);
            let is_null =
                |column: spilljoin_expr::ColumnId| self.slots[column.index].owner.overlaps(relations);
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
        let relations = relation.relations(slots);
        let body = match relation {
            Relation::Scan(scan) => Body::Scan(scan),
            Relation::Compute(input, computation) => {
                let may_sink = |term: &mut Term| {
                    computation.limit.is_none() && !term.relations.overlaps(computation.owner)
                };
                let sunk = filters.extract_if(.., may_sink).collect();
                Body::Compute(Group::new(*input, sunk, slots), computation)
            }
            Relation::Join(inputs, matching) => {
                let Sides { left, right } = *inputs;
                let [left, right] = [left, right].map(|input| Group::new(input, Vec::new(), slots));
                Body::FullJoin(Box::new(Sides { left, right }), matching)
            }
            Relation::Apply(inputs, mut application) => {
                let mut sunk = vec![Vec::new(); inputs.len()];
                let mut may_fail = true;
                filters.retain(|filter| {
                    if let Some(cheaper) = application.operation.absorbing(filter, slots) {
                        application.operation = cheaper;
                        may_fail = false;
                        return false;
                    }
                    // A filter that can fail must not see rows that an earlier one would have dropped.
                    let pushed = application
                        .operation
                        .pushed_down(filter, slots)
                        .filter(|_| may_fail || !filter.test.can_fail());
                    may_fail &= pushed.is_some();
                    sunk.iter_mut()
                        .zip(pushed.iter().flatten())
                        .for_each(|(terms, term)| terms.push(term.clone()));
                    pushed.is_none()
                });
                let groups =
                    inputs.into_iter().zip(sunk).map(|(input, terms)| Group::new(input, terms, slots));
                Body::Apply(groups.collect(), application)
            }
            Relation::Shared(read) => Body::Shared(read),
            Relation::Filter(input, terms) => return Self::new(*input, [terms, filters].concat(), slots),
        };
        Self { body, relations, filters }
    }
}

impl Dependent {
    /// `classes` and `filters` are those of the members, so a left row that fails them is dropped in any case.
    fn new(
        right: Relation,
        mut matching: Matching,
        classes: &Classes,
        filters: &[Vec<Term>],
        slots: &Slots,
    ) -> Self {
        let relations = right.relations(slots);
        // A right row that fails a term of its own is nobody's partner, and is never returned alone.
        let mut own: Vec<_> = matching.terms.extract_if(.., |term| term.is_within(relations)).collect();
        // Every right row matters to `not in`, also one that equals no left row.
        if matching.not_in.is_none() {
            let mut known = classes.clone();
            for term in implied_within(relations, &matching.terms, classes.clone(), slots) {
                known.add(&term);
                own.push(term);
            }
            matching.terms.retain(|term| known.add(term));
        }
        let read =
            matching.expressions().fold(RelationSet::EMPTY, |read, value| read | slots.relations_of(value));
        let needs = read.without(relations);
        let keys =
            matching.terms.iter().filter_map(|term| term.key(Sides { left: needs, right: relations }, slots));
        for key in keys.filter(|_| matching.not_in.is_none()) {
            own.extend(crossed(filters.iter().flatten(), [key.left, key.right], slots));
        }
        Self { group: Group::new(right, own, slots), matching, relations, needs }
    }

    /// The values of each part of its key.
    pub fn keys<'a>(&'a self, slots: &'a Slots) -> impl Iterator<Item = Sides<&'a Expr>> {
        let sides = Sides { left: self.needs, right: self.relations };
        self.matching.terms.iter().filter_map(move |term| term.key(sides, slots))
    }
}
