//! What `describe` tells of an input besides its columns: what was detected, how many rows it has, and the first ones.

use std::sync::Arc;

use spilljoin_formats::{Allowance, Division, Poll};
use spilljoin_types::batch::Batch;
use spilljoin_types::render::preview::first_values;
use spilljoin_types::{Error, InputError, excerpt};

use crate::{Input, Scan, ScanRequest, Share, Splits};

/// Rows are counted until either limit, and the rest are estimated from the bytes that those took.
const COUNTED_ROWS: u64 = 100_000;
const COUNTED_BATCHES: usize = 256;
/// The most values that are told for one detected property, where the files differ.
const MOST_VALUES: usize = 4;

/// What the start of an input shows.
#[derive(Debug)]
pub struct FirstRows {
    /// Each has a value for every column of the table. One that cannot be read is null.
    pub rows: Vec<Vec<Option<String>>>,
    /// The rows of the whole input, unless it is a pipe that has not ended.
    pub total: Option<u64>,
    /// Whether that number was counted or read from footers, and not estimated.
    pub is_exact: bool,
    /// Whether the first rows need more memory than they were allowed.
    pub lacks_room: bool,
}

impl Input {
    /// How its files are written, as names and values: the delimiter, the encoding and so on.
    pub fn detected(&self) -> Vec<(String, String)> {
        let mut properties = Vec::<(&str, Vec<String>)>::new();
        for (name, value) in self.files.iter().flat_map(|file| file.source.detected()) {
            match properties.iter_mut().find(|(known, _)| *known == name) {
                Some((_, values)) if values.len() == MOST_VALUES || values.contains(&value) => {}
                Some((_, values)) => values.push(value),
                None => properties.push((name, vec![value])),
            }
        }
        let row_groups = self.files.iter().filter_map(|file| match file.source.division() {
            Division::RowGroups(groups) => Some(groups.len()),
            Division::Whole | Division::Bytes => None,
        });
        let row_groups = row_groups.reduce(|a, b| a + b).filter(|_| self.snapshot().is_none());
        properties.extend(row_groups.map(|count| ("row groups", vec![count.to_string()])));
        properties.into_iter().map(|(name, values)| (name.into(), values.join(" or "))).collect()
    }

    /// The bytes of its files, unless one is a pipe.
    pub fn stored_bytes(&self) -> Option<u64> {
        self.files.iter().map(|file| file.file().size).sum()
    }

    /// A scan of every column that can be read.
    pub fn whole_rows(&self) -> ScanRequest {
        let table = self.table.clone();
        let columns =
            (0..table.columns.len()).filter(|&column| table.columns[column].check_type().is_ok()).collect();
        ScanRequest { table: table.into(), columns, keys: Vec::new(), filter: None }
    }

    /// What its footers tell of its rows, with none of them read.
    pub fn unread_rows(&self) -> FirstRows {
        let total =
            self.files.iter().try_fold(0u64, |rows, file| Some(rows.saturating_add(file.source.rows()?)));
        let estimate = total.or(self.snapshot().and_then(|snapshot| snapshot.estimated_rows()));
        FirstRows { rows: Vec::new(), total: estimate, is_exact: total.is_some(), lacks_room: true }
    }

    /// Reads so many rows from its start, and as many more as an estimate of the total needs.
    pub fn first_rows(
        &self,
        wanted: usize,
        allowance: Allowance,
        is_cancelled: impl Fn() -> bool,
    ) -> Result<FirstRows, Error> {
        let request = self.whole_rows();
        let columns = request.columns.clone();
        let splits = Arc::new(self.splits(request, Share::all(1, allowance)));
        let mut scan = Scan::new(Arc::clone(&splits));

        let mut first = FirstRows { lacks_room: false, ..self.unread_rows() };
        let counts = !first.is_exact && self.stored_bytes().is_some();
        let (mut rows, mut batches) = (0, 0);
        while first.rows.len() < wanted || counts && rows < COUNTED_ROWS && batches < COUNTED_BATCHES {
            match scan.advance() {
                _ if is_cancelled() => break,
                Ok(Poll::Ready) => {}
                Ok(Poll::Pending) => continue,
                Ok(Poll::Done) => return Ok(FirstRows { total: Some(rows), is_exact: true, ..first }),
                // A record that seems too long may only have a quote that is never closed.
                Err(error) if !error.wants_room() || error.doubts_quoting() => return Err(error),
                Ok(Poll::Needs(_)) | Err(_) => {
                    first.lacks_room = first.rows.len() < wanted;
                    break;
                }
            }
            let missing = scan.rows().min(wanted - first.rows.len());
            if missing > 0 {
                first.rows.extend(self.values_of(&scan, &columns, missing)?);
            }
            rows += scan.rows() as u64;
            batches += 1;
        }
        if counts {
            let share = Splits::progress(&[splits]).filter(|&share| share > 0.0 && rows > 0);
            first.total = share.map(|share| (rows as f64 / share) as u64);
        }
        Ok(first)
    }

    /// The first rows of a scan's batch, as text.
    fn values_of(
        &self,
        scan: &Scan,
        columns: &[usize],
        count: usize,
    ) -> Result<Vec<Vec<Option<String>>>, Error> {
        let mut rows = vec![vec![None; self.table.columns.len()]; count];
        let is_null =
            |value: &[u8]| value.is_empty() || self.options.nulls.iter().any(|null| null.as_bytes() == value);
        for &column in columns {
            let values = match scan.batch() {
                Batch::Text(text) => {
                    let values = (0..count).map(|row| text.value(row, column));
                    values.map(|value| (!is_null(&value)).then(|| excerpt(&value))).collect()
                }
                Batch::Typed(arrays) => {
                    let field = self.table.columns[column].field();
                    first_values(&arrays[column], &field, count).map_err(|error| {
                        InputError::damaged(error.to_string()).at(scan.locate(0).column(field.name()))
                    })?
                }
            };
            rows.iter_mut().zip(values).for_each(|(row, value)| row[column] = value);
        }
        Ok(rows)
    }
}
