//! Page headers, which tell what reading a page will take before it is read.

use std::io::{self, BufReader, Read, Seek};
use std::ops::Range;

use parquet::basic::Encoding;
use parquet::file::metadata::ColumnChunkMetaData;
use spilljoin_storage::RangeReader;

use crate::parquet::thrift::{self, Scalars};

const DATA_PAGE: i64 = 0;
const INDEX_PAGE: i64 = 1;
const DICTIONARY_PAGE: i64 = 2;
const DATA_PAGE_V2: i64 = 3;
/// The fields of a header that have the details of a data page, a dictionary page and a version 2 page.
const DETAILS: [i64; 3] = [5, 7, 8];

pub(in crate::parquet) struct PageHeader {
    kind: i64,
    pub uncompressed: u64,
    pub compressed: u64,
    pub crc: Option<u32>,
    pub values: u64,
    pub encoding: i64,
    /// A version 1 page's encoding of its definition levels.
    level_encoding: i64,
    pub v2: Option<V2Layout>,
}

/// A version 2 page has its levels before its values, and never compresses them.
#[derive(Clone, Copy)]
pub(in crate::parquet) struct V2Layout {
    pub repetition_bytes: u64,
    pub definition_bytes: u64,
    pub is_compressed: bool,
}

impl PageHeader {
    pub fn read(input: &mut impl Read) -> io::Result<Self> {
        let mut own = Scalars::default();
        let mut details = Scalars::default();
        thrift::read_fields(input, |field, input| {
            if field.is_struct() && DETAILS.contains(&field.id) {
                thrift::read_fields(input, |field, input| details.read(field, input))
            } else {
                own.read(field, input)
            }
        })?;
        let size = |field: Option<i64>| {
            let size = field.and_then(|size| u32::try_from(size).ok());
            size.map(u64::from).ok_or_else(|| io::Error::other("a page has no valid size"))
        };
        let kind = own.get(1).unwrap_or(-1);
        let v2 = || -> io::Result<_> {
            Ok(V2Layout {
                definition_bytes: size(details.get(5))?,
                repetition_bytes: size(details.get(6))?,
                is_compressed: details.get(7) != Some(0),
            })
        };
        Ok(Self {
            kind,
            uncompressed: size(own.get(2))?,
            compressed: size(own.get(3))?,
            crc: own.get(4).map(|crc| crc as u32),
            values: size(details.get(1)).unwrap_or(0),
            encoding: details.get(if kind == DATA_PAGE_V2 { 4 } else { 2 }).unwrap_or(-1),
            level_encoding: details.get(3).unwrap_or(-1),
            v2: (kind == DATA_PAGE_V2).then(v2).transpose()?,
        })
    }

    /// Whether a data page's definition levels, if it has any, are in the hybrid of runs and bit-packing.
    pub fn has_level_runs(&self, chunk: &ColumnChunkMetaData) -> bool {
        chunk.column_descr().max_def_level() == 0
            || self.v2.is_some()
            || self.level_encoding == Encoding::RLE as i64
    }

    pub fn is_dictionary(&self) -> bool {
        self.kind == DICTIONARY_PAGE
    }

    pub fn is_data(&self) -> bool {
        [DATA_PAGE, DATA_PAGE_V2].contains(&self.kind)
    }

    /// Whether a data page's values are indices into the dictionary.
    pub fn has_indices(&self) -> bool {
        [Encoding::PLAIN_DICTIONARY as i64, Encoding::RLE_DICTIONARY as i64].contains(&self.encoding)
    }

    /// The bytes at the start of the body that no codec applies to.
    pub fn stored_bytes(&self) -> u64 {
        match self.v2 {
            Some(v2) if v2.is_compressed => v2.repetition_bytes + v2.definition_bytes,
            Some(_) => self.compressed,
            None => 0,
        }
    }
}

/// Where a chunk is in its file.
pub(super) fn chunk_range(chunk: &ColumnChunkMetaData) -> Range<u64> {
    let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64;
    start..start.saturating_add(chunk.compressed_size() as u64)
}

/// Walks the headers of a chunk.
pub(super) struct PageHeaders(RangeReader);

impl PageHeaders {
    pub fn new(file: &RangeReader, chunk: &ColumnChunkMetaData) -> Self {
        let Range { start, end } = chunk_range(chunk);
        Self(file.slice(start, end))
    }

    /// Where the next header is in the file.
    pub fn position(&self) -> u64 {
        self.0.position
    }

    /// The next header, and its page's body. Index pages are passed over, as the `parquet` crate does.
    pub fn next(&mut self) -> io::Result<Option<(PageHeader, RangeReader)>> {
        while self.0.position < self.0.end {
            let mut input = BufReader::with_capacity(256, self.0.clone());
            let header = PageHeader::read(&mut input)?;
            let start = input.stream_position()?;
            self.0.position = start + header.compressed;
            if header.kind != INDEX_PAGE {
                return Ok(Some((header, self.0.slice(start, self.0.position))));
            }
        }
        Ok(None)
    }
}
