//! A column chunk's pages: how much memory they take, and reading them with the huge ones in slices.

use std::io::{self, BufReader, Seek};
use std::sync::Arc;

use parquet::basic::Type as Physical;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::slices::{SLICING_BYTES, Slices};
use crate::input::FileRange;
use crate::parquet::thrift;

/// A page larger than this is read in slices where its encoding allows.
const HUGE_PAGE: u64 = 2 << 20;

const DICTIONARY_PAGE: i64 = 2;
const DATA_PAGE_V2: i64 = 3;

/// A page's header, and where its body is.
pub(super) struct Header {
    kind: i64,
    pub uncompressed: u64,
    pub body: FileRange,
    pub values: u64,
    pub encoding: i64,
    /// A version 1 page's encoding of its definition levels.
    pub level_encoding: i64,
    /// A version 2 page's bytes of definition levels, and whether its values are compressed.
    pub v2: Option<(u64, bool)>,
}

/// Walks the headers of a chunk.
struct Headers(FileRange);

impl Headers {
    fn new(file: &FileRange, chunk: &ColumnChunkMetaData) -> Self {
        let start =
            chunk.dictionary_page_offset().filter(|&offset| offset > 0).unwrap_or(chunk.data_page_offset())
                as u64;
        Self(file.slice(start, start.saturating_add(chunk.compressed_size() as u64)))
    }

    fn next(&mut self) -> io::Result<Option<Header>> {
        if self.0.position >= self.0.end {
            return Ok(None);
        }
        let mut input = BufReader::with_capacity(256, self.0.clone());
        let (own, inner) = thrift::read_struct(&mut input, 0)?;
        let size = |field: Option<i64>| {
            field
                .and_then(|size| u32::try_from(size).ok())
                .map(u64::from)
                .ok_or_else(|| io::Error::other("a page has no valid size"))
        };
        let (kind, start) = (own.0[1].unwrap_or(-1), input.stream_position()?);
        self.0.position = start + size(own.0[3])?;
        Ok(Some(Header {
            kind,
            uncompressed: size(own.0[2])?,
            body: self.0.slice(start, self.0.position),
            values: size(inner.0[1]).unwrap_or(0),
            encoding: inner.0[if kind == DATA_PAGE_V2 { 4 } else { 2 }].unwrap_or(-1),
            level_encoding: inner.0[3].unwrap_or(-1),
            v2: if kind == DATA_PAGE_V2 { Some((size(inner.0[5])?, inner.0[7] != Some(0))) } else { None },
        }))
    }
}

impl Header {
    fn is_sliced(&self, chunk: &ColumnChunkMetaData) -> bool {
        self.uncompressed > HUGE_PAGE && self.kind != DICTIONARY_PAGE && Slices::can_slice(self, chunk)
    }
}

/// The memory that reading a chunk takes.
pub(super) struct ChunkSize {
    /// For as long as the row group is read.
    pub held: u64,
    /// For a moment, as one page follows another.
    pub passing: u64,
    /// For each row of a batch.
    pub row: u64,
}

impl ChunkSize {
    pub fn of(file: &FileRange, chunk: &ColumnChunkMetaData, rows: i64) -> io::Result<Self> {
        let (mut dictionary, mut entry, mut page, mut passing, mut value) = (0, 0, 0, 0, 0);
        let (is_bytes, mut headers) =
            (chunk.column_type() == Physical::BYTE_ARRAY, Headers::new(file, chunk));
        while let Some(header) = headers.next()? {
            let each = header.uncompressed / header.values.max(1);
            if header.is_sliced(chunk) {
                page = page.max(SLICING_BYTES + header.values / 8 + each);
            } else {
                passing =
                    passing.max(header.uncompressed + header.body.end.saturating_sub(header.body.position));
            }
            if header.kind == DICTIONARY_PAGE {
                (dictionary, entry) =
                    (header.uncompressed + if is_bytes { 16 * header.values } else { 0 }, each);
            } else {
                page = page.max(if header.is_sliced(chunk) { 0 } else { header.uncompressed });
                value = value.max(each);
            }
        }
        let (rows, values) = (rows.max(1) as u64, chunk.num_values().clamp(1, 1 << 40) as u64);
        let unencoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0).max(0) as u64 / values;
        let width = chunk.column_descr().type_length().max(0) as u64;
        let each = (16 + value.max(entry).max(unencoded).max(width)).min(1 << 32);
        Ok(Self {
            held: dictionary + page + (16 << 10),
            passing,
            row: each * values.div_ceil(rows).min(1 << 20),
        })
    }
}

/// The pages of a chunk, none of them huge if that can be helped.
pub(super) struct Pages {
    whole: SerializedPageReader<FileRange>,
    /// In step with `whole`, if the chunk is large enough to have a huge page.
    headers: Option<Headers>,
    chunk: ColumnChunkMetaData,
    slices: Option<Slices>,
    /// Whether the values are decimals that are to be read as integers.
    pub are_decimals: bool,
}

impl Pages {
    pub fn new(
        file: &Arc<FileRange>,
        chunk: &ColumnChunkMetaData,
        rows: usize,
    ) -> Result<Self, ParquetError> {
        let large = chunk.uncompressed_size() as u64 > HUGE_PAGE && chunk.column_descr().max_rep_level() == 0;
        let whole = SerializedPageReader::new(Arc::clone(file), chunk, rows, None)?;
        Ok(Self {
            whole,
            headers: large.then(|| Headers::new(file, chunk)),
            chunk: chunk.clone(),
            slices: None,
            are_decimals: false,
        })
    }

    fn next_as_stored(&mut self) -> Result<Option<Page>, ParquetError> {
        loop {
            if let Some(page) = self.slices.as_mut().map(Slices::next).transpose()?.flatten() {
                return Ok(Some(page));
            }
            self.slices = None;
            match self.headers.as_mut().map(Headers::next).transpose()?.flatten() {
                Some(header) if header.is_sliced(&self.chunk) => {
                    self.whole.skip_next_page()?;
                    self.slices = Some(Slices::new(header, &self.chunk)?);
                }
                _ => return self.whole.get_next_page(),
            }
        }
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        match self.next_as_stored()? {
            Some(page) if self.are_decimals => super::decimals::convert(page, &self.chunk).map(Some),
            page => Ok(page),
        }
    }

    // Only skipping rows and repeated columns use the next three, and neither meets a sliced page.

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        self.whole.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.get_next_page().map(drop)
    }

    fn at_record_boundary(&mut self) -> Result<bool, ParquetError> {
        if self.headers.is_some() { Ok(true) } else { self.whole.at_record_boundary() }
    }
}

impl Iterator for Pages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
