//! Rewrites a flat column's pages with only some of their rows. A value that is left out is never decoded.

use std::io;

use arrow_buffer::BooleanBuffer;
use parquet::basic::Encoding::{self, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
use parquet::basic::Type as Physical;
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::levels::{flat_page, read_levels, write_levels};
use crate::parquet::thrift::{read_varint, write_varint};

/// The rows of a chunk that are wanted, from its next page on.
pub(super) struct Sifter {
    wanted: BooleanBuffer,
}

fn invalid() -> io::Error {
    io::Error::other("a page is not as its header and its footer say")
}

impl Sifter {
    /// Whether all of a chunk's pages have encodings in which a value can be found without those before it.
    pub fn suits(chunk: &ColumnChunkMetaData) -> bool {
        let column = chunk.column_descr();
        // Some writers list `BIT_PACKED` for the repetition levels that a flat column does not have.
        #[allow(deprecated)]
        let is_usual = |encoding| {
            matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE | RLE_DICTIONARY | Encoding::BIT_PACKED)
        };
        column.path().parts().len() == 1 && column.max_rep_level() == 0 && chunk.encodings().all(is_usual)
    }

    /// The memory that sifting a page of each of so many columns takes, for each row that is kept: its index
    /// in each of them, and its positions in the one at hand.
    pub fn bytes_per_row(columns: u64) -> u64 {
        (columns + 1) * size_of::<u32>() as u64 + 2 * size_of::<usize>() as u64
    }

    pub fn new(wanted: BooleanBuffer) -> Self {
        Self { wanted }
    }

    /// Whether pages have come for all the rows.
    pub fn is_done(&self) -> bool {
        self.wanted.is_empty()
    }

    /// The chunk's next page with only its wanted rows, unless it has none.
    pub fn sift(&mut self, page: Page, column: &ColumnDescriptor) -> io::Result<Option<Page>> {
        if page.is_dictionary_page() {
            return Ok(Some(page));
        }
        let rows = page.num_values() as usize;
        let later = self.wanted.len().checked_sub(rows).ok_or_else(invalid)?;
        let wanted: Vec<_> = self.wanted.slice(0, rows).set_indices().collect();
        self.wanted = self.wanted.slice(rows, later);
        if wanted.is_empty() {
            return Ok(None);
        }
        let (valid, values) = split_levels(&page, column)?;
        let own_valid = valid.as_ref().map(|valid| wanted.iter().map(|&row| valid.value(row)).collect());
        let positions = value_positions(&wanted, valid.as_ref());
        let mut body = Vec::new();
        write_levels(own_valid.as_ref(), &mut body);
        let level_bytes = body.len();
        let encoding =
            copy_values(values, page.encoding(), column, &positions, &mut body).ok_or_else(invalid)?;
        Ok(Some(flat_page(body, level_bytes, wanted.len(), positions.len(), encoding)))
    }
}

/// Which of a page's rows have a value, if the column is optional, and the bytes of those values.
fn split_levels<'a>(
    page: &'a Page,
    column: &ColumnDescriptor,
) -> io::Result<(Option<BooleanBuffer>, &'a [u8])> {
    let is_optional = column.max_def_level() > 0;
    let body = &page.buffer()[..];
    let parts = match *page {
        Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => body
            .get(rep_levels_byte_len as usize..)
            .and_then(|rest| rest.split_at_checked(def_levels_byte_len as usize)),
        _ if !is_optional => Some((&[][..], body)),
        Page::DataPage { def_level_encoding: RLE, .. } => after_length(body),
        _ => None,
    };
    let (levels, values) = parts.ok_or_else(invalid)?;
    Ok((is_optional.then(|| read_levels(levels, page.num_values() as usize)).transpose()?, values))
}

