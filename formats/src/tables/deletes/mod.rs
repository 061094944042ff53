//! The rows of data files that a table has deleted.
//!
//! A deletion `vector` is read with its one data file. Iceberg's delete files may each concern any number of data
//! files, so they are all read when the table is opened, into one `index` that spills. It is asked for a digest of a
//! file's path and a stretch of its rows, or of a row's partition and key.

mod index;
mod vector;

use std::io;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::{ArrowError, DataType};
use serde::{Deserialize, Serialize};
use spilljoin_types::arrays::convert;
use xxhash_rust::xxh3::xxh3_128_with_seed;

#[cfg(feature = "iceberg")]
pub(super) use self::index::IndexBuilder;
pub(super) use self::index::{DeleteIndex, Record};
pub(super) use self::vector::{DeletionVector, VectorPlace};
use super::columns::Declared;

/// The rows that one record of the index stands for, with a bit each.
pub(super) const STRETCH_ROWS: u64 = u64::BITS as u64;

/// Stands for some bytes. It has 128 bits, so that no two of a table's are ever found to be equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Digest(pub u128);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self::default().with(bytes)
    }

    /// That of what this one stands for, and then more bytes.
    pub fn with(self, bytes: &[u8]) -> Self {
        // Zero marks an empty slot of the index.
        Self((xxh3_128_with_seed(bytes, self.0 as u64) ^ self.0.rotate_left(64)) | 1)
    }

    /// That of the stretch of this file that has a row.
    pub fn stretch_of(self, row: u64) -> Self {
        self.with(&(row / STRETCH_ROWS).to_le_bytes())
    }
}

/// The deletes that concern one data file.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct FileDeletes {
    pub vector: Option<DeletionVector>,
    /// A delete by position applies if it is no older than this number, and one by key if it is newer.
    pub sequence: i64,
    /// The file's digest, if the index has positions in it.
    pub positions: Option<Digest>,
    /// The keys by which the index has deletes for it: the number of each, and the digest that its values go on from.
    pub keys: Vec<(usize, Digest)>,
}

/// What all the delete files of a snapshot have.
#[derive(Debug, Default)]
pub(super) struct Deletes {
    pub index: DeleteIndex,
    /// The columns of each key that rows are deleted by. One that is nested has only a single leaf.
    pub keys: Vec<Vec<Declared>>,
}

impl FileDeletes {
    /// Whether only reading the file tells how many of its rows are left.
    pub fn is_indexed(&self) -> bool {
        self.positions.is_some() || !self.keys.is_empty()
    }
}

impl Deletes {
    /// A bit for each row of a stretch that has been deleted since a file was written.
    pub fn positions(&self, stretch: Digest, sequence: i64) -> io::Result<u64> {
        let mut bits = 0;
        self.index
            .visit(stretch, |record| bits |= if record.sequence >= sequence { record.bits } else { 0 })?;
        Ok(bits)
    }

    /// The newest sequence number that the index has for a digest.
    pub fn newest(&self, digest: Digest) -> io::Result<Option<Record>> {
        let mut newest: Option<Record> = None;
        self.index.visit(digest, |record| {
            newest = newest.filter(|own| own.sequence > record.sequence).or(Some(record))
        })?;
        Ok(newest)
    }
}

/// Bytes that are equal where the values of a key are. Two nulls are equal.
pub(super) fn key_bytes(key: &[Declared], columns: &[ArrayRef]) -> Result<Rows, ArrowError> {
    let leaf = |(declared, values): (&Declared, &ArrayRef)| {
        let mut values = convert(values, declared.data_type())?;
        while let DataType::Struct(_) = values.data_type() {
            values = values.as_struct().flatten().1.swap_remove(0);
        }
        Ok(values)
    };
    let leaves = key.iter().zip(columns).map(leaf).collect::<Result<Vec<_>, ArrowError>>()?;
    let fields = leaves.iter().map(|leaf| SortField::new(leaf.data_type().clone()));
    RowConverter::new(fields.collect())?.convert_columns(&leaves)
}
