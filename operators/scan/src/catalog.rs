//! What one process finds out about an input's files, for the others and for a later run.

use std::ffi::OsString;
use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Division, Snapshot, SnapshotId};
use spilljoin_storage::{InputFile, ListedFile, ObjectVersion, PartitionFolder};
use spilljoin_types::Error;
use xxhash_rust::xxh3::{Xxh3, xxh3_64_with_seed};

use crate::file::TableFile;

/// One of so many equal parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Portion {
    /// Its number, from 0.
    pub index: usize,
    /// The number of parts.
    pub count: usize,
}

impl Portion {
    /// The whole.
    pub const ALL: Portion = Portion { index: 0, count: 1 };

    /// This part of a range.
    pub fn of(self, range: Range<u64>) -> Range<u64> {
        let length = u128::from(range.end - range.start);
        let edge = |index: usize| range.start + (length * index as u128 / self.count as u128) as u64;
        edge(self.index)..edge(self.index + 1)
    }
}

/// An input's files, laid end to end.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Catalog {
    pub(crate) files: Vec<CatalogEntry>,
    /// The length of all the files, also of any that this catalog leaves out.
    pub length: u64,
    /// The length of the longest piece that cannot be cut.
    pub longest_piece: u64,
    /// A digest of the files' names, sizes, times and sampled bytes, and of where they can be cut. It is
    /// stored with a resumable job, so the way to make it must stay the same.
    pub fingerprint: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CatalogEntry {
    path: AnyPath,
    folders: Vec<PartitionFolder>,
    version: Option<ObjectVersion>,
    /// Present if it stands for a table's snapshot, whose files each process lists for itself.
    snapshot: Option<SnapshotId>,
    /// Where it lies among the files.
    pub extent: Range<u64>,
    pub content_digest: u64,
}

/// A path that can be sent even if it is not text.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
enum AnyPath {
    Text(String),
    Bytes(OsString),
}

impl CatalogEntry {
    pub fn listed(&self) -> ListedFile {
        let path: PathBuf = match &self.path {
            AnyPath::Text(text) => text.into(),
            AnyPath::Bytes(bytes) => bytes.into(),
        };
        ListedFile { path, folders: self.folders.clone(), version: self.version.clone() }
    }
}

/// A digest of a file's size, and of its ETag or else of samples of its bytes.
pub(crate) fn content_digest(file: &InputFile) -> Result<u64, Error> {
    let evidence = match file.object_version().filter(|version| !version.tag.is_empty()) {
        Some(version) => version.tag.clone().into_bytes(),
        None => file.sample()?,
    };
    Ok(xxh3_64_with_seed(&evidence, file.size.unwrap_or(0)))
}

impl Catalog {
    pub(crate) fn new(files: &[TableFile]) -> Result<Self, Error> {
        let mut catalog = Self::default();
        let mut digest = Xxh3::new();
        for file in files {
            let (lengths, snapshot) = (file.piece_lengths(), file.source.snapshot());
            let entry = CatalogEntry {
                path: file
                    .file()
                    .path
                    .clone()
                    .into_os_string()
                    .into_string()
                    .map_or_else(AnyPath::Bytes, AnyPath::Text),
                folders: file.folders.clone(),
                version: file.file().object_version().cloned(),
                extent: file.start..file.start + lengths.iter().sum::<u64>(),
                snapshot: snapshot.map(Snapshot::id),
                content_digest: snapshot
                    .map_or_else(|| content_digest(file.file()), |own| Ok(own.digest()))?,
            };
            if !matches!(file.source.division(), Division::Bytes) {
                catalog.longest_piece = lengths.iter().copied().fold(catalog.longest_piece, u64::max);
            }
            add_to_fingerprint(&mut digest, file, &lengths, entry.content_digest);
            catalog.length = entry.extent.end;
            catalog.files.push(entry);
        }
        Ok(Self { fingerprint: digest.digest(), ..catalog })
    }

    /// The table's path and its state, if the input is a Delta or Iceberg table.
    pub fn snapshot(&self) -> Option<(PathBuf, SnapshotId)> {
        self.files.first().and_then(|file| Some((file.listed().path, file.snapshot?)))
    }

    /// With only the files that touch one of these ranges. Even an empty range touches one, so that every
    /// process checks that it sees the same input.
    pub fn touching(&self, ranges: &[Range<u64>]) -> Self {
        let touches = |file: &&CatalogEntry| {
            ranges.iter().any(|range| file.extent.start <= range.end && range.start < file.extent.end)
                || file.snapshot.is_some()
        };
        Self { files: self.files.iter().filter(touches).cloned().collect(), ..*self }
    }
}

/// The folders above a file are left out, so that the same input may be named in another way.
fn add_to_fingerprint(digest: &mut Xxh3, file: &TableFile, lengths: &[u64], content_digest: u64) {
    let mut add = |bytes: &[u8]| {
        digest.update(&(bytes.len() as u64).to_le_bytes());
        digest.update(bytes);
    };
    // One state of a table may be named by its folder, or by any later file of its metadata.
    let name = file.file().path.file_name().filter(|_| file.source.snapshot().is_none());
    add(name.unwrap_or_default().as_encoded_bytes());
    for PartitionFolder { name, value } in &file.folders {
        add(name.as_bytes());
        add(value.as_deref().unwrap_or_default().as_bytes());
    }
    let modified = file.file().modified().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    add(&modified.unwrap_or_default().as_nanos().to_le_bytes());
    for number in lengths.iter().chain([&content_digest]) {
        add(&number.to_le_bytes());
    }
}
