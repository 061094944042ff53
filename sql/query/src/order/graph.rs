//! A group as a join graph of numbers. Its nodes are the members, and then the dependents.
//!
//! The rows and the width of a set of nodes depend on that set alone, and not on the order of its joins.

use std::collections::{BTreeMap, BTreeSet};

use spilljoin_expr::{ColumnId, Expr, SplitCondition};
use spilljoin_frames::{JoinKind, Side, Sides};

use super::estimate::{Estimator, ROW_BYTES, UNKNOWN_SELECTIVITY, unknown_selectivity};
use crate::classes::Class;
use crate::group::{Dependent, Group};
use crate::relation::Term;
use crate::relation_set::RelationSet;
use crate::slots::{Slot, slots_of};

/// One bit for each node. The binder refuses a query with more nodes in one group.
pub(super) type Nodes = u64;

/// The most members and dependents of one group.
pub(crate) const MAX_NODES: usize = Nodes::BITS as usize;

/// An anti join is expected to return at least this share of its left rows.
const LEAST_UNMATCHED_SHARE: f64 = 0.1;
/// An estimate stays within these bounds, so that costs stay finite.
const LEAST_ROWS: f64 = 1e-3;
const MOST_ROWS: f64 = 1e30;

pub(super) fn each_node(mut nodes: Nodes) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let node = (nodes != 0).then(|| nodes.trailing_zeros() as usize);
        nodes &= nodes.wrapping_sub(1);
        node
    })
}

pub(super) struct Graph {
    pub members: Nodes,
    /// For each member its rows, and for each dependent the rows that its join gives for one left row.
    factors: Vec<f64>,
    pub dependents: Vec<DependentFacts>,
    pub classes: Vec<ClassFacts>,
    /// The edges with the most classes come first, and then the least selective.
    edges: Vec<EdgeFacts>,
    pub terms: Vec<TermFacts>,
    carried: Vec<Carried>,
}

pub(super) struct ClassFacts {
    pub members: Nodes,
    /// The nodes whose scans a key filter on this class can reach.
    pub reach: Nodes,
    /// The distinct values that each member has.
    pub distinct: Vec<f64>,
}

struct EdgeFacts {
    members: [usize; 2],
    /// The selectivity of the whole key, and each class with its own.
    selectivity: f64,
    parts: Vec<(usize, f64)>,
}

pub(super) struct TermFacts {
    pub needs: Nodes,
    /// For an equality: the nodes that each value reads.
    pub ends: Option<[Nodes; 2]>,
    pub selectivity: f64,
}

pub(super) struct DependentFacts {
    pub needs: Nodes,
    pub key_parts: usize,
    pub must_be_built: bool,
    pub key_selectivity: f64,
    /// For each side as the build side: its distinct keys, and the nodes that their filter reaches.
    pub distinct: Sides<f64>,
    pub reach: Sides<Nodes>,
}

/// Some bytes of a node's columns.
struct Carried {
    node: Nodes,
    /// The columns are dropped once all of these nodes have been joined. Without any nodes, the group's result has them.
    until: Option<Nodes>,
    bytes: f64,
}

/// What the facts of a graph are made from.
struct Source<'a> {
    group: &'a Group,
    estimator: Estimator<'a>,
    nodes: Vec<RelationSet>,
}

impl Graph {
    /// `rows` has an estimate for each node, and `wanted` has the slots that are read after the group's joins.
    pub fn new(group: &Group, rows: &[f64], wanted: &BTreeSet<Slot>, estimator: Estimator) -> Self {
        let members = group.members.iter().map(|member| member.relations);
        let nodes = members.chain(group.dependents.iter().map(|dependent| dependent.relations)).collect();
        let source = Source { group, estimator, nodes };
        let (mut classes, edges) = source.classes_and_edges();
        let mut factors: Vec<_> = rows.iter().map(|rows| rows.max(LEAST_ROWS)).collect();
        let numbered = || group.dependents.iter().zip(group.members.len()..);
        for (dependent, node) in numbered().filter(|(dependent, _)| dependent.matching.not_in.is_none()) {
            for key in dependent.keys(estimator.slots).filter(|key| key.right.is_plain_column()) {
                if let Some(class) =
                    group.classes.position(key.left, false).filter(|&class| classes[class].reach != 0)
                {
                    classes[class].reach |= 1 << node;
                }
            }
        }
        let dependents = numbered().map(|(dependent, node)| {
            let facts = source.dependent(dependent, node, &classes);
            factors[node] = source.rows_per_left_row(dependent, &facts, factors[node]);
            facts
        });
        Self {
            members: Nodes::MAX >> (Nodes::BITS as usize - group.members.len()),
            dependents: dependents.collect(),
            factors,
            terms: group.terms.iter().map(|term| source.term(term)).collect(),
            carried: source.carried(wanted, &classes),
            classes,
            edges,
        }
    }

