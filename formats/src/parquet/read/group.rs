//! Decodes some fields of one row group, in batches of bounded size.

use std::sync::Arc;

use arrow_array::RecordBatch;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use spilljoin_types::InputError;
use spilljoin_types::arrays::map_leaf_arrays;

use super::calendar::Rebase;
use super::memory::{ChunkSize, GroupSize};
use super::pages::{FirstError, Pages, miscounted};
use super::schema::Columns;
use super::slices::Slicing;
use super::source::SourceFile;
use crate::failure::Diagnose;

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
            let ChunkSize { held, passing, row, has_other_pages } = size.map_err(Diagnose::diagnose)?;
            let root = self.columns.schema.get_column_root_idx(leaf);
            sizes[self.fields.partition_point(|&field| field < root)] +=
                GroupSize { held, passing, row, leaves: 1, has_other_pages };
        }
        Ok(sizes)
    }

    /// Decodes every row.
    pub fn decode(&self, slicing: Slicing, batch_rows: usize) -> Result<Batches, InputError> {
        let mut left = self.group.num_rows();
        let rebases: Vec<_> = self.leaves().map(|leaf| self.columns.leaves[leaf].rebase.clone()).collect();
        let problem = FirstError::default();
        let mut batches = problem.decode(|| {
            let mask = ProjectionMask::roots(&self.columns.schema, self.fields.iter().copied());
            let levels =
                parquet_to_arrow_field_levels(&self.columns.schema, mask, Some(&self.columns.hints))?;
            let one = OneGroup { projection: *self, slicing, problem: &problem };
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
    slicing: Slicing,
    problem: &'a FirstError,
}

impl RowGroups for OneGroup<'_> {
    fn num_rows(&self) -> usize {
        self.projection.group.num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let Projection { file, group, .. } = self.projection;
        let pages = Pages::new(file, group.column(leaf), self.slicing, self.problem)?;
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
