//! Reading a row group in batches of bounded size.

mod decimals;
mod pages;
mod schema;
mod slices;
mod snappy;

use std::io::BufReader;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Field;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;
use spilljoin_frames::ByteSize;

use self::pages::{ChunkSize, Pages};
use self::schema::Columns;
use crate::input::{FileRange, Storage};
use crate::{Error, Problem};

/// The most bytes and rows in a decoded batch.
const BATCH_BYTES: u64 = 512 << 10;
const BATCH_ROWS: u64 = 8192;

/// An open file and its metadata.
pub(crate) struct Footer {
    file: Arc<FileRange>,
    metadata: ParquetMetaData,
    columns: Columns,
}

/// A file's columns, and the uncompressed bytes of each row group.
pub(crate) fn describe(storage: &Storage) -> Result<(Vec<Field>, Vec<u64>), Error> {
    let footer = Footer::open(storage)?;
    let bytes = |group: &RowGroupMetaData| {
        // Dictionaries and delta encodings make values far smaller than they will be as rows.
        let chunks = group
            .columns()
            .iter()
            .map(|chunk| chunk.uncompressed_size().max(chunk.num_values().saturating_mul(6)));
        chunks.map(|bytes| bytes.clamp(0, 1 << 40) as u64).sum()
    };
    Ok((footer.columns.fields, footer.metadata.row_groups().iter().map(bytes).collect()))
}

/// The memory that reading some of a file's columns takes, judged by its largest row groups.
pub(crate) fn reading_bytes(storage: &Storage, fields: &[usize]) -> Result<u64, Error> {
    const EXAMINED: usize = 16;
    let footer = Footer::open(storage)?;
    let mut groups: Vec<_> = footer.metadata.row_groups().iter().collect();
    groups.sort_by_key(|group| std::cmp::Reverse(group.total_byte_size()));
    // Damage is for the scan to report, if it reads that row group at all.
    let needs =
        groups.iter().take(EXAMINED).filter_map(|group| footer.measure(group, &footer.mask(fields)).ok());
    Ok(needs.map(|(bytes, _)| bytes).max().unwrap_or(0) + footer.metadata.memory_size() as u64)
}

impl Footer {
    pub fn open(storage: &Storage) -> Result<Self, Error> {
        let file = Arc::new(storage.range().map_err(|source| storage.place().unreadable(source))?);

        let opened = catch_unwind(AssertUnwindSafe(|| {
            let metadata = ParquetMetaDataReader::new().parse_and_finish(&*file).map_err(Problem::damaged)?;
            Ok(Self { columns: Columns::new(&metadata, &file)?, metadata, file })
        }));
        opened
            .unwrap_or_else(|_| Err(Problem::damaged("its footer cannot be decoded")))
            .map_err(|problem| problem.at(storage.place()))
    }

    pub fn rows_before(&self, group: usize) -> u64 {
        self.metadata.row_groups().iter().take(group).map(|group| group.num_rows() as u64).sum()
    }

    /// The rows of a row group, if its statistics show that a field of signed integers has no value in
    /// `range`.
    pub fn rows_outside(&self, group: usize, field: usize, range: &RangeInclusive<i64>) -> Option<u64> {
        let (schema, group) = (&self.columns.schema, self.metadata.row_groups().get(group)?);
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
    ) -> Result<impl Iterator<Item = Result<RecordBatch, Problem>> + use<>, Problem> {
        let group = self
            .metadata
            .row_groups()
            .get(group)
            .ok_or_else(|| Problem::damaged("it changed during the job"))?;
        let mask = self.mask(fields);
        let (bytes, batch_rows) = self.measure(group, &mask)?;
        if bytes > allowance {
            return Err(Problem::NeedsMemory(ByteSize(bytes - allowance)));
        }
        let levels = parquet_to_arrow_field_levels(&self.columns.schema, mask, Some(&self.columns.hints))
            .map_err(Problem::damaged)?;
        let one = OneGroup { footer: self, group };
        let mut batches = ParquetRecordBatchReader::try_new_with_row_groups(&levels, &one, batch_rows, None)
            .map_err(Problem::damaged)?;
        let mut left = group.num_rows();
        Ok(std::iter::from_fn(move || match batches.next() {
            Some(batch) => {
                Some(batch.inspect(|batch| left -= batch.num_rows() as i64).map_err(Problem::damaged))
            }
            None => (std::mem::take(&mut left) != 0)
                .then(|| Err(Problem::damaged("its pages and its footer count different rows"))),
        }))
    }

    /// Whether a leaf is read as integers although it is stored as bytes.
    fn converts(&self, group: &RowGroupMetaData, leaf: usize) -> bool {
        self.columns.schema.column(leaf).physical_type() != group.column(leaf).column_type()
    }

    fn mask(&self, fields: &[usize]) -> ProjectionMask {
        ProjectionMask::roots(&self.columns.schema, fields.iter().copied())
    }

    /// The memory that a row group takes to read, and the rows that a batch may have.
    fn measure(&self, group: &RowGroupMetaData, mask: &ProjectionMask) -> Result<(u64, usize), Problem> {
        let (mut held, mut passing, mut row) = (0, 0, 1);
        for (leaf, chunk) in group.columns().iter().enumerate().filter(|(leaf, _)| mask.leaf_included(*leaf))
        {
            let size = ChunkSize::of(&self.file, chunk, group.num_rows()).map_err(Problem::damaged)?;
            let growth = if self.converts(group, leaf) { 2 } else { 1 };
            (held, passing, row) =
                (held + growth * size.held, passing.max(growth * size.passing), row + size.row);
        }
        let rows = (BATCH_BYTES / row).clamp(1, BATCH_ROWS);
        Ok((held + passing + 2 * row * rows.min(group.num_rows() as u64), rows as usize))
    }
}

struct OneGroup<'a> {
    footer: &'a Footer,
    group: &'a RowGroupMetaData,
}

impl RowGroups for OneGroup<'_> {
    fn num_rows(&self) -> usize {
        self.group.num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let mut pages = Pages::new(&self.footer.file, self.group.column(leaf), self.num_rows())?;
        pages.are_decimals = self.footer.converts(self.group, leaf);
        Ok(Box::new(OneChunk(Some(Box::new(pages)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.footer.metadata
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

impl Length for FileRange {
    fn len(&self) -> u64 {
        self.end
    }
}

impl ChunkReader for FileRange {
    type T = BufReader<FileRange>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(1024, self.slice(start, self.end)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.end {
            return Err(ParquetError::EOF("a page lies past the end of the file".into()));
        }
        let mut bytes = vec![0; length];
        self.read_at(&mut bytes, start)?;
        Ok(bytes.into())
    }
}
