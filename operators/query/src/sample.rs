//! Estimates what a scan will give, from its files' footers and a few thousand of its rows.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_codec::{Arrays, Projected, Projection, Projector};
use spilljoin_formats::{Allowance, Poll};
use spilljoin_scan::{Input, Portion, Scan, Share};
use spilljoin_types::cells::CellColumn;
use spilljoin_types::schema::value_type;
use xxhash_rust::xxh3::xxh3_64;

const SAMPLED_ROWS: u64 = 8192;
/// A filter is tried at so many places, since an input is often sorted by the column that it tests.
const FILTERED_PLACES: usize = 4;
/// A sample's keys are taken to be in runs only if it has at least so many of those.
const LEAST_RUNS: u64 = 32;

/// What the planner knows of one scan. It has only whole numbers, so that every node makes the same plan of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScanSample {
    /// The input's rows, unless it is a pipe or could not be read.
    pub(crate) rows: Option<u64>,
    /// Those of them that pass the scan's filters.
    pub(crate) passing: u64,
    /// For each column that is part of a key, its position and its distinct values.
    pub(crate) distinct: Vec<(usize, u64)>,
}

impl ScanSample {
    /// `keys` has the scan's filter, and the columns whose distinct values matter.
    ///
    /// A fault in the input only makes the sample smaller. It is for the scan itself to report.
    pub(crate) fn take(input: &Input, keys: Projection, allowance: Allowance) -> Self {
        let Some(rows) = input.estimate_rows(keys.scan_request(), allowance) else { return Self::default() };
        let scan = |projection: &Projection, slice| {
            let request = spilljoin_scan::ScanRequest { filter: None, ..projection.scan_request() };
            Scan::new(Arc::new(input.splits(request, Share { slice, ..Share::all(1, allowance) })))
        };
        let unfiltered = Arc::new(Projection { filter: None, ..keys.clone() });
        let mut tallies: Vec<_> = keys.columns.iter().map(|_| Tally::default()).collect();
        if !tallies.is_empty() {
            read(scan(&unfiltered, Portion::ALL), &unfiltered, SAMPLED_ROWS, |arrays| {
                tallies.iter_mut().zip(&arrays.columns).for_each(|(tally, array)| {
                    if let Ok(cells) = CellColumn::new(array, value_type(array.data_type())) {
                        tally.add(&cells);
                    }
                });
            });
        }
        let position =
            |(_, source): &(_, Projected)| if let Projected::Column(index) = source { *index } else { 0 };
        let distinct =
            keys.columns.iter().map(position).zip(tallies.iter().map(|tally| tally.distinct(rows))).collect();
        let filtered = Arc::new(Projection { columns: Vec::new(), ..keys });
        let (mut seen, mut passed) = (0, 0);
        for index in (0..FILTERED_PLACES).filter(|_| filtered.filter.is_some()) {
            let place = scan(&filtered, Portion { index, count: FILTERED_PLACES });
            // A small input is read whole, so that a filter for a few of its rows is counted exactly.
            let most = if rows <= SAMPLED_ROWS * FILTERED_PLACES as u64 { rows } else { SAMPLED_ROWS / 2 };
            seen += read(place, &filtered, most, |arrays| passed += arrays.rows as u64);
        }
        // Half a row stands in for none, since the rest of the input may have some.
        let share = if seen == 0 { 1.0 } else { (passed as f64).max(0.5) / seen as f64 };
        Self { rows: Some(rows), passing: (rows as f64 * share).ceil() as u64, distinct }
    }

    /// Adds the sample of another node's own files.
    pub fn merge(&mut self, other: &ScanSample) {
        let is_unique = |distinct: u64, rows: Option<u64>| Some(2 * distinct) > rows;
        for ((_, own), &(_, more)) in self.distinct.iter_mut().zip(&other.distinct) {
            *own = if is_unique(more, other.rows) { *own + more } else { more.max(*own) };
        }
        self.rows = self.rows.zip(other.rows).map(|(own, more)| own + more);
        self.passing += other.passing;
    }
}

/// Projects about so many rows, and gives how many it has read.
fn read(scan: Scan, projection: &Arc<Projection>, most: u64, mut take: impl FnMut(&Arrays)) -> u64 {
    let mut projector = Projector::new(scan.into(), Arc::clone(projection), Vec::new());
    let mut arrays = Arrays::default();
    while projector.rows_read() < most
        && matches!(projector.next(&mut arrays), Ok(Poll::Ready | Poll::Pending))
    {
        take(&arrays);
    }
    projector.rows_read()
}

/// How often each value of a column was sampled.
#[derive(Default)]
struct Tally {
    counts: HashMap<u64, u64>,
    rows: u64,
    /// The stretches of equal values, and the hash of the last.
    runs: u64,
    last: Option<u64>,
}

impl Tally {
    fn add(&mut self, column: &CellColumn) {
        column.take_all(|cells| {
            let width = cells.fixed.len() / cells.rows.max(1);
            for row in (0..cells.rows).filter(|&row| cells.valid.is_none_or(|valid| valid[row])) {
                self.see(xxh3_64(
                    cells.bytes.get(row).copied().unwrap_or_else(|| &cells.fixed[row * width..][..width]),
                ));
            }
        });
    }

    fn see(&mut self, hash: u64) {
        *self.counts.entry(hash).or_default() += 1;
        self.rows += 1;
        self.runs += u64::from(self.last.replace(hash) != Some(hash));
    }

    /// The distinct values among all of an input's rows.
    fn distinct(&self, rows: u64) -> u64 {
        if self.rows == 0 {
            return rows;
        }
        let (sampled, seen) = (self.rows as f64, self.counts.len() as f64);
        let share = (sampled / rows as f64).min(1.0);
        // Where each value is one run, the input is sorted by it, and the rest has as many for its length.
        if self.runs == self.counts.len() as u64 && self.runs >= LEAST_RUNS {
            return (seen / share) as u64;
        }
        // Haas and Stokes's first-order jackknife: the values seen once tell how many were not seen.
        let once = self.counts.values().filter(|&&count| count == 1).count() as f64;
        (sampled * seen / (sampled - once + once * share)) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distinct_values_are_estimated_within_a_third_whether_scattered_sorted_or_unique() {
        const ROWS: u64 = 1_000_000;
        let scattered = |row: u64, values: u64| xxh3_64(&row.to_le_bytes()) % values;
        let cases: [(&dyn Fn(u64) -> u64, u64); 4] = [
            (&|row| scattered(row, 25), 25),
            (&|row| scattered(row, 100_000), 100_000),
            (&|row| row / 4, ROWS / 4),
            (&|row| row, ROWS),
        ];
        for (value, distinct) in cases {
            let mut tally = Tally::default();
            (0..SAMPLED_ROWS).for_each(|row| tally.see(value(row)));
            assert!(
                tally.distinct(ROWS).abs_diff(distinct) * 3 < distinct,
                "{} for {distinct}",
                tally.distinct(ROWS)
            );
        }
    }
}
