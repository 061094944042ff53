//! Reads a snapshot's delete files into the index, and tells which of them concern a data file.
//!
//! Beside the deletes, the index has a record under the digest of each data file that has positions or a vector, and
//! under that of each key and partition that has deletes.

use std::path::PathBuf;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::DataType;
use spilljoin_types::Error;
use spilljoin_types::arrays::{byte_views, convert};

use super::manifests::{Content, ManifestEntry, Manifests};
use super::metadata::State;
use crate::tables::access::{Access, damaged};
use crate::tables::columns::Declared;
use crate::tables::deletes::{
    Deletes, DeletionVector, Digest, FileDeletes, IndexBuilder, Record, STRETCH_ROWS, VectorPlace, key_bytes,
};
use crate::tables::shelf::Shelf;
use crate::tables::stored_file::StoredFile;

/// The columns of a file of position deletes.
const POSITION_COLUMNS: [(i32, &str, DataType); 2] =
    [(2147483546, "file_path", DataType::Utf8), (2147483545, "pos", DataType::Int64)];
/// So many delete files are fetched together.
const READ_TOGETHER: usize = 256;

pub(super) struct DeleteFiles {
    pub deletes: Deletes,
    /// How many rows are deleted by position.
    pub positions: u64,
    /// Where the deletion vectors are. The index has the offsets here.
    vectors: Shelf,
}

/// A Parquet file of deletes that has not been read.
struct Unread {
    path: PathBuf,
    size: u64,
    sequence: i64,
    /// For equality deletes: the number of their key, and the digest of that and their partition.
    key: Option<(usize, Digest)>,
}

struct Reader<'a> {
    access: &'a Access,
    index: IndexBuilder<'a>,
    /// The ids of each key's fields, in order.
    key_ids: Vec<Vec<i32>>,
    keys: Vec<Vec<Declared>>,
    unread: Vec<Unread>,
}

fn vector_of(data_file: &str) -> Digest {
    Digest::of(data_file.as_bytes()).with(b"vector")
}

/// Without a partition, the deletes by a key concern all files.
fn scope_of(key: usize, partition: Option<Digest>) -> Digest {
    partition.unwrap_or(Digest::of(b"all")).with(&key.to_le_bytes())
}

impl DeleteFiles {
    pub fn read(manifests: &Manifests, state: &State, access: &Access) -> Result<Self, Error> {
        let index = IndexBuilder::new(access);
        let mut reader = Reader { access, index, key_ids: Vec::new(), keys: Vec::new(), unread: Vec::new() };
        let mut vectors = Shelf::new(access);
        let mut positions = 0u64;
        manifests.visit_delete_files(|file| {
            let (path, sequence) = (state.locate(file.path, access)?, file.sequence);
            if file.content != Content::DeletionVector {
                let is_by_key = file.content == Content::EqualityDeletes;
                let key = is_by_key.then(|| reader.key_of(&file, state)).transpose()?;
                positions = positions.saturating_add(if is_by_key { 0 } else { file.rows });
                reader.unread.push(Unread { path, size: file.size, sequence, key });
                return if reader.unread.len() < READ_TOGETHER { Ok(()) } else { reader.read_files() };
            }
            let (data_file, offset, length) =
                file.vector().ok_or_else(|| damaged(&path, "its manifest does not say where a vector is"))?;
            let place = VectorPlace::File { path: path.into(), offset, length };
            let kept = vectors.push(&DeletionVector { place, rows: file.rows });
            let bits = kept.map_err(|source| access.failed(source))?;
            reader.index.push(Record { digest: vector_of(data_file), bits, sequence })
        })?;
        reader.read_files()?;
        Ok(Self { deletes: Deletes { index: reader.index.finish()?, keys: reader.keys }, positions, vectors })
    }

