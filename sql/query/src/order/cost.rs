//! A candidate plan, and what it would cost to run.
//!
//! A join is built before anything on its probe side runs. So its key filter drops rows at every scan there that has
//! its key, and the cost of a plan is added up from the top down.
//!
//! Filters on different inputs may be correlated, which no sample of one input shows. So a build side is charged for
//! the rows that it has if only its most selective join drops any. A large input then streams, unless a smaller size
//! is known.

use std::rc::Rc;

use spilljoin_frames::{Side, Sides};

use super::graph::{Graph, Nodes, each_node};

// The costs are rough weights, in which probing a small table with one row is 10.
const SCANNED_ROW: f64 = 2.0;
const PROBING_ROW: f64 = 10.0;
const BUILT_ROW: f64 = 40.0;
const RESULT_ROW: f64 = 5.0;
const TESTED_PAIR: f64 = 1.0;
/// A scan tests a key of several columns after all keys of one, at so much for each column.
const TESTED_KEY_PART: f64 = 3.0;
const MOVED_BYTE: f64 = 0.5;
const BUILT_BYTE: f64 = 1.0;
/// A table of this size or more misses the processor's cache, which adds so much to each probe.
const UNCACHED_BYTES: f64 = (8 << 20) as f64;
const CACHE_MISS: f64 = 20.0;
/// The bytes of a table beyond this size may spill, at so much each.
const RESIDENT_BYTES: f64 = (32 << 20) as f64;
const SPILLED_BYTE: f64 = 4.0;

/// A scan stops testing a filter that more than this share of the rows pass.
const MOST_PASSING_SHARE: f64 = 0.75;
/// The share of the rows without a partner that pass a filter all the same. It grows with the filter's keys, up to all
/// rows at so many keys, since the memory may have no room for a large filter.
const LEAST_LEAK: f64 = 0.02;
const FULL_FILTER_KEYS: f64 = 2e6;

/// What connects the two sides of a join, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Connection {
    Key,
    Condition,
    Nothing,
}

/// What is expected of the join of a set of nodes, in any order.
#[derive(Clone, Copy)]
pub(super) struct Size {
    pub rows: f64,
    pub width: f64,
}

pub(super) struct Plan {
    pub nodes: Nodes,
    pub size: Size,
    /// Its rows if only its most selective join drops any, and if none does.
    most_rows: f64,
    unreduced_rows: f64,
    /// Without a join, the plan is a single node.
    pub join: Option<Join>,
    /// Its joins that have no key. A plan with fewer is better at any cost.
    keyless_joins: u32,
    cost: f64,
}

pub(super) struct Join {
    pub inputs: Sides<Rc<Plan>>,
    pub build: Side,
    pub connection: Connection,
    filter: Option<KeyFilter>,
}

/// The filter of a join's build keys.
#[derive(Clone, Copy)]
pub(super) struct KeyFilter {
    /// The nodes whose scans apply it.
    reach: Nodes,
    /// The share of the rows there that have a partner, and the share that it is counted on to pass.
    matching_share: f64,
    passing_share: f64,
    parts: usize,
}

/// The filters of the joins above a plan that have it on their probe side.
pub(super) struct Above<'a> {
    filter: KeyFilter,
    next: Option<&'a Above<'a>>,
}

/// What two sets of nodes are joined by.
pub(super) struct Joining {
    pub connection: Connection,
    /// The selectivity of the terms that are no part of the key.
    residual: f64,
}

