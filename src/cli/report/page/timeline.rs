//! When each worker's phases began and ended.

use maud::{Markup, html};
use spilljoin_runtime::{Timeline, WorkerReport};

use super::measures::{MOST_LISTED, Measure, folded, spread, width};
use crate::cli::report::summary::{Span, phases};

/// Of many workers, so many of the slowest are shown beside the median one and the fastest.
const SLOWEST: usize = 3;
/// A phase is noticeable if some worker spent this share of the whole time in it.
const NOTICEABLE_SHARE: f64 = 0.01;

pub fn render(all: &[WorkerReport], names: &[Markup]) -> Markup {
    let every_track = tracks(all.iter().zip(names.iter().cloned()).collect());
    html! {
        p.legend {
            @for (phase, Span { name, .. }) in phases(&Timeline::default()).into_iter().enumerate() {
                span { i class={ "phase" (phase) } {} (name) }
            }
        }
        @if names.len() <= MOST_LISTED {
            (every_track)
        } @else {
            (tracks(landmarks(all, names)))
            (spread(&durations(all), names))
            (folded(names.len(), "workers", every_track))
        }
    }
}

/// The few workers that stand for many.
fn landmarks<'a>(all: &'a [WorkerReport], names: &[Markup]) -> Vec<(&'a WorkerReport, Markup)> {
    let mut ranked: Vec<_> = all.iter().zip(names).collect();
    ranked.sort_by(|a, b| b.0.timeline.finished.total_cmp(&a.0.timeline.finished));
    let slowest = (0..SLOWEST).map(|rank| (rank, "slowest"));
    let places = slowest.chain([(ranked.len() / 2, "median"), (ranked.len() - 1, "fastest")]);
    places.map(|(rank, role)| (ranked[rank].0, html! { span.role { (role) } " " (ranked[rank].1) })).collect()
}

/// A measure for each phase that took a noticeable time. The spread of the others is only noise.
fn durations(workers: &[WorkerReport]) -> Vec<Measure> {
    let longest = workers.iter().map(|worker| worker.timeline.finished).fold(0.0, f64::max);
    let measure = |(phase, Span { name, .. })| {
        let spans = workers.iter().filter_map(|worker| phases(&worker.timeline).into_iter().nth(phase));
        Measure::seconds(name, spans.map(|span| span.end - span.start))
    };
    let measures = phases(&Timeline::default()).into_iter().enumerate().map(measure);
    measures.filter(|measure| measure.most() >= longest * NOTICEABLE_SHARE).collect()
}

fn tracks(workers: Vec<(&WorkerReport, Markup)>) -> Markup {
    let longest = workers.iter().map(|(worker, _)| worker.timeline.finished).fold(0.0, f64::max);
    html! {
        table {
            @for (worker, name) in workers {
                tr {
                    th scope="row" { (name) }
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
