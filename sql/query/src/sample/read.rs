//! Reads the sample of one scan.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_ord::ord::make_comparator;
use arrow_schema::{DataType, SortOptions};
use spilljoin_expr::{Expr, Projected};
use spilljoin_formats::{Allowance, Poll};
use spilljoin_scan::{Batches, Input, Portion, Reading, Scan, ScanRequest, Share, Splits};
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Arrays;
use spilljoin_types::cells::CellColumn;
use spilljoin_types::schema::value_type;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::keys::{KeyFacts, KeyTally};
use super::questions::Request;
use super::{SampledScan, ScanSample};
use crate::projection::{project, widest_projected_window};

/// The rows that are read of a large input.
const SAMPLED_ROWS: u64 = 8192;
/// An input without statistics is read at so many places, since it may be sorted by a column that matters.
const PLACES: usize = 4;
/// An input with a filter is read whole up to so many rows, and so many bytes of the columns that matter.
const SMALL_ROWS: u64 = 1 << 17;
const SMALL_BYTES: u64 = 4 << 20;
/// The share of a sorted input that is taken to pass a filter, if none of the sample does.
const UNSEEN_SHARE: f64 = 1.0 / 3.0;

/// Gathers the sample from the columns of a projection.
struct Reader {
    reading: Reading,
    columns: Vec<Projected>,
    /// The projection's column for the result of all filters, and those for the columns that the filters read.
    filter: Option<usize>,
    tested: Vec<usize>,
    keys: Vec<KeyReader>,
    seen: u64,
    passed: u64,
    looks_sorted: bool,
}

struct KeyReader {
    /// The projection's column for each part, and the one for the result of the filters on this key alone.
    parts: Vec<usize>,
    filter: Option<usize>,
    passed: u64,
    tally: KeyTally,
}

impl SampledScan {
    /// A fault in the input only makes the sample smaller. It is for the scan itself to report.
    pub(crate) fn take(input: &Input, request: &Request, allowance: Allowance) -> Self {
        let mut reader = Reader::new(request);
        let unfiltered = reader.reading.request.clone();
        let columns = unfiltered.columns.clone();
        let Some(rows) = input.estimate_rows(unfiltered.clone(), allowance) else { return Self::default() };
        let filtered = ScanRequest { filter: Expr::all(request.filters.clone()), ..unfiltered };
        let surveyed =
            |slice| input.splits(filtered.clone(), Share { slice, ..Share::all(1, allowance) }).surveyed();
        let (splits, survey) = surveyed(Portion::ALL);
        let candidates = (rows as f64 * survey.share).ceil() as u64;
        let bytes = (request.table.bytes_of(&columns).unwrap_or(0) as f64 * survey.share) as u64;
        let is_small = candidates <= SAMPLED_ROWS
            || reader.filter.is_some() && candidates <= SMALL_ROWS && bytes <= SMALL_BYTES;
        let mut is_whole = false;
        if reader.columns.is_empty() {
            // The number of rows is all that is asked.
        } else if is_small {
            is_whole = reader.read(splits, 2 * SMALL_ROWS);
        } else if survey.has_statistics {
            reader.read(splits, SAMPLED_ROWS);
        } else {
            for index in 0..PLACES {
                let most = SAMPLED_ROWS * (index as u64 + 1) / PLACES as u64;
                reader.read(surveyed(Portion { index, count: PLACES }).0, most);
            }
        }
        let passing =
            if is_whole { reader.passed } else { (candidates as f64 * reader.share()).ceil() as u64 };
        let finish = |(key, values): (KeyReader, &Vec<Expr>)| {
            let range = match &values[..] {
                [only] => plain_column(only)
                    .and_then(|own| survey.ranges[columns.binary_search(&own).ok()?].clone()),
                _ => None,
            };
            let own_rows = candidates as f64 * key.passed as f64 / reader.seen.max(1) as f64;
            let own_share = key.filter.map_or(1.0, |_| own_rows.max(passing as f64) / rows.max(1) as f64);
            key.tally.finish(KeyFacts { rows, own_share, is_whole, range })
        };
        let keys: Vec<_> = reader.keys.into_iter().zip(&request.keys).map(finish).collect();
        let distinct = keys.iter().map(|key| key.distinct).collect();
        let most_distinct = keys.iter().map(|key| key.most_distinct(rows)).collect();
        Self {
            sample: ScanSample { rows: Some(rows), passing, distinct, most_distinct, matches: Vec::new() },
            keys,
        }
    }
}

fn plain_column(value: &Expr) -> Option<usize> {
    value.first_column().filter(|_| value.is_plain_column()).map(|column| column.index)
}

fn columns_of(values: &[Expr]) -> BTreeSet<usize> {
    values.iter().flat_map(Expr::columns).map(|column| column.index).collect()
}

