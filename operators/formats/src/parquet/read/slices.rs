//! Reads a huge page as many small ones, decompressing it as it goes. DuckDB writes pages of up to
//! 100 MB, which would otherwise have to be held whole, and twice.

use std::io::{self, BufReader, Read};

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;

use super::pages::Header;
use super::snappy::SnappyStream;
use crate::parquet::thrift::{read_byte, read_varint, write_varint};

const SLICE_BYTES: usize = 128 << 10;
/// The memory of one column being sliced: the decompressor, its buffers and a slice.
pub(super) const SLICING_BYTES: u64 = 3 << 20;

pub(super) struct Slices {
    values: Box<dyn Read + Send>,
    /// Which rows have a value, if the column is optional.
    valid: Option<BooleanBuffer>,
    /// The bytes of each value, unless each has its length before it.
    width: Option<usize>,
    row: usize,
    rows: usize,
}

impl Slices {
    pub fn can_slice(header: &Header, chunk: &ColumnChunkMetaData) -> bool {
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
        streams && levels && flat && header.encoding == Encoding::PLAIN as i64
    }

    pub fn new(header: Header, chunk: &ColumnChunkMetaData) -> io::Result<Self> {
        let (column, rows) = (chunk.column_descr(), header.values as usize);
        let (optional, mut body) =
            (column.max_def_level() == 1, BufReader::with_capacity(64 << 10, header.body));
        let mut valid = None;
        if let Some((length, _)) = header.v2 {
            valid = Some(read_levels(body.by_ref().take(length), if optional { rows } else { 0 })?)
                .filter(|_| optional);
        }
        let mut values: Box<dyn Read + Send> = match chunk.compression() {
            _ if header.v2.is_some_and(|(_, compressed)| !compressed) => Box::new(body),
            Compression::SNAPPY => Box::new(SnappyStream::new(body)?),
            Compression::GZIP(_) => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(body))),
            Compression::ZSTD(_) => Box::new(BufReader::new(zstd::Decoder::with_buffer(body)?)),
            _ => Box::new(body),
        };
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
        let (rows, mut levels, mut nulls) = (self.row - first, Vec::new(), 0);
        if let Some(valid) = self.valid.as_ref().map(|valid| valid.slice(first, rows)) {
            write_varint((rows.div_ceil(8) as u64) << 1 | 1, &mut levels);
            levels.extend_from_slice(&valid.sliced()[..rows.div_ceil(8)]);
            nulls = rows - valid.count_set_bits();
        }
        let level_bytes = levels.len() as u32;
        values.splice(..0, levels);
        Ok((rows > 0).then(|| Page::DataPageV2 {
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

fn copy(input: &mut impl Read, length: usize, into: &mut Vec<u8>) -> io::Result<()> {
    if length > crate::MAX_ROW_BYTES {
        return Err(io::Error::other("a value is longer than 64MiB, the limit"));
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
