//! The sampled values of one key: how many distinct ones the input has, and how many another key's would match.

use std::ops::RangeInclusive;

use xxhash_rust::xxh3::xxh3_64;

use super::Matches;

/// Fewer matches than this say too little, where each run of equal values counts once.
const LEAST_MATCHING_RUNS: u64 = 4;
/// Without bounds, a sample is typical if one run in so many has a value that an earlier run had.
const RUNS_PER_REPEAT: u64 = 100;

/// Gathers a key's values. A value is the key itself if that is one integer, and otherwise its hash.
pub(super) struct KeyTally {
    most_values: usize,
    /// The value of each run of equal values among the first rows, whether or not those pass the filters.
    runs: Vec<i64>,
    run_rows: u64,
    /// An even sample of the rows that pass, and the number of those rows.
    kept: Vec<Option<i64>>,
    passing: u64,
}

/// What else is known of a key's input.
pub(super) struct KeyFacts {
    pub rows: u64,
    /// The share of the rows that pass the filters on this key alone.
    pub own_share: f64,
    /// Whether the tally has seen every row that passes the filters.
    pub is_whole: bool,
    /// The bounds of the key, by the footers.
    pub range: Option<RangeInclusive<i64>>,
}

pub(super) struct KeySample {
    pub distinct: u64,
    /// Sorted, and without the nulls.
    values: Vec<i64>,
    /// The rows that those are from, and the rows that they stand for.
    sampled: u64,
    passing: u64,
    run_length: u64,
    is_whole: bool,
    /// Whether the values are from all over the input, as the start of a sorted input is not.
    is_typical: bool,
    range: Option<RangeInclusive<i64>>,
}

impl KeyTally {
    pub fn new(most_values: usize) -> Self {
        Self { most_values, runs: Vec::new(), run_rows: 0, kept: Vec::new(), passing: 0 }
    }

    /// Adds some rows' values, of which those at some positions pass the filters.
    pub fn add(&mut self, values: &[Option<i64>], passing: impl Iterator<Item = usize>) {
        for &value in values.iter().flatten().take(self.most_values - self.run_rows as usize) {
            self.run_rows += 1;
            if self.runs.last() != Some(&value) {
                self.runs.push(value);
            }
        }
        for row in passing {
            self.passing += 1;
            // Reservoir sampling, with a hash for its random numbers.
            if self.kept.len() < self.most_values {
                self.kept.push(values[row]);
            } else if let Some(kept) =
                self.kept.get_mut((xxh3_64(&self.passing.to_le_bytes()) % self.passing) as usize)
            {
                *kept = values[row];
            }
        }
    }

    pub fn finish(mut self, facts: KeyFacts) -> KeySample {
        self.runs.sort_unstable();
        let runs = self.runs.len() as u64;
        let counts = || self.runs.chunk_by(|a, b| a == b).map(<[i64]>::len);
        let (seen, once) = (counts().count() as u64, counts().filter(|&count| count == 1).count() as u64);
        let distinct = match runs {
            0 => facts.rows as f64,
            1 => 1.0,
            // Haas and Stokes's first-order jackknife: the values seen once tell how many were not seen.
            _ => {
                let share = (self.run_rows as f64 / facts.rows as f64).min(1.0);
                (runs * seen) as f64 / ((runs - once) as f64 + once as f64 * share)
            }
        };
        let width = facts.range.as_ref().map(|range| range.end().abs_diff(*range.start()));
        let is_typical = match (width, self.runs.first().zip(self.runs.last())) {
            (Some(width), Some((least, most))) => most.abs_diff(*least) >= width / 2,
            _ => (runs - seen) * RUNS_PER_REPEAT > runs,
        };
        let sampled = self.kept.len() as u64;
        let mut values: Vec<_> = self.kept.into_iter().flatten().collect();
        values.sort_unstable();
        KeySample {
            distinct: ((distinct * facts.own_share).round() as u64)
                .clamp(1, width.unwrap_or(u64::MAX).saturating_add(1)),
            values,
            sampled,
            passing: self.passing,
            run_length: (self.run_rows / runs.max(1)).max(1),
            is_whole: facts.is_whole,
            is_typical: facts.is_whole || is_typical,
            range: facts.range,
        }
    }
}

impl KeySample {
    /// The distinct values that its input of so many rows may have. The start of a sorted input shows too few.
    pub fn most_distinct(&self, rows: u64) -> u64 {
        let width = self.range.as_ref().map_or(u64::MAX, |range| range.end().abs_diff(*range.start()));
        if self.is_typical { self.distinct } else { rows.min(width.saturating_add(1)) }
    }

    /// How many pairs of the two keys' rows are equal, unless the samples cannot tell.
    pub fn matches(&self, other: &KeySample) -> Option<Matches> {
        let measured = Matches { equal: self.equal_pairs(other), pairs: self.sampled * other.sampled };
        let is_exact = |key: &KeySample| key.is_whole && key.sampled == key.passing;
        let run_length = |key: &KeySample| if key.is_whole { 1 } else { key.run_length };
        let is_enough = measured.equal >= LEAST_MATCHING_RUNS * run_length(self) * run_length(other);
        if is_exact(self) && is_exact(other) || self.is_typical && other.is_typical && is_enough {
            return Some(measured).filter(|measured| measured.pairs > 0);
        }
        self.matches_within(other).or_else(|| other.matches_within(self))
    }

    fn equal_pairs(&self, other: &KeySample) -> u64 {
        let mut others = other.values.chunk_by(|a, b| a == b).peekable();
        let pairs = |own: &[i64]| {
            while others.next_if(|other| other[0] < own[0]).is_some() {}
            others.next_if(|other| other[0] == own[0]).map_or(0, |other| (own.len() * other.len()) as u64)
        };
        self.values.chunk_by(|a, b| a == b).map(pairs).sum()
    }

    /// The matches of a small input with a large one, from the keys that lie within the large one's bounds. Those
    /// keys are taken to be among its values.
    fn matches_within(&self, large: &KeySample) -> Option<Matches> {
        let range = large.range.as_ref().filter(|_| self.is_whole && !large.is_whole && self.sampled > 0)?;
        let within: Vec<_> = self.values.iter().filter(|value| range.contains(value)).collect();
        let distinct = within.chunk_by(|a, b| a == b).count() as u64 * self.passing / self.sampled;
        let domain = large.distinct.max(distinct.min(self.distinct));
        Some(Matches { equal: within.len() as u64, pairs: self.sampled.saturating_mul(domain) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distinct_values_are_estimated_within_a_third_whether_scattered_sorted_unique_or_in_runs() {
        const ROWS: u64 = 1_000_000;
        let scattered = |row: u64, values: u64| xxh3_64(&row.to_le_bytes()) % values;
        let cases: [(&dyn Fn(u64) -> u64, u64); 5] = [
            (&|row| scattered(row, 25), 25),
            (&|row| scattered(row, 100_000), 100_000),
            (&|row| scattered(row / 10, 5000), 5000),
            (&|row| row / 4, ROWS / 4),
            (&|row| row, ROWS),
        ];
        for (value, distinct) in cases {
            let mut tally = KeyTally::new(8192);
            tally.add(&Vec::from_iter((0..8192).map(|row| Some(value(row) as i64))), 0..0);
            let found =
                tally.finish(KeyFacts { rows: ROWS, own_share: 1.0, is_whole: false, range: None }).distinct;
            assert!(found.abs_diff(distinct) * 3 < distinct, "{found} for {distinct}");
        }
    }
}
