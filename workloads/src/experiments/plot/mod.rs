//! What a plot of a tidy table shows: one panel for each facet, and one line for each series. Several
//! measurements at one place show as their median, with a bar from the least to the most.

mod figure;
mod pen;
mod scale;
mod svg;

use std::path::Path;

use self::figure::Figure;
use super::results::{ResultRow, Results, get, number};
use crate::Error;

/// A column of numbers, as an axis.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub column: &'static str,
    label: &'static str,
    spacing: Spacing,
}

#[derive(Clone, Copy, PartialEq)]
enum Spacing {
    FromZero,
    /// Linear, over only the range that has values.
    Zoomed,
    Logarithmic,
}

impl Axis {
    pub const fn linear(column: &'static str, label: &'static str) -> Self {
        Self { column, label, spacing: Spacing::FromZero }
    }

    /// For values whose differences would not show on an axis that starts at zero.
    pub const fn zoomed(column: &'static str, label: &'static str) -> Self {
        Self { column, label, spacing: Spacing::Zoomed }
    }

    pub const fn log(column: &'static str, label: &'static str) -> Self {
        Self { column, label, spacing: Spacing::Logarithmic }
    }

    /// A row's value, if it has one that this axis can show.
    fn value(&self, row: &ResultRow) -> Option<f64> {
        number(row, self.column).filter(|&value| self.can_show(value))
    }

    fn can_show(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || self.spacing != Spacing::Logarithmic)
    }
}

/// Divides the rows into lines or panels. Rows whose values get the same words belong together.
#[derive(Clone, Copy)]
pub(super) struct Grouping {
    pub column: &'static str,
    pub words: fn(&str) -> String,
}

impl Grouping {
    /// By a column whose values are words already.
    pub const fn by(column: &'static str) -> Self {
        Self { column, words: str::to_owned }
    }

    fn name(&self, row: &ResultRow) -> String {
        (self.words)(get(row, self.column))
    }
}

/// A line to judge the measurements by.
#[derive(Clone, Copy)]
pub(super) enum Ideal {
    Constant(f64),
    /// What a row would ideally have measured, if that is known.
    OfRow(fn(&ResultRow) -> Option<f64>),
    /// The panel's first measurement, unchanged.
    LikeFirst,
    /// The panel's first measurement, in inverse proportion to x.
    FirstDivided,
}

#[derive(Clone, Copy)]
pub(super) struct Plot {
    title: &'static str,
    x: Axis,
    pub y: Axis,
    series: Grouping,
    facet: Grouping,
    /// With its words for the legend.
    ideal: Option<(Ideal, &'static str)>,
    /// What a bar ranges over.
    bars: &'static str,
}

impl Plot {
    pub fn new(x: Axis, series: Grouping, facet: Grouping) -> Self {
        Self { title: "", x, y: x, series, facet, ideal: None, bars: "the repeated runs" }
    }

    /// The same plot, of another measure.
    pub fn of(self, title: &'static str, y: Axis) -> Self {
        Self { title, y, ..self }
    }

    pub fn with_ideal(self, ideal: Ideal, words: &'static str) -> Self {
        Self { ideal: Some((ideal, words)), ..self }
    }

    pub fn with_bars_over(self, bars: &'static str) -> Self {
        Self { bars, ..self }
    }

    /// Writes the plot, and tells whether it did. It does not if no row has values for both axes.
    pub fn draw(&self, results: &Results, path: &Path) -> Result<bool, Error> {
        let figure = Figure::new(self, results);
        if figure.panels.is_empty() {
            return Ok(false);
        }
        let text = svg::render(self, &figure)
            .map_err(|cause| Error::Plot { path: path.into(), cause: cause.to_string() })?;
        std::fs::write(path, text).map_err(Error::file(path))?;
        Ok(true)
    }
}
