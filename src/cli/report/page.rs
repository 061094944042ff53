//! The report as one page of HTML, with no script and nothing to fetch. The templates escape all text.

use indicatif::HumanCount as Count;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use spilljoin_frames::{ByteSize, Side};
use spilljoin_hhj::{Method, RoundStats};
use spilljoin_runtime::{Report, Timeline, WorkerReport};

use super::summary::{Span, Summary, counted, percent, phases};

/// With more workers than this, their trees of rounds start folded.
const UNFOLDED: usize = 4;

pub fn render(report: &Report) -> Markup {
    let plan = &report.plan;
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "spilljoin: " (plan.left) " and " (plan.right) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { span.kind { (plan.how) } " join of " code { (plan.left) } " and " code { (plan.right) } }
                @for note in &report.notes { p.note { (note) } }
                section #summary { h2 { "Summary" } (facts(Summary(report).lines())) }
                section #plan { h2 { "Plan" } (facts(choices(report))) }
                section #timeline { h2 { "Timeline" } (timeline(report)) }
                section #balance { h2 { "Balance" } (balance(report)) }
                section #keys {
                    h2 { "Hottest keys" }
                    div.sides { @for side in Side::BOTH { (hottest(report, side)) } }
                }
                section #rounds {
                    h2 { "Rounds" }
                    @for (index, worker) in report.workers.iter().enumerate() { (rounds(report, index, worker)) }
                }
            }
        }
    }
}

