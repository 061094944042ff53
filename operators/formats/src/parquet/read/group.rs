//! Decodes some fields of one row group, in batches of bounded size.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use spilljoin_types::InputError;
use spilljoin_types::arrays::map_leaf_arrays;

use super::bounds::integer_extremes;
use super::calendar::Rebase;
use super::memory::{ChunkSize, GroupSize};
use super::pages::{FirstError, Pages, miscounted};
use super::schema::Columns;
use super::sifting::Sifter;
use super::slices::Slicing;
use super::source::SourceFile;
use super::trust::Trust;
use crate::failure::Diagnose;
use crate::format::KeySieve;

/// A row group with more rows is not sifted, so that a bit for each stays a small buffer.
const MOST_SIFTED_ROWS: i64 = 4 << 20;
/// Sifting pages is slower than decoding them once more than one row in so many is kept.
const ROWS_PER_KEPT_ROW: usize = 4;
/// The most that a sifted page of every column may take. As stored, they may be only a few bytes of runs.
const MOST_SIFTED_BYTES: u64 = 2 << 20;

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch, InputError>> + Send>;

/// Some top-level fields of a row group.
#[derive(Clone, Copy)]
pub(super) struct Projection<'a> {
    pub file: &'a SourceFile,
    pub columns: &'a Arc<Columns>,
    pub group: &'a RowGroupMetaData,
    /// In ascending order.
    pub fields: &'a [usize],
}

impl Projection<'_> {
    pub fn leaves(&self) -> impl Iterator<Item = usize> {
        let schema = &self.columns.schema;
        (0..schema.num_columns())
            .filter(|&leaf| self.fields.binary_search(&schema.get_column_root_idx(leaf)).is_ok())
    }

    pub fn chunks(&self) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.leaves().map(|leaf| self.group.column(leaf))
    }

    /// Whether statistics show that the one field has signed integers, and none in `range`.
    pub fn is_outside(&self, range: &RangeInclusive<i64>) -> bool {
        let is_integer = |&field: &usize| self.columns.fields[field].data_type().is_signed_integer();
        let bounds = || {
            let leaf = self.leaves().next()?;
            let statistics = self.group.column(leaf).statistics()?;
            integer_extremes(statistics).filter(|_| Trust::of(self.file, leaf) != Trust::Nothing)
        };
        self.fields.iter().all(is_integer)
            && bounds().is_some_and(|both| both[1] < *range.start() || both[0] > *range.end())
    }

    /// The memory that each field takes to read.
    pub fn measure(&self, slicing: Slicing) -> Result<Vec<GroupSize>, InputError> {
        if self.group.num_rows() < 0 {
            return Err(InputError::damaged("a row group has a negative number of rows"));
        }
        let mut sizes = vec![GroupSize::default(); self.fields.len()];
        for leaf in self.leaves() {
            let chunk = self.group.column(leaf);
            self.file.check_supported(self.group, leaf)?;
            if let Some(needs) = self.columns.leaves[leaf].int96 {
                needs.check(&chunk.column_path().string())?;
            }
            let size = ChunkSize::of(&self.file.range, chunk, self.group.num_rows(), slicing);
            let ChunkSize { held, passing, row, page_rows, has_packed_levels } =
                size.map_err(Diagnose::diagnose)?;
            let root = self.columns.schema.get_column_root_idx(leaf);
            sizes[self.fields.partition_point(|&field| field < root)] +=
                GroupSize { held, passing, row, leaves: 1, page_rows, has_packed_levels };
        }
        Ok(sizes)
    }

    /// The rows whose key passes a sieve, if they are few and all the fields can leave out the others.
    pub fn select(
        &self,
        key: usize,
        sieve: &dyn KeySieve,
        slicing: Slicing,
        size: GroupSize,
    ) -> Result<Option<BooleanBuffer>, InputError> {
        let can_sift =
            !size.has_packed_levels && self.leaves().all(|leaf| Sifter::suits(self.group.column(leaf)));
        if !can_sift || self.fields.len() < 2 || self.group.num_rows() > MOST_SIFTED_ROWS {
            return Ok(None);
        }
        let rows = self.group.num_rows() as usize;
        let keys = Projection { fields: &[key], ..*self };
        let batch_rows = keys.measure(slicing)?.into_iter().sum::<GroupSize>().batch_rows();
        let mut selection = BooleanBufferBuilder::new(rows);
        let mut kept = 0;
        for batch in keys.decode(slicing, batch_rows, None)? {
            let Some(passes) = sieve.sift(batch?.column(0)) else { return Ok(None) };
            kept += passes.count_set_bits();
            let sifted_bytes = size.page_rows.min(kept as u64) * Sifter::bytes_per_row(size.leaves);
            if kept * ROWS_PER_KEPT_ROW > rows || sifted_bytes > MOST_SIFTED_BYTES {
                return Ok(None);
            }
            selection.append_buffer(&passes);
        }
        Ok(Some(selection.finish()))
    }

    /// Decodes the rows, or only those of a selection that [`Projection::select`] made.
    pub fn decode(
        &self,
        slicing: Slicing,
        batch_rows: usize,
        selection: Option<&BooleanBuffer>,
    ) -> Result<Batches, InputError> {
        let mut left = selection.map_or(self.group.num_rows(), |selection| selection.count_set_bits() as i64);
        if selection.is_some() && left == 0 {
            return Ok(Box::new(std::iter::empty()));
        }
        let rebases: Vec<_> = self.leaves().map(|leaf| self.columns.leaves[leaf].rebase.clone()).collect();
        let problem = FirstError::default();
        let mut batches = problem.decode(|| {
            let mask = ProjectionMask::roots(&self.columns.schema, self.fields.iter().copied());
            let levels =
                parquet_to_arrow_field_levels(&self.columns.schema, mask, Some(&self.columns.hints))?;
            let one =
                OneGroup { projection: *self, rows: left as usize, slicing, selection, problem: &problem };
            ParquetRecordBatchReader::try_new_with_row_groups(&levels, &one, batch_rows, None)
        })?;
        let mut next = move || match problem.decode(|| batches.next().transpose())? {
            Some(batch) => {
                left -= batch.num_rows() as i64;
                rebase(batch, &rebases).map(Some)
            }
            None if std::mem::take(&mut left) == 0 => Ok(None),
            None => Err(miscounted()),
        };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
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
    projection: Projection<'a>,
    rows: usize,
    slicing: Slicing,
    selection: Option<&'a BooleanBuffer>,
    problem: &'a FirstError,
}

impl RowGroups for OneGroup<'_> {
    fn num_rows(&self) -> usize {
        self.rows
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let Projection { file, group, .. } = self.projection;
        let mut pages =
            Pages::new(file, group.column(leaf), group.num_rows() as usize, self.slicing, self.problem)?;
        pages.sifter = self.selection.cloned().map(Sifter::new);
        Ok(Box::new(OneChunk(Some(Box::new(pages)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.projection.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.projection.file.metadata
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
