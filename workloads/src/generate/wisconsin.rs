//! The Wisconsin benchmark's table, with the paper's record sizes and skew.
//!
//! Two columns are added to the classic sixteen: `key`, the join attribute, and `filler`, which
//! brings a row to its size as a line of CSV. Each row depends only on the seed and its number.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use spilljoin_frames::hash::Remix;
use strum::{Display, EnumString, VariantNames};

use super::permutation::shuffled;
use super::{GeneratedTable, Part};

/// The sizes of a table's large records. Small ones have 700 to 1,500 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
pub enum WisconsinRecords {
    /// There are none.
    #[strum(serialize = "small")]
    Small,
    /// 18 to 20 KiB, so that a frame holds one.
    #[strum(serialize = "1-large")]
    OneLarge,
    /// 8 to 10 KiB, so that a frame holds three.
    #[strum(serialize = "3-large")]
    ThreeLarge,
}

/// How the join attribute is distributed over `0..rows`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Keys {
    /// Each value once, shuffled.
    Unique,
    /// Around the middle, with a standard deviation of a 120th of the rows.
    Normal,
    /// Value `k` about as often as `1 / (k + 1)` to some power.
    Zipf,
}

/// One table.
#[derive(Clone, Copy, Debug)]
pub struct Wisconsin {
    /// Its rows.
    pub rows: u64,
    /// The sizes of its large records.
    pub records: WisconsinRecords,
    /// Their share of the rows, from 0 to 1.
    pub large_share: f64,
    /// The distribution of `key`.
    pub keys: Keys,
    /// The power, for Zipf keys.
    pub exponent: f64,
    /// Chooses the shuffle, the sizes and the filler.
    pub seed: u64,
}

/// What is random about one row.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// Its number, `unique2`.
    pub number: u64,
    /// Its place in a shuffle, `unique1`.
    pub shuffled: u64,
    /// Its join attribute.
    pub key: u64,
    /// Its bytes.
    pub size: usize,
}

