//! A Parquet file as a scan sees it: row groups, and a footer that is decoded once while it can be kept.

use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use parquet::file::metadata::RowGroupMetaData;
use spilljoin_platform::lock;
use spilljoin_storage::InputFile;
use spilljoin_types::{Error, InputError};

use super::schema::Columns;
use super::source::{DecodedFooter, SourceFile};
use super::{Footer, facts};
use crate::failure::in_own_code;
use crate::format::{
    BatchReader, Division, FileDescription, FilePart, FileSource, ReadRequest, SharedBatches,
};
use crate::parquet::PARQUET;

#[derive(Debug)]
struct ParquetFile {
    file: InputFile,
    /// The bytes of each row group's rows.
    row_groups: Vec<u64>,
    cache: Mutex<Option<CachedFooter>>,
}

/// It holds no descriptor, since an input may have more files than a process may open.
#[derive(Clone)]
struct CachedFooter {
    decoded: DecodedFooter,
    columns: Arc<Columns>,
}

impl std::fmt::Debug for CachedFooter {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("CachedFooter").finish_non_exhaustive()
    }
}

pub(in crate::parquet) fn describe(file: InputFile) -> Result<FileDescription, Error> {
    let mut source = ParquetFile { file, row_groups: Vec::new(), cache: Mutex::new(None) };
    let footer = source.footer()?;
    let fields = in_own_code(|| facts::fields(&footer.file, &footer.columns));
    let fields = fields.map_err(|cause| cause.at(source.file.location()))?;
    source.row_groups = footer.file.metadata.row_groups().iter().map(row_bytes).collect();
    let bytes = Some(source.row_groups.iter().sum());
    Ok(FileDescription { format: PARQUET, fields, bytes, source: Arc::new(source) })
}

/// Dictionaries and delta encodings make values far smaller than they will be as rows.
fn row_bytes(group: &RowGroupMetaData) -> u64 {
    const LEAST_VALUE_BYTES: i64 = 6;
    const MOST_CHUNK_BYTES: i64 = 1 << 40;
    let mut total = 0;
    for chunk in group.columns() {
        let bytes = chunk.uncompressed_size().max(chunk.num_values().saturating_mul(LEAST_VALUE_BYTES));
        total += bytes.clamp(0, MOST_CHUNK_BYTES) as u64;
    }
    total
}

impl ParquetFile {
    /// Opens the file, and decodes its footer unless that is cached.
    fn footer(&self) -> Result<Footer, Error> {
        let range = self.file.unchanged_range().map_err(|source| self.file.unreadable(source))?;
        let mut cache = lock(&self.cache);
        if let Some(CachedFooter { decoded, columns }) = cache.clone() {
            return Ok(Footer { file: SourceFile::new(range, decoded, &self.file), columns });
        }
        let footer = in_own_code(|| {
            let decoded = DecodedFooter::read(&range)?;
            let file = SourceFile::new(range, decoded.clone(), &self.file);
            let columns = Arc::new(Columns::new(&file)?);
            *cache = Some(CachedFooter { decoded, columns: Arc::clone(&columns) });
            Ok(Footer { file, columns })
        });
        footer.map_err(|cause| cause.at(self.file.location()))
    }
}

impl FileSource for ParquetFile {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn division(&self) -> Division<'_> {
        Division::RowGroups(&self.row_groups)
    }

    fn reading_bytes(&self, fields: &[usize]) -> Result<u64, Error> {
        /// Only so many of the largest row groups are looked at.
        const EXAMINED: usize = 16;
        let footer = self.footer()?;
        let mask = footer.mask(fields);
        let mut groups: Vec<_> = footer.file.metadata.row_groups().iter().collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.total_byte_size()));
        // Damage is for the scan to report, if it reads that row group at all.
        let needs = groups.iter().take(EXAMINED).filter_map(|group| footer.measure(group, &mask).ok());
        Ok(needs.map(|(bytes, _)| bytes).max().unwrap_or(0) + footer.file.metadata.memory_size() as u64)
    }

    fn rows_outside(
        &self,
        part: &FilePart,
        field: usize,
        range: &RangeInclusive<i64>,
    ) -> Result<Option<u64>, Error> {
        let &FilePart::RowGroup(group) = part else { return Ok(None) };
        Ok(self.footer()?.rows_outside(group, field, range))
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let explain = |cause: InputError| cause.at(self.file.location());
        let &FilePart::RowGroup(group) = request.part else {
            return Err(explain(InputError::Bug("it was not cut into row groups".into())));
        };
        let footer = self.footer()?;
        let mut batches = footer.read(group, request.fields, request.page_bytes).map_err(explain)?;
        let first_row = footer.rows_before(group);
        let rows = footer.rows_before(group + 1).wrapping_sub(first_row);
        let bytes_per_row = self.row_groups[group] as f64 / rows.max(1) as f64;
        let progress = request.progress;
        Ok(SharedBatches::reader(&self.file, first_row, move || {
            let batch = batches.next().transpose()?;
            let rows = batch.as_ref().map_or(0, RecordBatch::num_rows);
            progress.fetch_add((rows as f64 * bytes_per_row) as u64, Relaxed);
            Ok(batch.into())
        }))
    }

    fn cached_bytes(&self) -> u64 {
        /// A leaf's Arrow field, its hint and its descriptor.
        const LEAF_BYTES: usize = 1024;
        let cache = lock(&self.cache);
        let Some(CachedFooter { decoded, columns }) = &*cache else { return 0 };
        (decoded.metadata.memory_size() + LEAF_BYTES * columns.leaves.len()) as u64
    }

    fn drop_cache(&self) {
        *lock(&self.cache) = None;
    }
}