fn facts(lines: impl IntoIterator<Item = (&'static str, String)>) -> Markup {
    html! { dl { @for (label, text) in lines { dt { (label) } dd { (text) } } } }
}

fn choices(report: &Report) -> [(&'static str, String); 6] {
    let plan = &report.plan;
    let policies = &plan.policies;
    let frames = report.workers.first().map_or(0, |worker| worker.join.frame_budget);
    let off: String =
        policies.disabled.iter().map(|optimisation| format!(", without {optimisation}")).collect();
    [
        ("keys", plan.keys.join(", ")),
        ("columns", plan.columns.join(", ")),
        ("exchange", format!("{}: {}", report.exchange.strategy, report.exchange.reason)),
        (
            "operator",
            format!(
                "{}, built on the {}, in {} frames of {} a worker",
                policies.algorithm,
                plan.build,
                Count(frames),
                ByteSize(plan.frame_size)
            ),
        ),
        (
            "policies",
            format!(
                "insertion {}, growth {}, victim {}{off}",
                policies.insertion, policies.growth, policies.victim
            ),
        ),
        ("seed", plan.seed.to_string()),
    ]
}

fn worker_name(report: &Report, index: usize) -> Markup {
    let process = report.workers[index].process;
    let host = report.processes.get(process).and_then(|process| process.host.as_ref());
    html! { "worker " (index) @if let Some(host) = host { " " small { "node " (process) ", " (host) } } }
}

fn width(part: f64, whole: f64) -> String {
    format!("width:{:.2}%", 100.0 * part / whole.max(f64::MIN_POSITIVE))
}

fn timeline(report: &Report) -> Markup {
    let longest = report.workers.iter().map(|worker| worker.timeline.finished).fold(0.0, f64::max);
    html! {
        p.legend {
            @for (phase, Span { name, .. }) in phases(&Timeline::default()).into_iter().enumerate() {
                span { i class={ "phase" (phase) } {} (name) }
            }
        }
        table {
            @for (index, worker) in report.workers.iter().enumerate() {
                tr {
                    th scope="row" { (worker_name(report, index)) }
                    td.wide { div.track {
                        @for (phase, Span { name, start, end }) in phases(&worker.timeline).into_iter().enumerate() {
                            @let seconds = format!("{:.2} s", end - start);
                            span class={ "phase" (phase) } style=(width(end - start, longest)) title={ (name) ": " (seconds) } {
                                // A shorter bar has no room for its time.
                                @if end - start > longest / 10.0 { (seconds) }
                            }
                        }
                    } }
                    td.number { (format!("{:.2} s", worker.timeline.finished)) }
                }
            }
        }
    }
}

/// A column of the table that compares the workers.
struct Measure {
    name: &'static str,
    of: fn(&WorkerReport) -> u64,
    show: fn(u64) -> String,
}

impl Measure {
    fn rows(name: &'static str, of: fn(&WorkerReport) -> u64) -> Self {
        Self { name, of, show: |rows| Count(rows).to_string() }
    }

    fn bytes(name: &'static str, of: fn(&WorkerReport) -> u64) -> Self {
        Self { name, of, show: |bytes| ByteSize(bytes).to_string() }
    }

    fn most(&self, workers: &[WorkerReport]) -> f64 {
        workers.iter().map(self.of).max().unwrap_or(0) as f64
    }

    fn mean(&self, workers: &[WorkerReport]) -> f64 {
        workers.iter().map(self.of).sum::<u64>() as f64 / workers.len() as f64
    }
}

/// The bytes that a worker's join received, all of which pass through its first round.
fn bytes_joined(worker: &WorkerReport) -> u64 {
    worker.join.round_log.first().map_or(0, |first| first.build_bytes + first.probe_bytes)
}

fn balance(report: &Report) -> Markup {
    let measures = [
        Measure::rows("rows read", |worker| worker.rows_scanned.left + worker.rows_scanned.right),
        Measure::rows("rows joined", |worker| worker.rows_in),
        Measure::rows("rows out", |worker| worker.rows_out),
        Measure::bytes("bytes joined", bytes_joined),
        Measure::bytes("bytes sent", |worker| worker.bytes_sent),
        Measure::bytes("bytes spilled", |worker| worker.join.spill_bytes_written),
    ];
    let most = measures.each_ref().map(|measure| measure.most(&report.workers));
    html! {
        table.bars {
            tr { td {} @for measure in &measures { th scope="col" { (measure.name) } } }
            @for (index, worker) in report.workers.iter().enumerate() {
                tr {
                    th scope="row" { (worker_name(report, index)) }
                    @for (measure, most) in measures.iter().zip(most) {
                        @let value = (measure.of)(worker);
                        td.number { ((measure.show)(value)) div.bar style=(width(value as f64, most)) {} }
                    }
                }
            }
            tr {
                th scope="row" { "most / mean" }
                @for (measure, most) in measures.iter().zip(most) {
                    @let mean = measure.mean(&report.workers);
                    td.number { @if mean > 0.0 { (format!("{:.2}", most / mean)) } }
                }
            }
        }
    }
}

fn hottest(report: &Report, side: Side) -> Markup {
    let keys = report.hottest_keys.as_ref().map_or(&[][..], |keys| &keys[side]);
    html! {
        table {
            tr {
                th scope="col" { (side) }
                th.number scope="col" { "rows, at least" }
                th.number scope="col" { "share" }
            }
            @for key in keys {
                tr {
                    td { code { (key.key) } }
                    td.number { (Count(key.rows)) }
                    td.number { (percent(key.rows, Summary(report).rows(side))) }
                }
            }
            @if keys.is_empty() { tr { td colspan="3" { "No key stands out." } } }
        }
    }
}

fn rounds(report: &Report, index: usize, worker: &WorkerReport) -> Markup {
    let join = &worker.join;
    html! {
        details open[report.workers.len() <= UNFOLDED] {
            summary {
                (worker_name(report, index)) ": "
                (counted(join.rounds, "round", "rounds")) ", "
                "depth " (join.max_depth) ", "
                (counted(join.role_reversals, "role reversal", "role reversals")) ", "
                (counted(join.bail_outs, "bail-out", "bail-outs"))
            }
            div.tree { (tree(&join.round_log)) }
            @if join.rounds > join.round_log.len() as u64 {
                p { "Only the first " (join.round_log.len()) " are listed." }
            }
        }
    }
}

/// Nests the rounds. In the log, each round is followed by its descendants, which have a greater depth.
fn tree(rounds: &[RoundStats]) -> Markup {
    let depth = rounds.first().map_or(0, |round| round.depth);
    html! {
        ul {
            @for family in rounds.chunk_by(|_, next| next.depth > depth) {
                li { (round(&family[0])) @if family.len() > 1 { (tree(&family[1..])) } }
            }
        }
    }
}

fn round(round: &RoundStats) -> Markup {
    html! {
        b.bail[round.method == Method::BailOut] { (round.method) }
        " build " (round.build) " " (ByteSize(round.build_bytes)) ", probe " (ByteSize(round.probe_bytes))
        @if round.partitions_spilled > 0 {
            " " mark.spill {
                "spilled " (round.partitions_spilled) " of " (round.partitions) " partitions, "
                (ByteSize(round.build_writes.bytes + round.probe_writes.bytes))
            }
        }
        @if round.reloads > 0 { " " mark { "reloaded " (round.reloads) } }
        @if round.reversed { " " mark.reversal { "roles reversed" } }
    }
}
