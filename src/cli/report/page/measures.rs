//! Tables that compare workers, or processes, by some of their counters.

use maud::{Markup, html};
use spilljoin_frames::ByteSize;

use crate::count::Count;

/// With more workers or processes than this, a row for each is more than a reader can take in.
pub const MOST_LISTED: usize = 16;

/// One value for each worker, or for each process.
pub struct Measure {
    name: &'static str,
    values: Vec<f64>,
    show: fn(f64) -> String,
}

impl Measure {
    pub fn count(name: &'static str, values: impl Iterator<Item = u64>) -> Self {
        let values = values.map(|value| value as f64).collect();
        Self { name, values, show: |count| Count(count as u64).to_string() }
    }

    pub fn bytes(name: &'static str, values: impl Iterator<Item = u64>) -> Self {
        Self { show: |bytes| ByteSize(bytes as u64).to_string(), ..Self::count(name, values) }
    }

    pub fn seconds(name: &'static str, values: impl Iterator<Item = f64>) -> Self {
        Self { name, values: values.collect(), show: |seconds| format!("{seconds:.2} s") }
    }

    pub fn most(&self) -> f64 {
        self.values.iter().copied().fold(0.0, f64::max)
    }

    /// It is empty if all values are zero.
    fn most_over_mean(&self) -> String {
        let mean = self.values.iter().sum::<f64>() / self.values.len() as f64;
        if mean > 0.0 { format!("{:.2}", self.most() / mean) } else { String::new() }
    }
}

/// The style of a bar that is so large a part of the whole.
pub fn width(part: f64, whole: f64) -> String {
    format!("width:{:.2}%", 100.0 * part / whole.max(f64::MIN_POSITIVE))
}

/// A row for each of those that have these names. If they are many, it is folded beneath their spread.
pub fn comparison(measures: &[Measure], names: &[Markup], plural: &str) -> Markup {
    html! {
        @if names.len() <= MOST_LISTED {
            (listing(measures, names))
        } @else {
            (spread(measures, names))
            (folded(names.len(), plural, listing(measures, names)))
        }
    }
}

pub fn folded(count: usize, plural: &str, contents: Markup) -> Markup {
    html! { details { summary { "All " (Count(count as u64)) " " (plural) } div.all { (contents) } } }
}

fn listing(measures: &[Measure], names: &[Markup]) -> Markup {
    let most: Vec<_> = measures.iter().map(Measure::most).collect();
    html! {
        table.bars {
            thead { tr { td {} @for measure in measures { th scope="col" { (measure.name) } } } }
            @for (index, name) in names.iter().enumerate() {
                tr {
                    th scope="row" { (name) }
                    @for (measure, &most) in measures.iter().zip(&most) {
                        @let value = measure.values[index];
                        td.number { ((measure.show)(value)) div.bar style=(width(value, most)) {} }
                    }
                }
            }
            tr {
                th scope="row" { "most / mean" }
                @for measure in measures { td.number { (measure.most_over_mean()) } }
            }
        }
    }
}

/// A row for each measure, however many there are to compare.
pub fn spread(measures: &[Measure], names: &[Markup]) -> Markup {
    html! {
        table.spread {
            tr {
                td {}
                th scope="col" { "all " (Count(names.len() as u64)) ", from most to least" }
                @for heading in ["least", "median", "most", "most / mean"] { th.number scope="col" { (heading) } }
                th scope="col" { "who has the most" }
            }
            @for measure in measures { (spread_row(measure, names)) }
        }
    }
}

fn spread_row(measure: &Measure, names: &[Markup]) -> Markup {
    let mut ranked: Vec<_> = measure.values.iter().copied().zip(names).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (Some(&(most, busiest)), Some(&(least, _))) = (ranked.first(), ranked.last()) else {
        return html! {};
    };
    let median = ranked[ranked.len() / 2].0;
    html! {
        tr {
            th scope="row" { (measure.name) }
            td { (profile(ranked.iter().map(|(value, _)| value / most.max(f64::MIN_POSITIVE)))) }
            @for value in [least, median, most] { td.number { ((measure.show)(value)) } }
            td.number { (measure.most_over_mean()) }
            td { @if most > least { (busiest) } }
        }
    }
}

/// A column for each height, from 0 to 1. Its outline keeps one tall column among hundreds visible.
fn profile(heights: impl ExactSizeIterator<Item = f64>) -> Markup {
    let view = format!("0 0 {} 100", heights.len());
    let steps: String = heights.map(|height| format!("V{:.0}h1", 100.0 * (1.0 - height))).collect();
    html! { svg viewBox=(view) preserveAspectRatio="none" aria-hidden="true" { path d={ "M0 100" (steps) "V100z" } {} } }
}