impl Joining {
    /// Gives nothing if the two sets cannot be joined so. Only the right may be a lone dependent.
    pub fn of(graph: &Graph, sides: Sides<Nodes>) -> Option<Self> {
        if graph.dependent(sides.left).is_some() {
            return None;
        }
        if let Some(dependent) = graph.dependent(sides.right) {
            let connection = if dependent.key_parts > 0 { Connection::Key } else { Connection::Condition };
            return (dependent.needs & !sides.left == 0).then_some(Self { connection, residual: 1.0 });
        }
        let is_across = |nodes: Nodes| nodes & sides.left != 0 && nodes & sides.right != 0;
        let has_class = graph.classes.iter().any(|class| is_across(class.members));
        let mut joining =
            Self { connection: if has_class { Connection::Key } else { Connection::Nothing }, residual: 1.0 };
        for term in graph.new_terms(sides).map(|position| &graph.terms[position]) {
            if term.ends.is_some_and(|ends| !ends.into_iter().any(is_across)) {
                joining.connection = Connection::Key;
            } else {
                joining.residual *= term.selectivity;
                if joining.connection == Connection::Nothing {
                    joining.connection = Connection::Condition;
                }
            }
        }
        Some(joining)
    }
}

impl Join {
    /// The filters on its probe side, if it adds one to those above it.
    pub fn add_filter<'a>(&self, above: Option<&'a Above<'a>>) -> Option<Above<'a>> {
        self.filter.map(|filter| Above { filter, next: above })
    }
}

impl Size {
    pub fn of(graph: &Graph, nodes: Nodes) -> Self {
        Self { rows: graph.rows(nodes), width: graph.width(nodes) }
    }
}

impl Plan {
    pub fn of_node(graph: &Graph, node: usize, rows: f64) -> Self {
        let nodes = 1 << node;
        let rows = if graph.dependent(nodes).is_some() { rows } else { graph.rows(nodes) };
        let size = Size { rows, width: graph.width(nodes) };
        Self { nodes, size, most_rows: rows, unreduced_rows: rows, join: None, keyless_joins: 0, cost: 0.0 }
    }

    /// The join of two plans, with the build side that costs less.
    pub fn of_join(graph: &Graph, inputs: Sides<&Rc<Plan>>, joining: &Joining, size: Size) -> Self {
        let dependent = graph.dependent(inputs.right.nodes);
        let is_left_base = dependent.is_some() || inputs.left.unreduced_rows >= inputs.right.unreduced_rows;
        let (base, other) =
            if is_left_base { (inputs.left, inputs.right) } else { (inputs.right, inputs.left) };
        let fanout = size.rows / base.size.rows;
        let most_fanout = fanout * (other.most_rows / other.size.rows).max(1.0);
        let building = |build: Side| {
            let filter = KeyFilter::of(graph, Sides::from_fn(|side| &**inputs[side]), build, joining, size);
            let join = Join {
                inputs: Sides::from_fn(|side| Rc::clone(inputs[side])),
                build,
                connection: joining.connection,
                filter,
            };
            let mut plan = Self {
                nodes: inputs.left.nodes | inputs.right.nodes,
                size,
                most_rows: (base.most_rows * most_fanout.max(1.0)).min(base.unreduced_rows * most_fanout),
                unreduced_rows: base.unreduced_rows * most_fanout.max(1.0),
                join: Some(join),
                keyless_joins: inputs.left.keyless_joins
                    + inputs.right.keyless_joins
                    + u32::from(joining.connection != Connection::Key),
                cost: 0.0,
            };
            plan.cost = plan.cost_under(None);
            plan
        };
        let right = building(Side::Right);
        let may_build_left = dependent.is_none_or(|dependent| !dependent.must_be_built);
        may_build_left
            .then(|| building(Side::Left))
            .filter(|left| left.is_better_than(&right))
            .unwrap_or(right)
    }

    pub fn is_better_than(&self, other: &Plan) -> bool {
        (self.keyless_joins, self.cost) < (other.keyless_joins, other.cost)
    }

