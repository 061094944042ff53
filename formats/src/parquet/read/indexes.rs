//! What a file may keep beside a column chunk: a Bloom filter of its values, and the statistics of each page.
//!
//! Each is read at its first use. One that is large, damaged or on a server tells nothing.

use std::ops::Range;
use std::sync::OnceLock;

use arrow_schema::DataType;
use parquet::basic::Type as Physical;
use parquet::bloom_filter::Sbbf;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::column_index::ColumnIndexMetaData as ColumnIndex;
use parquet::file::page_index::index_reader::decode_column_index;
use parquet::file::statistics::Statistics;
use spilljoin_storage::RangeReader;
use spilljoin_types::bounds::ValueFilter;
use spilljoin_types::schema::is_string;

use super::source::SourceFile;
use crate::failure::in_decoder;

/// A filter is let go of before any page is read. An index is held beside the pages.
const MOST_FILTER_BYTES: u64 = (1 << 20) + 64;
const MOST_INDEX_BYTES: u64 = 16 << 10;

/// Some bytes of a file, and what they decode to.
struct Stored<T> {
    file: RangeReader,
    bytes: Range<u64>,
    decoded: OnceLock<Option<T>>,
}

impl<T> Stored<T> {
    fn new(file: &SourceFile, start: Option<i64>, length: Option<i32>, most: u64) -> Option<Self> {
        let (start, length) = (u64::try_from(start?).ok()?, u64::try_from(length?).ok()?);
        // A request to a server takes longer than the reading that it might spare.
        let is_cheap = length <= most && !file.is_remote;
        is_cheap.then(|| Self {
            file: file.range.clone(),
            bytes: start..start + length,
            decoded: OnceLock::new(),
        })
    }

    fn get(&self, decode: impl FnOnce(&[u8]) -> parquet::errors::Result<T>) -> Option<&T> {
        let read = || {
            let mut bytes = vec![0; (self.bytes.end - self.bytes.start) as usize];
            self.file.read_at(&mut bytes, self.bytes.start).ok()?;
            in_decoder(|| decode(&bytes)).ok()
        };
        self.decoded.get_or_init(read).as_ref()
    }
}

pub(super) struct StoredFilter {
    stored: Stored<Sbbf>,
    physical: Physical,
}

impl StoredFilter {
    /// That of a chunk of strings or plain integers. Writers differ in how they hash other types.
    pub fn of(file: &SourceFile, chunk: &ColumnChunkMetaData, data_type: &DataType) -> Option<Self> {
        let stored =
            Stored::new(file, chunk.bloom_filter_offset(), chunk.bloom_filter_length(), MOST_FILTER_BYTES)?;
        let is_plain = matches!(data_type, DataType::Int32 | DataType::Int64) || is_string(data_type);
        is_plain.then(|| Self { stored, physical: chunk.column_type() })
    }

    fn may_have(&self, bytes: &[u8]) -> bool {
        let filter = self.stored.get(Sbbf::from_bytes).filter(|filter| filter.num_blocks() > 0);
        filter.is_none_or(|filter| filter.check(bytes))
    }
}

impl ValueFilter for StoredFilter {
    fn may_have_integer(&self, integer: i64) -> bool {
        match self.physical {
            Physical::INT32 => {
                i32::try_from(integer).is_ok_and(|integer| self.may_have(&integer.to_le_bytes()))
            }
            Physical::INT64 => self.may_have(&integer.to_le_bytes()),
            _ => true,
        }
    }

    fn may_have_text(&self, text: &str) -> bool {
        self.physical != Physical::BYTE_ARRAY || self.may_have(text.as_bytes())
    }
}

impl std::fmt::Debug for StoredFilter {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("StoredFilter").finish_non_exhaustive()
    }
}

pub(super) struct PageIndex {
    stored: Stored<ColumnIndex>,
    physical: Physical,
}

impl PageIndex {
    pub fn of(file: &SourceFile, chunk: &ColumnChunkMetaData) -> Option<Self> {
        let stored =
            Stored::new(file, chunk.column_index_offset(), chunk.column_index_length(), MOST_INDEX_BYTES)?;
        Some(Self { stored, physical: chunk.column_type() })
    }

    /// Those of the data page with this number, if it has integers or strings.
    pub fn statistics(&self, page: usize) -> Option<Statistics> {
        let index = self.stored.get(|bytes| decode_column_index(bytes, self.physical))?;
        let index = Some(index).filter(|index| (page as u64) < index.num_pages())?;
        let nulls = index.null_counts().and_then(|counts| u64::try_from(*counts.get(page)?).ok());
        Some(match index {
            ColumnIndex::INT32(own) => Statistics::int32(
                own.min_value(page).copied(),
                own.max_value(page).copied(),
                None,
                nulls,
                false,
            ),
            ColumnIndex::INT64(own) => Statistics::int64(
                own.min_value(page).copied(),
                own.max_value(page).copied(),
                None,
                nulls,
                false,
            ),
            ColumnIndex::BYTE_ARRAY(own) => {
                let [least, most] =
                    [own.min_value(page), own.max_value(page)].map(|bound| bound.map(Into::into));
                Statistics::byte_array(least, most, None, nulls, false)
            }
            _ => return None,
        })
    }
}
