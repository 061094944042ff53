//! Adds a buffer to a plan for each feed that a step is to store.

use std::sync::Arc;

use spilljoin_formats::{OutputOptions, OutputSpec};
use spilljoin_scan::Reading;
use spilljoin_types::schema::Column;

use crate::logical::{Cut, Feed, LogicalPlan, LogicalStage, Operator, Origin, Step};

/// A step that comes with the position of a feed gets a buffer for that feed of its stage, and ends with it.
pub(super) fn with_kept_feeds(stages: Vec<LogicalStage>, steps: Vec<(Option<usize>, Step)>) -> LogicalPlan {
    let mut kept: Vec<_> = steps.iter().filter_map(|(feed, step)| Some((step.stage, (*feed)?))).collect();
    kept.sort_unstable();
    let renumbered = |stage: usize| stage + kept.partition_point(|&(reader, _)| reader <= stage);
    let buffer_of =
        |stage: usize, position: usize| stage + kept.partition_point(|&feed| feed < (stage, position));
    let mut all = Vec::new();
    for (number, mut stage) in stages.into_iter().enumerate() {
        for (position, feed) in stage.feeds.iter_mut().enumerate() {
            if let Origin::Stage(feeder) = feed.origin {
                feed.take_from(renumbered(feeder));
            }
            if kept.contains(&(number, position)) {
                all.push(buffer(feed));
                feed.take_from(buffer_of(number, position));
            }
        }
        all.push(stage);
    }
    let step = |(feed, step): (Option<usize>, Step)| {
        let cut = |cut| match cut {
            Cut::Position(stage, position) => Cut::Position(renumbered(stage), position),
            Cut::Key(stage) => Cut::Key(renumbered(stage)),
        };
        let stage = feed.map_or(renumbered(step.stage), |position| buffer_of(step.stage, position));
        Step { stage, cuts: step.cuts.into_iter().map(cut).collect(), ..step }
    };
    LogicalPlan { stages: all, steps: steps.into_iter().map(step).collect() }
}

impl Feed {
    fn take_from(&mut self, stage: usize) {
        (self.origin, self.name) = (Origin::Stage(stage), format!("stage {}", stage + 1));
    }
}

/// A stage that passes on all the columns of a feed's table, for the rows that pass its filter.
fn buffer(feed: &Feed) -> LogicalStage {
    let table = &feed.reading.request.table;
    let fields = table.columns.iter().map(|column| OutputOptions::field_in(None, column)).collect();
    let reading = Reading::new(Arc::clone(table), feed.reading.filter.clone(), 0..table.columns.len());
    LogicalStage {
        operator: Operator::Buffer((0..table.columns.len()).collect()),
        feeds: vec![Feed { reading, ..feed.clone() }],
        output: Arc::new(OutputSpec::of_stage(fields, None, table.has_header)),
        fields: table.columns.iter().map(Column::field).collect(),
        rows: feed.rows,
        detail: None,
    }
}
