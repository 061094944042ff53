//! A decompressed data page of a flat column, in which any row's value can be found.

use std::ops::Range;

use arrow_buffer::{BooleanBuffer, NullBuffer};
use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;
use spilljoin_platform::Vectors;

use super::plain::{PlainValues, ValueType};
use super::runs::{Runs, read_bits};
use crate::format::Positions;
use crate::parquet::read::headers::PageHeader;

/// Each batch counts the values before its own, which would take long in a page with more rows.
const MOST_PAGE_ROWS: u64 = 4 << 20;
const WORD_BITS: usize = u64::BITS as usize;

/// Whether a value of this page can be found without decoding those before it.
pub(in crate::parquet::read) fn can_read(
    header: &PageHeader,
    chunk: &ColumnChunkMetaData,
    is_first: bool,
) -> bool {
    let is_plain = header.encoding == Encoding::PLAIN as i64;
    let has_place = match header.is_dictionary() {
        true => is_first,
        false => header.is_data() && header.has_level_runs(chunk) && header.values <= MOST_PAGE_ROWS,
    };
    has_place && (is_plain || header.has_indices())
}

/// The memory that finding a data page's values takes, beside the page itself.
pub(in crate::parquet::read) fn index_bytes(header: &PageHeader, chunk: &ColumnChunkMetaData) -> u64 {
    let has_lengths =
        chunk.column_type() == Physical::BYTE_ARRAY && header.encoding == Encoding::PLAIN as i64;
    let starts =
        if has_lengths { header.uncompressed.min(header.values * size_of::<u32>() as u64) } else { 0 };
    starts + header.values.min(MOST_PAGE_ROWS) / 8
}

pub(super) struct DataPage {
    /// Which rows have a value, unless all do.
    valid: Option<BooleanBuffer>,
    value_count: usize,
    pub values: PageValues,
}

pub(super) enum PageValues {
    Plain(PlainValues),
    Indices(Runs),
}

impl DataPage {
    /// Nothing, if the page is damaged.
    pub fn new(page: &Page, column: &ColumnDescriptor, value_type: &ValueType) -> Option<Self> {
        let rows = page.num_values() as usize;
        let is_optional = column.max_def_level() > 0;
        let (levels, body) = split_levels(page, is_optional)?;
        let valid = if is_optional { Some(read_bits(&levels, rows)?) } else { None };
        let value_count = valid.as_ref().map_or(rows, BooleanBuffer::count_set_bits);
        let values = match page.encoding() {
            Encoding::PLAIN => PageValues::Plain(PlainValues::new(body, value_count, value_type)?),
            _ if value_count == 0 => PageValues::Indices(Runs::new(body, 0)?),
            _ => {
                let width = usize::from(*body.first()?);
                PageValues::Indices(Runs::new(body.slice(1..), width)?)
            }
        };
        Some(Self { valid: valid.filter(|_| value_count < rows), value_count, values })
    }

    /// Where the values of a range of rows are, and which of those rows have one, unless all do.
    pub fn values_of(&self, rows: Range<usize>) -> (Range<usize>, Option<BooleanBuffer>) {
        let Some(valid) = &self.valid else { return (rows, None) };
        let (first, own) = (valid.slice(0, rows.start).count_set_bits(), valid.slice(rows.start, rows.len()));
        (first..first + own.count_set_bits(), Some(own))
    }

    /// Where the values of some of a batch's rows are, and which of those rows have none. Such a row gets the
    /// position of a neighbour. Gives nothing if the page has no value at all.
    pub fn positions(
        &self,
        batch: Range<usize>,
        rows: &Positions,
    ) -> Option<(Positions, Option<NullBuffer>)> {
        let last = self.value_count.checked_sub(1)?;
        let (Range { start: mut values, .. }, valid) = self.values_of(batch);
        let Some(valid) = valid else {
            let positions = match rows {
                Positions::Range(rows) => Positions::Range(values + rows.start..values + rows.end),
                listed => Positions::Listed(listed.map(|row| (values + row) as u32)),
            };
            return Some((positions, None));
        };
        let counted = |word: u64| {
            let before = values;
            values += word.count_ones() as usize;
            (word, before)
        };
        let words: Vec<_> = valid.bit_chunks().iter_padded().map(counted).collect();
        let positions = Vectors::best().run(
            #[inline(always)]
            |_| {
                let mut positions = rows.map(|row| row as u32);
                for position in &mut positions {
                    let (word, before) = words[*position as usize / WORD_BITS];
                    let earlier = word & ((1 << (*position as usize % WORD_BITS)) - 1);
                    *position = (before + earlier.count_ones() as usize).min(last) as u32;
                }
                positions
            },
        );
        let valid = match rows {
            Positions::Range(rows) => valid.slice(rows.start, rows.len()),
            Positions::Listed(rows) => {
                BooleanBuffer::collect_bool(rows.len(), |at| valid.value(rows[at] as usize))
            }
        };
        Some((
            Positions::Listed(positions),
            Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0),
        ))
    }
}

/// A page's definition levels, and its values.
fn split_levels(page: &Page, is_optional: bool) -> Option<(Bytes, Bytes)> {
    let body = page.buffer();
    let (start, length) = match *page {
        Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
            (rep_levels_byte_len as usize, def_levels_byte_len as usize)
        }
        _ if is_optional => (size_of::<u32>(), u32::from_le_bytes(*body.first_chunk()?) as usize),
        _ => (0, 0),
    };
    let end = start.checked_add(length).filter(|&end| end <= body.len())?;
    Some((body.slice(start..end), body.slice(end..)))
}
