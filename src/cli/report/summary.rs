//! The report at a glance: `--stats`, and the top of the page.

use std::fmt;

use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{Report, Timeline, WorkerReport};

use crate::count::Count;
use crate::stages::StageText;

/// How many of the hottest keys are named for each side.
const KEYS: usize = 3;
/// A phase that is shorter than this would be shown as 0.00 s.
const SHORTEST_SHOWN_SECONDS: f64 = 0.005;

pub struct Summary<'a>(pub &'a Report);

/// One phase of a worker, in seconds since the worker started.
pub struct Span {
    pub name: &'static str,
    pub start: f64,
    pub end: f64,
}

pub fn phases(timeline: &Timeline) -> [Span; 4] {
    let Timeline { validated, built, probed, finished, .. } = *timeline;
    [
        Span { name: "validate", start: 0.0, end: validated },
        Span { name: "build", start: validated, end: built },
        Span { name: "probe", start: built, end: probed },
        Span { name: "later rounds", start: probed, end: finished },
    ]
}

/// A count, followed by the singular or the plural of a noun.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", Count(count), if count == 1 { one } else { many })
}

/// A percentage. It is 0% or 100% only if that is exact.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        _ if part == 0 => "0%".into(),
        _ if part == whole => "100%".into(),
        ..0.1 => "<0.1%".into(),
        share => format!("{:.1}%", share.min(99.9)),
    }
}

