//! One snapshot's list of data files. The entries are in a scratch file, so only a few numbers for each are in memory.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use spilljoin_storage::InputFile;
use spilljoin_types::{Error, InputError, MAX_COLUMNS};

use super::access::Access;
use super::columns::Declared;
use super::data_file::{DataFile, Layout};
use super::deletes::{Deletes, Digest};
use super::entry::Entry;
use super::shelf::Shelf;
use crate::format::{
    BatchReader, Division, FileDescription, FileSource, Format, ReadRequest, Snapshot, SnapshotId,
};

/// A longer data file is cut into pieces, so that several nodes or slices can share it.
const PIECE_BYTES: u64 = 32 << 20;
/// No file has more pieces, whatever size it is said to have.
const MOST_PIECES: u64 = 4096;

/// What one piece takes here, and in the queues of its scans.
const BYTES_PER_PIECE: usize = 128;
/// Rows are taken to be so many times as large as their files, if no file can be asked.
const USUAL_EXPANSION: f64 = 2.0;
/// What reading is taken to need then.
const USUAL_READING_BYTES: u64 = 4 << 20;

/// Which snapshot is to be read. With neither, it is the newest.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    /// By the user.
    pub asked: Option<i64>,
    /// See [`OpenOptions::pinned`](crate::OpenOptions::pinned).
    pub pinned: Option<SnapshotId>,
}

/// What a table format has read of one snapshot.
pub(super) struct Contents {
    pub id: SnapshotId,
    /// For `describe`, as names and values.
    pub detected: Vec<(&'static str, String)>,
    pub columns: Vec<Declared>,
    pub files: Files,
    pub deletes: Deletes,
}

/// A snapshot's data files.
pub(super) struct Files {
    entries: Shelf,
    pieces: Vec<Piece>,
    /// It does not depend on the order of the files.
    digest: u64,
    size: u64,
    rows: Option<u64>,
    has_exact_rows: bool,
    /// The memory of the largest deletion vector.
    vector_bytes: u64,
}

struct Piece {
    /// Its file's place in the table's order.
    rank: (i64, u64),
    /// Where that file's entry is.
    offset: u64,
    index: u16,
    count: u16,
    length: u64,
}

impl Files {
    pub fn new(access: &Access) -> Self {
        Self {
            entries: Shelf::new(access),
            pieces: Vec::new(),
            digest: 0,
            size: 0,
            rows: Some(0),
            has_exact_rows: true,
            vector_bytes: 0,
        }
    }

    /// Adds a data file. `name` is the digest of its path as the metadata has it. Files are read by rising `age`.
    pub fn add(&mut self, entry: &Entry, name: Digest, age: i64, access: &Access) -> Result<(), Error> {
        let offset = self.entries.push(entry).map_err(|source| access.failed(source))?;
        let size = entry.size.min(PIECE_BYTES * MOST_PIECES);
        let count = size.div_ceil(PIECE_BYTES).max(1);
        self.pieces.extend((0..count).map(|index| Piece {
            rank: (age, name.0 as u64),
            offset,
            index: index as u16,
            count: count as u16,
            length: size * (index + 1) / count - size * index / count,
        }));
        access.check_room(self.pieces.capacity() * size_of::<Piece>(), "files")?;

        self.digest = self.digest.wrapping_add(name.with(&entry.size.to_le_bytes()).0 as u64);
        self.size = self.size.saturating_add(entry.size);
        self.rows = self.rows.zip(entry.live_rows()).map(|(all, own)| all.saturating_add(own));
        self.has_exact_rows &= !entry.deletes.is_indexed();
        self.vector_bytes =
            entry.deletes.vector.iter().map(|own| own.bytes()).fold(self.vector_bytes, u64::max);
        Ok(())
    }