    fn cost_under(&self, above: Option<&Above>) -> f64 {
        let rows = self.rows_under(above);
        let Some(join @ Join { inputs, build, connection, .. }) = &self.join else {
            let simple = self.filters(above).filter(|filter| filter.parts == 1);
            let tested = self.size.rows * simple.map(|filter| filter.passing_share).product::<f64>();
            let parts: usize =
                self.filters(above).map(|filter| filter.parts).filter(|&parts| parts > 1).sum();
            return tested * TESTED_KEY_PART * parts as f64
                + rows * (SCANNED_ROW + MOVED_BYTE * self.size.width);
        };
        let (built, probing) = (&inputs[*build], &inputs[build.other()]);
        let with_own = join.add_filter(above);
        let above_probe = with_own.as_ref().or(above);
        let built_rows = built.built_rows(above);
        let built_bytes = built_rows * built.size.width;
        let table = BUILT_ROW * built_rows
            + BUILT_BYTE * built_bytes
            + SPILLED_BYTE * (built_bytes - RESIDENT_BYTES).max(0.0);
        let search = match connection {
            Connection::Key => CACHE_MISS * (built_bytes / UNCACHED_BYTES).min(1.0),
            Connection::Condition | Connection::Nothing => TESTED_PAIR * built.rows_under(above),
        };
        let probes = probing.rows_under(above_probe) * (PROBING_ROW + search);
        let result = rows * (RESULT_ROW + MOVED_BYTE * self.size.width);
        built.cost_under(above) + table + probing.cost_under(above_probe) + probes + result
    }

    /// The rows that it is charged for as a build side.
    pub fn built_rows(&self, above: Option<&Above>) -> f64 {
        self.most_rows.min(self.unreduced_rows * self.shares(above).fold(1.0, f64::min))
    }

    /// The rows that it is expected to give, once the filters have dropped those without a partner.
    pub fn expected_rows(&self, above: Option<&Above>) -> f64 {
        self.size.rows * self.filters(above).map(|filter| filter.matching_share).product::<f64>()
    }

    /// The filters that reach any of its scans.
    fn filters(&self, above: Option<&Above>) -> impl Iterator<Item = KeyFilter> {
        let filters = std::iter::successors(above, |above| above.next).map(|above| above.filter);
        filters.filter(|filter| filter.reach & self.nodes != 0)
    }

    fn shares(&self, above: Option<&Above>) -> impl Iterator<Item = f64> {
        self.filters(above).map(|filter| filter.passing_share)
    }

    fn rows_under(&self, above: Option<&Above>) -> f64 {
        self.size.rows * self.shares(above).product::<f64>()
    }
}

impl KeyFilter {
    /// Gives nothing if the filter would drop too few rows.
    fn of(graph: &Graph, inputs: Sides<&Plan>, build: Side, joining: &Joining, size: Size) -> Option<Self> {
        let (built, probing) = (inputs[build], inputs[build.other()]);
        let (reach, parts, distinct, selectivity) =
            if let Some(dependent) = graph.dependent(inputs.right.nodes) {
                (
                    dependent.reach[build],
                    dependent.key_parts,
                    dependent.distinct[build],
                    dependent.key_selectivity,
                )
            } else {
                let (mut reach, mut parts, mut distinct) = (probing.nodes, 0, 1.0);
                let has_both = |members: Nodes| members & built.nodes != 0 && members & probing.nodes != 0;
                for class in graph.classes.iter().filter(|class| has_both(class.members)) {
                    reach &= class.reach;
                    parts += 1;
                    let each = each_node(class.members & built.nodes).map(|member| class.distinct[member]);
                    distinct *= each.fold(f64::INFINITY, f64::min);
                }
                (reach, parts, distinct, size.rows / joining.residual / built.size.rows / probing.size.rows)
            };
        let share = built.size.rows.min(distinct) * selectivity;
        let leak = (LEAST_LEAK + built.size.rows / FULL_FILTER_KEYS).min(1.0);
        let passing_share = share + leak * (1.0 - share);
        (parts > 0 && passing_share <= MOST_PASSING_SHARE).then_some(Self {
            reach,
            matching_share: share,
            passing_share,
            parts,
        })
    }
}
