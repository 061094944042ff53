//! Finds the scans that the filter of a join's build keys can reach, beyond the join's own.
//!
//! A join is built before anything that feeds its probe side runs, so its filter is there for every scan behind that.
//! The filter follows the probe key's columns down, and crosses to the other side of each join whose key they are.
//! It thus also reaches build sides, and the right sides of left, semi and anti joins.

use spilljoin_frames::{JoinKind, Preserved, Side, Sides};
use spilljoin_query::{JoinOperator, LogicalPlan};

use super::{JoinMethod, JoinStage, LaterJoin, PhysicalPlan, StageId};

/// A stage, and the position of one of its inputs.
type InputId = (StageId, usize);

/// A later join's key, as columns of one input.
struct Trail {
    input: InputId,
    /// For each part of the key, the columns that equal it.
    parts: Vec<Vec<usize>>,
    /// Whether any other operator computes or tests values between this input and the later join.
    passes_projection: bool,
}

impl PhysicalPlan {
    pub(crate) fn add_later_joins(&mut self, logical: &LogicalPlan) {
        let found: Vec<_> =
            self.joins().flat_map(|(id, join)| self.scans_of_key(id, join, logical)).collect();
        for ((stage, position), later) in found {
            self.stages[stage].inputs[position].later_joins.push(later);
        }
    }

    /// The scans behind another stage that have all of a join's probe key, and whose rows may be left out there.
    fn scans_of_key(
        &self,
        id: StageId,
        join: &JoinStage,
        logical: &LogicalPlan,
    ) -> Vec<(InputId, LaterJoin)> {
        let probe = join.build.other();
        let feeder = |(stage, position): InputId| self.stages[stage].inputs[position].feeder();
        let input = (id, probe.position());
        let drops_unmatched = join.kind.preserved(probe) != Preserved::Unmatched;
        let has_filter = drops_unmatched && join.filter_bytes.is_some() && join.method != JoinMethod::AsOf;
        let key = join.plans[probe].key_columns(probe);
        let Some(key) = key.filter(|_| has_filter && feeder(input).is_some()) else { return Vec::new() };
        let parts = key.into_iter().map(|column| vec![column]).collect();
        let (mut open, mut scans) = (vec![Trail { input, parts, passes_projection: false }], Vec::new());
        while let Some(trail) = open.pop() {
            if trail.parts.iter().any(Vec::is_empty) {
                continue;
            }
            let Some(stage) = feeder(trail.input) else {
                let columns = trail.parts.iter().map(|columns| columns[0]).collect();
                scans.push((trail.input, LaterJoin { stage: id, columns }));
                continue;
            };
            let operator = &logical.stages[stage].operator;
            if let Some((own, operator)) = self.stages[stage].join.as_ref().zip(operator.as_join()) {
                open.extend(trail.through(stage, own, operator));
                continue;
            }
            for feed in 0..logical.stages[stage].feeds.len() {
                let source = |&column: &usize| operator.filterable_source(feed, column);
                let parts = trail.parts.iter().map(|columns| columns.iter().filter_map(source).collect());
                open.push(Trail { input: (stage, feed), parts: parts.collect(), passes_projection: true });
            }
        }
        scans
    }
}

impl Trail {
    /// Follows the key into the inputs of the feeding join, wherever their rows may be left out.
    fn through(&self, stage: StageId, join: &JoinStage, operator: &JoinOperator) -> Vec<Trail> {
        let sources = operator.plan.column_sources();
        let keys = Sides::from_fn(|side| operator.plan.equal_columns(side));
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
            Trail {
                input: (stage, side.position()),
                parts: self.parts.iter().map(columns).collect(),
                ..*self
            }
        };
        Side::BOTH.map(trail).into()
    }
}
