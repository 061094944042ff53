//! Finds the scans that the filter of a join's build keys can reach, beyond the join's own.
//!
//! A join is built before anything that feeds its probe side runs. So its filter is there for every scan behind that.

use spilljoin_codec::Projected;
use spilljoin_frames::{Preserved, Side};
use spilljoin_query::{LogicalPlan, Operator, Origin};

use super::{InputId, JoinMethod, JoinStage, LaterJoin, PhysicalPlan, Stage};

impl PhysicalPlan {
    pub(super) fn add_later_joins(&mut self, logical: &LogicalPlan) {
        let found: Vec<_> = self.joins().filter_map(|join| self.scan_of_key(join, logical)).collect();
        for (scan, later) in found {
            self.inputs[scan].later_joins.push(later);
        }
    }

    /// The scan behind another stage that all of a join's probe key comes from, if its rows may be left out there.
    fn scan_of_key(&self, join: &JoinStage, logical: &LogicalPlan) -> Option<(InputId, LaterJoin)> {
        let probe = join.build.other();
        let drops_unmatched = join.kind.preserved(probe) != Preserved::Unmatched;
        if !drops_unmatched || join.filter_bytes.is_none() || join.method == JoinMethod::AsOf {
            return None;
        }
        let mut columns = logical.stages[join.id].operator.as_join()?.plan.key_columns(probe)?;
        let mut input = join.probe_input();
        self.feeder(input)?;
        while let Origin::Stage(stage) = self.inputs[input].origin {
            (input, columns) = match (&self.stages[stage], &logical.stages[stage].operator) {
                (Stage::Projection(own), Operator::Projection(operator)) if own.limit.is_none() => {
                    let source = |&column: &usize| match operator.projection.columns[column].1 {
                        Projected::Column(source) => Some(source),
                        Projected::Computed(_) => None,
                    };
                    (own.input, columns.iter().map(source).collect::<Option<_>>()?)
                }
                (Stage::Join(own), Operator::Join(operator)) => {
                    let sources = operator.plan.column_sources();
                    let side = sources[columns[0]].0;
                    // Without this row, one of the other side could come out alone or with another partner.
                    let decides_others = own.kind.preserved(side.other()) != Preserved::Never
                        || own.method == JoinMethod::AsOf && side == Side::Right;
                    if decides_others || columns.iter().any(|&column| sources[column].0 != side) {
                        return None;
                    }
                    (own.inputs[side], columns.iter().map(|&column| sources[column].1).collect())
                }
                _ => return None,
            };
        }
        Some((input, LaterJoin { stage: join.id, columns }))
    }
}
