//! Reads a huge page as many small ones, decompressing it as it goes. DuckDB writes pages of up to
//! 100 MB, which would otherwise have to be held whole, and twice.

use std::io::{self, BufRead, BufReader, Read, Take};
use std::path::Path;
use std::sync::Arc;

use arrow_buffer::BooleanBuffer;
use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;
use spilljoin_storage::read_full;
use spilljoin_types::{InputError, MAX_ROW_BYTES};

use super::headers::PageHeader;
use super::levels::{flat_page, read_levels, write_levels};
use super::snappy::SnappyStream;

const BUFFER_BYTES: usize = 64 << 10;
/// The largest that zstd allows. The window that a page asks for is counted before it is read.
const ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

/// Which pages are read in slices, and how large those are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::parquet) enum Slicing {
    Usual,
    /// For a row group with so many columns that a page of each would take too much memory.
    Fine,
}

impl Slicing {
    /// A page of a chunk is sliced if it is larger than this, and its encoding allows.
    pub fn huge_page(self, chunk: &ColumnChunkMetaData) -> u64 {
        // The other codecs' own state is larger than such a page.
        let is_light = matches!(chunk.compression(), Compression::UNCOMPRESSED | Compression::SNAPPY);
        if self == Self::Fine && is_light { 256 << 10 } else { 2 << 20 }
    }

    pub fn is_used_for(self, header: &PageHeader, chunk: &ColumnChunkMetaData) -> bool {
        header.uncompressed > self.huge_page(chunk) && Slices::can_slice(header, chunk)
    }

    fn slice_bytes(self) -> usize {
        if self == Self::Fine { 16 << 10 } else { 128 << 10 }
    }

    /// The bytes that one step of Snappy decompresses.
    pub fn snappy_step(self) -> usize {
        4 * self.slice_bytes()
    }

    /// One column being sliced: its buffers, a slice, and a decompressor's state apart from zstd's window.
    pub fn memory(self, chunk: &ColumnChunkMetaData) -> u64 {
        if self.huge_page(chunk) < Self::Usual.huge_page(chunk) { 176 << 10 } else { 3 << 19 }
    }
}

pub(in crate::parquet) struct Slices {
    slicing: Slicing,
    /// Strings that have been read, for the next slice.
    unsliced: Vec<u8>,
    /// Limited to one byte more than the page has, so that its end can be read.
    values: Take<Box<dyn Read + Send>>,
    /// Which rows have a value, if the column is optional.
    valid: Option<BooleanBuffer>,
    /// The bytes of each value, unless each has its length before it.
    width: Option<usize>,
    row: usize,
    rows: usize,
}

impl Slices {
    pub fn can_slice(header: &PageHeader, chunk: &ColumnChunkMetaData) -> bool {
        let column = chunk.column_descr();
        let streams = matches!(
            chunk.compression(),
            Compression::UNCOMPRESSED | Compression::SNAPPY | Compression::GZIP(_) | Compression::ZSTD(_)
        );
        let levels = header.has_level_runs(chunk);
        let flat = column.max_rep_level() == 0
            && column.max_def_level() <= 1
            && column.physical_type() != Physical::BOOLEAN;
        streams && levels && flat && !header.is_dictionary() && header.encoding == Encoding::PLAIN as i64
    }

