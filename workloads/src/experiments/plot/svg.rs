//! Lays a figure out as SVG: the title, the legend, and a grid of panels with one y axis for all.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Plot;
use super::figure::{Figure, Panel, Point};
use super::pen::{Canvas, Drawn, Pen, Pixel};
use super::scale::{Scale, label};

/// About the width at which a page shows a picture without shrinking it.
const WIDTH: i32 = 900;
const MARGIN: i32 = 16;
const TITLE_HEIGHT: i32 = 44;
const LEGEND_LINE_HEIGHT: i32 = 21;
/// The room for an axis's label, which is given once for all panels.
const AXIS_LABEL: i32 = 32;
/// The room in a panel for its name, and for the ticks' labels.
const PANEL_NAME_HEIGHT: i32 = 32;
const X_TICKS_HEIGHT: i32 = 22;
const Y_TICKS_WIDTH: i32 = 46;
const X_TICK_WIDTH: f64 = 24.0;

const GRID: RGBColor = RGBColor(0xe6, 0xe6, 0xe6);
const FRAME: RGBColor = RGBColor(0x99, 0x99, 0x99);

pub(super) fn render(plot: &Plot, figure: &Figure) -> Result<String, Box<dyn std::error::Error>> {
    let legend = Legend::new(plot, figure);
    let grid = Grid::new(figure.panels.len(), TITLE_HEIGHT + legend.height());
    let height = grid.bottom() + AXIS_LABEL;
    let mut svg = String::new();
    let canvas = SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    canvas.draw_text(plot.title, &font(22, HPos::Left), (MARGIN, TITLE_HEIGHT / 2))?;
    legend.draw(&canvas)?;

    let y_scale = Scale::new(plot.y.spacing, figure.points().flat_map(|point| [point.least, point.most]));
    for (index, panel) in figure.panels.iter().enumerate() {
        let x_scale = Scale::new(plot.x.spacing, panel.points().map(|point| point.x));
        grid.chart(index, x_scale, &y_scale).draw(&canvas, panel)?;
    }

    let across = font(17, HPos::Center);
    let upright = across.transform(FontTransform::Rotate270);
    canvas.draw_text(plot.x.label, &across, ((WIDTH + AXIS_LABEL) / 2, height - AXIS_LABEL / 2))?;
    canvas.draw_text(plot.y.label, &upright, (AXIS_LABEL / 2, (grid.top + grid.bottom()) / 2))?;
    canvas.present()?;
    drop(canvas);
    Ok(svg)
}

fn font(size: u32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", size)).pos(Pos::new(anchor, VPos::Center))
}

