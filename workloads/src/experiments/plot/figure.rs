//! A table's rows, sorted into the panels, lines and points of a plot.

use super::{Ideal, Plot};
use crate::experiments::results::{ResultRow, Results, distinct};

pub(super) struct Figure {
    /// The name of each line.
    pub series: Vec<String>,
    pub panels: Vec<Panel>,
}

pub(super) struct Panel {
    pub name: String,
    /// One for each of the figure's series. It is empty if this panel has nothing of that series.
    pub lines: Vec<Vec<Point>>,
    pub ideal: Vec<Point>,
}

/// The measurements at one x.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Point {
    pub x: f64,
    pub least: f64,
    pub median: f64,
    pub most: f64,
}

impl Point {
    pub fn has_bar(&self) -> bool {
        self.least < self.most
    }
}

impl Figure {
    pub fn new(plot: &Plot, results: &Results) -> Self {
        let rows: Vec<_> = results.rows.iter().filter(|row| place(plot, row).is_some()).collect();
        let series = distinct(rows.iter().map(|row| plot.series.name(row)));
        let facets = distinct(rows.iter().map(|row| plot.facet.name(row)));
        let panels = facets.into_iter().map(|name| Panel::new(plot, name, &rows, &series)).collect();
        Self { series, panels }
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.panels.iter().flat_map(Panel::points)
    }
}

impl Panel {
    fn new(plot: &Plot, name: String, rows: &[&ResultRow], series: &[String]) -> Self {
        let rows: Vec<_> = rows.iter().copied().filter(|row| plot.facet.name(row) == name).collect();
        let line = |series: &String| {
            let own = rows.iter().filter(|row| plot.series.name(row) == *series);
            points(own.filter_map(|row| place(plot, row)))
        };
        let lines: Vec<_> = series.iter().map(line).collect();
        let first = lines.iter().flatten().next();
        let ideal = points(rows.iter().filter_map(|row| ideal_place(plot, row, first?)));
        Self { name, lines, ideal }
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.lines.iter().flatten().chain(&self.ideal)
    }
}

fn place(plot: &Plot, row: &ResultRow) -> Option<(f64, f64)> {
    plot.x.value(row).zip(plot.y.value(row))
}

fn ideal_place(plot: &Plot, row: &ResultRow, first: &Point) -> Option<(f64, f64)> {
    let x = plot.x.value(row)?;
    let y = match plot.ideal?.0 {
        Ideal::Constant(y) => y,
        Ideal::OfRow(of) => of(row)?,
        Ideal::LikeFirst => first.median,
        Ideal::FirstDivided => first.median * first.x / x,
    };
    plot.y.can_show(y).then_some((x, y))
}

/// A point for each distinct x, from left to right.
fn points(places: impl Iterator<Item = (f64, f64)>) -> Vec<Point> {
    let mut places: Vec<_> = places.collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let point = |same: &[(f64, f64)]| Point {
        x: same[0].0,
        least: same[0].1,
        median: same[same.len() / 2].1,
        most: same[same.len() - 1].1,
    };
    places.chunk_by(|a, b| a.0 == b.0).map(point).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiments::plot::{Axis, Grouping};

    fn panel(y: Axis, ideal: Ideal) -> Panel {
        let results = Results::parse("n,seconds\n4,3\n2,9\n2,8\n2,7\n8,0\n16,\n").unwrap();
        let plot = Plot::new(Axis::log("n", ""), Grouping::by("series"), Grouping::by("case"));
        Figure::new(&plot.of("", y).with_ideal(ideal, ""), &results).panels.remove(0)
    }

    fn medians(line: &[Point]) -> Vec<(f64, f64)> {
        line.iter().map(|point| (point.x, point.median)).collect()
    }

    #[test]
    fn repeats_become_one_point_and_the_ideal_starts_from_the_first() {
        let divided = panel(Axis::linear("seconds", ""), Ideal::FirstDivided);
        assert_eq!(divided.lines[0][0], Point { x: 2.0, least: 7.0, median: 8.0, most: 9.0 });
        assert_eq!(medians(&divided.ideal), [(2.0, 8.0), (4.0, 4.0), (8.0, 2.0)]);
        let flat = panel(Axis::linear("seconds", ""), Ideal::LikeFirst);
        assert_eq!(medians(&flat.ideal), [(2.0, 8.0), (4.0, 8.0), (8.0, 8.0)]);
    }

    #[test]
    fn a_logarithmic_axis_leaves_out_zero() {
        let panel = panel(Axis::log("seconds", ""), Ideal::Constant(0.0));
        assert_eq!(medians(&panel.lines[0]), [(2.0, 8.0), (4.0, 3.0)]);
        assert_eq!(panel.ideal, []);
    }
}
