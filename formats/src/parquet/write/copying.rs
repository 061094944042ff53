//! Copies an input's column chunks into the output, where all rows of a row group come out once and in their order.
//!
//! That is known only at the row group's end. Until then those columns' rows are just counted. If a row is missing or
//! out of place, the earlier ones are decoded again, and encoded like any others. The scan has decoded every value, so
//! a copy has passed the same checks as they.

use std::sync::Arc;

use parquet::basic::{Compression as Codec, Encoding};
use spilljoin_types::cells::Stored;

use super::leaf::LeafWriter;
use crate::parquet::read::{StoredChunk, StoredPages};

/// A smaller row group is not worth being one of the output's.
const LEAST_ROWS: usize = 32 << 10;
/// After a row group that could not be copied, up to so many are not tried.
const LONGEST_REST: u32 = 32;
const MOST_PLAIN_RATIO: i64 = 3;

/// The chunks that the row group at hand may be a copy of.
#[derive(Default)]
pub(super) struct Copying {
    /// In the order of their columns.
    chunks: Vec<CopiedChunk>,
    groups_to_skip: u32,
    next_rest: u32,
}

pub(super) struct CopiedChunk {
    /// The output's column.
    pub column: usize,
    pub chunk: Arc<StoredChunk>,
    pub pages: StoredPages,
}

fn chunk_of(place: &Stored) -> Option<Arc<StoredChunk>> {
    Arc::clone(&place.chunk).downcast().ok()
}

/// Whether a row group could start with a chunk at this place, in an output with this codec.
fn could_start(place: &Stored, codec: Codec) -> Option<Arc<StoredChunk>> {
    let has_codec = |chunk: &StoredChunk| {
        std::mem::discriminant(&chunk.metadata.compression()) == std::mem::discriminant(&codec)
    };
    let suits =
        |chunk: &Arc<StoredChunk>| (LEAST_ROWS..=super::MAX_ROWS).contains(&chunk.rows) && has_codec(chunk);
    chunk_of(place).filter(|chunk| place.first_row == 0 && suits(chunk))
}

/// Plain values that compress very well repeat, and would take far less room with a dictionary or as deltas.
fn is_compact(chunk: &StoredChunk) -> bool {
    let metadata = &chunk.metadata;
    let has_dictionary =
        metadata.encodings().any(|own| matches!(own, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY));
    has_dictionary
        || metadata.compressed_size().saturating_mul(MOST_PLAIN_RATIO) >= metadata.uncompressed_size()
}

impl Copying {
    pub fn is_on(&self) -> bool {
        !self.chunks.is_empty()
    }

    pub fn chunk_for(&self, column: usize) -> Option<&CopiedChunk> {
        Some(&self.chunks[self.chunks.binary_search_by_key(&column, |copied| copied.column).ok()?])
    }

    /// Whether so many rows are all of the chunks'.
    pub fn is_complete(&self, rows: usize) -> bool {
        self.chunks.first().is_some_and(|copied| copied.chunk.rows == rows)
    }

    /// The memory that ending the row group takes, by a copy or by decoding.
    pub fn size(&self) -> usize {
        size_of_all(&self.chunks)
    }

    /// Whether it is copying the chunk of a place, or might start to.
    pub fn wants(&self, place: &Stored, codec: Codec) -> bool {
        self.chunks.iter().any(|copied| copied.is_at(place)) || could_start(place, codec).is_some()
    }

    /// Whether some rows are the next of every chunk, after so many.
    pub fn goes_on_with(&self, stored: &[(usize, Stored)], rows: usize) -> bool {
        let is_next = |(column, place): &&(usize, Stored)| {
            place.first_row == rows && self.chunk_for(*column).is_some_and(|copied| copied.is_at(place))
        };
        stored.iter().filter(is_next).count() == self.chunks.len()
    }

    /// The chunks that a new row group could copy, within a limit on memory. `leaf` gives the writer of a column.
    pub fn candidates<'a>(
        &mut self,
        stored: &[(usize, Stored)],
        leaf: impl Fn(usize) -> &'a LeafWriter,
        (codec, limit): (Codec, usize),
    ) -> Vec<CopiedChunk> {
        let starts = stored.iter().filter_map(|(column, place)| Some((*column, could_start(place, codec)?)));
        let starts: Vec<_> = starts
            .filter(|(column, chunk)| leaf(*column).could_have_written(chunk) && is_compact(chunk))
            .collect();
        if starts.is_empty() || self.groups_to_skip > 0 {
            self.groups_to_skip -= u32::from(!starts.is_empty());
            return Vec::new();
        }
        let copied = |(column, chunk): (usize, Arc<StoredChunk>)| {
            Some(CopiedChunk { column, pages: chunk.plain_pages()?, chunk })
        };
        let mut chunks: Vec<_> = starts.into_iter().filter_map(copied).collect();
        chunks.sort_by_key(|copied| copied.column);
        if size_of_all(&chunks) < limit { chunks } else { Vec::new() }
    }

    pub fn start(&mut self, chunks: Vec<CopiedChunk>) {
        self.chunks = chunks;
    }

    /// Ends a row group that was copied.
    pub fn finish(&mut self) {
        if self.is_on() {
            *self = Self::default();
        }
    }

    /// Gives the chunks up, and tries fewer row groups for a while.
    pub fn give_up(&mut self) -> Vec<CopiedChunk> {
        if self.is_on() {
            self.groups_to_skip = self.next_rest;
            self.next_rest = (2 * self.next_rest + 1).min(LONGEST_REST);
        }
        std::mem::take(&mut self.chunks)
    }
}

impl CopiedChunk {
    fn is_at(&self, place: &Stored) -> bool {
        std::ptr::addr_eq(Arc::as_ptr(&self.chunk), Arc::as_ptr(&place.chunk))
    }
}

fn size_of_all(chunks: &[CopiedChunk]) -> usize {
    let metadata = || chunks.iter().map(|copied| &copied.chunk.metadata);
    let largest = metadata().map(|chunk| chunk.uncompressed_size() as usize).max().unwrap_or(0);
    metadata().map(|chunk| chunk.compressed_size() as usize).fold(largest, usize::saturating_add)
}
