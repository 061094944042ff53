//! A query's stages in words, for its plan, its summary and its page.

use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{FeedReport, StageJoinReport, StageReport, Strategy};

/// A longer name or condition is cut short.
const MOST_CHARS: usize = 200;
/// A key is named if it has at least one part in so many of its input's rows.
const HOT_KEY_PARTS: u64 = 20;

pub(crate) struct StageText<'a> {
    stage: &'a StageReport,
    /// Whether it has real rows beside the estimates.
    has_run: bool,
}

impl<'a> StageText<'a> {
    pub fn of_plan(stage: &'a StageReport) -> Self {
        Self { stage, has_run: false }
    }

    #[cfg(feature = "cli")]
    pub fn of_run(stage: &'a StageReport) -> Self {
        Self { stage, has_run: true }
    }

    pub fn lines(&self) -> Vec<String> {
        let StageReport { stage, estimated_rows, rows, .. } = *self.stage;
        let mut lines = vec![format!("stage {stage}: {}", self.what())];
        for (role, input) in self.inputs() {
            lines.push(format!(
                "  {role:6} {}: {}{}",
                source(input),
                (if input.rows_unfiltered > 0 { "at most " } else { "" }).to_owned()
                    + &self.rows(input.rows, input.estimated_rows),
                self.sifting(input)
            ));
        }
        lines.extend(self.how().map(|how| format!("  method {how}")));
        lines.extend(self.hottest());
        lines.push(format!("  result {}", self.rows(rows, estimated_rows)));
        lines
    }

    pub fn what(&self) -> String {
        let StageReport { operator, detail, join, limit, offset, .. } = self.stage;
        let mut what = match (join, detail) {
            (Some(StageJoinReport { how, condition: Some(condition), .. }), _) => {
                format!("{how} join on {}", one_line(condition))
            }
            (Some(StageJoinReport { how, .. }), _) => format!("{how} join of all pairs"),
            (None, Some(detail)) => format!(
                "{operator} {} {}",
                if *operator == "window" { "over" } else { "by" },
                one_line(detail)
            ),
            (None, None) => operator.to_string(),
        };
        what.extend(limit.map(|limit| format!(", limit {}", grouped(limit))));
        what.extend((*offset > 0).then(|| format!(", offset {}", grouped(*offset))));
        what
    }

    /// Each input, and what the stage does with it.
    pub fn inputs(&self) -> impl Iterator<Item = (&'static str, &'a FeedReport)> + use<'a> {
        let build = self.stage.join.as_ref().map(|join| join.build);
        let role = move |side| build.map_or("input", |build| if build == side { "build" } else { "probe" });
        [Side::Left].into_iter().chain(std::iter::repeat(Side::Right)).map(role).zip(&self.stage.inputs)
    }

    /// A join's method and exchange, and what any stage has spilled.
    pub fn how(&self) -> Option<String> {
        let spilled = ByteSize(self.stage.spill.bytes_written);
        let Some(StageJoinReport { method, exchange, .. }) = &self.stage.join else {
            return (spilled.0 > 0).then(|| format!("{spilled} spilled"));
        };
        let routing = match exchange.strategy {
            Strategy::Broadcast => "with the build side sent to every worker".into(),
            other => format!("divided among the workers by {other}"),
        };
        let sent = ByteSize(exchange.bytes_sent);
        let traffic = if self.has_run { format!("; {sent} sent, {spilled} spilled") } else { String::new() };
        let spread = match exchange.hot_keys {
            0 => String::new(),
            1 => ", 1 hot key spread".into(),
            keys => format!(", {} hot keys spread", grouped(keys)),
        };
        Some(format!("{method}, {routing}{traffic}{spread}"))
    }

    /// For each input of a join: its most frequent key, if that has a large share of the rows.
    fn hottest(&self) -> impl Iterator<Item = String> {
        let keys = self.stage.join.as_ref().and_then(|join| join.hottest_keys.as_ref());
        Side::BOTH.into_iter().zip(self.inputs()).filter_map(move |(side, (role, input))| {
            let key = keys?[side].first().filter(|key| key.rows * HOT_KEY_PARTS >= input.rows)?;
            Some(format!("  hot    {role} key {:?}: {} rows", key.key, grouped(key.rows)))
        })
    }

    /// What later joins do for an input's scan, as a clause.
    pub fn sifting(&self, input: &FeedReport) -> String {
        let stages: Vec<_> = input.later_joins.iter().map(usize::to_string).collect();
        let keys = format!("the keys of stage {}", stages.join(" and "));
        match (stages.is_empty(), self.has_run) {
            (true, _) => String::new(),
            (false, true) => format!("; {keys} ruled out {}", grouped(input.rows_unwanted)),
            (false, false) => format!("; filtered by {keys}"),
        }
    }

    fn rows(&self, rows: u64, estimate: Option<u64>) -> String {
        let counted = |rows| format!("{} row{}", grouped(rows), if rows == 1 { "" } else { "s" });
        match (self.has_run, estimate) {
            (true, Some(estimate)) => format!("{} ({} estimated)", counted(rows), grouped(estimate)),
            (true, None) => format!("{} (no estimate)", counted(rows)),
            (false, Some(estimate)) => format!("about {}", counted(estimate)),
            (false, None) => "no estimate".into(),
        }
    }
}

/// An input's name and its filter.
pub(crate) fn source(input: &FeedReport) -> String {
    let filter = input.filter.as_deref().map(|filter| format!(" where {}", one_line(filter)));
    format!("{}{}", one_line(&input.name), filter.unwrap_or_default())
}

/// Some of the user's text, with nothing that a terminal would act on.
fn one_line(text: &str) -> String {
    let shown = text.chars().take(MOST_CHARS).map(|letter| if letter.is_control() { ' ' } else { letter });
    shown.chain(text.chars().nth(MOST_CHARS).map(|_| '…')).collect()
}

/// A number with commas between its thousands.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