/// A line of words for each thing that is drawn, beside a sample if it has a pen.
struct Legend(Vec<(Option<&'static Pen>, String)>);

impl Legend {
    fn new(plot: &Plot, figure: &Figure) -> Self {
        let mut entries = Vec::new();
        for (index, name) in figure.series.iter().enumerate() {
            entries.push((Some(Pen::of_series(index)), name.clone()));
        }
        if let Some((_, words)) = plot.ideal
            && figure.panels.iter().any(|panel| !panel.ideal.is_empty())
        {
            entries.push((Some(&Pen::IDEAL), words.into()));
        }
        if figure.panels.iter().flat_map(|panel| panel.lines.iter().flatten()).any(Point::has_bar) {
            entries
                .push((None, format!("A marker is the median of {}, and a bar is their range.", plot.bars)));
        }
        Self(entries)
    }

    fn height(&self) -> i32 {
        self.0.len() as i32 * LEGEND_LINE_HEIGHT
    }

    fn draw(&self, canvas: &Canvas) -> Drawn {
        const SAMPLE_WIDTH: i32 = 56;
        for (line, (pen, words)) in (0..).zip(&self.0) {
            let y = TITLE_HEIGHT + line * LEGEND_LINE_HEIGHT + LEGEND_LINE_HEIGHT / 2;
            if let Some(pen) = pen {
                pen.line(canvas, vec![(MARGIN, y), (MARGIN + SAMPLE_WIDTH, y)])?;
                pen.marker(canvas, (MARGIN + SAMPLE_WIDTH / 2, y))?;
            }
            canvas.draw_text(words, &font(16, HPos::Left), (MARGIN + SAMPLE_WIDTH + 10, y))?;
        }
        Ok(())
    }
}

/// Where the panels lie.
struct Grid {
    top: i32,
    columns: i32,
    rows: i32,
    panel_height: i32,
}

impl Grid {
    fn new(panels: usize, top: i32) -> Self {
        let (columns, panel_height) = match panels {
            ..=1 => (1, 320),
            2 | 4 => (2, 300),
            3 => (3, 300),
            5..=9 => (3, 220),
            _ => (4, 190),
        };
        Self { top, columns: columns as i32, rows: panels.div_ceil(columns) as i32, panel_height }
    }

    fn bottom(&self) -> i32 {
        self.top + self.rows * self.panel_height
    }

    fn chart<'a>(&self, index: usize, x_scale: Scale, y_scale: &'a Scale) -> Chart<'a> {
        let panel_width = (WIDTH - AXIS_LABEL - MARGIN) / self.columns;
        let left = AXIS_LABEL + index as i32 % self.columns * panel_width;
        let top = self.top + index as i32 / self.columns * self.panel_height;
        Chart {
            left: left + Y_TICKS_WIDTH,
            right: left + panel_width,
            top: top + PANEL_NAME_HEIGHT,
            bottom: top + self.panel_height - X_TICKS_HEIGHT,
            x_scale,
            y_scale,
        }
    }
}

/// The framed part of a panel.
struct Chart<'a> {
    left: i32,
    right: i32,
    top: i32,
    bottom: i32,
    x_scale: Scale,
    y_scale: &'a Scale,
}

impl Chart<'_> {
    fn x(&self, value: f64) -> i32 {
        self.left + (self.x_scale.share(value) * f64::from(self.right - self.left)).round() as i32
    }

    fn y(&self, value: f64) -> i32 {
        self.bottom - (self.y_scale.share(value) * f64::from(self.bottom - self.top)).round() as i32
    }

    fn pixels(&self, line: &[Point]) -> Vec<Pixel> {
        line.iter().map(|point| (self.x(point.x), self.y(point.median))).collect()
    }

    fn draw(&self, canvas: &Canvas, panel: &Panel) -> Drawn {
        canvas.draw_text(
            &panel.name,
            &font(16, HPos::Center),
            ((self.left + self.right) / 2, self.top - 11),
        )?;
        self.draw_axes(canvas, panel)?;
        if !panel.ideal.is_empty() {
            Pen::IDEAL.line(canvas, self.pixels(&panel.ideal))?;
        }
        for (index, line) in panel.lines.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
            let pen = Pen::of_series(index);
            pen.line(canvas, self.pixels(line))?;
            for point in line {
                pen.marker(canvas, (self.x(point.x), self.y(point.median)))?;
                if point.has_bar() {
                    pen.bar(canvas, self.x(point.x), self.y(point.most), self.y(point.least))?;
                }
            }
        }
        Ok(())
    }

    fn draw_axes(&self, canvas: &Canvas, panel: &Panel) -> Drawn {
        for tick in self.y_scale.round_ticks() {
            let y = self.y(tick);
            canvas.draw(&PathElement::new([(self.left, y), (self.right, y)], GRID))?;
            canvas.draw_text(&label(tick), &font(14, HPos::Right), (self.left - 5, y))?;
        }
        // The ticks of the x axis are the values that were measured, as far as they have room.
        let gap = X_TICK_WIDTH / f64::from(self.right - self.left);
        for tick in self.x_scale.spaced_ticks(panel.points().map(|point| point.x), gap) {
            let x = self.x(tick);
            canvas.draw(&PathElement::new([(x, self.bottom), (x, self.bottom + 4)], FRAME))?;
            canvas.draw_text(&label(tick), &font(14, HPos::Center), (x, self.bottom + 13))?;
        }
        Ok(canvas.draw(&Rectangle::new([(self.left, self.top), (self.right, self.bottom)], FRAME))?)
    }
}