    /// The facts of a set that is one dependent alone.
    pub fn dependent(&self, nodes: Nodes) -> Option<&DependentFacts> {
        let position = || (nodes.trailing_zeros() - self.members.count_ones()) as usize;
        (nodes & self.members == 0).then(|| &self.dependents[position()])
    }

    /// The positions of the terms that the join of two sets is the first to be able to test.
    pub fn new_terms(&self, sides: Sides<Nodes>) -> impl Iterator<Item = usize> {
        let is_tested =
            |term: &TermFacts, nodes: Nodes| nodes & self.members != 0 && term.needs & !nodes == 0;
        (0..self.terms.len()).filter(move |&position| {
            let term = &self.terms[position];
            is_tested(term, sides.left | sides.right)
                && !is_tested(term, sides.left)
                && !is_tested(term, sides.right)
        })
    }

    /// The rows of the join of some nodes.
    ///
    /// Each class counts along a spanning tree of its members, so an implied equality changes nothing.
    pub fn rows(&self, nodes: Nodes) -> f64 {
        // For each class and member: the members that the edges so far have connected it with.
        let members = self.members.count_ones() as usize;
        let mut connected: Vec<Nodes> =
            (0..self.classes.len() * members).map(|at| 1 << (at % members)).collect();
        let (mut rows, mut uncounted) = (1.0, nodes);
        for EdgeFacts { members: [first, second], selectivity, parts } in &self.edges {
            let ends = 1 << first | 1 << second;
            if ends & !nodes != 0 {
                continue;
            }
            let (mut new_parts, mut of_new_parts) = (0, 1.0);
            for &(class, selectivity) in parts {
                let connected = &mut connected[class * members..][..members];
                if connected[*first] != connected[*second] {
                    let both = connected[*first] | connected[*second];
                    each_node(both).for_each(|member| connected[member] = both);
                    new_parts += 1;
                    of_new_parts *= selectivity;
                }
            }
            rows *= if new_parts == parts.len() { *selectivity } else { of_new_parts };
            // Multiplying by all the rows first could overflow.
            rows *= each_node(ends & uncounted).map(|node| self.factors[node]).product::<f64>();
            uncounted &= !ends;
        }
        let terms = self.terms.iter().filter(|term| term.needs & !nodes == 0).map(|term| term.selectivity);
        let rest = terms.chain(each_node(uncounted).map(|node| self.factors[node]));
        rest.fold(rows, |rows, factor| rows * factor).clamp(LEAST_ROWS, MOST_ROWS)
    }

    /// The bytes that each row of the join of some nodes carries on.
    pub fn width(&self, nodes: Nodes) -> f64 {
        let is_carried =
            |own: &&Carried| own.node & nodes != 0 && own.until.is_none_or(|until| until & !nodes != 0);
        ROW_BYTES + self.carried.iter().filter(is_carried).map(|own| own.bytes).sum::<f64>()
    }
}

