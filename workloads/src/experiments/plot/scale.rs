//! Where an axis puts values, and which of them it labels.

use super::Spacing;

/// The room beyond the least and the greatest value, as a share of their distance.
const MARGIN: f64 = 0.06;
/// The most steps between round ticks.
const MOST_STEPS: f64 = 6.0;

pub(super) struct Scale {
    is_log: bool,
    /// The ends of the axis. They are logarithms if it is logarithmic.
    start: f64,
    end: f64,
}

impl Scale {
    /// A scale that holds all the values, of which there must be at least one.
    pub fn new(spacing: Spacing, values: impl Iterator<Item = f64>) -> Self {
        let is_log = spacing == Spacing::Logarithmic;
        let values = values.chain((spacing == Spacing::FromZero).then_some(0.0));
        let places: Vec<_> = values.map(|value| if is_log { value.log10() } else { value }).collect();
        let least = places.iter().copied().fold(f64::MAX, f64::min);
        let most = places.iter().copied().fold(f64::MIN, f64::max);
        let margin = if least < most { (most - least) * MARGIN } else { 0.5 };
        Self { is_log, start: least - margin, end: most + margin }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        let place = if self.is_log { value.log10() } else { value };
        (place - self.start) / (self.end - self.start)
    }

    /// A few round values on the axis.
    pub fn round_ticks(&self) -> Vec<f64> {
        let (multiples, decades): (&[f64], _) = match self.end - self.start {
            _ if !self.is_log => return even_ticks(self.start, self.end),
            ..1.0 => return self.within(even_ticks(10f64.powf(self.start), 10f64.powf(self.end))),
            ..2.5 => (&[1.0, 2.0, 5.0], self.decades()),
            _ => (&[1.0], self.decades()),
        };
        self.within(decades.flat_map(|decade| multiples.iter().map(move |multiple| multiple * decade)))
    }

    /// As many of these values as lie `gap` apart, as a share of the axis. Both ends are among them.
    pub fn spaced_ticks(&self, values: impl Iterator<Item = f64>, gap: f64) -> Vec<f64> {
        let mut ticks: Vec<_> = values.collect();
        ticks.sort_by(f64::total_cmp);
        let Some(greatest) = ticks.pop() else { return ticks };
        ticks.dedup_by(|next, kept| self.share(*next) - self.share(*kept) < gap);
        ticks.retain(|&tick| self.share(greatest) - self.share(tick) >= gap);
        ticks.push(greatest);
        ticks
    }

    fn decades(&self) -> impl Iterator<Item = f64> {
        (self.start.floor() as i32..=self.end.floor() as i32).map(|power| 10f64.powi(power))
    }

    fn within(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        values.into_iter().filter(|&value| (0.0..=1.0).contains(&self.share(value))).collect()
    }
}

/// The multiples of 1, 2 or 5 times a power of ten.
fn even_ticks(start: f64, end: f64) -> Vec<f64> {
    let shortest = (end - start) / MOST_STEPS;
    let decade = 10f64.powf(shortest.log10().floor());
    let steps = [decade, 2.0 * decade, 5.0 * decade];
    let step = steps.into_iter().find(|&step| step >= shortest).unwrap_or(10.0 * decade);
    let first = (start / step).ceil();
    let ticks = (0..=MOST_STEPS as u8).map(|index| (first + f64::from(index)) * step);
    ticks.filter(|&tick| tick <= end).collect()
}

/// A tick's value, to four digits.
pub(super) fn label(value: f64) -> String {
    let (value, suffix) = match value {
        1e9.. => (value / 1e9, "G"),
        1e6.. => (value / 1e6, "M"),
        1e4.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let rounded = format!("{value:.3e}").parse().unwrap_or(value);
    // Adding zero turns -0 into 0.
    format!("{}{suffix}", rounded + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(ticks: Vec<f64>) -> String {
        ticks.into_iter().map(label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round() {
        let ticks = |spacing, values: [f64; 2]| labels(Scale::new(spacing, values.into_iter()).round_ticks());
        assert_eq!(ticks(Spacing::FromZero, [60.0, 99.0]), "0 20 40 60 80 100");
        assert_eq!(ticks(Spacing::Zoomed, [0.7, 1.1]), "0.7 0.8 0.9 1 1.1");
        assert_eq!(ticks(Spacing::Logarithmic, [1.0, 30.0]), "1 2 5 10 20");
        assert_eq!(ticks(Spacing::Logarithmic, [900.0, 2e6]), "1000 10k 100k 1M");
        assert_eq!(ticks(Spacing::Logarithmic, [3.0, 5.0]), "3 3.5 4 4.5 5");
    }

    #[test]
    fn crowded_ticks_give_way_to_the_ends() {
        let counts = [1.0, 1.2, 8.0, 64.0, 100.0];
        let scale = Scale::new(Spacing::Logarithmic, counts.into_iter());
        assert_eq!(labels(scale.spaced_ticks(counts.into_iter(), 0.1)), "1 8 100");
    }
}