impl Summary<'_> {
    /// The label and the text of each line, except for those of the hottest keys.
    pub fn lines(&self) -> Vec<(&'static str, String)> {
        let inputs = [("left", self.input(Side::Left)), ("right", self.input(Side::Right))];
        let whole = [
            ("result", self.result()),
            ("time", self.time()),
            ("memory", self.memory()),
            ("spill", self.spill()),
            ("exchange", self.exchange()),
        ];
        let remote = self.transfers().map(|text| ("remote", text));
        inputs.into_iter().filter(|_| !self.is_query()).chain(whole).chain(remote).collect()
    }

    fn transfers(&self) -> Option<String> {
        let transfers = Some(self.0.transfers).filter(|transfers| transfers.requests > 0)?;
        let requests = counted(transfers.requests, "request", "requests");
        let (read, written) = (ByteSize(transfers.bytes_read), ByteSize(transfers.bytes_written));
        Some(format!("{requests} ({} repeated), {read} read, {written} written", Count(transfers.retries)))
    }

    /// A query's inputs are told stage by stage.
    fn is_query(&self) -> bool {
        self.0.query.is_some()
    }

    pub fn rows(&self, side: Side) -> u64 {
        if side == Side::Left { self.0.rows.left } else { self.0.rows.right }
    }

    fn sum(&self, measure: fn(&WorkerReport) -> u64) -> u64 {
        self.0.workers.iter().map(measure).sum()
    }

    fn input(&self, side: Side) -> String {
        let rows = self.rows(side);
        let text = counted(rows, "row", "rows");
        let Some(matched) = self.0.rows.matched[side] else { return text };
        format!(
            "{text}: {} matched ({}), {} unmatched",
            Count(matched),
            percent(matched, rows),
            Count(rows - matched)
        )
    }

    fn result(&self) -> String {
        let rows = &self.0.rows;
        let parts =
            [(rows.pairs, "paired"), (rows.left_alone, "left alone"), (rows.right_alone, "right alone")];
        let parts: Vec<_> = parts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, name)| format!("{} {name}", Count(*count)))
            .collect();
        let total = counted(rows.output, "row", "rows");
        if parts.len() > 1 && !self.is_query() { format!("{total}: {}", parts.join(", ")) } else { total }
    }

    fn time(&self) -> String {
        let has_spilled = self.0.spill.bytes_written > 0;
        let mut parts = Vec::new();
        let mut start = 0.0;
        for (index, Span { name, .. }) in phases(&Timeline::default()).into_iter().enumerate() {
            // A phase ends when its slowest worker does.
            let ends = self.0.workers.iter().map(|worker| phases(&worker.timeline)[index].end);
            let end = ends.fold(start, f64::max);
            let seconds = end - start;
            let has_run = matches!(name, "build" | "probe") || (name == "later rounds" && has_spilled);
            if has_run || seconds >= SHORTEST_SHOWN_SECONDS {
                parts.push(format!("{name} {seconds:.2}"));
            }
            start = end;
        }
        let rest = self.0.seconds - start;
        if rest >= SHORTEST_SHOWN_SECONDS {
            parts.push(format!("open and commit {rest:.2}"));
        }
        format!("{:.2} s: {}", self.0.seconds, parts.join(", "))
    }

    fn memory(&self) -> String {
        let Report { processes, workers, .. } = self.0;
        let fullest = processes.iter().max_by_key(|process| process.peak_memory);
        let peak = fullest
            .and_then(|process| process.peak_memory)
            .map_or("unknown".into(), |peak| ByteSize(peak).to_string());
        let cap = ByteSize(fullest.map_or(0, |process| process.memory_cap));
        let workers = counted(workers.len() as u64, "worker", "workers");
        let processes = counted(processes.len() as u64, "process", "processes");
        format!("peak {peak} of {cap}; {workers} in {processes}")
    }

    fn spill(&self) -> String {
        let Report { spill, workers, .. } = self.0;
        if spill.bytes_written == 0 {
            return "none".into();
        }
        let events = [
            (self.sum(|worker| worker.join.partitions_spilled), "partition", "partitions"),
            (self.sum(|worker| worker.join.reloads), "reload", "reloads"),
            (self.sum(|worker| worker.join.role_reversals), "role reversal", "role reversals"),
            (self.sum(|worker| worker.join.bail_outs), "bail-out", "bail-outs"),
        ];
        let events: String = events
            .iter()
            .filter(|(count, ..)| *count > 0)
            .map(|(count, one, many)| format!(", {}", counted(*count, one, many)))
            .collect();
        let depth = workers.iter().map(|worker| worker.join.max_depth).max().unwrap_or(0);
        format!(
            "{} written, {} read; depth {depth}{events}",
            ByteSize(spill.bytes_written),
            ByteSize(spill.bytes_read),
        )
    }

    fn exchange(&self) -> String {
        let Report { exchange, plan, .. } = self.0;
        let method = if self.is_query() {
            String::new()
        } else {
            format!("{}, built on the {}; ", exchange.strategy, plan.build)
        };
        let text = format!("{method}{} sent", ByteSize(exchange.bytes_sent));
        match exchange.hot_keys {
            0 => text,
            keys => format!("{text}, {} spread", counted(keys, "hot key", "hot keys")),
        }
    }

    fn hottest(&self, side: Side) -> String {
        let keys = self.0.hottest_keys.iter().flat_map(|keys| &keys[side]).take(KEYS);
        // `{:?}` escapes the control characters that a terminal would act on.
        let keys: Vec<_> = keys
            .map(|key| format!("{:?} {} ({})", key.key, Count(key.rows), percent(key.rows, self.rows(side))))
            .collect();
        format!("{side}: {}", if keys.is_empty() { "none".into() } else { keys.join(", ") })
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hot_keys = [("hot keys", self.hottest(Side::Left)), ("", self.hottest(Side::Right))];
        let labelled = self.lines().into_iter().chain(hot_keys.into_iter().filter(|_| !self.is_query()));
        let stages = self
            .0
            .stages
            .iter()
            .filter(|_| self.is_query())
            .flat_map(|stage| StageText::of_run(stage).lines());
        let lines: Vec<_> = stages.chain(labelled.map(|(label, text)| format!("{label:9} {text}"))).collect();
        f.write_str(&lines.join("\n"))
    }
}