impl Source<'_> {
    fn nodes_of(&self, relations: RelationSet) -> Nodes {
        let read = self.nodes.iter().enumerate().filter(|(_, own)| own.overlaps(relations));
        read.fold(0, |nodes, (node, _)| nodes | 1 << node)
    }

    fn nodes_read_by(&self, value: &Expr) -> Nodes {
        self.nodes_of(self.estimator.slots.relations_of(value))
    }

    fn classes_and_edges(&self) -> (Vec<ClassFacts>, Vec<EdgeFacts>) {
        let Self { group, estimator, .. } = *self;
        let class = |class: &Class| {
            let members = class.values.iter().fold(0, |members, value| members | self.nodes_read_by(value));
            let has_filter = !class.nulls_equal && class.values.iter().all(Expr::is_plain_column);
            let distinct = vec![f64::INFINITY; group.members.len()];
            ClassFacts { members, reach: if has_filter { members } else { 0 }, distinct }
        };
        let mut classes: Vec<_> = group.classes.0.iter().map(class).collect();
        let mut edges = Vec::new();
        for edge in group.edges(estimator.slots) {
            let mut parts = Vec::new();
            for (&class, &part) in edge.classes.iter().zip(&edge.key) {
                parts.push((class, estimator.selectivity(&[part])));
                for (end, member) in edge.members.into_iter().enumerate() {
                    if classes[class].distinct[member].is_infinite() {
                        classes[class].distinct[member] = estimator.distinct_values(&[part], end);
                    }
                }
            }
            let selectivity =
                if let [(_, only)] = parts[..] { only } else { estimator.selectivity(&edge.key) };
            edges.push(EdgeFacts { members: edge.members, selectivity, parts });
        }
        edges.sort_by(|a, b| b.parts.len().cmp(&a.parts.len()).then(b.selectivity.total_cmp(&a.selectivity)));
        (classes, edges)
    }

    fn term(&self, term: &Term) -> TermFacts {
        let values = term.test.equality().map(|equality| equality.values);
        let ends = values.map(|values| values.map(|value| self.nodes_read_by(value)));
        let ends = ends.filter(|&[first, second]| first != 0 && second != 0 && first & second == 0);
        let selectivity =
            ends.and(values).map_or(UNKNOWN_SELECTIVITY, |key| self.estimator.selectivity(&[key]));
        TermFacts { needs: self.nodes_of(term.relations), ends, selectivity }
    }

    fn dependent(&self, dependent: &Dependent, node: usize, classes: &[ClassFacts]) -> DependentFacts {
        let Dependent { matching, needs, .. } = dependent;
        let key: Vec<_> = dependent.keys(self.estimator.slots).map(|key| [key.left, key.right]).collect();
        let has_filter = !key.is_empty() && key.iter().flatten().all(|value| value.is_plain_column());
        let reach_of = |&[left, _]: &[&Expr; 2]| match self.group.classes.position(left, false) {
            Some(class) => classes[class].reach,
            None => self.nodes_read_by(left),
        };
        let left_reach = key.iter().map(reach_of).fold(Nodes::MAX, |all, more| all & more);
        DependentFacts {
            needs: self.nodes_of(*needs),
            key_parts: key.len(),
            must_be_built: matching.as_of.is_some()
                || matching.not_in.is_some()
                || self.searches_right_side(dependent),
            key_selectivity: self.estimator.selectivity(&key),
            distinct: Sides::from_fn(|side: Side| self.estimator.distinct_values(&key, side.position())),
            reach: Sides {
                left: if key.is_empty() { 0 } else { 1 << node },
                right: if has_filter && matching.kind == JoinKind::Semi { left_reach } else { 0 },
            },
        }
    }

    /// Whether it is a semi or anti join on an inequality. Such a join sorts its right side, whatever the sizes.
    fn searches_right_side(&self, dependent: &Dependent) -> bool {
        let sided = |ColumnId { index, .. }| {
            let is_right = self.estimator.slots[index].owner.overlaps(dependent.relations);
            ColumnId { side: if is_right { Side::Right } else { Side::Left }, index }
        };
        let mut split = SplitCondition::default();
        dependent.matching.terms.iter().for_each(|term| split.add(term.test.with_columns(&sided)));
        !dependent.matching.kind.has_pairs() && !split.inequalities().is_empty()
    }

    fn rows_per_left_row(&self, dependent: &Dependent, facts: &DependentFacts, right_rows: f64) -> f64 {
        let other_terms = dependent.matching.terms.len() - dependent.keys(self.estimator.slots).count();
        let partners = right_rows * facts.key_selectivity * unknown_selectivity(other_terms);
        let matched = partners.min(right_rows.min(facts.distinct.right) * facts.key_selectivity).min(1.0);
        let pairs = if dependent.matching.as_of.is_some() { matched } else { partners };
        match dependent.matching.kind {
            JoinKind::Semi => matched,
            JoinKind::Anti => (1.0 - matched).max(LEAST_UNMATCHED_SHARE),
            JoinKind::Left => pairs + (1.0 - matched),
            _ => pairs,
        }
    }

    fn carried(&self, wanted: &BTreeSet<Slot>, classes: &[ClassFacts]) -> Vec<Carried> {
        let mut until: BTreeMap<Slot, Option<Nodes>> = wanted.iter().map(|&slot| (slot, None)).collect();
        let mut read = |value: &Expr, nodes: Nodes| {
            for slot in slots_of(value) {
                until.entry(slot).or_insert(Some(0)).iter_mut().for_each(|until| *until |= nodes);
            }
        };
        for (class, facts) in self.group.classes.0.iter().zip(classes) {
            class.values.iter().for_each(|value| read(value, facts.members));
        }
        self.group.terms.iter().for_each(|term| read(&term.test, self.nodes_of(term.relations)));
        for Dependent { matching, relations, needs, .. } in &self.group.dependents {
            matching.expressions().for_each(|value| read(value, self.nodes_of(*relations | *needs)));
        }
        let mut bytes = BTreeMap::<_, f64>::new();
        for (slot, until) in until {
            let node = self.nodes_of(self.estimator.slots[slot].owner);
            if node != 0 {
                *bytes.entry((node, until)).or_default() += self.estimator.value_bytes(slot);
            }
        }
        bytes.into_iter().map(|((node, until), bytes)| Carried { node, until, bytes }).collect()
    }
}
