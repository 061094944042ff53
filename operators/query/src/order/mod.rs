//! Chooses the order of a group's joins: always the one next that is expected to give the fewest rows.
//!
//! A join with a key goes before any that has only another condition, and that one before any cross join.

mod estimate;

use spilljoin_frames::Sides;

pub(crate) use self::estimate::Estimator;
use crate::group::{Body, Group, Member};
use crate::relation::{Computation, Matching, Term};
use crate::slots::Makers;

/// A part of a query whose joins have their order.
pub(crate) struct Tree {
    pub step: Step,
    /// Only the step's rows that pass these go on.
    pub filters: Vec<Term>,
    pub makers: Makers,
    /// The rows that are expected of the step, and those of them that pass the filters.
    pub rows_made: f64,
    pub rows: f64,
}

pub(crate) enum Step {
    Scan(usize),
    Join(Box<Sides<Tree>>, Matching),
    Compute(Box<Tree>, Computation),
}

/// What connects the two sides of a join, the best first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Link {
    Key,
    Condition,
    Nothing,
}

/// A join that could be done next.
struct Candidate {
    link: Link,
    rows: f64,
    left: usize,
    right: Partner,
}

enum Partner {
    Tree(usize),
    Dependent(usize),
}

/// A dependent whose own joins have their order.
struct Waiting {
    tree: Tree,
    matching: Matching,
    needs: Makers,
}

struct Ordering<'a> {
    estimator: Estimator<'a>,
    trees: Vec<Tree>,
    waiting: Vec<Waiting>,
    terms: Vec<Term>,
}

impl Tree {
    pub fn of(group: &Group, estimator: Estimator) -> Self {
        let waiting = group.dependents.iter().map(|dependent| Waiting {
            tree: Tree::of(&dependent.group, estimator),
            matching: dependent.matching.clone(),
            needs: dependent.needs,
        });
        let mut ordering = Ordering {
            estimator,
            trees: group.members.iter().map(|member| Tree::of_member(member, estimator)).collect(),
            waiting: waiting.collect(),
            terms: group.terms.clone(),
        };
        while let Some(candidate) = ordering.best() {
            ordering.join(candidate);
        }
        ordering.trees.swap_remove(0)
    }

    fn of_member(member: &Member, estimator: Estimator) -> Self {
        let Member { body, makers, filters } = member;
        let (step, rows) = match body {
            &Body::Scan(scan) => {
                let rows = estimator.scanned(scan);
                return Self {
                    step: Step::Scan(scan),
                    filters: filters.clone(),
                    makers: *makers,
                    rows_made: rows,
                    rows,
                };
            }
            Body::Compute(group, computation) => {
                let input = Tree::of(group, estimator);
                let rows = computation.limit.map_or(input.rows, |limit| input.rows.min(limit as f64));
                (Step::Compute(Box::new(input), computation.clone()), rows)
            }
            Body::FullJoin(groups, matching) => {
                let inputs = Sides::from_fn(|side| Tree::of(&groups[side], estimator));
                let terms: Vec<_> = matching.terms.iter().collect();
                let (_, rows) = assess(estimator, matching, &terms, Sides::from_fn(|side| &inputs[side]));
                (Step::Join(Box::new(inputs), matching.clone()), rows)
            }
        };
        Self::filtered(step, rows, *makers, filters.clone(), estimator)
    }

    fn filtered(
        step: Step,
        rows_made: f64,
        makers: Makers,
        filters: Vec<Term>,
        estimator: Estimator,
    ) -> Self {
        Self { step, rows: estimator.filtered(rows_made, filters.len()), filters, makers, rows_made }
    }
}

fn assess(estimator: Estimator, matching: &Matching, terms: &[&Term], inputs: Sides<&Tree>) -> (Link, f64) {
    let makers = Sides::from_fn(|side| inputs[side].makers);
    let rows = estimator.joined(matching, terms, Sides::from_fn(|side| inputs[side].rows), makers);
    let link = if terms.iter().any(|term| estimator.key_of(term, makers).is_some()) {
        Link::Key
    } else if terms.is_empty() && matching.as_of.is_none() {
        Link::Nothing
    } else {
        Link::Condition
    };
    (link, rows)
}

impl Ordering<'_> {
    /// Of equal candidates it takes the first, which keeps the order of the text.
    fn best(&self) -> Option<Candidate> {
        let mut candidates = Vec::new();
        for (left, own) in self.trees.iter().enumerate() {
            for (right, other) in self.trees.iter().enumerate().skip(left + 1) {
                let terms: Vec<_> =
                    self.terms.iter().filter(|term| term.is_within(own.makers | other.makers)).collect();
                let (link, rows) =
                    assess(self.estimator, &Matching::default(), &terms, Sides { left: own, right: other });
                candidates.push(Candidate { link, rows, left, right: Partner::Tree(right) });
            }
            for (index, Waiting { tree, matching, needs }) in self.waiting.iter().enumerate() {
                if needs & !own.makers == 0 {
                    let terms: Vec<_> = matching.terms.iter().collect();
                    let (link, rows) =
                        assess(self.estimator, matching, &terms, Sides { left: own, right: tree });
                    // It must be done in any case, and may bring the key that spares a cross join.
                    let link = if link == Link::Nothing { Link::Condition } else { link };
                    candidates.push(Candidate { link, rows, left, right: Partner::Dependent(index) });
                }
            }
        }
        candidates
            .into_iter()
            .reduce(|best, next| if (next.link, next.rows) < (best.link, best.rows) { next } else { best })
    }

    fn join(&mut self, Candidate { rows, left: place, right, .. }: Candidate) {
        let (right, matching) = match right {
            Partner::Tree(index) => (self.trees.remove(index), None),
            Partner::Dependent(index) => {
                let Waiting { tree, matching, .. } = self.waiting.remove(index);
                (tree, Some(matching))
            }
        };
        let left = self.trees.remove(place);
        let makers = left.makers | right.makers;
        let terms: Vec<_> = self.terms.extract_if(.., |term| term.is_within(makers)).collect();
        // The group's terms are the condition of an inner join, but only filter the result of any other.
        let (matching, filters) = match matching {
            Some(matching) => (matching, terms),
            None => (Matching { terms, ..Matching::default() }, Vec::new()),
        };
        let step = Step::Join(Box::new(Sides { left, right }), matching);
        self.trees.insert(place, Tree::filtered(step, rows, makers, filters, self.estimator));
    }
}
