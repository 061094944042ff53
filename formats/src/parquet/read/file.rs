//! A Parquet file as a scan sees it: row groups, and a footer that is decoded once while it can be kept.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::Field;
use parquet::file::metadata::ColumnChunkMetaData;
use spilljoin_frames::ByteSize;
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, Urgency};
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::{Error, InputError, excerpt};

use super::facts;
use super::group::Projection;
use super::headers::chunk_range;
use super::lazy::LazyGroup;
use super::memory::guess_bytes;
use super::method::Method;
use super::schema::{Columns, has_leaves};
use super::source::{DecodedFooter, SourceFile};
use super::staging::stage;
use crate::failure::in_own_code;
use crate::format::{
    BatchReader, Division, FileDescription, FilePart, FileSource, ReadRequest, SharedBatches, footer_range,
};
use crate::parquet::PARQUET;

/// A worker's pages are kept to one part in so many of its process's cap, where a slower method can do that.
const CAP_PARTS_FOR_PAGES: u64 = 6;

/// An open file and its metadata.
struct Footer {
    file: SourceFile,
    columns: Arc<Columns>,
}

impl Footer {
    fn project<'a>(&'a self, group: usize, fields: &'a [usize]) -> Result<Projection<'a>, InputError> {
        let group = self.file.metadata.row_groups().get(group);
        let group = group.ok_or_else(|| InputError::damaged("it changed during the job"))?;
        Ok(Projection { file: &self.file, columns: &self.columns, group, fields })
    }

    fn rows_before(&self, group: usize) -> u64 {
        let earlier = self.file.metadata.row_groups().iter().take(group);
        earlier.map(|group| group.num_rows() as u64).fold(0, u64::saturating_add)
    }
}

