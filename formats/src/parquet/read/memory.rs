//! The memory that reading a column chunk takes: its pages, and their decompressor.

use std::io::{self, Read};
use std::iter::Sum;
use std::ops::AddAssign;

use parquet::basic::{Compression, Type as Physical};
use parquet::file::metadata::ColumnChunkMetaData;
use spilljoin_storage::RangeReader;

use super::headers::{PageHeader, PageHeaders, chunk_range};
use super::lazy::{can_read, index_bytes};
use super::slices::Slicing;

/// The state of any column's reader.
const READER_BYTES: u64 = 16 << 10;
/// The `parquet` crate keeps one zstd context for each column.
const ZSTD_CONTEXT_BYTES: u64 = 96 << 10;
const BROTLI_TABLE_BYTES: u64 = 256 << 10;
const BROTLI_MAX_WINDOW: u64 = 16 << 20;

/// The most bytes and rows in a decoded batch.
const BATCH_BYTES: u64 = 512 << 10;
const BATCH_ROWS: u64 = 8192;
/// A batch of many columns may have so much for each, or the work for each column would outweigh its rows.
const BATCH_BYTES_PER_LEAF: u64 = 4 << 10;

/// The sizes of several chunks that are read together. They mean what a [`ChunkSize`]'s do.
#[derive(Clone, Copy, Default)]
pub(super) struct GroupSize {
    pub held: u64,
    pub passing: u64,
    pub row: u64,
    pub leaves: u64,
    pub has_other_pages: bool,
}

impl GroupSize {
    pub fn batch_rows(&self) -> usize {
        (BATCH_BYTES.max(self.leaves * BATCH_BYTES_PER_LEAF) / self.row.max(1)).clamp(1, BATCH_ROWS) as usize
    }

    /// The memory of the pages.
    pub fn pages(&self) -> u64 {
        self.held + self.passing
    }

    /// The memory of the batches of a row group with so many rows.
    pub fn batches(&self, rows: u64) -> u64 {
        2 * self.row * rows.min(self.batch_rows() as u64)
    }
}

impl AddAssign for GroupSize {
    fn add_assign(&mut self, other: Self) {
        /// Far above any memory, and low enough to calculate with.
        const MOST_ROW_BYTES: u64 = 1 << 52;
        self.held += other.held;
        self.passing = self.passing.max(other.passing);
        self.row = self.row.saturating_add(other.row).min(MOST_ROW_BYTES);
        self.leaves += other.leaves;
        self.has_other_pages |= other.has_other_pages;
    }
}

impl Sum for GroupSize {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        let mut total = Self::default();
        sizes.for_each(|size| total += size);
        total
    }
}

pub(super) struct ChunkSize {
    /// For as long as the row group is read.
    pub held: u64,
    /// For a moment, as one page follows another.
    pub passing: u64,
    /// For each row of a batch.
    pub row: u64,
    /// Whether it has any but the pages that a lazy column can read.
    pub has_other_pages: bool,
}

impl ChunkSize {
    pub fn of(
        file: &RangeReader,
        chunk: &ColumnChunkMetaData,
        rows: i64,
        slicing: Slicing,
    ) -> io::Result<Self> {
        let is_zstd = matches!(chunk.compression(), Compression::ZSTD(_));
        let entry_overhead = if chunk.column_type() == Physical::BYTE_ARRAY { 20 } else { 0 };
        let mut dictionary = 0;
        let mut page = 0;
        let mut passing = 0;
        let mut value = 0;
        let mut has_other_pages = false;
        let mut page_values = 0;
        let mut headers = PageHeaders::new(file, chunk);
        while let Some((header, body)) = headers.next()? {
            let each = header.uncompressed / header.values.max(1);
            value = value.max(each);
            has_other_pages |= !can_read(&header, chunk, page_values + dictionary == 0);
            if slicing.is_used_for(&header, chunk) {
                has_other_pages = true;
                let frame = body.slice(body.position + header.stored_bytes(), body.end);
                let window = if is_zstd { zstd_window(frame)?.unwrap_or(header.uncompressed) } else { 0 };
                page = page
                    .max(slicing.memory(chunk) + window.min(header.uncompressed) + header.values / 8 + each);
                continue;
            }
            let compressed = body.end.saturating_sub(body.position);
            passing = passing.max(header.uncompressed + compressed + decompressing_bytes(&header, chunk));
            if header.is_dictionary() {
                dictionary = header.uncompressed + entry_overhead * header.values;
            } else {
                page = page.max(header.uncompressed + index_bytes(&header, chunk));
                page_values += header.values;
            }
        }
        let values = chunk.num_values().clamp(1, 1 << 40) as u64;
        let unencoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0).max(0) as u64 / values;
        let width = chunk.column_descr().type_length().max(0) as u64;
        let each = (16 + value.max(unencoded).max(width)).min(1 << 32);
        Ok(Self {
            held: dictionary + page + READER_BYTES + if is_zstd { ZSTD_CONTEXT_BYTES } else { 0 },
            passing,
            row: each * values.div_ceil(rows.max(1) as u64).min(1 << 20),
            has_other_pages: has_other_pages || page_values != rows as u64,
        })
    }
}

