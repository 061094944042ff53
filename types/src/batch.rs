//! What a scan yields: records of text that keep their own bytes, or Arrow columns.

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::ArrayRef;

use crate::delimited::{unquote, write_field};

/// Some rows of one file, with columns numbered as in the input's table.
#[derive(Clone, Copy)]
pub enum Batch<'a> {
    /// Delimited text.
    Text(TextBatch<'a>),
    /// Only the columns that are needed hold rows.
    Typed(&'a [ArrayRef]),
}

/// Where a file has one of the table's columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The field with this number.
    Field(usize),
    /// The value of a `name=value` folder, or null for a column that the file lacks.
    Constant(Option<String>),
}

/// Records, and how they map to the table's columns.
#[derive(Clone, Copy)]
pub struct TextBatch<'a> {
    /// The file's own fields.
    pub records: Records<'a>,
    /// Where each of the table's columns is.
    pub origins: &'a [Origin],
    /// The byte between the fields.
    pub delimiter: u8,
}

impl<'a> TextBatch<'a> {
    /// A cell's text, which is empty for null.
    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> Cow<'a, [u8]> {
        match &self.origins[column] {
            Origin::Field(field) => self.records.value(row, *field),
            Origin::Constant(value) => Cow::Borrowed(value.as_deref().unwrap_or_default().as_bytes()),
        }
    }

    /// A cell's text, unless it is null. `nulls` are the texts that stand for null, beside the empty one.
    #[inline(always)]
    pub fn text(&self, row: usize, column: usize, nulls: &[String]) -> Option<Cow<'a, [u8]>> {
        Some(self.value(row, column))
            .filter(|value| !value.is_empty() && nulls.iter().all(|null| null.as_bytes() != &**value))
    }

    /// Some rows of a column as they are in the file, with any quotes, unless the file lacks that column.
    #[inline(always)]
    pub(crate) fn raw_cells(
        &self,
        column: usize,
        rows: Range<usize>,
    ) -> Option<impl ExactSizeIterator<Item = &'a [u8]> + use<'a>> {
        let Origin::Field(field) = self.origins[column] else { return None };
        let Records { bytes, ends, width, .. } = self.records;
        let cell = move |row: usize| {
            let ends = &ends[row * width + field..][..2];
            let span = &bytes[ends[0] as usize..ends[1] as usize - 1];
            span.strip_suffix(b"\r").unwrap_or(span)
        };
        Some(rows.map(cell))
    }
}

/// Records whose fields have been found.
#[derive(Clone, Copy, Debug)]
pub struct Records<'a> {
    bytes: &'a [u8],
    /// Where each field starts, and where one more would.
    ends: &'a [u32],
    width: usize,
    offsets: &'a [u32],
}

impl<'a> Records<'a> {
    /// Records of `width` fields in RFC 4180. `ends` has each field's start, and then where one more would
    /// start. `offsets` has each record's start in the original text, if `bytes` were rewritten from that.
    pub fn new(bytes: &'a [u8], ends: &'a [u32], width: usize, offsets: &'a [u32]) -> Self {
        Self { bytes, ends, width, offsets }
    }

    /// The text that they are in.
    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The fields in each record.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of records.
    pub fn rows(&self) -> usize {
        (self.ends.len() - 1) / self.width
    }

    /// Fields `first..=last` of a row as they are in the file, with their quotes and delimiters.
    #[inline(always)]
    pub fn raw(&self, row: usize, first: usize, last: usize) -> &'a [u8] {
        let base = row * self.width;
        let span = &self.bytes[self.ends[base + first] as usize..self.ends[base + last + 1] as usize - 1];
        // Outside quotes, a CR can only be the first half of a line end.
        span.strip_suffix(b"\r").unwrap_or(span)
    }

    /// A field's value.
    #[inline(always)]
    pub fn value(&self, row: usize, field: usize) -> Cow<'a, [u8]> {
        unquote(self.raw(row, field, field))
    }

    /// Where a row starts in the chunk.
    pub fn offset(&self, row: usize) -> usize {
        self.offsets.get(row).copied().unwrap_or(self.ends[row * self.width]) as usize
    }
}

/// Makes records from values that were never delimited text.
#[derive(Debug)]
pub struct RecordsBuilder {
    bytes: Vec<u8>,
    ends: Vec<u32>,
    width: usize,
}

impl RecordsBuilder {
    /// The delimiter between the fields.
    pub const DELIMITER: u8 = b',';

    /// Starts records of `width` fields, which must be at least one.
    pub fn new(width: usize) -> Self {
        Self { bytes: Vec::new(), ends: vec![0], width }
    }

    /// Appends the next field. An empty one is null.
    pub fn push(&mut self, value: &[u8]) {
        write_field(value, Self::DELIMITER, &mut self.bytes);
        let ends_record = self.ends.len().is_multiple_of(self.width);
        self.bytes.push(if ends_record { b'\n' } else { Self::DELIMITER });
        self.ends.push(self.bytes.len() as u32);
    }

    /// The bytes of text so far.
    pub fn text_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The records that are complete.
    pub fn records(&self) -> Records<'_> {
        Records::new(&self.bytes, &self.ends, self.width, &[])
    }
}

/// Some rows on their way from one operator to the next.
#[derive(Clone, Debug, Default)]
pub struct Arrays {
    /// The number of rows, which the columns cannot tell if there are none.
    pub rows: usize,
    /// The columns.
    pub columns: Vec<ArrayRef>,
}

impl Arrays {
    /// Some of the rows, without a copy.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let columns = self.columns.iter().map(|column| column.slice(rows.start, rows.len())).collect();
        Self { rows: rows.len(), columns }
    }
}
