//! Chooses the order of a group's joins, and the side that each builds.
//!
//! | Module | Job |
//! |---|---|
//! | `estimate` | Reads sizes and selectivities from the samples |
//! | `graph` | Gives the rows and the width of any set of a group's members |
//! | `cost` | Gives the cost of a plan |
//! | `search` | Finds the cheapest plan |
//! | `eager` | Moves a part of an aggregate before its joins |

mod cost;
mod eager;
mod estimate;
mod graph;
mod search;

use std::collections::BTreeSet;
use std::rc::Rc;

use spilljoin_expr::{Equality, Expr};
use spilljoin_frames::{Side, Sides};

use self::cost::{Above, Plan};
use self::eager::reduce_early;
use self::estimate::unknown_selectivity;
pub(crate) use self::estimate::{Estimator, ROW_BYTES, SharedFacts};
pub(crate) use self::graph::MAX_NODES;
use self::graph::{Graph, Nodes, each_node};
use crate::classes::{Class, equating};
use crate::group::{Body, Dependent, Group, Member};
use crate::relation::{Application, Computation, Matching, SharedRead, Term};
use crate::relation_set::RelationSet;
use crate::sample::key_of;
use crate::slots::{Slot, Slots, slots_of};

/// A part of a query whose joins have their order.
pub(crate) struct Tree {
    pub step: Step,
    /// Only the step's rows that pass these go on.
    pub filters: Vec<Term>,
    pub relations: RelationSet,
    /// The rows that are expected of the step, and those of them that pass the filters.
    pub rows_made: f64,
    pub rows: f64,
    /// For a build side: the rows that its join should have room for.
    pub built_rows: Option<f64>,
}

pub(crate) enum Step {
    Scan(usize),
    /// With its build side, unless that is left to the sizes.
    Join(Box<Sides<Tree>>, Matching, Option<Side>),
    Compute(Box<Tree>, Computation),
    Apply(Vec<Tree>, Application),
    Shared(SharedRead),
}

/// Makes a tree of the plan that was chosen for a group.
struct Assembly<'a> {
    group: &'a Group,
    graph: &'a Graph,
    slots: &'a Slots,
    wanted: &'a BTreeSet<Slot>,
    /// The tree of each node, until it is joined.
    nodes: Vec<Option<Tree>>,
}

impl Tree {
    /// A step of which nothing is estimated.
    pub fn of_step(step: Step, filters: Vec<Term>, relations: RelationSet) -> Self {
        Self { step, filters, relations, rows_made: 0.0, rows: 0.0, built_rows: None }
    }

    /// `wanted` has the slots that are read after the group's joins.
    pub fn of(group: &Group, wanted: &BTreeSet<Slot>, estimator: Estimator) -> Self {
        let keys = group.classes.0.iter().flat_map(|class| &class.values);
        let conditions = group.dependents.iter().flat_map(|dependent| dependent.matching.expressions());
        let read =
            with_slots(wanted, keys.chain(conditions).chain(group.terms.iter().map(|term| &term.test)));
        let members = group.members.iter().map(|member| Tree::of_member(member, &read, estimator));
        let dependents =
            group.dependents.iter().map(|dependent| Tree::of(&dependent.group, &read, estimator));
        let mut nodes: Vec<_> = members.chain(dependents).collect();
        if nodes.len() == 1 {
            return nodes.swap_remove(0);
        }
        // An empty input counts as one row, so that its joins still have an order.
        let rows: Vec<_> = nodes.iter().map(|tree| tree.rows.max(1.0)).collect();
        let graph = Graph::new(group, &rows, wanted, estimator);
        let parts = rows.iter().enumerate().map(|(node, &rows)| Rc::new(Plan::of_node(&graph, node, rows)));
        let plan = search::cheapest(&graph, parts.collect());
        let nodes = nodes.into_iter().map(Some).collect();
        Assembly { group, graph: &graph, slots: estimator.slots, wanted, nodes }.tree(&plan, None)
    }