type Attribute = (&'static str, fn(&Record) -> u64);

const INTEGERS: [Attribute; 14] = [
    ("key", |r| r.key),
    ("unique1", |r| r.shuffled),
    ("unique2", |r| r.number),
    ("two", |r| r.shuffled % 2),
    ("four", |r| r.shuffled % 4),
    ("ten", |r| r.shuffled % 10),
    ("twenty", |r| r.shuffled % 20),
    ("onePercent", |r| r.shuffled % 100),
    ("tenPercent", |r| r.shuffled % 10),
    ("twentyPercent", |r| r.shuffled % 5),
    ("fiftyPercent", |r| r.shuffled % 2),
    ("unique3", |r| r.shuffled),
    ("evenOnePercent", |r| r.shuffled % 100 * 2),
    ("oddOnePercent", |r| r.shuffled % 100 * 2 + 1),
];
const STRINGS: [&str; 4] = ["stringu1", "stringu2", "string4", "filler"];
/// The length of each of the three classic strings.
const STRING_BYTES: usize = 52;

impl Wisconsin {
    /// Small records with unique keys.
    pub fn small(rows: u64, seed: u64) -> Self {
        Self {
            rows,
            records: WisconsinRecords::Small,
            large_share: 0.0,
            keys: Keys::Unique,
            exponent: 1.0,
            seed,
        }
    }

    /// The same table, with as many rows as make about so many bytes.
    pub fn of_bytes(self, bytes: f64) -> Self {
        let large = self.large_sizes().map_or(1100.0, |sizes| (sizes.start() + sizes.end()) as f64 / 2.0);
        Self {
            rows: (bytes / (self.large_share * large + (1.0 - self.large_share) * 1100.0)).ceil() as u64,
            ..self
        }
    }

    fn large_sizes(&self) -> Option<std::ops::RangeInclusive<usize>> {
        match self.records {
            WisconsinRecords::Small => None,
            WisconsinRecords::OneLarge => Some(18 << 10..=20 << 10),
            WisconsinRecords::ThreeLarge => Some(8 << 10..=10 << 10),
        }
    }

    fn rng(&self, number: u64) -> fastrand::Rng {
        fastrand::Rng::with_seed(Remix::TABLE.apply(number) ^ Remix::FILTER.apply(self.seed))
    }

    /// One row.
    pub fn record(&self, number: u64) -> Record {
        let mut rng = self.rng(number);
        let rows = self.rows as f64;
        let sizes = self.large_sizes().filter(|_| rng.f64() < self.large_share).unwrap_or(700..=1500);
        let size = rng.usize(sizes);
        let shuffled = shuffled(number, self.rows, self.seed);
        let key = match self.keys {
            Keys::Unique => shuffled,
            Keys::Normal => {
                let deviations =
                    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
                (rows / 2.0 + deviations * rows / 120.0) as u64
            }
            Keys::Zipf => zipf(&mut rng, rows, self.exponent),
        };
        Record { number, shuffled, key: key.min(self.rows - 1), size }
    }

    /// The rows of one part.
    pub fn batches(self, part: Part) -> GeneratedTable {
        const BATCH_ROWS: u64 = 256;
        let integers = INTEGERS.iter().map(|(name, _)| Field::new(*name, DataType::Int64, false));
        let schema = Schema::new(
            integers.chain(STRINGS.map(|name| Field::new(name, DataType::Utf8, false))).collect::<Vec<_>>(),
        );
        let edge = |index: u32| (u128::from(self.rows) * u128::from(index) / u128::from(part.count)) as u64;
        let end = edge(part.index + 1);
        let shared = Arc::new(schema.clone());
        let batches = (edge(part.index)..end).step_by(BATCH_ROWS as usize).map(move |start| {
            let records: Vec<_> =
                (start..end.min(start + BATCH_ROWS)).map(|number| self.record(number)).collect();
            let integers = INTEGERS.iter().map(|(_, value)| {
                Arc::new(Int64Array::from_iter_values(records.iter().map(|r| value(r) as i64))) as ArrayRef
            });
            let rows: Vec<_> = records.iter().map(|record| self.strings(record)).collect();
            let strings = (0..STRINGS.len()).map(|column| {
                Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row[column]))) as ArrayRef
            });
            RecordBatch::try_new(Arc::clone(&shared), integers.chain(strings).collect())
        });
        (schema, Box::new(batches))
    }

    fn strings(&self, record: &Record) -> [String; 4] {
        let padded = |start: String| format!("{start:x<STRING_BYTES$}");
        let letters = |number: u64| {
            padded(
                (0..7).rev().map(|place| char::from(b'A' + (number / 26u64.pow(place) % 26) as u8)).collect(),
            )
        };
        let digits =
            INTEGERS.iter().map(|(_, value)| value(record).checked_ilog10().unwrap_or(0) as usize + 1);
        let length = record.size - digits.sum::<usize>() - 3 * STRING_BYTES - INTEGERS.len() - STRINGS.len();
        let mut rng = self.rng(!record.number);
        let nibbles = std::iter::repeat_with(|| rng.u64(..))
            .flat_map(|word| (0..16).map(move |nibble| word >> (4 * nibble) & 15));
        let filler =
            nibbles.take(length).map(|nibble| char::from(b"0123456789abcdef"[nibble as usize])).collect();
        [
            letters(record.shuffled),
            letters(record.number),
            padded(["AAAA", "HHHH", "OOOO", "VVVV"][record.number as usize % 4].into()),
            filler,
        ]
    }
}

/// Draws from the continuous curve above the Zipf steps, and rejects what falls between the two.
fn zipf(rng: &mut fastrand::Rng, values: f64, exponent: f64) -> u64 {
    let power = 1.0 - exponent;
    let flat = (1.0 - exponent).abs() < 1e-9;
    let area = 1.0 + if flat { values.ln() } else { (values.powf(power) - 1.0) / power };
    loop {
        let drawn = rng.f64() * area - 1.0;
        if drawn < 0.0 {
            return 0;
        }
        let x = if flat { drawn.exp() } else { (drawn * power + 1.0).powf(1.0 / power) };
        if rng.f64() < (x / (x + 1.0).floor()).powf(exponent) {
            return x as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(table: Wisconsin, holds: impl Fn(Record) -> bool) -> f64 {
        (0..table.rows).filter(|&number| holds(table.record(number))).count() as f64 / table.rows as f64
    }

    #[test]
    fn sizes_and_keys_have_their_distributions() {
        let table = Wisconsin::small(50_000, 1);
        let large = Wisconsin { records: WisconsinRecords::OneLarge, large_share: 0.1, ..table };
        assert!((share(large, |record| record.size > 1500) - 0.1).abs() < 0.01);
        let middle_twentieth = |record: Record| record.key.abs_diff(25_000) <= 1250;
        assert!((0.99..1.0).contains(&share(Wisconsin { keys: Keys::Normal, ..table }, middle_twentieth)));
        for exponent in [0.5, 1.0, 2.0] {
            let total: f64 = (1..=50_000).map(|rank| f64::from(rank).powf(-exponent)).sum();
            for key in [0, 1] {
                let found =
                    share(Wisconsin { keys: Keys::Zipf, exponent, ..table }, |record| record.key == key);
                assert!(
                    (found - (key as f64 + 1.0).powf(-exponent) / total).abs() < 0.007,
                    "{exponent} {key} {found}"
                );
            }
        }
    }
}
