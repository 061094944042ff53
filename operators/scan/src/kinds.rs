//! Samples an input's text across its files, so that each column has one kind and one spelling in all of them.

use std::collections::HashSet;
use std::sync::Arc;

use spilljoin_formats::{Allowance, Poll};
use spilljoin_storage::is_remote;
use spilljoin_types::batch::{Batch, TextBatch};
use spilljoin_types::json;
use spilljoin_types::schema::{Column, ColumnType, TextSample, is_json, is_string, loose_name, value_type};

use crate::{Input, Portion, Scan, ScanRequest, Share};

/// The evenly spread places at which an input is sampled. On a server, each takes a round trip.
const PLACES: usize = 8;
const REMOTE_PLACES: usize = 2;
const ROWS_PER_PLACE: usize = 2048;
const CELLS_PER_PLACE: usize = 64 << 10;
const FILES_PER_PLACE: usize = 16;
/// A longer row ends its place's sample. The length is fixed, so that the cap cannot change a kind.
const LONGEST_ROW: u64 = 256 << 10;
/// The first cells of a row that sums up those above it.
const TOTALS: [&str; 4] = ["total", "totals", "total:", "grand total"];

/// The columns whose kinds a job may need.
#[derive(Clone, Debug, Default)]
pub struct KindsRequest {
    /// Their names, unless it may be any column.
    pub names: Option<Vec<String>>,
    /// Whether that includes columns whose files declare them to be text, as Parquet does.
    pub includes_declared_text: bool,
    /// Whether to read all rows, since a sample has misled an earlier attempt.
    pub takes_all_rows: bool,
}

/// The samples of some columns, while they are taken.
struct Sampler<'a> {
    table_columns: &'a [Column],
    samples: Vec<(usize, TextSample)>,
    nulls: &'a [String],
    has_total_row: bool,
}

impl Input {
    /// Gives the table's columns their samples. `page_bytes` is the memory that a reader may use.
    ///
    /// A fault in the input only makes the sample smaller. It is for the job's own scan to report.
    pub fn sample_kinds(&mut self, request: &KindsRequest, page_bytes: u64, is_cancelled: impl Fn() -> bool) {
        let names: Option<HashSet<_>> =
            request.names.as_ref().map(|names| names.iter().map(|name| loose_name(name)).collect());
        let mut samples = Vec::new();
        for (index, column) in self.table.columns.iter_mut().enumerate() {
            // JSON's own numbers have a decimal point, whatever its strings have.
            let has_numbers = matches!(column.values, ColumnType::Json(types) if types.all_numbers());
            let mark = if has_numbers { Some(b'.') } else { self.options.decimal_mark };
            column.sample = TextSample::named(mark, self.options.date_order);
            let is_declared = matches!(column.values, ColumnType::Typed(_));
            let is_text = is_string(value_type(column.field().data_type())) && column.check_type().is_ok();
            let is_named = names.as_ref().is_none_or(|names| names.contains(&loose_name(&column.name)));
            if self.options.is_all_text {
                column.sample = column.sample.as_text();
            } else if is_text && is_named && (request.includes_declared_text || !is_declared) {
                samples.push((index, column.sample));
            }
        }
        if samples.is_empty() {
            return;
        }
        let mut sampler = Sampler {
            table_columns: &self.table.columns,
            samples,
            nulls: &self.options.nulls,
            has_total_row: false,
        };
        if self.files.iter().all(|file| file.file().size.is_some() || file.source.can_be_opened_again()) {
            self.sample_places(&mut sampler, request, page_bytes, &is_cancelled);
        }
        for file in self.files.iter().filter(|file| file.file().size.is_none()) {
            let origins = file.origins(&self.table);
            file.source.show_head(&mut |records, delimiter| {
                sampler.see(Batch::Text(TextBatch { records, origins: &origins, delimiter }), records.rows());
            });
        }
        self.has_total_row = sampler.has_total_row;
        for (index, sample) in sampler.samples {
            self.table.columns[index].sample = sample;
        }
    }

    fn sample_places(
        &self,
        sampler: &mut Sampler,
        request: &KindsRequest,
        page_bytes: u64,
        is_cancelled: &dyn Fn() -> bool,
    ) {
        let columns: Vec<_> = sampler.samples.iter().map(|&(index, _)| index).collect();
        let is_remote = self.files.iter().any(|file| is_remote(&file.file().path));
        let (count, most_rows, most_batches) = match request.takes_all_rows {
            true => (1, usize::MAX, usize::MAX),
            false if is_remote => (REMOTE_PLACES.min(self.files.len()), ROWS_PER_PLACE, REMOTE_PLACES),
            false => (PLACES, ROWS_PER_PLACE.min(CELLS_PER_PLACE / columns.len()), FILES_PER_PLACE),
        };
        let scanned =
            ScanRequest { table: self.table.clone().into(), columns, keys: Vec::new(), filter: None };
        let mut sample_place = |slice: Portion, row: u64| {
            let all = Share::all(1, Allowance { row, pages: page_bytes });
            let mut scan = Scan::new(Arc::new(self.splits(scanned.clone(), Share { slice, ..all })));
            let (mut rows, mut batches) = (0, 0);
            while rows < most_rows && batches < most_batches && !is_cancelled() {
                match scan.advance() {
                    Ok(Poll::Ready) => sampler.see(scan.batch(), scan.rows().min(most_rows - rows)),
                    Ok(Poll::Pending) => continue,
                    Ok(Poll::Done | Poll::Needs(_)) | Err(_) => break,
                }
                rows += scan.rows();
                batches += 1;
            }
            rows
        };
        let row = if request.takes_all_rows { page_bytes / 2 } else { LONGEST_ROW };
        let rows: usize = (0..count).map(|index| sample_place(Portion { index, count }, row)).sum();
        // An input that has a long row at every place is sampled from its start, with room for any row that a job takes.
        if rows == 0 && row < page_bytes / 2 {
            sample_place(Portion::ALL, page_bytes / 2);
        }
    }
}

impl Sampler<'_> {
    /// Takes the first rows of a batch into account.
    fn see(&mut self, batch: Batch, rows: usize) {
        if let (Batch::Text(text), Some(last)) = (batch, rows.checked_sub(1)) {
            let first_cell = text.records.value(last, 0);
            self.has_total_row |=
                TOTALS.iter().any(|total| first_cell.trim_ascii().eq_ignore_ascii_case(total.as_bytes()));
        }
        for (index, sample) in &mut self.samples {
            sample.enter_file(if let Batch::Text(text) = batch { Some(text.delimiter) } else { None });
            let mut see = |value: &str| {
                if self.nulls.iter().all(|null| null != value) {
                    sample.see(value);
                }
            };
            match batch {
                Batch::Text(text) => {
                    (0..rows).for_each(|row| see(&String::from_utf8_lossy(&text.value(row, *index))))
                }
                Batch::Typed(arrays) => {
                    let Ok(values) = spilljoin_types::arrays::byte_views(&arrays[*index].slice(0, rows))
                    else {
                        continue;
                    };
                    let is_json = is_json(&self.table_columns[*index].field());
                    for value in values.iter().flatten().map(String::from_utf8_lossy) {
                        see(json::unescape(&value).ok().filter(|_| is_json).as_deref().unwrap_or(&value));
                    }
                }
            }
        }
    }
}
