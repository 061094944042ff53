//! Takes a relation apart where it is only a cross join. A key from outside can then reach each component alone.

use spilljoin_frames::Sides;

use crate::relation::{Matching, Relation, Term};
use crate::relation_set::RelationSet;
use crate::slots::Slots;

impl Relation {
    /// The parts that none of its terms connects, nor any of `links`.
    pub fn components(
        &self,
        links: impl IntoIterator<Item = RelationSet>,
        slots: &Slots,
    ) -> Vec<RelationSet> {
        let own = self.relations(slots);
        let mut connected = Vec::new();
        self.add_connected(&mut connected, slots);
        connected.extend(links.into_iter().map(|link| link.without(link.without(own))));
        let mut components: Vec<RelationSet> = Vec::new();
        for set in connected.into_iter().filter(|set| !set.is_empty()) {
            let merged =
                components.extract_if(.., |other| other.overlaps(set)).fold(set, |all, more| all | more);
            components.push(merged);
        }
        components
    }

    fn add_connected(&self, connected: &mut Vec<RelationSet>, slots: &Slots) {
        let terms = match self {
            Relation::Filter(input, terms) => {
                input.add_connected(connected, slots);
                terms
            }
            Relation::Join(inputs, matching) if matching.is_inner() => {
                inputs.left.add_connected(connected, slots);
                inputs.right.add_connected(connected, slots);
                &matching.terms
            }
            _ => return connected.push(self.relations(slots)),
        };
        connected.extend(terms.iter().map(|term| term.relations));
    }

    /// One relation for each of its components. Their cross join has its rows.
    pub fn split(self, components: &[RelationSet], slots: &Slots) -> Vec<Relation> {
        let (mut operands, mut terms) = (Vec::new(), Vec::new());
        self.flatten(&mut operands, &mut terms);
        let component = |&set: &RelationSet| {
            let own = operands.extract_if(.., |operand| operand.relations(slots).is_within(set));
            let joined = own.reduce(Relation::cross)?;
            Some(Relation::Filter(joined.into(), terms.extract_if(.., |term| term.is_within(set)).collect()))
        };
        components.iter().filter_map(component).collect()
    }

    /// An inner term comes before the outer ones, since it may guard them.
    fn flatten(self, operands: &mut Vec<Relation>, terms: &mut Vec<Term>) {
        match self {
            Relation::Filter(input, own) => {
                input.flatten(operands, terms);
                terms.extend(own);
            }
            Relation::Join(inputs, matching) if matching.is_inner() => {
                let Sides { left, right } = *inputs;
                left.flatten(operands, terms);
                right.flatten(operands, terms);
                terms.extend(matching.terms);
            }
            other => operands.push(other),
        }
    }

    pub fn cross(left: Relation, right: Relation) -> Relation {
        Relation::join(left, right, Matching::default())
    }
}
