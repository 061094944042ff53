//! A flat column of integers or byte strings, encoded from its cells.
//!
//! A chunk starts with a dictionary and leaves it once it is full. Integers then go as deltas where those
//! are narrow, and the rest plain. A column whose dictionary failed at once goes without one for a few row
//! groups. If a column's categories are known, every chunk's dictionary has all of them, in their order.

use arrow_schema::{DataType, Field};
use parquet::basic::{Encoding, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescPtr;
use spilljoin_platform::Vectors;
use spilljoin_types::cells::{CellShape, Cells};
use spilljoin_types::schema::{Categories, Fact, plain_type};

use super::bounds::Bounds;
use super::compress::PageCompressor;
use super::dictionary::Dictionary;
use super::encodings::{write_deltas, write_hybrid, write_plain, write_run};
use crate::parquet::thrift;

const PAGE_ROWS: usize = 16 << 10;
/// The bytes before a page's values, for its levels.
const LEVEL_ROOM: usize = 16;
const GROUPS_WITHOUT_DICTIONARY: u32 = 7;

pub(super) struct FlatColumn {
    descriptor: ColumnDescPtr,
    /// The bytes of an integer, or zero for strings.
    width: usize,
    page_bytes: usize,
    dictionary: Dictionary,
    /// The dictionary that each chunk starts with, if the categories are known.
    categories: Option<Dictionary>,
    uses_dictionary: bool,
    groups_to_skip: u32,
    resting: u32,
    page: PageValues,
    chunk: ColumnChunk,
}

/// The page being filled. One of `indices`, `integers` and `plain` has its values.
#[derive(Default)]
struct PageValues {
    rows: usize,
    /// Empty until the page has a null.
    valid: Vec<bool>,
    indices: Vec<u16>,
    integers: Vec<i64>,
    plain: Vec<u8>,
}

/// The chunk's finished pages.
#[derive(Default)]
struct ColumnChunk {
    dictionary_page: Vec<u8>,
    data_pages: Vec<u8>,
    encodings: Vec<Encoding>,
    uncompressed: usize,
    rows: usize,
    nulls: usize,
    bounds: Bounds,
    /// Which of the known categories occur. Only those count for the bounds.
    used: Vec<bool>,
}

impl FlatColumn {
    /// A writer for the field, if its cells are already what Parquet stores.
    pub fn new(field: &Field, descriptor: ColumnDescPtr, page_bytes: usize) -> Option<Self> {
        let data_type = plain_type(field.data_type());
        let signed = data_type.is_signed_integer()
            || data_type.is_temporal()
            || matches!(data_type, DataType::Decimal128(..));
        let width = match (CellShape::of(&data_type).ok()?, descriptor.physical_type()) {
            (CellShape::Fixed(4), Physical::INT32) if signed => 4,
            (CellShape::Fixed(8), Physical::INT64) if signed => 8,
            (CellShape::Bytes, Physical::BYTE_ARRAY) => 0,
            _ => return None,
        };
        let categories = Categories::of(field).filter(|_| width == 0).and_then(|categories| {
            categories.values().filter(|values| !values.is_empty()).map(Dictionary::of_strings)
        });
        Some(Self {
            descriptor,
            width,
            page_bytes,
            dictionary: categories.clone().unwrap_or_else(|| Dictionary::new(page_bytes)),
            categories,
            uses_dictionary: true,
            groups_to_skip: 0,
            resting: 0,
            page: PageValues { plain: vec![0; LEVEL_ROOM], ..PageValues::default() },
            chunk: ColumnChunk::default(),
        })
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        self.chunk.data_pages.len() + self.dictionary.size() + self.page.size()
    }

    pub fn append(&mut self, cells: Cells, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        let mut done = 0;
        if self.uses_dictionary {
            done = self.dictionary.encode(cells, self.width, &mut self.page.indices);
            self.page.add_rows(cells.first(done));
            if done < cells.rows {
                self.leave_dictionary(compressor)?;
            }
        }
        if done < cells.rows {
            let rest = cells.skip(done, self.width);
            self.append_values(rest);
            self.page.add_rows(rest);
        }
        if self.page.rows >= PAGE_ROWS || self.page.size() >= self.page_bytes {
            self.end_page(compressor)
        } else {
            Ok(())
        }
    }

    fn append_values(&mut self, cells: Cells) {
        #[inline(always)]
        fn integers<const N: usize>(cells: Cells, into: &mut Vec<i64>, read: impl Fn([u8; N]) -> i64) {
            let values = cells.fixed.as_chunks().0.iter().map(|cell| read(*cell));
            match cells.valid {
                None => into.extend(values),
                Some(valid) => {
                    into.extend(values.zip(valid).filter(|(_, valid)| **valid).map(|(value, _)| value))
                }
            }
        }
        match self.width {
            4 => integers(cells, &mut self.page.integers, |cell| i32::from_le_bytes(cell).into()),
            8 => integers(cells, &mut self.page.integers, i64::from_le_bytes),
            _ => {
                for (_, value) in cells
                    .bytes
                    .iter()
                    .enumerate()
                    .filter(|(row, _)| cells.valid.is_none_or(|valid| valid[*row]))
                {
                    self.page.plain.extend_from_slice(&(value.len() as u32).to_le_bytes());
                    self.page.plain.extend_from_slice(value);
                    self.chunk.bounds.add_string(value);
                }
            }
        }
    }

    fn leave_dictionary(&mut self, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        // Values that repeated little are rewritten plain, which then takes little more room.
        let worthwhile = self.chunk.rows + self.page.indices.len() > 8 * self.dictionary.words.len();
        if worthwhile || self.categories.is_some() || !self.chunk.data_pages.is_empty() {
            self.end_page(compressor)?;
        } else {
            self.bound_dictionary();
            for index in self.page.indices.drain(..).map(usize::from) {
                match self.width {
                    0 => self.page.plain.extend_from_slice(self.dictionary.entry(index)),
                    _ => self.page.integers.push(self.dictionary.words[index] as i64),
                }
            }
            self.dictionary = Dictionary::new(self.page_bytes);
            self.groups_to_skip = GROUPS_WITHOUT_DICTIONARY;
        }
        self.uses_dictionary = false;
        self.resting = 0;
        Ok(())
    }

    fn bound_dictionary(&mut self) {
        for (index, &word) in self.dictionary.words.iter().enumerate() {
            match self.width {
                _ if self.categories.is_some() && self.chunk.used.get(index) != Some(&true) => {}
                0 => self.chunk.bounds.add_string(&self.dictionary.entry(index)[4..]),
                _ => self.chunk.bounds.add_integers(word as i64, word as i64),
            }
        }
    }

    fn end_page(&mut self, compressor: &mut PageCompressor) -> Result<(), ParquetError> {
        let page = &mut self.page;
        if page.rows == 0 {
            return Ok(());
        }
        let mut levels = Vec::with_capacity(LEVEL_ROOM);
        if self.descriptor.max_def_level() > 0 {
            levels.extend_from_slice(&[0; 4]);
            if page.valid.is_empty() {
                write_run(page.rows, 1, 1, &mut levels)
            } else {
                write_hybrid(&page.valid, 1, &mut levels)
            }
            let length = levels.len() as u32 - 4;
            levels[..4].copy_from_slice(&length.to_le_bytes());
        }
        // Levels of one run fit the room that was left for them, which spares moving the values.
        let start = LEVEL_ROOM.saturating_sub(levels.len());
        page.plain.splice(start..LEVEL_ROOM, levels);
        let mut encoding = Encoding::PLAIN;
        // A page of only nulls is marked as having indices too, so that the dictionary is seen to be complete.
        let has_categories = self.categories.is_some() && self.uses_dictionary;
        if has_categories {
            self.chunk.used.resize(self.dictionary.words.len(), false);
            for &index in page.indices.iter() {
                self.chunk.used[usize::from(index)] = true;
            }
        }
        if has_categories || !page.indices.is_empty() {
            let width = (self.dictionary.words.len().max(2) - 1).ilog2() as usize + 1;
            page.plain.push(width as u8);
            write_hybrid(&page.indices, width, &mut page.plain);
            encoding = Encoding::RLE_DICTIONARY;
        } else if let Some(&first) = page.integers.first() {
            let widen = |(least, most), &value: &i64| (value.min(least), value.max(most));
            let (least, most) = Vectors::best().run(
                #[inline(always)]
                |_| page.integers.iter().fold((first, first), widen),
            );
            self.chunk.bounds.add_integers(least, most);
            let cannot_overflow = most.abs_diff(least) < if self.width == 4 { 1 << 30 } else { 1 << 54 };
            if cannot_overflow && write_deltas(&page.integers, &mut page.plain) {
                encoding = Encoding::DELTA_BINARY_PACKED;
            } else if self.width == 4 {
                write_plain::<4>(&page.integers, &mut page.plain);
            } else {
                write_plain::<8>(&page.integers, &mut page.plain);
            }
        }
        let details = [page.rows, encoding as usize, Encoding::RLE as usize, Encoding::RLE as usize];
        // Deltas are small already, and on integers too scattered for deltas Snappy is slow and wins little.
        let worthwhile = if page.integers.is_empty() { 85 } else { 55 };
        let body = compressor.compress(&page.plain[start..], &mut self.resting, worthwhile)?;
        self.chunk.uncompressed +=
            write_page(DATA_PAGE, &details, page.plain.len() - start, body, &mut self.chunk.data_pages);
        self.chunk.encodings.push(encoding);
        self.chunk.rows += page.rows;
        self.chunk.nulls += page.valid.iter().filter(|valid| !**valid).count();
        page.clear(2 * self.page_bytes);
        Ok(())
    }

    /// Ends the chunk, and gives its metadata, with offsets from its own start, and its bytes.
    pub fn finish(
        &mut self,
        compressor: &mut PageCompressor,
    ) -> Result<(Vec<ColumnChunkMetaData>, Vec<&[u8]>), ParquetError> {
        self.end_page(compressor)?;
        self.bound_dictionary();
        let chunk = &mut self.chunk;
        let entries = self.dictionary.words.len();
        if entries > 0 {
            let details = [entries, Encoding::PLAIN as usize];
            let plain = &self.dictionary.plain;
            let body = compressor.compress(plain, &mut 0, 100)?;
            chunk.uncompressed +=
                write_page(DICTIONARY_PAGE, &details, plain.len(), body, &mut chunk.dictionary_page);
            chunk.encodings.push(Encoding::PLAIN);
        }
        chunk.encodings.push(Encoding::RLE);
        let metadata = ColumnChunkMetaData::builder(self.descriptor.clone())
            .set_compression(compressor.codec())
            .set_encodings(std::mem::take(&mut chunk.encodings))
            .set_num_values(chunk.rows as i64)
            .set_total_compressed_size((chunk.dictionary_page.len() + chunk.data_pages.len()) as i64)
            .set_total_uncompressed_size(chunk.uncompressed as i64)
            .set_dictionary_page_offset((entries > 0).then_some(0))
            .set_data_page_offset(chunk.dictionary_page.len() as i64)
            .set_statistics(chunk.bounds.statistics(self.width, chunk.nulls));
        Ok((vec![metadata.build()?], vec![&chunk.dictionary_page, &chunk.data_pages]))
    }

    /// Starts the next chunk, in the memory of the last.
    pub fn reset(&mut self) {
        let mut data_pages = std::mem::take(&mut self.chunk.data_pages);
        data_pages.shrink_to(data_pages.len() + data_pages.len() / 4);
        data_pages.clear();
        self.chunk = ColumnChunk { data_pages, ..ColumnChunk::default() };
        self.dictionary = self.categories.clone().unwrap_or_else(|| Dictionary::new(self.page_bytes));
        self.uses_dictionary = self.groups_to_skip == 0;
        self.groups_to_skip = self.groups_to_skip.saturating_sub(1);
    }
}

/// A page's type, and the field of its header that has the details.
const DATA_PAGE: (usize, u8) = (0, 5);
const DICTIONARY_PAGE: (usize, u8) = (2, 7);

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
    for part in body.iter() {
        out.extend_from_slice(part);
    }
    header + uncompressed
}

impl PageValues {
    fn size(&self) -> usize {
        self.valid.len() + 2 * self.indices.len() + 8 * self.integers.len() + self.plain.len()
    }

    fn add_rows(&mut self, cells: Cells) {
        match cells.valid {
            Some(valid) => {
                self.valid.resize(self.rows, true);
                self.valid.extend_from_slice(valid);
            }
            None if self.valid.is_empty() => {}
            None => self.valid.resize(self.rows + cells.rows, true),
        }
        self.rows += cells.rows;
    }

    fn clear(&mut self, keep: usize) {
        self.rows = 0;
        self.valid.clear();
        self.indices.clear();
        self.integers.clear();
        self.plain.resize(LEVEL_ROOM, 0);
        self.plain.shrink_to(keep.max(1 << 10));
    }
}
