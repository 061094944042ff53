//! How much of a plan is alive at once in one worker, which decides the memory that it needs.

use serde::{Deserialize, Serialize};
use spilljoin_query::Origin;

use super::StageShape;
use crate::job::{Expressions, Job};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Footprint {
    /// All of its joins.
    pub joins: u64,
    /// The most of them that hold a table at once.
    pub tables: u64,
    /// The most stages in one pipeline that have an exchange, and the most that have none.
    pub exchanges: u64,
    pub projections: u64,
    /// The joins that may have to sort rows, for a condition.
    pub sorting_joins: u64,
    pub has_expressions: bool,
}

/// The same counts, for the stages behind one input.
#[derive(Clone, Copy, Default)]
struct Behind {
    /// Those of the pipeline that reaches the input.
    exchanges: u64,
    projections: u64,
    /// The most tables at once, at any time until that pipeline has ended.
    tables: u64,
    /// Those of them that it probes.
    probed_tables: u64,
}

impl Footprint {
    /// That of one equi-join.
    pub const ONE_JOIN: Self =
        Self { joins: 1, tables: 1, exchanges: 1, projections: 0, sorting_joins: 0, has_expressions: false };

    pub fn of(job: &Job, shapes: &[StageShape]) -> Self {
        let has_expressions =
            job.query.is_some() || job.expressions != Expressions::default() || job.is_as_of();
        let mut footprint = Self { joins: 0, has_expressions, ..Self::ONE_JOIN };
        let mut stages: Vec<Behind> = Vec::new();
        for shape in shapes {
            let behind =
                |origin| if let Origin::Stage(stage) = origin { stages[stage] } else { Behind::default() };
            let own = match *shape {
                StageShape::Projection { origin, limit, .. } => {
                    let input = behind(origin);
                    let exchanges = input.exchanges + u64::from(limit.is_some());
                    Behind { exchanges, projections: input.projections + 1, ..input }
                }
                StageShape::Join(join) => {
                    let side = join.build_side(job);
                    let (build, probe) = (behind(join.origins[side]), behind(join.origins[side.other()]));
                    footprint.joins += 1;
                    footprint.sorting_joins += u64::from(!join.equal_keys_match());
                    footprint.exchanges = footprint.exchanges.max(build.exchanges + 1);
                    Behind {
                        exchanges: probe.exchanges + 1,
                        projections: probe.projections,
                        tables: build.tables.max(build.probed_tables + 1).max(probe.tables + 1),
                        probed_tables: probe.probed_tables + 1,
                    }
                }
            };
            footprint.tables = footprint.tables.max(own.tables);
            footprint.exchanges = footprint.exchanges.max(own.exchanges);
            footprint.projections = footprint.projections.max(own.projections);
            stages.push(own);
        }
        footprint
    }

    /// The stages of a pipeline that take their rows from another stage, and not from its scan.
    pub fn fed_stages(&self) -> u64 {
        self.exchanges.min(self.joins.max(1)) + self.projections - 1
    }
}