    pub fn new(
        header: &PageHeader,
        mut body: impl Read + Clone + Send + 'static,
        chunk: &ColumnChunkMetaData,
        slicing: Slicing,
        scratch_dir: &Arc<Path>,
    ) -> io::Result<Self> {
        if let Some(crc) = header.crc {
            verify(body.clone(), crc)?;
        }
        let column = chunk.column_descr();
        let rows = header.values as usize;
        let optional = column.max_def_level() == 1;
        let mut valid = None;
        if let Some(v2) = header.v2 {
            io::copy(&mut body.by_ref().take(v2.repetition_bytes), &mut io::sink())?;
            let levels = BufReader::new(body.by_ref().take(v2.definition_bytes));
            valid = Some(read_levels(levels, if optional { rows } else { 0 })?).filter(|_| optional);
        }
        let buffered = |body| BufReader::with_capacity(BUFFER_BYTES, body);
        let values: Box<dyn Read + Send> = match chunk.compression() {
            _ if header.stored_bytes() >= header.compressed => Box::new(buffered(body)),
            Compression::SNAPPY => {
                Box::new(SnappyStream::new(body, slicing.snappy_step(), Arc::clone(scratch_dir))?)
            }
            Compression::GZIP(_) => {
                Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(buffered(body))))
            }
            Compression::ZSTD(_) => {
                let mut decoder = zstd::Decoder::with_buffer(buffered(body))?;
                decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                Box::new(BufReader::new(decoder))
            }
            _ => Box::new(buffered(body)),
        };
        let mut values = values.take(header.uncompressed + 1);
        if optional && header.v2.is_none() {
            let length = read_length(&mut values)?;
            valid = Some(read_levels(values.by_ref().take(length.into()), rows)?);
        }
        let width = value_width(column);
        Ok(Self { slicing, unsliced: Vec::new(), values, valid, width, row: 0, rows })
    }

    /// The next slice, as a version 2 page: its levels, then its values.
    pub fn next(&mut self) -> io::Result<Option<Page>> {
        if self.row == self.rows {
            // A codec checks its own checksum only at its end.
            return io::copy(&mut self.values, &mut io::sink()).map(|_| None);
        }
        let first = self.row;
        let slice_bytes = self.slicing.slice_bytes();
        let mut body = Vec::with_capacity(slice_bytes + slice_bytes / 4);
        if let Some(width) = self.width {
            self.row = self.rows.min(first + slice_bytes / width.max(1) + 1);
            let (level_bytes, values) = self.write_levels(first, &mut body);
            copy(&mut self.values, values * width, &mut body)?;
            return Ok(Some(flat_page(body, level_bytes, self.row - first, values, Encoding::PLAIN)));
        }
        // Strings are read in bulk, so the bytes after the last whole one wait for the next slice.
        let mut text = std::mem::take(&mut self.unsliced);
        let mut end = 0;
        while self.row < self.rows.min(first + slice_bytes) && end < slice_bytes {
            if self.valid.as_ref().is_none_or(|valid| valid.value(self.row)) {
                self.read_up_to(end + 4, &mut text)?;
                end +=
                    4 + u32::from_le_bytes([text[end], text[end + 1], text[end + 2], text[end + 3]]) as usize;
                self.read_up_to(end, &mut text)?;
            }
            self.row += 1;
        }
        let (level_bytes, values) = self.write_levels(first, &mut body);
        self.unsliced = text.split_off(end);
        text.splice(..0, body);
        Ok(Some(flat_page(text, level_bytes, self.row - first, values, Encoding::PLAIN)))
    }

    /// Writes the levels of the rows from `first` on, and gives their bytes and the rows that have a value.
    fn write_levels(&self, first: usize, body: &mut Vec<u8>) -> (usize, usize) {
        let valid = self.valid.as_ref().map(|valid| valid.slice(first, self.row - first));
        write_levels(valid.as_ref(), body);
        (body.len(), valid.map_or(self.row - first, |valid| valid.count_set_bits()))
    }

    /// Makes `text` at least so long.
    #[inline(always)]
    fn read_up_to(&mut self, length: usize, text: &mut Vec<u8>) -> io::Result<()> {
        if length <= text.len() { Ok(()) } else { self.read_more(length - text.len(), text) }
    }

    #[cold]
    fn read_more(&mut self, needed: usize, text: &mut Vec<u8>) -> io::Result<()> {
        let slice_bytes = self.slicing.slice_bytes();
        let ahead = (slice_bytes + slice_bytes / 64).saturating_sub(text.len() + needed);
        copy(&mut self.values, needed, text)?;
        let start = text.len();
        text.resize(start + ahead, 0);
        let read = read_full(&mut self.values, &mut text[start..])?;
        text.truncate(start + read);
        Ok(())
    }
}

/// The bytes of each plain value, if that is one number.
pub(super) fn value_width(column: &ColumnDescriptor) -> Option<usize> {
    match column.physical_type() {
        Physical::INT32 | Physical::FLOAT => Some(4),
        Physical::INT64 | Physical::DOUBLE => Some(8),
        Physical::INT96 => Some(12),
        Physical::FIXED_LEN_BYTE_ARRAY => Some(column.type_length() as usize),
        Physical::BYTE_ARRAY | Physical::BOOLEAN => None,
    }
}

fn read_length(input: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes).map(|()| u32::from_le_bytes(bytes))
}

/// Checks a page before any of its rows is given out, at the cost of reading it twice.
fn verify(body: impl Read, expected: u32) -> io::Result<()> {
    let mut body = BufReader::with_capacity(BUFFER_BYTES, body);
    let mut crc = crc32fast::Hasher::new();
    while let piece @ [_, ..] = body.fill_buf()? {
        crc.update(piece);
        let length = piece.len();
        body.consume(length);
    }
    if crc.finalize() == expected {
        Ok(())
    } else {
        Err(io::Error::other("a page's CRC checksum does not match"))
    }
}

fn copy(input: &mut Take<impl Read>, length: usize, into: &mut Vec<u8>) -> io::Result<()> {
    if length as u64 > input.limit() {
        return Err(io::Error::other("a value is longer than its page"));
    }
    if length > MAX_ROW_BYTES {
        let what = "a file with a value longer than 64MiB, which is the limit";
        return Err(io::Error::other(InputError::unsupported(what, "leave that column out with --select")));
    }
    let start = into.len();
    into.resize(start + length, 0);
    input.read_exact(&mut into[start..])
}