    /// Takes about so many rows off the estimate.
    pub fn discount(&mut self, deleted_rows: u64) {
        if !self.has_exact_rows {
            self.rows = self.rows.map(|rows| rows.saturating_sub(deleted_rows).max(rows.min(1)));
        }
    }
}

impl Contents {
    pub fn describe(self, format: Format, access: Access) -> Result<FileDescription, Error> {
        let Self { id, mut detected, columns, mut files, deletes } = self;
        let mut file = InputFile::without_bytes(access.table.clone(), access.storage());
        if columns.len() > MAX_COLUMNS {
            return Err(InputError::TooManyColumns(MAX_COLUMNS).at(file.location()));
        }
        file.size = Some(files.size);
        files.pieces.sort_unstable_by_key(|piece| (piece.rank, piece.offset, piece.index));
        files.pieces.shrink_to_fit();
        detected.splice(0..0, id.number.map(|number| ("snapshot", number.to_string())));
        let fields = columns.iter().map(|column| column.field.clone()).collect();
        let mut source = SnapshotSource {
            id,
            detected,
            file,
            lengths: files.pieces.iter().map(|piece| piece.length).collect(),
            files,
            layout: Arc::new(Layout { columns, deletes, access }),
            typical: None,
        };
        // A file that cannot be read is for a scan to report, if it needs that file at all.
        let largest = source.files.pieces.iter().max_by_key(|piece| piece.length * u64::from(piece.count));
        let opened = largest
            .and_then(|piece| source.data_file(piece).ok())
            .and_then(|file| Some((file.decoded_sizes().ok()?, file)));
        let sizes;
        (sizes, source.typical) = opened.unzip();
        let (expansion, field_weights) = sizes.unwrap_or((USUAL_EXPANSION, Vec::new()));
        let bytes = Some((source.lengths.iter().sum::<u64>() as f64 * expansion) as u64);
        Ok(FileDescription { format, fields, bytes, field_weights, source: Arc::new(source) })
    }
}

struct SnapshotSource {
    id: SnapshotId,
    detected: Vec<(&'static str, String)>,
    /// Only names the table.
    file: InputFile,
    files: Files,
    /// One for each piece.
    lengths: Vec<u64>,
    layout: Arc<Layout>,
    /// The largest data file, which stands for all where only a footer can tell.
    typical: Option<DataFile>,
}

impl fmt::Debug for SnapshotSource {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("SnapshotSource").field("id", &self.id).finish_non_exhaustive()
    }
}

impl SnapshotSource {
    fn entry(&self, piece: &Piece) -> Result<Entry, Error> {
        self.files.entries.get(piece.offset).map_err(|source| self.file.unreadable(source))
    }

    fn data_file(&self, piece: &Piece) -> Result<DataFile, Error> {
        DataFile::new(
            &self.layout,
            self.entry(piece)?,
            (piece.index.into(), piece.count.into()),
            piece.length,
        )
    }
}

impl FileSource for SnapshotSource {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn can_be_opened_again(&self) -> bool {
        true
    }

    fn division(&self) -> Division<'_> {
        Division::RowGroups(&self.lengths)
    }

    fn snapshot(&self) -> Option<&dyn Snapshot> {
        Some(self)
    }

    fn rows(&self) -> Option<u64> {
        self.files.rows.filter(|_| self.files.has_exact_rows)
    }

    fn reading_bytes(&self, fields: &[usize]) -> Result<u64, Error> {
        self.reading_bytes_under(fields, self.layout.access.memory_cap)
    }

    /// A file that needs more borrows that from the join.
    fn reading_bytes_under(&self, fields: &[usize], memory_cap: u64) -> Result<u64, Error> {
        let typical =
            self.typical.as_ref().and_then(|file| file.reading_bytes_under(fields, memory_cap).ok());
        Ok(typical.unwrap_or(USUAL_READING_BYTES) + self.files.vector_bytes)
    }

    fn open(&self, _: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        Err(InputError::Bug("a snapshot is read by its pieces".into()).at(self.file.location()))
    }

    fn detected(&self) -> Vec<(&'static str, String)> {
        self.detected.clone()
    }
}

impl Snapshot for SnapshotSource {
    fn id(&self) -> SnapshotId {
        self.id
    }

    fn digest(&self) -> u64 {
        let SnapshotId { number, schema } = self.id;
        let numbers = [number.unwrap_or(-1), schema.unwrap_or(-1).into(), self.files.digest.cast_signed()];
        Digest::of(numbers.map(i64::to_le_bytes).as_flattened()).0 as u64
    }

    fn estimated_rows(&self) -> Option<u64> {
        self.files.rows
    }

    fn paths(&self) -> Box<dyn Iterator<Item = PathBuf> + '_> {
        let firsts = self.files.pieces.iter().filter(|piece| piece.index == 0);
        Box::new(firsts.filter_map(|piece| Some(self.entry(piece).ok()?.path.into())))
    }

    fn piece(&self, number: usize) -> Result<Arc<dyn FileSource>, Error> {
        Ok(Arc::new(self.data_file(&self.files.pieces[number])?))
    }

    fn held_bytes(&self) -> u64 {
        [
            (self.lengths.len() * BYTES_PER_PIECE) as u64,
            self.files.entries.held_bytes(),
            self.layout.deletes.index.held_bytes(),
            self.typical.as_ref().map_or(0, DataFile::cached_bytes),
        ]
        .iter()
        .sum()
    }

    fn scratch_bytes(&self) -> u64 {
        self.files.entries.stored_bytes() + self.layout.deletes.index.stored_bytes()
    }
}
