//! Finds the scans that the filter of a join's build keys can reach, beyond the join's own.
//!
//! A join is built before anything that feeds its probe side runs, so its filter is there for every scan behind that.
//! The filter follows the probe key's columns down, and crosses to the other side of each join whose key they are.
//! It thus also reaches build sides, and the right sides of left, semi and anti joins.

use spilljoin_codec::Projected;
use spilljoin_frames::{JoinKind, Preserved, Side, Sides};
use spilljoin_query::{JoinOperator, LogicalPlan, Operator, Origin};

use super::{InputId, JoinMethod, JoinStage, LaterJoin, PhysicalPlan, Stage};

/// A later join's key, as columns of one input.
struct Trail {
    input: InputId,
    /// For each part of the key, the columns that equal it.
    parts: Vec<Vec<usize>>,
    /// Whether a projection computes or tests values between this input and the later join.
    passes_projection: bool,
}

impl PhysicalPlan {
    pub(super) fn add_later_joins(&mut self, logical: &LogicalPlan) {
        let found: Vec<_> = self.joins().flat_map(|join| self.scans_of_key(join, logical)).collect();
        for (scan, later) in found {
            self.inputs[scan].later_joins.push(later);
        }
    }

    /// The scans behind another stage that have all of a join's probe key, and whose rows may be left out there.
    fn scans_of_key(&self, join: &JoinStage, logical: &LogicalPlan) -> Vec<(InputId, LaterJoin)> {
        let (probe, input) = (join.build.other(), join.probe_input());
        let drops_unmatched = join.kind.preserved(probe) != Preserved::Unmatched;
        let has_filter = drops_unmatched && join.filter_bytes.is_some() && join.method != JoinMethod::AsOf;
        let key = logical.stages[join.id].operator.as_join().and_then(|own| own.plan.key_columns(probe));
        let Some(key) = key.filter(|_| has_filter && self.feeder(input).is_some()) else { return Vec::new() };
        let parts = key.into_iter().map(|column| vec![column]).collect();
        let (mut open, mut scans) = (vec![Trail { input, parts, passes_projection: false }], Vec::new());
        while let Some(trail) = open.pop() {
            if trail.parts.iter().any(Vec::is_empty) {
                continue;
            }
            let Origin::Stage(stage) = self.inputs[trail.input].origin else {
                let columns = trail.parts.iter().map(|columns| columns[0]).collect();
                scans.push((trail.input, LaterJoin { stage: join.id, columns }));
                continue;
            };
            match (&self.stages[stage], &logical.stages[stage].operator) {
                (Stage::Projection(own), Operator::Projection(operator)) if own.limit.is_none() => {
                    let source = |&column: &usize| match operator.projection.columns[column].1 {
                        Projected::Column(source) => Some(source),
                        Projected::Computed(_) => None,
                    };
                    let parts = trail.parts.iter().map(|columns| columns.iter().filter_map(source).collect());
                    open.push(Trail { input: own.input, parts: parts.collect(), passes_projection: true });
                }
                (Stage::Join(own), Operator::Join(operator)) => open.extend(trail.through(own, operator)),
                _ => {}
            }
        }
        scans
    }
}

impl Trail {
    /// The same key in those inputs of the join that feeds this one whose rows may be left out.
    fn through(&self, join: &JoinStage, operator: &JoinOperator) -> Vec<Trail> {
        let sources = operator.plan.column_sources();
        let keys = Sides::from_fn(|side| operator.plan.key_columns(side).unwrap_or_default());
        let own = |side: Side, part: &[usize]| -> Vec<usize> {
            part.iter()
                .map(|&column| sources[column])
                .filter(|source| source.0 == side)
                .map(|source| source.1)
                .collect()
        };
        let across = |side: Side, part: &[usize]| -> Vec<usize> {
            let others = own(side.other(), part);
            let pairs = keys[side].iter().zip(&keys[side.other()]);
            pairs.filter(|(_, other)| others.contains(other)).map(|(&own, _)| own).collect()
        };
        let trail = |side: Side| {
            // Without a row of this side, one of the other side could come out alone or with another partner.
            let decides_others = join.kind.preserved(side.other()) == Preserved::Unmatched
                || join.method == JoinMethod::AsOf && side == Side::Right;
            // That does no harm if the later join drops the other row. But a projection could fail on it before.
            let may_cross = !decides_others
                || side == Side::Right
                    && join.kind != JoinKind::Full
                    && operator.not_in.is_none()
                    && !self.passes_projection;
            let columns = |part: &Vec<usize>| {
                let own = own(side, part).into_iter().filter(|_| !decides_others);
                let mut columns: Vec<_> =
                    own.chain(across(side, part).into_iter().filter(|_| may_cross)).collect();
                columns.sort_unstable();
                columns.dedup();
                columns
            };
            Trail { input: join.inputs[side], parts: self.parts.iter().map(columns).collect(), ..*self }
        };
        Side::BOTH.map(trail).into()
    }
}
