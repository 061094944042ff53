//! One leaf of the schema, which has one column chunk in each row group.
//!
//! A chunk starts with a dictionary and leaves it once it is full. Integers then go as deltas where those
//! are narrow, and the rest plain. A leaf whose dictionary failed at once goes without one for a few row
//! groups. If a column's categories are known, every chunk's dictionary has all of them, in their order.

use arrow_schema::{DataType, Field};
use parquet::basic::{Encoding, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescPtr;
use spilljoin_types::Error;
use spilljoin_types::cells::{Cells, HeldRows};
use spilljoin_types::schema::{Categories, Fact, is_binary, is_string, plain_type};

use super::bounds::{Bounds, are_reusable};
use super::compress::PageCompressor;
use super::copying::CopiedChunk;
use super::dictionary::Dictionary;
use super::encodings::write_plain;
use super::page::{Levels, Page};
use super::snappy::{Content, History};
use super::translation::Translation;
use super::values::{Conversion, Scratch, Values};
use crate::parquet::read::StoredChunk;
use crate::parquet::thrift;

pub(super) const LEAST_PAGE_BYTES: usize = 4 << 10;
pub(super) const MOST_PAGE_BYTES: usize = 256 << 10;
const PAGE_SLOTS: usize = 16 << 10;
const LEAST_GROUPS_WITHOUT_DICTIONARY: u32 = 8;
const MOST_GROUPS_WITHOUT_DICTIONARY: u32 = 64;
/// A full dictionary is kept if each of its entries was used so many times on average.
const WORTHWHILE_USES: usize = 8;

/// What all the leaves of one worker use in turn.
pub(super) struct Workspace {
    pub compressor: PageCompressor,
    pub scratch: Scratch,
}

pub(super) struct LeafWriter {
    column: ColumnDescPtr,
    data_type: DataType,
    conversion: Conversion,
    page_bytes: usize,
    /// The dictionary that each chunk starts with.
    first_dictionary: Dictionary,
    has_categories: bool,
    dictionary: Dictionary,
    translation: Translation,
    uses_dictionary: bool,
    groups_to_skip: u32,
    next_rest: u32,
    /// What was learned about compressing pages of this encoding.
    snappy_history: (Encoding, History),
    page: Page,
    chunk: ColumnChunk,
}

/// The chunk's finished pages.
struct ColumnChunk {
    dictionary_page: Vec<u8>,
    data_pages: Vec<u8>,
    encodings: Vec<Encoding>,
    uncompressed: usize,
    slots: usize,
    nulls: usize,
    bounds: Bounds,
    /// Which of the known categories occur. Only those count for the bounds.
    used: Vec<bool>,
}

impl ColumnChunk {
    fn new(column: &ColumnDescPtr, data_pages: Vec<u8>) -> Self {
        Self {
            dictionary_page: Vec::new(),
            data_pages,
            encodings: Vec::new(),
            uncompressed: 0,
            slots: 0,
            nulls: 0,
            bounds: Bounds::new(column),
            used: Vec::new(),
        }
    }

    fn add_to_bounds(&mut self, values: Values) {
        match values {
            Values::Words(words) => self.bounds.add_words(words),
            Values::Bytes { values, .. } => self.bounds.add_strings(values.iter().copied()),
        }
    }
}

impl LeafWriter {
    pub fn new(field: &Field, column: ColumnDescPtr, page_bytes: usize) -> Result<Self, ParquetError> {
        let physical = column.physical_type();
        let is_flat_bytes = physical == Physical::BYTE_ARRAY && column.path().parts().len() == 1;
        let categories = Categories::of(field).filter(|_| is_flat_bytes).and_then(|categories| {
            categories.values().filter(|values| !values.is_empty()).map(Dictionary::of_strings)
        });
        // Many distinct integers are about as small as deltas, which are faster.
        let may_grow = !matches!(physical, Physical::INT32 | Physical::INT64);
        let has_categories = categories.is_some();
        let dictionary = categories.unwrap_or_else(|| Dictionary::new(page_bytes, may_grow));
        Ok(Self {
            conversion: Conversion::new(&plain_type(field.data_type()), &column)?,
            data_type: plain_type(field.data_type()),
            page_bytes,
            first_dictionary: dictionary.clone(),
            has_categories,
            dictionary,
            translation: Translation::default(),
            uses_dictionary: physical != Physical::BOOLEAN,
            groups_to_skip: 0,
            next_rest: LEAST_GROUPS_WITHOUT_DICTIONARY,
            snappy_history: (Encoding::PLAIN, History::default()),
            page: Page::new(),
            chunk: ColumnChunk::new(&column, Vec::new()),
            column,
        })
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        self.chunk.data_pages.len() + self.dictionary.size() + self.translation.size() + self.page.size()
    }

    /// Adds whole rows. No page ends within them, since some readers need each page to start a row.
    pub fn append(
        &mut self,
        levels: Levels,
        cells: Cells,
        workspace: &mut Workspace,
    ) -> Result<(), ParquetError> {
        let Workspace { compressor, scratch } = workspace;
        self.conversion.apply(cells, scratch, |values| {
            if self.uses_dictionary && !self.dictionary.encode(values, &mut self.page.indices) {
                self.leave_dictionary(compressor)?;
            }
            if !self.uses_dictionary {
                self.page.add_values(values, &self.column);
                self.chunk.add_to_bounds(values);
            }
            Ok::<_, ParquetError>(())
        })?;
        self.end_rows(levels, compressor)
    }

    /// Adds the rows of a flat column by their codes, if the chunk's dictionary takes all their values. Tells whether it did.
    pub fn append_coded(
        &mut self,
        HeldRows { cells, codes, rows }: HeldRows,
        workspace: &mut Workspace,
    ) -> Result<bool, ParquetError> {
        let Some(codes) = codes.filter(|_| self.uses_dictionary) else { return Ok(false) };
        let is_valid = |row: &u32| cells.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row as usize));
        let valid: Option<Vec<_>> = cells.nulls.as_ref().map(|_| rows.iter().map(is_valid).collect());
        let present: Option<Vec<_>> = valid.as_ref().map(|_| rows.iter().copied().filter(is_valid).collect());
        let present = present.as_deref().unwrap_or(rows);
        let mut known = present.len();
        let look_up = |new: &[u32], indices: &mut Vec<u16>| {
            known -= new.len();
            let encode = |values: Values| self.dictionary.encode(values, indices);
            cells.take(new, |cells| self.conversion.apply(cells, &mut workspace.scratch, encode))
        };
        if !self.translation.translate((codes, present), &mut self.page.indices, look_up) {
            return Ok(false);
        }
        self.dictionary.count_uses(known);
        self.end_rows(Levels::Flat { rows: rows.len(), valid: valid.as_deref() }, &mut workspace.compressor)
            .map(|()| true)
    }

    fn end_rows(&mut self, levels: Levels, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        self.page.add_levels(levels);
        if self.page.slots >= PAGE_SLOTS || self.page.size() >= self.page_bytes {
            self.end_page(compressor)?;
        }
        Ok(())
    }

    fn leave_dictionary(&mut self, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        // Values that repeated little are rewritten plain, which then takes little more room.
        let is_worthwhile = self.dictionary.has_uses(WORTHWHILE_USES)
            || self.dictionary.text_bytes(&self.page.indices) > WORTHWHILE_USES * self.page_bytes;
        if is_worthwhile || self.has_categories || !self.chunk.data_pages.is_empty() {
            self.end_page(compressor)?;
        } else {
            self.drop_dictionary();
        }
        self.uses_dictionary = false;
        Ok(())
    }

    /// Gives the chunk's only page its values in place of their indices.
    fn drop_dictionary(&mut self) {
        let indices = std::mem::take(&mut self.page.indices);
        self.dictionary.entries(indices.into_iter().map(usize::from), |values| {
            self.page.add_values(values, &self.column);
            self.chunk.add_to_bounds(values);
        });
        self.start_dictionary();
        self.rest_dictionary();
    }

    fn start_dictionary(&mut self) {
        self.dictionary = self.first_dictionary.clone();
        self.translation = Translation::default();
    }

    /// Goes without a dictionary for some row groups, and for longer each time.
    fn rest_dictionary(&mut self) {
        self.groups_to_skip = self.next_rest;
        self.next_rest = (2 * self.next_rest).min(MOST_GROUPS_WITHOUT_DICTIONARY);
    }

    fn end_page(&mut self, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        let Self { page, chunk, .. } = self;
        if page.slots == 0 {
            return Ok(());
        }
        // A page of only nulls is marked as having indices too, so that the dictionary is seen to be complete.
        let lists_categories = self.has_categories && self.uses_dictionary;
        if lists_categories {
            chunk.used.resize(self.dictionary.len(), false);
            for &index in &page.indices {
                chunk.used[usize::from(index)] = true;
            }
        }
        chunk.slots += page.slots;
        chunk.nulls += page.nulls(&self.column);
        let slots = page.slots;
        let entries = (lists_categories || !page.indices.is_empty()).then(|| self.dictionary.len());
        let (encoding, plain) = page.encode(&self.column, entries);
        let content = match (encoding, self.column.physical_type()) {
            (Encoding::PLAIN, Physical::BYTE_ARRAY) => Content::Strings,
            (Encoding::PLAIN, Physical::INT64 | Physical::DOUBLE) => Content::Words,
            (Encoding::DELTA_BINARY_PACKED, _) | (Encoding::PLAIN, Physical::INT32) => Content::Integers,
            (Encoding::RLE_DICTIONARY, _) => Content::Indices,
            _ => Content::Other,
        };
        let details = [slots, encoding as usize, Encoding::RLE as usize, Encoding::RLE as usize];
        if self.snappy_history.0 != encoding {
            self.snappy_history = (encoding, History::default());
        }
        let body = compressor.compress(plain, &mut self.snappy_history.1, content)?;
        chunk.uncompressed += write_page(DATA_PAGE, &details, plain.len(), body, &mut chunk.data_pages);
        chunk.encodings.push(encoding);
        // Pages are smaller only if memory is short, and then idle buffers would take as much as the row group.
        page.clear(if self.page_bytes == MOST_PAGE_BYTES { 2 * MOST_PAGE_BYTES } else { 0 });
        Ok(())
    }

    /// Ends the chunk, and gives its metadata, with offsets from its own start, and its bytes.
    pub fn finish(
        &mut self,
        compressor: &mut PageCompressor,
    ) -> Result<(ColumnChunkMetaData, [&[u8]; 2]), ParquetError> {
        let is_only_page = self.chunk.data_pages.is_empty() && !self.page.indices.is_empty();
        if is_only_page && !self.has_categories && self.dictionary.hardly_repeats() {
            self.drop_dictionary();
        }
        self.end_page(compressor)?;
        let chunk = &mut self.chunk;
        let entries = self.dictionary.len();
        if entries > 0 {
            let used = std::mem::take(&mut chunk.used);
            let occurs = |&index: &usize| !self.has_categories || used.get(index) == Some(&true);
            self.dictionary.entries((0..entries).filter(occurs), |values| chunk.add_to_bounds(values));
            let mut plain = Vec::new();
            self.dictionary
                .entries(0..entries, |values| write_plain(values, self.column.physical_type(), &mut plain));
            let details = [entries, Encoding::PLAIN as usize];
            let body = compressor.compress(&plain, &mut History::default(), Content::Other)?;
            chunk.uncompressed +=
                write_page(DICTIONARY_PAGE, &details, plain.len(), body, &mut chunk.dictionary_page);
            chunk.encodings.push(Encoding::PLAIN);
        }
        chunk.encodings.push(Encoding::RLE);
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_compression(compressor.codec())
            .set_encodings(std::mem::take(&mut chunk.encodings))
            .set_num_values(chunk.slots as i64)
            .set_total_compressed_size((chunk.dictionary_page.len() + chunk.data_pages.len()) as i64)
            .set_total_uncompressed_size(chunk.uncompressed as i64)
            .set_dictionary_page_offset((entries > 0).then_some(0))
            .set_data_page_offset(chunk.dictionary_page.len() as i64)
            .set_statistics(chunk.bounds.statistics(chunk.nulls));
        Ok((metadata.build()?, [&chunk.dictionary_page, &chunk.data_pages]))
    }

    /// Whether a stored chunk is one that this leaf could have written for the same values.
    pub fn could_have_written(&self, chunk: &StoredChunk) -> bool {
        let (own, stored) = (&self.column, chunk.metadata.column_descr());
        let has_layout = own.path().parts().len() == 1
            && own.physical_type() == stored.physical_type()
            && (own.physical_type() != Physical::FIXED_LEN_BYTE_ARRAY
                || own.type_length() == stored.type_length())
            && own.max_def_level() == stored.max_def_level();
        let has_type = match chunk.data_type() {
            DataType::Utf8View => is_string(&self.data_type),
            DataType::BinaryView => is_binary(&self.data_type),
            other => other == &self.data_type,
        };
        let has_order = own.sort_order() == stored.sort_order();
        has_layout
            && has_type
            && has_order
            && !self.has_categories
            && chunk.metadata.statistics().is_some_and(are_reusable)
    }

    /// Hears of rows that will be copied. Writers differ in what NaN does to bounds, so those of floats are found here.
    pub fn pass_over(&mut self, held: HeldRows, workspace: &mut Workspace) {
        if self.data_type.is_floating() {
            let add = |values: Values| self.chunk.add_to_bounds(values);
            held.cells.take(held.rows, |cells| self.conversion.apply(cells, &mut workspace.scratch, add));
        }
    }

    /// Like [`finish`](Self::finish), for a chunk that is a copy.
    pub fn copy(
        &mut self,
        CopiedChunk { chunk, pages, .. }: &CopiedChunk,
    ) -> Result<(ColumnChunkMetaData, [&[u8]; 2]), Error> {
        chunk.read_bytes(&mut self.chunk.data_pages)?;
        let stored = &chunk.metadata;
        let nulls = stored.statistics().and_then(Statistics::null_count_opt).unwrap_or(0) as usize;
        let statistics = stored.statistics().filter(|_| !self.data_type.is_floating()).cloned();
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_compression(stored.compression())
            .set_encodings(stored.encodings().collect())
            .set_num_values(chunk.rows as i64)
            .set_total_compressed_size(stored.compressed_size())
            .set_total_uncompressed_size(stored.uncompressed_size())
            .set_dictionary_page_offset((pages.dictionary_bytes > 0).then_some(0))
            .set_data_page_offset(pages.dictionary_bytes as i64)
            .set_statistics(statistics.unwrap_or_else(|| self.chunk.bounds.statistics(nulls)));
        Ok((metadata.build().map_err(Error::encode)?, [&[], &self.chunk.data_pages]))
    }

    /// Starts the next chunk, in the memory of the last.
    pub fn reset(&mut self) {
        let mut data_pages = std::mem::take(&mut self.chunk.data_pages);
        data_pages.shrink_to(data_pages.len() + data_pages.len() / 4);
        data_pages.clear();
        self.chunk = ColumnChunk::new(&self.column, data_pages);
        // The row groups of a wide table may end before a useless dictionary is full.
        if !self.has_categories && !self.dictionary.has_uses(2) {
            self.rest_dictionary();
        }
        self.start_dictionary();
        self.uses_dictionary = self.groups_to_skip == 0 && self.column.physical_type() != Physical::BOOLEAN;
        self.groups_to_skip = self.groups_to_skip.saturating_sub(1);
    }
}

/// A page's type, and the field of its header that has the details.
const DATA_PAGE: (usize, u8) = (0, 5);
const DICTIONARY_PAGE: (usize, u8) = (2, 7);
/// More than any page's header takes.
const HEADER_ROOM: usize = 64;

/// Appends a page, and gives its size with its header and without compression.
fn write_page(
    (kind, field): (usize, u8),
    details: &[usize],
    uncompressed: usize,
    body: [&[u8]; 2],
    out: &mut Vec<u8>,
) -> usize {
    let start = out.len();
    thrift::write_struct(&[kind, uncompressed, body[0].len() + body[1].len()], field, details, out);
    let header = out.len() - start;
    // Doubling would leave up to half of every column's buffer unused.
    let body_bytes = body[0].len() + body[1].len();
    if out.capacity() - out.len() < body_bytes + HEADER_ROOM {
        out.reserve_exact(body_bytes + HEADER_ROOM + out.len() / 4);
    }

    for part in body.iter() {
        out.extend_from_slice(part);
    }
    header + uncompressed
}
