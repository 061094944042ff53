//! The report at a glance: `--stats`, and the top of the page.

use std::fmt;

use indicatif::HumanCount as Count;
use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{Report, Timeline, WorkerReport};

/// The hottest keys that are named for each side.
const KEYS: usize = 3;

pub struct Summary<'a>(pub &'a Report);

/// A worker's phases: each one's name, start and end.
pub fn phases(timeline: &Timeline) -> [(&'static str, f64, f64); 4] {
    let Timeline { validated, built, probed, finished, .. } = *timeline;
    [
        ("validate", 0.0, validated),
        ("build", validated, built),
        ("probe", built, probed),
        ("later rounds", probed, finished),
    ]
}

/// A count of things, with their name in the right number.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", Count(count), if count == 1 { one } else { many })
}

/// A share that is never rounded to none or to all.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        _ if part == 0 => "0%".into(),
        _ if part == whole => "100%".into(),
        ..0.1 => "<0.1%".into(),
        share => format!("{:.1}%", share.min(99.9)),
    }
}

impl Summary<'_> {
    /// Each line's label and text.
    pub fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![
            ("left", self.input(Side::Left)),
            ("right", self.input(Side::Right)),
            ("result", self.result()),
            ("time", self.time()),
            ("memory", self.memory()),
            ("spill", self.spill()),
            ("exchange", self.exchange()),
        ];
        lines.extend(
            Side::BOTH.map(|side| (if side == Side::Left { "hot keys" } else { "" }, self.hottest(side))),
        );
        lines
    }

    pub fn rows(&self, side: Side) -> u64 {
        if side == Side::Left { self.0.rows.left } else { self.0.rows.right }
    }

    fn sum(&self, measure: fn(&WorkerReport) -> u64) -> u64 {
        self.0.workers.iter().map(measure).sum()
    }

    fn input(&self, side: Side) -> String {
        let (rows, text) = (self.rows(side), counted(self.rows(side), "row", "rows"));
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
        if parts.len() > 1 { format!("{total}: {}", parts.join(", ")) } else { total }
    }

    fn time(&self) -> String {
        let (mut parts, mut start) = (Vec::new(), 0.0);
        for (index, (name, ..)) in phases(&Timeline::default()).into_iter().enumerate() {
            let end =
                self.0.workers.iter().map(|worker| phases(&worker.timeline)[index].2).fold(start, f64::max);
            parts.push((name, end - std::mem::replace(&mut start, end)));
        }
        parts.push(("open and commit", self.0.seconds - start));
        let ran = |name: &str| {
            matches!(name, "build" | "probe") || name == "later rounds" && self.0.spill.bytes_written > 0
        };
        let shown = parts.iter().filter(|(name, seconds)| *seconds >= 0.005 || ran(name));
        let shown: Vec<_> = shown.map(|(name, seconds)| format!("{name} {seconds:.2}")).collect();
        format!("{:.2} s: {}", self.0.seconds, shown.join(", "))
    }

    fn memory(&self) -> String {
        let Report { processes, workers, .. } = self.0;
        let fullest = processes.iter().max_by_key(|process| process.peak_memory);
        let peak = fullest
            .and_then(|process| process.peak_memory)
            .map_or("unknown".into(), |peak| ByteSize(peak).to_string());
        let cap = ByteSize(fullest.map_or(0, |process| process.memory_cap));
        let (workers, processes) = (
            counted(workers.len() as u64, "worker", "workers"),
            counted(processes.len() as u64, "process", "processes"),
        );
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
        let events: Vec<_> = events
            .iter()
            .filter(|event| event.0 > 0)
            .map(|(count, one, many)| counted(*count, one, many))
            .collect();
        let depth = workers.iter().map(|worker| worker.join.max_depth).max().unwrap_or(0);
        format!(
            "{} written, {} read; depth {depth}, {}",
            ByteSize(spill.bytes_written),
            ByteSize(spill.bytes_read),
            events.join(", ")
        )
    }

    fn exchange(&self) -> String {
        let Report { exchange, plan, .. } = self.0;
        let text = format!(
            "{}, built on the {}; {} sent",
            exchange.strategy,
            plan.build,
            ByteSize(exchange.bytes_sent)
        );
        match exchange.hot_keys {
            0 => text,
            keys => format!("{text}, {} spread", counted(keys, "hot key", "hot keys")),
        }
    }

    fn hottest(&self, side: Side) -> String {
        let keys = self.0.hottest_keys.iter().flat_map(|keys| &keys[side]).take(KEYS);
        // Quoting escapes whatever a terminal would act on.
        let keys: Vec<_> = keys
            .map(|key| format!("{:?} {} ({})", key.key, Count(key.rows), percent(key.rows, self.rows(side))))
            .collect();
        format!("{side}: {}", if keys.is_empty() { "none".into() } else { keys.join(", ") })
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let lines: Vec<_> =
            self.lines().into_iter().map(|(label, text)| format!("{label:9} {text}")).collect();
        f.write_str(&lines.join("\n"))
    }
}
