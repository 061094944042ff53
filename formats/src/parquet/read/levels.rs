//! Which rows of a flat column's page have a value: read from its levels, and written as those of a new page.

use std::io::{self, Read};

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use parquet::basic::Encoding;
use parquet::column::page::Page;

use crate::parquet::thrift::{read_byte, read_varint, write_varint};

/// Decodes runs of one-bit levels, and passes over whatever else `input` has.
pub(super) fn read_levels(mut input: impl Read, rows: usize) -> io::Result<BooleanBuffer> {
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

/// The levels that a page of these rows starts with. A required column has none.
pub(super) fn write_levels(valid: Option<&BooleanBuffer>, out: &mut Vec<u8>) {
    let Some(valid) = valid else { return };
    if valid.count_set_bits() == valid.len() {
        write_varint((valid.len() as u64) << 1, out);
        out.push(1);
    } else {
        write_varint((valid.len().div_ceil(8) as u64) << 1 | 1, out);
        out.extend_from_slice(&valid.sliced()[..valid.len().div_ceil(8)]);
    }
}

/// A version 2 page, whose `body` has `level_bytes` of levels and then so many values.
pub(super) fn flat_page(
    body: Vec<u8>,
    level_bytes: usize,
    rows: usize,
    values: usize,
    encoding: Encoding,
) -> Page {
    Page::DataPageV2 {
        buf: body.into(),
        num_values: rows as u32,
        encoding,
        num_nulls: (rows - values) as u32,
        num_rows: rows as u32,
        def_levels_byte_len: level_bytes as u32,
        rep_levels_byte_len: 0,
        is_compressed: false,
        statistics: None,
    }
}
