//! Reads a row group, as far as its values are wanted.
//!
//! A batch lies within one page of each flat `column`. That page is decompressed only once a value of it is asked
//! for, and only the values that are asked for are taken from its `runs` of indices and its `plain` values. Fields
//! of any other kind are decoded whole, by the `parquet` crate.

mod chunk;
mod column;
mod page;
mod plain;
mod runs;

use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::BooleanBuffer;
use spilljoin_platform::lock;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::cells::Provenance;
use spilljoin_types::{Error, InputError, Location};

pub(in crate::parquet) use self::chunk::{StoredChunk, StoredPages};
use self::column::{FlatColumn, PageRows};
pub(super) use self::page::{can_read, index_bytes};
use super::group::{Batches, Projection};
use super::method::Method;
use super::pages::miscounted;
use crate::failure::{in_decoder, in_own_code};
use crate::format::{
    Allowance, BatchReader, DictionarySize, FileBatch, LazyColumns, Poll, Positions, Verdicts,
};

/// A batch is long, since few of its rows may be left. Only their positions are held for all of them at once.
const MOST_ROWS: usize = 24 << 10;

/// The rows of a row group that no worker has taken yet.
pub(super) struct LazyGroup {
    /// One for each field, unless it is among `others`.
    flat: Vec<Option<FlatColumn>>,
    others: Option<Batches>,
    /// What is left of their current batch.
    other_rows: Option<RecordBatch>,
    batch_rows: usize,
    unread: Range<usize>,
    count: Box<dyn Fn(usize) + Send>,
}

impl LazyGroup {
    /// Whether any field can be read lazily.
    pub fn suits(projection: Projection, method: &Method) -> bool {
        method.stages.is_empty() && flat_columns(projection, method).any(|column| column.is_some())
    }

    /// `count` hears of the rows of each batch.
    pub fn new(
        projection: Projection,
        method: &Method,
        count: impl Fn(usize) + Send + 'static,
    ) -> Result<Self, InputError> {
        let flat: Vec<_> = flat_columns(projection, method).collect();
        let others = projection.fields.iter().zip(&flat).filter(|(_, column)| column.is_none());
        let fields: Vec<_> = others.map(|(&field, _)| field).collect();
        let batch_rows = method.size.batch_rows();
        let decode = || Projection { fields: &fields, ..projection }.decode(method.slicing, batch_rows);
        Ok(Self {
            flat,
            others: (!fields.is_empty()).then(decode).transpose()?,
            other_rows: None,
            batch_rows,
            unread: 0..projection.group.num_rows() as usize,
            count: Box::new(count),
        })
    }

    /// `first_row` is the number of the file's rows before the group's.
    pub fn reader(self, file: Location, first_row: u64) -> Box<dyn BatchReader> {
        Box::new(LazyReader { file, first_row, group: Arc::new(Mutex::new(Some(self))), batch: None })
    }

    fn next(&mut self) -> Result<Option<LazyBatch>, InputError> {
        if self.other_rows.as_ref().is_none_or(|batch| batch.num_rows() == 0) {
            self.other_rows = None;
            self.other_rows = self.others.as_mut().and_then(Iterator::next).transpose()?;
        }
        if self.unread.is_empty() {
            return Ok(None);
        }
        let mut rows = self.unread.len().min(MOST_ROWS);
        if self.others.is_some() {
            rows = rows.min(self.other_rows.as_ref().ok_or_else(miscounted)?.num_rows());
        }
        for column in self.flat.iter_mut().flatten() {
            rows = rows.min(column.rows_in_page()?);
        }
        let mut others = self.other_rows.iter().flat_map(RecordBatch::columns);
        let field = |column: &mut Option<FlatColumn>| match column {
            Some(column) => column.take(rows).map(Field::Flat),
            None => others.next().map(|array| Field::Decoded(array.slice(0, rows))),
        };
        let fields = self.flat.iter_mut().map(field).collect::<Option<_>>().ok_or_else(miscounted)?;
        self.other_rows = self.other_rows.take().map(|batch| batch.slice(rows, batch.num_rows() - rows));
        let first_row = self.unread.start;
        self.unread.start += rows;
        (self.count)(rows);
        Ok(Some(LazyBatch { first_row, rows, most_rows: self.batch_rows, fields }))
    }
}