/// About the memory that reading some chunks together takes, to judge by the footer alone.
pub(super) fn guess_bytes<'a>(chunks: impl Iterator<Item = &'a ColumnChunkMetaData>) -> u64 {
    /// Most writers end a page at this size, and DuckDB's larger ones are sliced.
    const USUAL_PAGE_BYTES: u64 = 1 << 20;
    /// A dictionary of strings takes about twice its page's size.
    const DICTIONARY_GROWTH: f64 = 2.0;
    let mut held = 0u64;
    let mut largest = 0;
    for chunk in chunks {
        let bytes = chunk.uncompressed_size().max(0) as u64;
        let stored_dictionary = (chunk.data_page_offset() as u64).saturating_sub(chunk_range(chunk).start);
        let share = (stored_dictionary as f64 / chunk.compressed_size().max(1) as f64).min(1.0);
        let dictionary = (bytes as f64 * share * DICTIONARY_GROWTH) as u64;
        let page = ((bytes as f64 * (1.0 - share)) as u64).min(USUAL_PAGE_BYTES);
        let context =
            if matches!(chunk.compression(), Compression::ZSTD(_)) { ZSTD_CONTEXT_BYTES } else { 0 };
        held = held.saturating_add(dictionary).saturating_add(page + READER_BYTES + context);
        largest = page.max(largest);
    }
    held.saturating_add(2 * largest + 2 * BATCH_BYTES)
}

/// What decompressing a whole page takes beside its input and its output.
fn decompressing_bytes(header: &PageHeader, chunk: &ColumnChunkMetaData) -> u64 {
    let window = header.uncompressed.next_power_of_two().min(BROTLI_MAX_WINDOW);
    match chunk.compression() {
        // The `parquet` crate gives it an input buffer as large as the output.
        Compression::BROTLI(_) => BROTLI_TABLE_BYTES + window + header.uncompressed,
        _ => 0,
    }
}

/// The history that streaming a zstd frame keeps, if one starts here (RFC 8878, section 3.1.1.1).
pub(in crate::parquet) fn zstd_window(frame: impl Read) -> io::Result<Option<u64>> {
    const SINGLE_SEGMENT: u8 = 1 << 5;
    const LEAST_WINDOW: u64 = 1 << 10;
    let mut start = Vec::new();
    frame.take(6).read_to_end(&mut start)?;
    Ok(match start[..] {
        // A single segment has no window but all of its content.
        [0x28, 0xb5, 0x2f, 0xfd, flags, window] if flags & SINGLE_SEGMENT == 0 => {
            let base = LEAST_WINDOW << (window >> 3);
            Some(base + base / 8 * u64::from(window & 7))
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_zstd_frame_tells_the_window_that_it_was_written_with() {
        for log in [10, 21, 25] {
            let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
            encoder.window_log(log).unwrap();
            encoder.write_all(&[7; 300_000]).unwrap();
            assert_eq!(zstd_window(&encoder.finish().unwrap()[..]).unwrap(), Some(1 << log));
        }
    }
}
