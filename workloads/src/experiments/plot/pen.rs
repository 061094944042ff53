//! How each line looks. Lines differ in colour, dashes and marker at once, so that they can be told apart
//! without colour, and where one lies on another.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

pub(super) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Pixel = (i32, i32);
pub(super) type Drawn = Result<(), Box<dyn std::error::Error>>;

pub(super) struct Pen {
    colour: RGBColor,
    width: u32,
    /// The lengths of a dash and of a gap.
    dashes: Option<(u32, u32)>,
    marker: Marker,
}

enum Marker {
    None,
    Ring,
    /// Strokes through these pixels, which count from the point.
    Path(&'static [Pixel]),
}

const SQUARE: Marker = Marker::Path(&[(0, -3), (3, -3), (3, 3), (-3, 3), (-3, -3), (0, -3)]);
const TRIANGLE: Marker = Marker::Path(&[(0, 4), (-5, 4), (0, -5), (5, 4), (0, 4)]);
const DIAMOND: Marker = Marker::Path(&[(3, -3), (6, 0), (0, 6), (-6, 0), (0, -6), (3, -3)]);
const WEDGE: Marker = Marker::Path(&[(0, -4), (-5, -4), (0, 5), (5, -4), (0, -4)]);
const CROSS: Marker = Marker::Path(&[(-4, -4), (4, 4), (0, 0), (-4, 4), (4, -4)]);

/// The colours are Okabe and Ito's, for readers who are colour-blind. A plot that needs more lines than
/// these should have more panels instead.
static SERIES: [Pen; 6] = [
    Pen { colour: RGBColor(0x00, 0x72, 0xb2), width: 2, dashes: None, marker: Marker::Ring },
    Pen { colour: RGBColor(0xd5, 0x5e, 0x00), width: 2, dashes: Some((9, 5)), marker: SQUARE },
    Pen { colour: RGBColor(0x00, 0x9e, 0x73), width: 2, dashes: Some((3, 4)), marker: TRIANGLE },
    Pen { colour: RGBColor(0xcc, 0x79, 0xa7), width: 2, dashes: Some((16, 5)), marker: DIAMOND },
    Pen { colour: RGBColor(0x00, 0x00, 0x00), width: 1, dashes: None, marker: CROSS },
    Pen { colour: RGBColor(0xe6, 0x9f, 0x00), width: 2, dashes: Some((6, 8)), marker: WEDGE },
];

impl Pen {
    /// It is broad and pale, so that it still shows behind a measurement that reaches it.
    pub const IDEAL: Self =
        Self { colour: RGBColor(0xc4, 0xc4, 0xc4), width: 6, dashes: None, marker: Marker::None };

    pub fn of_series(index: usize) -> &'static Self {
        &SERIES[index % SERIES.len()]
    }

    pub fn line(&self, canvas: &Canvas, pixels: Vec<Pixel>) -> Drawn {
        let style = self.colour.stroke_width(self.width);
        match self.dashes {
            Some((dash, gap)) => canvas.draw(&DashedPathElement::new(pixels, dash, gap, style))?,
            None => canvas.draw(&PathElement::new(pixels, style))?,
        }
        Ok(())
    }

    /// Markers are hollow, so that none hides another.
    pub fn marker(&self, canvas: &Canvas, (x, y): Pixel) -> Drawn {
        let style = self.colour.stroke_width(self.width);
        match self.marker {
            Marker::None => (),
            Marker::Ring => canvas.draw(&Circle::new((x, y), 5, style))?,
            Marker::Path(corners) => {
                let pixels: Vec<_> = corners.iter().map(|(right, down)| (x + right, y + down)).collect();
                canvas.draw(&PathElement::new(pixels, style))?;
            }
        }
        Ok(())
    }

    /// An upright bar with a cap at each end.
    pub fn bar(&self, canvas: &Canvas, x: i32, top: i32, bottom: i32) -> Drawn {
        let cap = |y| [(x, y), (x - 4, y), (x + 4, y), (x, y)];
        Ok(canvas.draw(&PathElement::new([cap(top), cap(bottom)].concat(), self.colour))?)
    }
}
