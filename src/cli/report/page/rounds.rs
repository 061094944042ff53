//! The workers' trees of rounds.

use std::cmp::Reverse;

use maud::{Markup, html};
use spilljoin_frames::ByteSize;
use spilljoin_hhj::{Method, RoundStats};
use spilljoin_runtime::WorkerReport;

use super::measures::{MOST_LISTED, Measure, comparison};
use crate::cli::report::summary::counted;

/// With more workers than this, their trees start folded.
const UNFOLDED: usize = 4;
/// Of many workers, only so many have their trees on the page. Hundreds of trees would take many megabytes.
const TREES_OF_MANY: usize = 5;

pub fn render(all: &[WorkerReport], names: &[Markup]) -> Markup {
    let mut workers: Vec<_> = all.iter().zip(names).collect();
    if workers.len() <= MOST_LISTED {
        return html! { @for (worker, name) in &workers { (of_worker(worker, name, workers.len() <= UNFOLDED)) } };
    }
    workers.sort_by_key(|(worker, _)| Reverse((worker.join.spill_bytes_written, worker.rows_in)));
    let count = |name, of: fn(&WorkerReport) -> u64| Measure::count(name, all.iter().map(of));
    let measures = [
        count("rounds", |worker| worker.join.rounds),
        count("depth", |worker| worker.join.max_depth),
        count("role reversals", |worker| worker.join.role_reversals),
        count("bail-outs", |worker| worker.join.bail_outs),
    ];
    html! {
        (comparison(&measures, names, "workers"))
        p { "These " (TREES_OF_MANY) " workers spilled or joined the most. A JSON report has every worker's rounds." }
        @for (worker, name) in workers.iter().take(TREES_OF_MANY) { (of_worker(worker, name, false)) }
    }
}

fn of_worker(worker: &WorkerReport, name: &Markup, is_open: bool) -> Markup {
    let join = &worker.join;
    html! {
        details open[is_open] {
            summary {
                (name) ": "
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