#[derive(Debug)]
struct ParquetFile {
    preferred_page_bytes: u64,
    file: InputFile,
    /// The bytes of each row group's rows.
    row_groups: Vec<u64>,
    rows: u64,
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

pub(in crate::parquet) fn describe(file: InputFile, memory_cap: u64) -> Result<FileDescription, Error> {
    describe_with(file, memory_cap, |footer| facts::fields(&footer.file, &footer.columns))
}

/// Describes a file whose columns a table declares. Its fields tell only their names, their nesting and their ids.
pub(crate) fn describe_with_ids(file: InputFile, memory_cap: u64) -> Result<FileDescription, Error> {
    describe_with(file, memory_cap, |footer| footer.columns.fields_with_ids())
}

fn describe_with(
    file: InputFile,
    memory_cap: u64,
    fields: impl FnOnce(&Footer) -> Result<Vec<Field>, InputError>,
) -> Result<FileDescription, Error> {
    let mut source = ParquetFile {
        preferred_page_bytes: memory_cap / CAP_PARTS_FOR_PAGES,
        file,
        row_groups: Vec::new(),
        rows: 0,
        cache: Mutex::new(None),
    };
    let footer = source.footer()?;
    source.rows = footer.rows_before(usize::MAX);
    let fields = in_own_code(|| fields(&footer));
    let fields = fields.map_err(|cause| cause.at(source.file.location()))?;
    let roots = footer.file.metadata.file_metadata().schema().get_fields();
    if let Some(empty) = roots.iter().find(|root| !has_leaves(root)) {
        source.file.note(format!(
            "left out the column {:?}, a group with no fields",
            excerpt(empty.name().as_bytes())
        ));
    }
    let mut field_weights = vec![0u64; fields.len()];
    for group in footer.file.metadata.row_groups() {
        source.row_groups.push(group.columns().iter().map(value_bytes).sum());
        for (leaf, chunk) in group.columns().iter().enumerate() {
            let weight = &mut field_weights[footer.columns.schema.get_column_root_idx(leaf)];
            *weight = weight.saturating_add(value_bytes(chunk));
        }
    }
    let bytes = Some(source.row_groups.iter().sum());
    Ok(FileDescription { format: PARQUET, fields, bytes, field_weights, source: Arc::new(source) })
}

/// Dictionaries and delta encodings make values far smaller than they will be as rows.
fn value_bytes(chunk: &ColumnChunkMetaData) -> u64 {
    const LEAST_VALUE_BYTES: i64 = 6;
    const MOST_CHUNK_BYTES: i64 = 1 << 40;
    let least = chunk.num_values().saturating_mul(LEAST_VALUE_BYTES);
    let decoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
    chunk.uncompressed_size().max(least).max(decoded).clamp(0, MOST_CHUNK_BYTES) as u64
}

impl ParquetFile {
    /// Opens the file, and decodes its footer unless that is cached.
    fn footer(&self) -> Result<Footer, Error> {
        let range = self.file.unchanged_range().map_err(|source| self.file.unreadable(source))?;
        let mut cache = lock(&self.cache);
        if let Some(CachedFooter { decoded, columns }) = cache.clone() {
            return Ok(Footer { file: SourceFile::new(range, decoded, &self.file), columns });
        }
        let _fetched = range.fetch(&[footer_range(&self.file)], Urgency::Now);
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

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn reading_bytes(&self, fields: &[usize]) -> Result<u64, Error> {
        self.reading_bytes_under(fields, self.preferred_page_bytes * CAP_PARTS_FOR_PAGES)
    }

    fn reading_bytes_under(&self, fields: &[usize], memory_cap: u64) -> Result<u64, Error> {
        /// Only so many of the largest row groups are looked at.
        const EXAMINED: usize = 16;
        let preferred_page_bytes = memory_cap / CAP_PARTS_FOR_PAGES;
        let footer = self.footer()?;
        let mut groups: Vec<_> =
            (0..self.row_groups.len()).filter_map(|group| footer.project(group, fields).ok()).collect();
        groups.sort_by_key(|projection| std::cmp::Reverse(projection.group.total_byte_size()));
        let bytes = |group: Projection| match self.file.is_remote() {
            // Each page's header would take a request. If the guess is too low, the scan borrows from the join.
            true => guess_bytes(group.chunks()).min(preferred_page_bytes / 2),
            // Damage is for the scan to report, if it reads that row group at all.
            false => Method::choose(group, preferred_page_bytes).map_or(0, |method| method.bytes),
        };
        Ok(groups.into_iter().take(EXAMINED).map(bytes).max().unwrap_or(0)
            + footer.file.metadata.memory_size() as u64)
    }

    fn rows_of(&self, part: &FilePart) -> Option<u64> {
        let &FilePart::RowGroup(group) = part else { return None };
        self.footer().ok()?.project(group, &[]).ok()?.group.num_rows().try_into().ok()
    }

    fn bounds(&self, part: &FilePart, field: usize) -> Option<ColumnBounds> {
        let &FilePart::RowGroup(group) = part else { return None };
        // Damage is for the scan to report.
        self.footer().ok()?.project(group, &[field]).ok()?.bounds()
    }

    fn ranges_to_read(&self, part: &FilePart, fields: &[usize]) -> Vec<Range<u64>> {
        let (&FilePart::RowGroup(group), Ok(footer)) = (part, self.footer()) else { return Vec::new() };
        footer
            .project(group, fields)
            .map(|projection| projection.chunks().map(chunk_range).collect())
            .unwrap_or_default()
    }

    fn missing_footer(&self) -> Option<Range<u64>> {
        lock(&self.cache).is_none().then(|| footer_range(&self.file))
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let explain = |cause: InputError| cause.at(self.file.location());
        let &FilePart::RowGroup(group) = request.part else {
            return Err(explain(InputError::Bug("it was not cut into row groups".into())));
        };
        let footer = self.footer()?;
        let projection = footer.project(group, request.fields).map_err(explain)?;
        let method = Method::choose(projection, self.preferred_page_bytes).map_err(explain)?;
        if method.bytes > request.page_bytes {
            return Err(explain(InputError::NeedsMemory(ByteSize(method.bytes - request.page_bytes))));
        }
        let rows = projection.group.num_rows();
        let progress = request.progress;
        let bytes_per_row = self.row_groups[group] as f64 / rows.max(1) as f64;
        let count = move |rows: usize| _ = progress.fetch_add((rows as f64 * bytes_per_row) as u64, Relaxed);
        let first_row = footer.rows_before(group);
        if LazyGroup::suits(projection, &method) {
            let lazy = LazyGroup::new(projection, &method, count).map_err(explain)?;
            return Ok(lazy.reader(self.file.location(), first_row));
        }
        let batches = if method.stages.is_empty() {
            projection.decode(method.slicing, method.size.batch_rows())
        } else {
            self.file.note(
                "its columns' pages do not fit in memory together, so they pass through a scratch file",
            );
            stage(projection, &method, &self.file)
        };
        let mut batches = batches.map_err(explain)?;
        Ok(SharedBatches::reader(&self.file, first_row, move || {
            let batch = batches.next().transpose()?;
            count(batch.as_ref().map_or(0, RecordBatch::num_rows));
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

    fn footer_bytes(&self) -> u64 {
        lock(&self.cache).as_ref().map_or(0, |cached| cached.decoded.metadata.memory_size() as u64)
    }

    fn drop_cache(&self) {
        *lock(&self.cache) = None;
    }
}