    pub fn concerning(&self, file: &ManifestEntry, access: &Access) -> Result<FileDeletes, Error> {
        let find = |digest, least_sequence| {
            let newest = self.deletes.newest(digest).map_err(|source| access.failed(source))?;
            Ok(newest.filter(|record| record.sequence >= least_sequence))
        };
        let sequence = file.sequence;
        let vector = find(vector_of(file.path), sequence)?.map(|record| self.vectors.get(record.bits));
        let vector = vector.transpose().map_err(|source| access.failed(source))?;
        // A vector has all the positions that were deleted before it.
        let name = Digest::of(file.path.as_bytes());
        let positions = find(name, sequence)?.filter(|_| vector.is_none()).map(|_| name);
        let mut keys = Vec::new();
        for key in 0..self.deletes.keys.len() {
            for partition in [None].into_iter().chain(file.partition_digest().map(Some)) {
                let scope = scope_of(key, partition);
                keys.extend(find(scope, sequence.saturating_add(1))?.map(|_| (key, scope)));
            }
        }
        Ok(FileDeletes { vector, sequence, positions, keys })
    }
}

impl Reader<'_> {
    fn key_of(&mut self, file: &ManifestEntry, state: &State) -> Result<(usize, Digest), Error> {
        let mut ids = file.equality_ids();
        ids.sort_unstable();
        if ids.is_empty() {
            return Err(damaged(file.path.as_ref(), "its manifest names no column to delete by"));
        }
        let key = self.key_ids.iter().position(|known| *known == ids).unwrap_or(self.keys.len());
        if key == self.keys.len() {
            self.keys
                .push(ids.iter().map(|&id| state.key_column(id, self.access)).collect::<Result<_, _>>()?);
            self.key_ids.push(ids);
        }
        Ok((key, scope_of(key, file.partition_digest())))
    }

    fn read_files(&mut self) -> Result<(), Error> {
        let (unread, access) = (std::mem::take(&mut self.unread), self.access);
        access.visit(unread.iter().map(|file| (file.path.clone(), Some(file.size))), |position, file| {
            let Unread { sequence, key, .. } = unread[position];
            let stored = StoredFile::open(file, access)?;
            match key {
                Some(key) => self.read_keys(&stored, key, sequence),
                None => self.read_positions(&stored, sequence),
            }
        })
    }

    fn read_keys(
        &mut self,
        stored: &StoredFile,
        (key, scope): (usize, Digest),
        sequence: i64,
    ) -> Result<(), Error> {
        let (key, path) = (&self.keys[key], &stored.source.file().path);
        if key.iter().any(|column| column.position_in(&stored.fields).is_none()) {
            return Err(damaged(path, "it lacks a column that it deletes by"));
        }
        self.index.push(Record { digest: scope, bits: 0, sequence })?;
        stored.visit(&stored.map(key.iter().map(|column| (column, None))), self.access, |columns| {
            let rows = key_bytes(key, columns).map_err(|error| damaged(path, error))?;
            rows.iter().try_for_each(|row| {
                self.index.push(Record { digest: scope.with(row.data()), bits: 0, sequence })
            })
        })
    }

    fn read_positions(&mut self, stored: &StoredFile, sequence: i64) -> Result<(), Error> {
        let path = &stored.source.file().path;
        let declared = POSITION_COLUMNS.map(|(id, name, data_type)| Declared {
            id: Some(id),
            stored_names: vec![name.into()],
            ..Declared::leaf(name, data_type)
        });
        stored.visit(&stored.map(declared.iter().map(|column| (column, None))), self.access, |columns| {
            let files = byte_views(&columns[0]).map_err(|error| damaged(path, error))?;
            let rows = convert(&columns[1], &DataType::Int64).map_err(|error| damaged(path, error))?;
            let delete = |(file, row): (_, Option<i64>)| Option::zip(file, u64::try_from(row?).ok());
            let deletes: Option<Vec<(&[u8], u64)>> =
                files.iter().zip(rows.as_primitive::<Int64Type>()).map(delete).collect();
            let deletes = deletes.ok_or_else(|| damaged(path, "a delete lacks its file or its position"))?;
            for same_file in deletes.chunk_by(|a, b| a.0 == b.0) {
                let name = Digest::of(same_file[0].0);
                self.index.push(Record { digest: name, bits: 0, sequence })?;
                for stretch in same_file.chunk_by(|a, b| a.1 / STRETCH_ROWS == b.1 / STRETCH_ROWS) {
                    let bits = stretch.iter().fold(0, |bits, (_, row)| bits | 1 << (row % STRETCH_ROWS));
                    self.index.push(Record { digest: name.stretch_of(stretch[0].1), bits, sequence })?;
                }
            }
            Ok(())
        })
    }
}