/// Splits off as many bytes as the first four say.
#[inline(always)]
fn after_length(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

/// For each of the rows that has a value, how many values come before that.
fn value_positions(rows: &[usize], valid: Option<&BooleanBuffer>) -> Vec<usize> {
    let Some(valid) = valid.filter(|valid| valid.count_set_bits() < valid.len()) else {
        return rows.to_vec();
    };
    let mut counted_rows = 0;
    let mut values = 0;
    let position = |&row: &usize| {
        values += valid.slice(counted_rows, row - counted_rows).count_set_bits();
        counted_rows = row;
        values
    };
    rows.iter().filter(|&&row| valid.value(row)).map(position).collect()
}

/// Appends the values at some ascending positions, and gives the encoding that they then have.
fn copy_values(
    mut values: &[u8],
    encoding: Encoding,
    column: &ColumnDescriptor,
    positions: &[usize],
    out: &mut Vec<u8>,
) -> Option<Encoding> {
    let pack_bits = |bits: Vec<u32>, out: &mut Vec<u8>| {
        out.extend(
            bits.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8 & 1)),
        );
    };
    match (encoding, column.physical_type()) {
        _ if positions.is_empty() => {}
        (PLAIN_DICTIONARY | RLE_DICTIONARY, _) => {
            let (&width, runs) = values.split_first()?;
            let mut indices = pick_from_runs(runs, width.into(), positions)?;
            // One packed run of whole words, padded to a multiple of eight.
            indices.resize(positions.len().next_multiple_of(8), 0);
            out.push(u32::BITS as u8);
            write_varint((indices.len() as u64 / 8) << 1 | 1, out);
            out.extend(indices.iter().flat_map(|index| index.to_le_bytes()));
            return Some(RLE_DICTIONARY);
        }
        (RLE, Physical::BOOLEAN) => pack_bits(pick_from_runs(after_length(values)?.0, 1, positions)?, out),
        (PLAIN, Physical::BOOLEAN) => pack_bits(
            positions.iter().map(|&position| unpack(values, 1, position)).collect::<Option<_>>()?,
            out,
        ),
        (PLAIN, Physical::BYTE_ARRAY) => {
            let mut passed = 0;
            for &position in positions {
                for _ in passed..position {
                    values = after_length(values)?.1;
                }
                passed = position;
                out.extend_from_slice(&values[..4 + after_length(values)?.0.len()]);
            }
        }
        (PLAIN, _) => {
            let width = super::slices::value_width(column)?;
            for &position in positions {
                out.extend_from_slice(values.get(position * width..(position + 1) * width)?);
            }
        }
        _ => return None,
    }
    Some(PLAIN)
}

/// The values at some ascending positions of the hybrid of runs and bit-packing.
fn pick_from_runs(mut runs: &[u8], width: usize, positions: &[usize]) -> Option<Vec<u32>> {
    let mut picked = Vec::with_capacity(positions.len() + 8);
    let mut positions = positions.iter().copied().peekable();
    let mut start = 0;
    while width <= u32::BITS as usize && positions.peek().is_some() {
        let header = u32::try_from(read_varint(&mut runs).ok()?).ok()? as usize;
        let is_packed = header & 1 == 1;
        let (count, bytes) =
            if is_packed { (header / 2 * 8, header / 2 * width) } else { (header / 2, width.div_ceil(8)) };
        while let Some(position) = positions.next_if(|&position| position < start + count) {
            picked.push(unpack(runs, width, if is_packed { position - start } else { 0 })?);
        }
        start += count;
        // A writer may cut its last run short.
        runs = runs.get(bytes..).unwrap_or_default();
    }
    positions.peek().is_none().then_some(picked)
}

/// One of the values of so many bits that are packed into `bytes`.
#[inline(always)]
fn unpack(bytes: &[u8], width: usize, position: usize) -> Option<u32> {
    let bit = position * width;
    let own = bytes.get(bit / 8..(bit + width).div_ceil(8))?;
    let word = own.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    Some((word >> (bit % 8) & ((1 << width) - 1)) as u32)
}
