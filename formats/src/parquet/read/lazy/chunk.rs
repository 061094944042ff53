//! A flat column's chunk in its file. It is read page by page, or copied whole into an output.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::file::metadata::ColumnChunkMetaData;
use spilljoin_storage::RangeReader;
use spilljoin_types::{Error, InputError, Location};

use super::column::FlatColumn;
use super::plain::ValueType;
use crate::failure::{Diagnose, in_own_code};
use crate::format::Positions;
use crate::parquet::read::group::Projection;
use crate::parquet::read::headers::{PageHeaders, chunk_range};
use crate::parquet::read::indexes::PageIndex;
use crate::parquet::read::pages::miscounted;
use crate::parquet::read::trust::Trust;

/// The most rows that are decoded again at once.
const DECODED_ROWS: usize = 1024;

pub(in crate::parquet) struct StoredChunk {
    pub(super) file: RangeReader,
    location: Location,
    pub metadata: ColumnChunkMetaData,
    pub(super) value_type: ValueType,
    pub rows: usize,
    pub(super) index: Option<PageIndex>,
    /// Whether its statistics can be believed, and reading it again takes no request to a server.
    pub(super) may_be_copied: bool,
}

/// How a chunk's bytes are divided.
#[derive(Clone, Copy)]
pub(in crate::parquet) struct StoredPages {
    /// Those of its dictionary, which come first.
    pub dictionary_bytes: u64,
}

impl StoredChunk {
    /// Nothing, unless the field is one leaf of a type that can be decoded here.
    pub(super) fn new(projection: Projection, field: usize, leaf: usize) -> Option<Self> {
        let metadata = projection.group.column(leaf);
        let column = metadata.column_descr();
        let is_flat = column.path().parts().len() == 1 && column.max_rep_level() == 0;
        let is_as_stored = projection.columns.leaves[leaf].rebase.is_none();
        let value_type = ValueType::of(column, projection.columns.hints[field].data_type());
        let is_trusted = Trust::of(projection.file, leaf) == Trust::Everything;
        Some(Self {
            value_type: value_type.filter(|_| is_flat && is_as_stored)?,
            file: projection.file.range.clone(),
            location: projection.file.location.clone(),
            metadata: metadata.clone(),
            rows: projection.group.num_rows() as usize,
            index: PageIndex::of(projection.file, metadata).filter(|_| is_trusted),
            may_be_copied: is_trusted && !projection.file.is_remote,
        })
    }

    /// The type that its values are read as, without any change to them.
    pub fn data_type(&self) -> &DataType {
        self.value_type.data_type()
    }

    /// Nothing, unless all of its pages have values and are of the first version, which every reader knows.
    pub fn plain_pages(&self) -> Option<StoredPages> {
        let mut headers = PageHeaders::new(&self.file, &self.metadata);
        let (start, mut dictionary_bytes) = (headers.position(), 0);
        let mut end = start;
        while let Some((header, body)) = headers.next().ok()? {
            if header.v2.is_some() || header.values == 0 {
                return None;
            }
            end = body.end;
            dictionary_bytes += if header.is_dictionary() { end - start } else { 0 };
        }
        (end == chunk_range(&self.metadata).end).then_some(StoredPages { dictionary_bytes })
    }

    /// Puts its bytes in place of some others.
    pub fn read_bytes(&self, bytes: &mut Vec<u8>) -> Result<(), Error> {
        let range = chunk_range(&self.metadata);
        bytes.clear();
        bytes.reserve_exact((range.end - range.start) as usize);
        bytes.resize((range.end - range.start) as usize, 0);
        self.file.read_at(bytes, range.start).map_err(|error| error.diagnose().at(self.location.clone()))
    }

    /// Decodes its first rows again, some at a time.
    pub fn decode(
        self: &Arc<Self>,
        mut rows: usize,
        mut visit: impl FnMut(ArrayRef) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut column = FlatColumn::new(Arc::clone(self));
        while rows > 0 {
            let next = || -> Result<_, InputError> {
                let count = column.rows_in_page()?.min(rows).min(DECODED_ROWS);
                Ok(column.take(count).ok_or_else(miscounted)?.values(&Positions::Range(0..count))?.0)
            };
            let values = in_own_code(next).map_err(|cause| cause.at(self.location.clone()))?;
            rows -= values.len();
            visit(values)?;
        }
        Ok(())
    }
}
