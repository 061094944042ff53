//! A query's stages: one table of their rows, and then each one's workers.

use maud::{Markup, html};
use spilljoin_runtime::{Report, StageReport};

use super::{balance, rounds};
use crate::count::Count;
use crate::stages::{StageText, source};

pub fn table(report: &Report) -> Markup {
    html! {
        table.stages {
            tr {
                td colspan="2" {}
                th.number scope="col" { "estimated rows" }
                th.number scope="col" { "rows" }
            }
            @for stage in &report.stages {
                @let text = StageText::of_run(stage);
                tbody {
                    tr {
                        th scope="row" { "stage " (stage.stage) }
                        td { code { (text.what()) } @if let Some(how) = text.how() { br; small { (how) } } }
                        (counts(stage.estimated_rows, stage.rows))
                    }
                    @for (role, input) in text.inputs() {
                        tr {
                            th scope="row" { small { (role) } }
                            td { code { (source(input)) } small { (text.sifting(input)) } }
                            (counts(input.estimated_rows, input.rows))
                        }
                    }
                }
            }
        }
    }
}

fn counts(estimate: Option<u64>, rows: u64) -> Markup {
    html! {
        td.number { @match estimate { Some(rows) => (Count(rows)), None => "none" } }
        td.number { (Count(rows)) }
    }
}

/// The balance of a stage that exchanges rows, and the rounds of a join.
pub fn details(stage: &StageReport, report: &Report, names: &[Markup]) -> Markup {
    // A lone stage's workers are the report's own.
    let workers = if stage.workers.is_empty() { &report.workers } else { &stage.workers };
    html! {
        @if !matches!(stage.operator, "projection" | "union" | "values" | "buffer") {
            section id={ "stage" (stage.stage) } {
                h2 { "Stage " (stage.stage) }
                (balance(workers, names))
                @if stage.join.is_some() { (rounds::render(workers, names)) }
            }
        }
    }
}
