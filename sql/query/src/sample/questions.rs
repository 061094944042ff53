//! What the planner wants to know of each scan: how many rows pass its filters, and how its keys match others'.

use std::collections::BTreeMap;

use std::sync::Arc;

use spilljoin_expr::Expr;
use spilljoin_frames::{Side, Sides};
use spilljoin_types::schema::Table;

use crate::group::{Body, Group};
use crate::relation::Term;
use crate::relation_set::RelationSet;
use crate::slots::{Scan, Slots, id_of, slots_of};

/// The samples of all scans together keep about so many values of keys in each of their lists.
const KEPT_VALUES: usize = 1 << 19;

/// One of a scan's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyId {
    pub scan: usize,
    pub index: usize,
}

/// Two keys that a join compares. The first has the earlier scan.
pub(crate) type Link = [KeyId; 2];

pub(crate) struct Questions {
    /// For each scan: its filters, and the values of each of its keys.
    filters: Vec<Vec<Expr>>,
    keys: Vec<Vec<Vec<Expr>>>,
    /// The links whose keys are just what the join compares, each with its number.
    links: BTreeMap<Link, usize>,
}

/// What to read of one scan. Its expressions are on the columns of its table.
pub(crate) struct Request<'a> {
    pub table: &'a Arc<Table>,
    pub filters: Vec<Expr>,
    pub keys: Vec<Vec<Expr>>,
    /// The most values to keep of each key.
    pub most_values: usize,
}

/// The parts of a join's key that are between the same two scans.
#[derive(Default)]
struct Parts {
    values: Vec<[Expr; 2]>,
    /// Whether a value that no scan has alone is replaced by the column that it is first computed from.
    has_stand_ins: bool,
}

impl Questions {
    pub fn of<'g>(groups: impl Iterator<Item = &'g Group>, slots: &Slots) -> Self {
        let scans = slots.scans.len();
        let mut all =
            Self { filters: vec![Vec::new(); scans], keys: vec![Vec::new(); scans], links: BTreeMap::new() };
        let mut add_group = |group: &Group| {
            for edge in group.edges(slots) {
                all.add(&edge.key, slots);
                edge.key.iter().for_each(|&part| all.add(&[part], slots));
            }
            for equality in group.terms.iter().filter_map(|term| term.test.equality()) {
                all.add(&[equality.values], slots);
            }
            for dependent in &group.dependents {
                all.add(&Vec::from_iter(dependent.keys(slots).map(|key| [key.left, key.right])), slots);
            }
            for member in &group.members {
                match &member.body {
                    &Body::Scan(scan) => {
                        all.filters[scan].extend(member.filters.iter().map(|term| term.test.clone()))
                    }
                    Body::FullJoin(groups, matching) => {
                        let sides = Sides::from_fn(|side: Side| groups[side].relations());
                        all.add(&key_of(&matching.terms, sides, slots), slots);
                    }
                    Body::Apply(_, application) => {
                        for key in application
                            .operation
                            .keys()
                            .into_iter()
                            .filter_map(|key| slots.expression(key).ok())
                        {
                            all.add(&[[&key, &key]], slots);
                        }
                    }
                    Body::Compute(..) | Body::Shared(_) => {}
                }
            }
        };
        groups.for_each(|group| group.visit(&mut add_group));
        all
    }

    fn add(&mut self, key: &[[&Expr; 2]], slots: &Slots) {
        for (scans, parts) in by_scans(key, slots) {
            let link = [0, 1].map(|end| {
                let (known, values) = (&mut self.keys[scans[end]], parts.values_of(end));
                let index = known.iter().position(|own| *own == values).unwrap_or_else(|| {
                    known.push(values);
                    known.len() - 1
                });
                KeyId { scan: scans[end], index }
            });
            if !parts.has_stand_ins {
                let number = self.links.len();
                self.links.entry(link).or_insert(number);
            }
        }
    }

    /// The links that a join's key is made of, each with its number if its matches were to be measured.
    pub fn links_of(&self, key: &[[&Expr; 2]], slots: &Slots) -> Vec<(Link, Option<usize>)> {
        let link = |(scans, parts): ([usize; 2], Parts)| {
            let [first, second] = [0, 1].map(|end| {
                let values = parts.values_of(end);
                Some(KeyId {
                    scan: scans[end],
                    index: self.keys[scans[end]].iter().position(|own| *own == values)?,
                })
            });
            let link = [first?, second?];
            Some((link, self.links.get(&link).copied().filter(|_| !parts.has_stand_ins)))
        };
        by_scans(key, slots).into_iter().filter_map(link).collect()
    }

    /// The links whose matches are to be measured, with their numbers.
    pub fn links(&self) -> impl Iterator<Item = (Link, usize)> {
        self.links.iter().map(|(&link, &number)| (link, number))
    }

    pub fn request<'a>(&self, number: usize, scan: &Scan, table: &'a Arc<Table>) -> Request<'a> {
        let located = |values: &Vec<Expr>| {
            values
                .iter()
                .map(|value| value.with_columns(&|slot| id_of(slot.index - scan.first_slot)))
                .collect()
        };
        Request {
            table,
            filters: located(&self.filters[number]),
            keys: self.keys[number].iter().map(located).collect(),
            most_values: KEPT_VALUES / self.keys.iter().map(Vec::len).sum::<usize>().max(1),
        }
    }
}

impl Parts {
    fn values_of(&self, end: usize) -> Vec<Expr> {
        self.values.iter().map(|part| part[end].clone()).collect()
    }
}

/// The parts of the key that some terms have between two sides.
pub(crate) fn key_of<'a>(terms: &'a [Term], sides: Sides<RelationSet>, slots: &Slots) -> Vec<[&'a Expr; 2]> {
    terms.iter().filter_map(|term| term.key(sides, slots)).map(|key| [key.left, key.right]).collect()
}

fn by_scans(key: &[[&Expr; 2]], slots: &Slots) -> BTreeMap<[usize; 2], Parts> {
    let mut all = BTreeMap::<_, Parts>::new();
    for part in key {
        let [Some(first), Some(second)] = part.map(|value| scanned(value, slots)) else { continue };
        let [first, second] = if first.scan <= second.scan { [first, second] } else { [second, first] };
        let parts = all.entry([first.scan, second.scan]).or_default();
        parts.has_stand_ins |= first.is_stand_in || second.is_stand_in;
        parts.values.push([first.value, second.value]);
    }
    all
}

/// A value that can be computed from one scan's rows.
struct Scanned {
    scan: usize,
    value: Expr,
    is_stand_in: bool,
}

fn scanned(value: &Expr, slots: &Slots) -> Option<Scanned> {
    let (scan, column) = slots[slots_of(value).next()?].source?;
    let is_stand_in = slots.relations_of(value) != slots.scans[scan].owner;
    let value =
        if is_stand_in { slots.value(slots.scans[scan].first_slot + column).ok()? } else { value.clone() };
    Some(Scanned { scan, value, is_stand_in })
}