    fn of_member(member: &Member, wanted: &BTreeSet<Slot>, estimator: Estimator) -> Self {
        let Member { body, relations, filters } = member;
        let wanted = &with_slots(wanted, filters.iter().map(|term| &term.test));
        let is_own = |slot: &Slot| estimator.slots[*slot].owner.overlaps(*relations);
        let (step, rows_made) = match body {
            &Body::Scan(scan) => (Step::Scan(scan), estimator.scanned(scan)),
            Body::Compute(group, computation) => {
                let values = computation.values.iter().filter(|(slot, _)| wanted.contains(slot));
                let input = Tree::of(group, &with_slots(wanted, values.map(|(_, value)| value)), estimator);
                let rows = computation.limit.map_or(input.rows, |limit| limit.applied_to(input.rows));
                (Step::Compute(Box::new(input), computation.clone()), rows)
            }
            Body::Apply(groups, application) => {
                let (operation, own) =
                    (&application.operation, wanted.iter().copied().filter(is_own).collect());
                let input = |(input, group)| Tree::of(group, &operation.reads(input, &own), estimator);
                let mut inputs: Vec<_> = groups.iter().enumerate().map(input).collect();
                let rows = operation.rows(&Vec::from_iter(inputs.iter().map(|input| input.rows)), &|key| {
                    estimator.distinct_of(key)
                });
                let last =
                    inputs.first_mut().and_then(|input| reduce_early(application, input, &own, estimator));
                (Step::Apply(inputs, last.unwrap_or_else(|| application.clone())), rows)
            }
            Body::Shared(read) => {
                let result = &mut estimator.shared.borrow_mut()[read.result];
                result.wanted.extend(wanted.iter().copied().filter(is_own).map(|slot| read.source(slot)));
                (Step::Shared(read.clone()), result.rows)
            }
            Body::FullJoin(groups, matching) => {
                let read = with_slots(wanted, matching.expressions());
                let inputs = Sides::from_fn(|side| Tree::of(&groups[side], &read, estimator));
                let key =
                    key_of(&matching.terms, Sides::from_fn(|side| inputs[side].relations), estimator.slots);
                let selectivity =
                    estimator.selectivity(&key) * unknown_selectivity(matching.terms.len() - key.len());
                let (left, right) = (inputs.left.rows, inputs.right.rows);
                let rows = (left * right * selectivity).max(left).max(right);
                (Step::Join(Box::new(inputs), matching.clone(), None), rows)
            }
        };
        // A scan's sample has counted its filters.
        let unsampled = if matches!(step, Step::Scan(_)) { 0 } else { filters.len() };
        let rows = rows_made * unknown_selectivity(unsampled);
        Self { step, filters: filters.clone(), relations: *relations, rows_made, rows, built_rows: None }
    }
}

fn with_slots<'a>(slots: &BTreeSet<Slot>, values: impl Iterator<Item = &'a Expr>) -> BTreeSet<Slot> {
    slots.iter().copied().chain(values.flat_map(slots_of)).collect()
}

impl<'a> Assembly<'a> {
    fn tree(&mut self, plan: &Plan, above: Option<&Above>) -> Tree {
        let Some(join) = &plan.join else {
            return self.nodes[plan.nodes.trailing_zeros() as usize]
                .take()
                .expect("a plan has each node once");
        };
        let (built, probing) = (&join.inputs[join.build], &join.inputs[join.build.other()]);
        let built = Tree { built_rows: Some(built.built_rows(above)), ..self.tree(built, above) };
        let inputs =
            Sides::oriented(join.build, built, self.tree(probing, join.add_filter(above).as_ref().or(above)));
        let sides = Sides::from_fn(|side| join.inputs[side].nodes);
        let terms = self.graph.new_terms(sides).map(|position| self.group.terms[position].clone());
        let rows = plan.expected_rows(above);
        // The group's terms are the condition of an inner join, but only filter the result of any other.
        let (matching, filters, rows_made) = if self.graph.dependent(sides.right).is_some() {
            let dependent =
                &self.group.dependents[sides.right.trailing_zeros() as usize - self.group.members.len()];
            let passing: f64 =
                self.graph.new_terms(sides).map(|term| self.graph.terms[term].selectivity).product();
            (self.matching_of(dependent, sides.left), terms.collect(), rows / passing)
        } else {
            let key = |(position, class): (usize, &Class)| {
                let values =
                    [self.carried_value(position, sides.left)?, self.carried_value(position, sides.right)?];
                Some(class.equating(values, self.slots))
            };
            let keys = self.group.classes.0.iter().enumerate().filter_map(key);
            (Matching { terms: keys.chain(terms).collect(), ..Matching::default() }, Vec::new(), rows)
        };
        let relations = inputs.left.relations | inputs.right.relations;
        Tree {
            step: Step::Join(Box::new(inputs), matching, Some(join.build)),
            filters,
            relations,
            rows_made,
            rows,
            built_rows: None,
        }
    }

    /// The one value that stands for a class in the join of some nodes. All joins prefer the values in the same
    /// order, so only one is carried, and a key filter can follow it down.
    fn carried_value(&self, class: usize, nodes: Nodes) -> Option<&'a Expr> {
        let members = self.graph.classes[class].members & nodes;
        let values = (members != 0).then(|| self.group.values_of(class, self.slots))?;
        let own = each_node(members).filter_map(|member| values[member]);
        own.min_by_key(|value| !slots_of(value).all(|slot| self.wanted.contains(&slot)))
    }

    /// A dependent's join, with its key on the values that the left side carries for their classes.
    fn matching_of(&self, dependent: &Dependent, left: Nodes) -> Matching {
        let mut matching = dependent.matching.clone();
        let sides = Sides { left: dependent.needs, right: dependent.relations };
        let rekeyed = |term: &Term| {
            let (key, nulls_equal) = (term.key(sides, self.slots)?, term.test.equality()?.nulls_equal);
            let carried = self.carried_value(self.group.classes.position(key.left, false)?, left)?;
            (carried != key.left)
                .then(|| equating(Equality { values: [carried, key.right], nulls_equal }, self.slots))
        };
        for term in matching.terms.iter_mut().filter(|_| dependent.matching.not_in.is_none()) {
            if let Some(rekeyed) = rekeyed(term) {
                *term = rekeyed;
            }
        }
        matching
    }
}