fn flat_columns<'a>(
    projection: Projection<'a>,
    method: &'a Method,
) -> impl Iterator<Item = Option<FlatColumn>> {
    let schema = &projection.columns.schema;
    let mut leaves = 0..schema.num_columns();
    projection.fields.iter().zip(&method.sizes).map(move |(&field, size)| {
        let leaf = leaves.find(|&leaf| schema.get_column_root_idx(leaf) == field)?;
        StoredChunk::new(projection, field, leaf)
            .filter(|_| !size.has_other_pages)
            .map(|chunk| FlatColumn::new(chunk.into()))
    })
}

/// Workers take batches in turns, and decode them side by side.
struct LazyReader {
    file: Location,
    first_row: u64,
    /// Dropped at its end, with its pages.
    group: Arc<Mutex<Option<LazyGroup>>>,
    batch: Option<LazyBatch>,
}

impl BatchReader for LazyReader {
    fn fork(&self) -> Box<dyn BatchReader> {
        let group = Arc::clone(&self.group);
        Box::new(Self { file: self.file.clone(), first_row: self.first_row, group, batch: None })
    }

    fn advance(&mut self, _: Allowance) -> Result<Poll, Error> {
        // The last batch holds on to its pages until it is dropped.
        self.batch = None;
        let mut shared = lock(&self.group);
        let Some(mut group) = shared.take() else { return Ok(Poll::Done) };
        self.batch = group.next().map_err(|cause| cause.at(self.file.clone()))?;
        *shared = self.batch.is_some().then_some(group);
        Ok(if self.batch.is_some() { Poll::Ready } else { Poll::Done })
    }

    fn batch(&self) -> FileBatch<'_> {
        self.batch
            .as_ref()
            .map_or(FileBatch::Columns { rows: 0, arrays: &[] }, |batch| FileBatch::Lazy(batch))
    }

    fn first_row(&self) -> Option<u64> {
        Some(self.first_row.saturating_add(self.batch.as_ref()?.first_row as u64))
    }

    fn locate(&self, row: usize) -> Location {
        let in_group = self.batch.as_ref().map_or(0, |batch| batch.first_row) + row;
        self.file.clone().row(self.first_row.saturating_add(in_group as u64).saturating_add(1))
    }
}

struct LazyBatch {
    /// The group's rows before it.
    first_row: usize,
    rows: usize,
    most_rows: usize,
    fields: Vec<Field>,
}

enum Field {
    Flat(PageRows),
    Decoded(ArrayRef),
}

impl LazyBatch {
    fn flat(&self, field: usize) -> Result<&PageRows, InputError> {
        match &self.fields[field] {
            Field::Flat(rows) => Ok(rows),
            Field::Decoded(_) => Err(InputError::Bug("a decoded column has no dictionary".into())),
        }
    }
}

impl LazyColumns for LazyBatch {
    fn rows(&self) -> usize {
        self.rows
    }

    fn most_rows(&self) -> usize {
        self.most_rows
    }

    fn values(&self, field: usize, rows: &Positions) -> Result<(ArrayRef, Provenance), InputError> {
        match (&self.fields[field], rows) {
            (Field::Flat(page), _) => {
                let (values, codes) = in_own_code(|| page.values(rows))?;
                let stored = if let Positions::Range(rows) = rows {
                    page.stored(self.first_row + rows.start)
                } else {
                    None
                };
                Ok((values, Provenance { codes, stored }))
            }
            (Field::Decoded(array), _) => Ok((in_decoder(|| rows.take(array))?, Provenance::default())),
        }
    }

    fn bounds(&self, field: usize) -> Option<ColumnBounds> {
        if let Field::Flat(page) = &self.fields[field] { page.bounds() } else { None }
    }

    fn dictionary(&self, field: usize) -> Option<DictionarySize> {
        if let Field::Flat(page) = &self.fields[field] { page.dictionary_size() } else { None }
    }

    fn entries(&self, field: usize, entries: Range<usize>) -> Result<ArrayRef, InputError> {
        in_own_code(|| self.flat(field)?.entries(entries))
    }

    fn look_up(
        &self,
        field: usize,
        rows: &Positions,
        verdicts: &Verdicts,
    ) -> Result<BooleanBuffer, InputError> {
        in_own_code(|| self.flat(field)?.look_up(rows, verdicts))
    }
}
