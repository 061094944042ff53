//! The report as one page of HTML, with no script and nothing to fetch. The templates escape all text.

mod measures;
mod rounds;
mod stages;
mod timeline;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use spilljoin_frames::{ByteSize, Side};
use spilljoin_runtime::{ProcessReport, Report, WorkerReport};
use spilljoin_sink::Destination;

use self::measures::{Measure, comparison};
use super::output::Output;
use super::summary::{Summary, counted, percent};
use crate::count::Count;

pub fn render(report: &Report, command: &str, output: &Output) -> Markup {
    let names: Vec<_> = (0..report.workers.len()).map(|index| worker_name(report, index)).collect();
    let plan = &report.plan;
    let is_query = report.query.is_some();
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "spilljoin: " @if is_query { "a query" } @else { (plan.left) " and " (plan.right) } }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                @if is_query {
                    h1 { "A query in " (counted(report.stages.len() as u64, "stage", "stages")) }
                } @else {
                    h1 { span.kind { (plan.how) } " join of " code { (plan.left) } " and " code { (plan.right) } }
                }
                @for note in &report.notes { p.note { (note) } }
                section #command { h2 { "Command" } pre { code { (command) } } }
                @if let Some(sql) = &report.query { section #query { h2 { "Query" } pre { code { (sql) } } } }
                section #output { h2 { "Output" } (written(report, output)) }
                section #summary { h2 { "Summary" } (facts(Summary(report).lines())) }
                @if is_query {
                    section #stages { h2 { "Stages" } (stages::table(report)) }
                } @else {
                    section #plan { h2 { "Plan" } (facts(choices(report))) }
                }
                section #timeline { h2 { "Timeline" } (timeline::render(&report.workers, &names)) }
                section #balance { h2 { "Balance" } (balance(&report.workers, &names)) }
                @if report.processes.len() > 1 { section #nodes { h2 { "Nodes" } (processes(report)) } }
                @if is_query {
                    @for stage in &report.stages { (stages::details(stage, report, &names)) }
                } @else {
                    section #keys {
                        h2 { "Hottest keys" }
                        div.sides { @for side in Side::BOTH { (hottest(report, side)) } }
                    }
                    section #rounds { h2 { "Rounds" } (rounds::render(&report.workers, &names)) }
                }
            }
        }
    }
}

fn facts(lines: impl IntoIterator<Item = (&'static str, String)>) -> Markup {
    html! { dl { @for (label, text) in lines { dt { (label) } dd { (text) } } } }
}

fn written(report: &Report, output: &Output) -> Markup {
    let parts = counted(report.workers.len() as u64, "part file", "part files");
    html! {
        dl {
            dt { "written to" }
            dd {
                @match &output.destination {
                    Some(Destination::File(path)) => code { (path.display()) },
                    Some(Destination::Directory(path)) => { code { (path.display()) } ", as " (parts) },
                    Some(Destination::Stdout) => "standard output",
                    Some(Destination::Caller) => "the calling program",
                    None => "nowhere: the rows were only counted",
                }
            }
            @if let Some(format) = output.format_in_words() { dt { "format" } dd { (format) } }
            dt { "rows" }
            dd { (Count(report.rows.output)) }
        }
    }
}

fn choices(report: &Report) -> [(&'static str, String); 7] {
    let plan = &report.plan;
    let policies = &plan.policies;
    let frames = report.workers.first().map_or(0, |worker| worker.join.frame_budget);
    let off: String =
        policies.disabled.iter().map(|optimisation| format!(", without {optimisation}")).collect();
    [
        ("keys", plan.keys.join(", ")),
        ("method", plan.method.to_string()),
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

/// The bytes that a worker's join received, all of which pass through its first round.
fn bytes_joined(worker: &WorkerReport) -> u64 {
    let first_rounds = worker.join.round_log.iter().filter(|round| round.depth == 0);
    first_rounds.map(|first| first.build_bytes + first.probe_bytes).sum()
}

fn balance(workers: &[WorkerReport], names: &[Markup]) -> Markup {
    let each = |of: fn(&WorkerReport) -> u64| workers.iter().map(of);
    let measures = [
        Measure::count("rows read", each(|worker| worker.rows_scanned.left + worker.rows_scanned.right)),
        Measure::count("rows joined", each(|worker| worker.rows_in)),
        Measure::count("rows out", each(|worker| worker.rows_out)),
        Measure::bytes("bytes joined", each(bytes_joined)),
        Measure::bytes("bytes sent", each(|worker| worker.bytes_sent)),
        Measure::bytes("bytes spilled", each(|worker| worker.join.spill_bytes_written)),
    ];
    comparison(&measures, names, "workers")
}

fn processes(report: &Report) -> Markup {
    let each = |of: fn(&ProcessReport) -> u64| report.processes.iter().map(of);
    let measures = [
        Measure::bytes("peak memory", each(|process| process.peak_memory.unwrap_or(0))),
        Measure::bytes("memory cap", each(|process| process.memory_cap)),
        Measure::bytes("peak spill", each(|process| process.peak_spill)),
    ];
    let name = |(index, process): (usize, &ProcessReport)| {
        html! { "node " (index) @if let Some(host) = &process.host { " " small { (host) } } }
    };
    let names: Vec<_> = report.processes.iter().enumerate().map(name).collect();
    comparison(&measures, &names, "nodes")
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