impl Reader {
    fn new(request: &Request) -> Self {
        let mut columns = Vec::new();
        let mut add = |values: Projected| {
            columns.push(values);
            columns.len() - 1
        };
        let filter = Expr::all(request.filters.clone()).map(|filter| add(Projected::Computed(filter)));
        let tested =
            columns_of(&request.filters).into_iter().map(|index| add(Projected::Column(index))).collect();
        let key = |values: &Vec<Expr>| {
            let part = |value: &Expr| {
                plain_column(value).map_or(Projected::Computed(value.clone()), Projected::Column)
            };
            let own = columns_of(values);
            let is_own = |filter: &&Expr| columns_of(std::slice::from_ref(filter)).is_subset(&own);
            let filter = Expr::all(request.filters.iter().filter(is_own).cloned().collect());
            KeyReader {
                parts: values.iter().map(|value| add(part(value))).collect(),
                filter: filter.map(|filter| add(Projected::Computed(filter))),
                passed: 0,
                tally: KeyTally::new(request.most_values.min(SAMPLED_ROWS as usize)),
            }
        };
        let keys = request.keys.iter().map(key).collect();
        let reading =
            Reading::new(Arc::clone(request.table), None, columns.iter().flat_map(Projected::columns));
        Self { reading, columns, filter, tested, keys, seen: 0, passed: 0, looks_sorted: false }
    }

    /// Reads until it has seen so many rows in all, and tells whether the splits have ended before.
    fn read(&mut self, splits: Splits, most: u64) -> bool {
        let mut batches = Batches::of_scan(Scan::new(Arc::new(splits)), &self.reading);
        while self.seen < most {
            match batches.advance() {
                Ok(Poll::Ready) => {}
                Ok(Poll::Pending) => continue,
                Ok(Poll::Done) => return true,
                Ok(Poll::Needs(_)) | Err(_) => break,
            }
            let mut arrays = Arrays::default();
            let rows = widest_projected_window(self.columns.len()).min((most - self.seen) as usize);
            let read = batches.read(rows, |window| {
                arrays = project(&self.columns, window)?;
                Ok(window.rows.end)
            });
            match read {
                Ok(()) if arrays.rows == 0 => {}
                Ok(()) => self.add(&arrays.columns, arrays.rows),
                Err(_) => break,
            }
        }
        false
    }

    fn add(&mut self, columns: &[ArrayRef], rows: usize) {
        let passing = self.filter.map_or_else(|| (0..rows).collect(), |filter| true_rows(&columns[filter]));
        if self.passed == 0 && self.seen < SAMPLED_ROWS {
            self.looks_sorted |= self.tested.iter().any(|&column| looks_sorted(&columns[column]));
        }
        for key in &mut self.keys {
            key.passed += key.filter.map_or(0, |filter| true_rows(&columns[filter]).len() as u64);
            if passing.is_empty() && self.seen >= SAMPLED_ROWS {
                continue;
            }
            let parts = key.parts.iter().map(|&part| values_of(&columns[part]));
            key.tally.add(&parts.reduce(combined).unwrap_or_default(), passing.iter().copied());
        }
        self.seen += rows as u64;
        self.passed += passing.len() as u64;
    }

    /// The share of the rows that pass the filters, to judge by those that were read.
    fn share(&self) -> f64 {
        match (self.seen, self.passed) {
            (0, _) => 1.0,
            (_, 0) if self.looks_sorted => UNSEEN_SHARE,
            // Half a row stands in for none, since the rest of the input may have some.
            (seen, passed) => (passed as f64).max(0.5) / seen as f64,
        }
    }
}

fn true_rows(truths: &ArrayRef) -> Vec<usize> {
    let Some(truths) = truths.as_boolean_opt() else { return Vec::new() };
    truths.values().set_indices().filter(|&row| truths.is_valid(row)).collect()
}

/// Whether a column's values nearly always rise, or nearly always fall, from one half of it to the other.
fn looks_sorted(column: &ArrayRef) -> bool {
    const PROBES: usize = 64;
    const EXCEPTIONS: usize = 2;
    let Ok(compare) = make_comparator(column, column, SortOptions::default()) else { return false };
    let half = column.len() / 2;
    if half < PROBES {
        return false;
    }
    let orders = || (0..PROBES).map(|probe| probe * half / PROBES).map(|row| compare(row, row + half));
    orders().filter(|order| order.is_lt()).count().min(orders().filter(|order| order.is_gt()).count())
        <= EXCEPTIONS
}

/// Each row's integer, or else the hash of its value.
fn values_of(column: &ArrayRef) -> Vec<Option<i64>> {
    let data_type = value_type(column.data_type());
    if data_type.is_integer()
        && let Ok(integers) = convert(column, &DataType::Int64)
    {
        return integers.as_primitive::<Int64Type>().iter().collect();
    }
    let Ok(cells) = CellColumn::new(column, data_type) else { return vec![None; column.len()] };
    cells.take_all(|cells| {
        let width = cells.fixed.len() / cells.rows.max(1);
        let bytes = |row: usize| {
            cells.bytes.get(row).copied().unwrap_or_else(|| &cells.fixed[row * width..][..width])
        };
        let hash =
            |row| cells.valid.is_none_or(|valid| valid[row]).then(|| xxh3_64(bytes(row)).cast_signed());
        (0..cells.rows).map(hash).collect()
    })
}

/// The values of a key that has one more part.
fn combined(earlier: Vec<Option<i64>>, part: Vec<Option<i64>>) -> Vec<Option<i64>> {
    let hash = |(earlier, part): (Option<i64>, Option<i64>)| {
        Some(xxh3_64_with_seed(&part?.to_le_bytes(), xxh3_64(&earlier?.to_le_bytes())).cast_signed())
    };
    earlier.into_iter().zip(part).map(hash).collect()
}
