//! Line plots of a tidy table: one panel for each facet, one line for each series. Repeated
//! measurements show as their median, with a bar from the least to the most.

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::results::{ResultRow, Results, distinct, get};
use crate::Error;

const PANEL: (u32, u32) = (400, 290);
const LEGEND: u32 = 200;
const TITLE: u32 = 36;
const COLOURS: [u32; 13] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x000000, 0x882255, 0x999933, 0x332288,
    0x888888, 0x44aa99, 0xee3377,
];

/// Each axis is a column and its label.
#[derive(Clone, Copy)]
pub(super) struct Plot {
    pub title: &'static str,
    pub x: (&'static str, &'static str),
    pub y: (&'static str, &'static str),
    pub series: &'static str,
    pub facet: &'static str,
    pub log_x: bool,
    pub log_y: bool,
}

type Drawn = Result<(), Box<dyn std::error::Error>>;

impl Plot {
    pub fn new(x: (&'static str, &'static str), series: &'static str, facet: &'static str) -> Self {
        Self { title: "", x, y: x, series, facet, log_x: false, log_y: false }
    }

    /// The same plot, of another measure.
    pub fn of(self, title: &'static str, y: (&'static str, &'static str)) -> Self {
        Self { title, y, ..self }
    }

    pub fn draw(&self, results: &Results, path: &Path) -> Result<(), Error> {
        self.draw_panels(results, path)
            .map_err(|cause| Error::Plot { path: path.into(), cause: cause.to_string() })
    }

    /// A row's place on the axes, if it has one. A logarithmic axis is drawn as a linear one of logarithms.
    fn point(&self, row: &ResultRow) -> Option<(f64, f64)> {
        let place = |column, log| {
            get(row, column).parse::<f64>().ok().map(|value| if log { value.log10() } else { value })
        };
        place(self.x.0, self.log_x)
            .zip(place(self.y.0, self.log_y))
            .filter(|(x, y)| x.is_finite() && y.is_finite())
    }

    fn draw_panels(&self, results: &Results, path: &Path) -> Drawn {
        let rows: Vec<_> = results.rows.iter().filter(|row| self.point(row).is_some()).collect();
        let facets = distinct(rows.iter().map(|row| get(row, self.facet)));
        let series = distinct(rows.iter().map(|row| get(row, self.series)));
        let across = if facets.len() == 4 { 2 } else { facets.len().clamp(1, 3) };
        let down = facets.len().div_ceil(across).max(1);
        let width = (PANEL.0 * across as u32).max(560);
        let root = SVGBackend::new(path, (width + LEGEND, PANEL.1 * down as u32 + TITLE)).into_drawing_area();
        root.fill(&WHITE)?;
        let (heading, body) = root.split_vertically(TITLE);
        heading.draw(&Text::new(self.title, (16, 10), ("sans-serif", 20)))?;
        let (panels, legend) = body.split_horizontally(width);
        for (panel, facet) in panels.split_evenly((down, across)).iter().zip(&facets) {
            let own: Vec<_> = rows.iter().copied().filter(|row| get(row, self.facet) == *facet).collect();
            self.draw_panel(panel, facet, &own, &series)?;
        }
        legend.draw(&Text::new(self.series.replace('_', " "), (10, 14), ("sans-serif", 16)))?;
        for (index, name) in series.iter().enumerate() {
            let y = 42 + 19 * index as i32;
            legend.draw(&PathElement::new([(10, y), (34, y)], colour(index).stroke_width(3)))?;
            legend.draw(&Text::new(*name, (40, y - 6), ("sans-serif", 15)))?;
        }
        Ok(root.present()?)
    }

    fn draw_panel(
        &self,
        panel: &DrawingArea<SVGBackend, Shift>,
        facet: &str,
        rows: &[&ResultRow],
        series: &[&str],
    ) -> Drawn {
        let points = || rows.iter().filter_map(|row| self.point(row));
        let range = |values: &mut dyn Iterator<Item = f64>| {
            let (least, most) =
                values.fold((f64::MAX, f64::MIN), |(least, most), value| (value.min(least), value.max(most)));
            let margin = ((most - least) * 0.05).max(1e-3);
            least - margin..most + margin
        };
        let xs = range(&mut points().map(|p| p.0));
        let ys = range(&mut points().map(|p| p.1).chain((!self.log_y).then_some(0.0)));
        let mut chart = ChartBuilder::on(panel);
        chart.caption(facet, ("sans-serif", 16)).margin(8).x_label_area_size(42).y_label_area_size(62);
        let mut chart = chart.build_cartesian_2d(xs, ys)?;
        // The ticks of the x axis are the values that were measured, as far as they have room.
        let mut ticks = distinct(points().map(|point| point.0));
        let span = chart.x_range().end - chart.x_range().start;
        ticks.sort_by(f64::total_cmp);
        ticks.dedup_by(|next, kept| *next - *kept < span / 12.0);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x.1).y_desc(self.y.1).x_labels(0).y_labels(6).max_light_lines(0).disable_x_mesh();
        mesh.label_style(("sans-serif", 14)).y_label_formatter(&|y| label(*y, self.log_y)).draw()?;
        let tick = |&x: &f64| {
            let text = label(x, self.log_x);
            EmptyElement::at((x, chart.y_range().start))
                + Text::new(text.clone(), (-3 * text.len() as i32, 6), ("sans-serif", 14))
        };
        let ticks: Vec<_> = ticks.iter().map(tick).collect();
        chart.draw_series(ticks)?;
        for (index, name) in series.iter().enumerate() {
            let mut own: Vec<_> = rows
                .iter()
                .filter(|row| get(row, self.series) == *name)
                .filter_map(|row| self.point(row))
                .collect();
            own.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
            let repeats = || own.chunk_by(|a, b| a.0 == b.0);
            let medians = || repeats().map(|same| same[same.len() / 2]);
            chart.draw_series(LineSeries::new(medians(), colour(index).stroke_width(2)))?;
            chart.draw_series(medians().map(|point| Circle::new(point, 3, colour(index).filled())))?;
            let spread = |same: &[(f64, f64)]| {
                ErrorBar::new_vertical(
                    same[0].0,
                    same[0].1,
                    same[same.len() / 2].1,
                    same[same.len() - 1].1,
                    colour(index),
                    7,
                )
            };
            chart.draw_series(repeats().filter(|same| same.len() > 1).map(spread))?;
        }
        Ok(())
    }
}

fn colour(index: usize) -> RGBColor {
    let [_, red, green, blue] = COLOURS[index % COLOURS.len()].to_be_bytes();
    RGBColor(red, green, blue)
}

/// A tick's value, to three digits.
fn label(place: f64, log: bool) -> String {
    let value = if log { 10f64.powf(place) } else { place };
    let (value, suffix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(unit, _)| value >= 10.0 * unit)
        .map_or((value, ""), |(unit, suffix)| (value / unit, suffix));
    let decimals = (2.0 - value.abs().max(1e-4).log10().floor()).max(0.0) as usize;
    format!("{}{suffix}", format!("{value:.decimals$}").parse::<f64>().unwrap_or(value) + 0.0)
}
