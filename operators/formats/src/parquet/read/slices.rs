//! Reads a huge page as many small ones, decompressing it as it goes. DuckDB writes pages of up to
//! 100 MB, which would otherwise have to be held whole, and twice.

use std::io::{self, BufRead, BufReader, Read, Take};
use std::path::Path;
use std::sync::Arc;

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use spilljoin_types::{InputError, MAX_ROW_BYTES};

use super::headers::PageHeader;
use super::snappy::SnappyStream;
use crate::parquet::thrift::{read_byte, read_varint, write_varint};

/// A page larger than this is read in slices where its encoding allows.
pub(super) const HUGE_PAGE: u64 = 2 << 20;
const SLICE_BYTES: usize = 128 << 10;
const BUFFER_BYTES: usize = 64 << 10;
/// The largest that zstd allows. The window that a page asks for is counted before it is read.
const ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

pub(in crate::parquet) struct Slices {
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
    pub fn are_used_for(header: &PageHeader, chunk: &ColumnChunkMetaData) -> bool {
        header.uncompressed > HUGE_PAGE && Self::can_slice(header, chunk)
    }

    pub fn can_slice(header: &PageHeader, chunk: &ColumnChunkMetaData) -> bool {
        let column = chunk.column_descr();
        let streams = matches!(
            chunk.compression(),
            Compression::UNCOMPRESSED | Compression::SNAPPY | Compression::GZIP(_) | Compression::ZSTD(_)
        );
        let levels = column.max_def_level() == 0
            || header.v2.is_some()
            || header.level_encoding == Encoding::RLE as i64;
        let flat = column.max_rep_level() == 0
            && column.max_def_level() <= 1
            && column.physical_type() != Physical::BOOLEAN;
        streams && levels && flat && !header.is_dictionary() && header.encoding == Encoding::PLAIN as i64
    }

    pub fn new(
        header: &PageHeader,
        mut body: impl Read + Clone + Send + 'static,
        chunk: &ColumnChunkMetaData,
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
            Compression::SNAPPY => Box::new(SnappyStream::new(body, Arc::clone(scratch_dir))?),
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
        let width = match column.physical_type() {
            Physical::INT32 | Physical::FLOAT => Some(4),
            Physical::INT64 | Physical::DOUBLE => Some(8),
            Physical::INT96 => Some(12),
            Physical::FIXED_LEN_BYTE_ARRAY => Some(column.type_length() as usize),
            Physical::BYTE_ARRAY | Physical::BOOLEAN => None,
        };
        Ok(Self { values, valid, width, row: 0, rows })
    }

    /// The next slice, as a version 2 page: its levels, then its values.
    pub fn next(&mut self) -> io::Result<Option<Page>> {
        if self.row == self.rows {
            // A codec checks its own checksum only at its end.
            return io::copy(&mut self.values, &mut io::sink()).map(|_| None);
        }
        let first = self.row;
        let is_valid = |row| self.valid.as_ref().is_none_or(|valid| valid.value(row));
        let mut values = Vec::with_capacity(SLICE_BYTES + SLICE_BYTES / 8);
        if let Some(width) = self.width {
            self.row = self.rows.min(first + SLICE_BYTES / width.max(1) + 1);
            copy(
                &mut self.values,
                (first..self.row).filter(|&row| is_valid(row)).count() * width,
                &mut values,
            )?;
        }
        while self.width.is_none()
            && self.row < self.rows.min(first + SLICE_BYTES)
            && values.len() < SLICE_BYTES
        {
            if is_valid(self.row) {
                let length = read_length(&mut self.values)?;
                values.extend_from_slice(&length.to_le_bytes());
                copy(&mut self.values, length as usize, &mut values)?;
            }
            self.row += 1;
        }
        let rows = self.row - first;
        let mut levels = Vec::new();
        let mut nulls = 0;
        if let Some(valid) = self.valid.as_ref().map(|valid| valid.slice(first, rows)) {
            write_varint((rows.div_ceil(8) as u64) << 1 | 1, &mut levels);
            levels.extend_from_slice(&valid.sliced()[..rows.div_ceil(8)]);
            nulls = rows - valid.count_set_bits();
        }
        let level_bytes = levels.len() as u32;
        values.splice(..0, levels);
        Ok(Some(Page::DataPageV2 {
            buf: values.into(),
            num_values: rows as u32,
            encoding: Encoding::PLAIN,
            num_nulls: nulls as u32,
            num_rows: rows as u32,
            def_levels_byte_len: level_bytes,
            rep_levels_byte_len: 0,
            is_compressed: false,
            statistics: None,
        }))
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

/// Decodes runs of one-bit levels, and passes over whatever else `input` has.
fn read_levels(mut input: impl Read, rows: usize) -> io::Result<BooleanBuffer> {
    let mut valid = BooleanBufferBuilder::new(rows);
    while valid.len() < rows {
        let run = read_varint(&mut input)?;
        if run & 1 == 0 {
            valid.append_n(((run >> 1) as usize).min(rows - valid.len()), read_byte(&mut input)? != 0);
        } else {
            for _ in 0..(run >> 1).min((rows - valid.len()).div_ceil(8) as u64) {
                valid.append_packed_range(0..8, &[read_byte(&mut input)?]);
            }
        }
    }
    io::copy(&mut input, &mut io::sink()).map(|_| valid.finish())
}
