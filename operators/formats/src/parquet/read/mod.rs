//! Reading a row group in batches of bounded size.

mod calendar;
mod decimals;
mod facts;
mod file;
mod headers;
mod int96;
mod memory;
mod pages;
mod schema;
mod slices;
mod snappy;
mod source;

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::RecordBatch;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::statistics::Statistics;
use spilljoin_frames::ByteSize;
use spilljoin_types::InputError;
use spilljoin_types::arrays::map_leaf_arrays;

use self::calendar::Rebase;
use self::memory::ChunkSize;
use self::pages::{FirstError, Pages};
use self::schema::Columns;
use self::source::SourceFile;
use crate::failure::Diagnose;

pub(super) use self::file::describe;
pub(super) use self::headers::PageHeader;
pub(super) use self::memory::zstd_window;
pub(super) use self::slices::Slices;
pub(super) use self::snappy::SnappyStream;

/// The most bytes and rows in a decoded batch.
const BATCH_BYTES: u64 = 512 << 10;
const BATCH_ROWS: u64 = 8192;

/// An open file and its metadata.
struct Footer {
    file: SourceFile,
    columns: Arc<Columns>,
}

impl Footer {
    pub fn rows_before(&self, group: usize) -> u64 {
        self.file
            .metadata
            .row_groups()
            .iter()
            .take(group)
            .map(|group| group.num_rows() as u64)
            .fold(0, u64::saturating_add)
    }

    /// The rows of a row group, if its statistics show that a field of signed integers has no value in
    /// `range`.
    pub fn rows_outside(&self, group: usize, field: usize, range: &RangeInclusive<i64>) -> Option<u64> {
        let schema = &self.columns.schema;
        let group = self.file.metadata.row_groups().get(group)?;
        let is_integer = self.columns.fields.get(field)?.data_type().is_signed_integer();
        let leaf = (0..schema.num_columns())
            .find(|&leaf| is_integer && schema.get_column_root_idx(leaf) == field)?;
        let (least, most) = match group.column(leaf).statistics()? {
            Statistics::Int32(bounds) => (i64::from(*bounds.min_opt()?), i64::from(*bounds.max_opt()?)),
            Statistics::Int64(bounds) => (*bounds.min_opt()?, *bounds.max_opt()?),
            _ => return None,
        };
        (most < *range.start() || least > *range.end()).then_some(group.num_rows() as u64)
    }

    /// Reads some top-level fields of a row group, unless that takes far more than `allowance`.
    pub fn read(
        &self,
        group: usize,
        fields: &[usize],
        allowance: u64,
    ) -> Result<impl Iterator<Item = Result<RecordBatch, InputError>> + use<>, InputError> {
        let group = self
            .file
            .metadata
            .row_groups()
            .get(group)
            .ok_or_else(|| InputError::damaged("it changed during the job"))?;
        let mask = self.mask(fields);
        let (bytes, batch_rows) = self.measure(group, &mask)?;
        if bytes > allowance {
            return Err(InputError::NeedsMemory(ByteSize(bytes - allowance)));
        }
        let rebases: Vec<_> =
            self.leaves_in(&mask).map(|leaf| self.columns.leaves[leaf].rebase.clone()).collect();
        let problem = FirstError::default();
        let mut batches = problem.decode(|| {
            let levels =
                parquet_to_arrow_field_levels(&self.columns.schema, mask, Some(&self.columns.hints))?;
            let one = OneGroup { footer: self, group, problem: &problem };
            ParquetRecordBatchReader::try_new_with_row_groups(&levels, &one, batch_rows, None)
        })?;
        let mut left = group.num_rows();
        let mut next = move || match problem.decode(|| batches.next().transpose())? {
            Some(batch) => {
                left -= batch.num_rows() as i64;
                rebase(batch, &rebases).map(Some)
            }
            None if std::mem::take(&mut left) == 0 => Ok(None),
            None => Err(InputError::damaged("its pages and its footer count different rows")),
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }

    fn leaves_in(&self, mask: &ProjectionMask) -> impl Iterator<Item = usize> {
        (0..self.columns.leaves.len()).filter(|&leaf| mask.leaf_included(leaf))
    }

    /// Whether a leaf is read as integers although it is stored as bytes.
    fn converts(&self, group: &RowGroupMetaData, leaf: usize) -> bool {
        self.columns.schema.column(leaf).physical_type() != group.column(leaf).column_type()
    }

    fn mask(&self, fields: &[usize]) -> ProjectionMask {
        ProjectionMask::roots(&self.columns.schema, fields.iter().copied())
    }

    /// The memory that a row group takes to read, and the rows that a batch may have.
    fn measure(&self, group: &RowGroupMetaData, mask: &ProjectionMask) -> Result<(u64, usize), InputError> {
        /// Far above any memory, and low enough to calculate with.
        const MOST_ROW_BYTES: u64 = 1 << 52;
        let mut held = 0;
        let mut passing = 0;
        let mut row = 1;
        if group.num_rows() < 0 {
            return Err(InputError::damaged("a row group has a negative number of rows"));
        }
        for leaf in self.leaves_in(mask) {
            let chunk = group.column(leaf);
            self.file.check_supported(group, leaf)?;
            if let Some(needs) = self.columns.leaves[leaf].int96 {
                needs.check(&chunk.column_path().string())?;
            }
            let size =
                ChunkSize::of(&self.file.range, chunk, group.num_rows()).map_err(Diagnose::diagnose)?;
            let growth = if self.converts(group, leaf) { 2 } else { 1 };
            held += growth * size.held;
            passing = passing.max(growth * size.passing);
            row = size.row.saturating_add(row).min(MOST_ROW_BYTES);
        }
        let rows = (BATCH_BYTES / row).clamp(1, BATCH_ROWS);
        Ok((held + passing + 2 * row * rows.min(group.num_rows() as u64), rows as usize))
    }
}

/// Brings a batch into the Gregorian calendar, given what each of its leaves needs.
fn rebase(batch: RecordBatch, rebases: &[Option<Rebase>]) -> Result<RecordBatch, InputError> {
    if rebases.iter().all(Option::is_none) {
        return Ok(batch);
    }
    let mut rebases = rebases.iter();
    let mut rebase_leaf = |leaf: &arrow_array::ArrayRef| match rebases.next() {
        Some(Some(rebase)) => rebase.apply(leaf),
        _ => Ok(leaf.clone()),
    };
    let columns = batch.columns().iter().map(|column| map_leaf_arrays(column, &mut rebase_leaf));
    Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_, _>>()?)?)
}

struct OneGroup<'a> {
    problem: &'a FirstError,
    footer: &'a Footer,
    group: &'a RowGroupMetaData,
}

impl RowGroups for OneGroup<'_> {
    fn num_rows(&self) -> usize {
        self.group.num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let mut pages =
            Pages::new(&self.footer.file, self.group.column(leaf), self.num_rows(), self.problem)?;
        pages.are_decimals = self.footer.converts(self.group, leaf);
        Ok(Box::new(OneChunk(Some(Box::new(pages)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.footer.file.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
