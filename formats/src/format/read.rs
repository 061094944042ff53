//! What a format gives a scan: the description of a file, and readers of its parts.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_array::ArrayRef;
use arrow_schema::Field;
use spilljoin_storage::{InputFile, StorageOptions};
use spilljoin_types::batch::Records;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::schema::{FieldCatalog, Table, TypeCandidates};
use spilljoin_types::{Error, Inference, KeyCandidates, Location};

use super::{FileCompression, Format, LazyColumns, Positions, ReadOptions, Snapshot, SnapshotId};

/// How far before a range of an object the start of a record is sought at first.
pub(crate) const SHORT_LOOKBACK: u64 = 512 << 10;

/// The end of an object, where most footers fit, or all of a small one.
pub(crate) fn footer_range(file: &InputFile) -> Range<u64> {
    const USUAL_FOOTER_BYTES: u64 = 64 << 10;
    let size = file.size.unwrap_or(0);
    if size <= 2 * USUAL_FOOTER_BYTES { 0..size } else { size - USUAL_FOOTER_BYTES..size }
}

/// Whether a reader has rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Poll {
    /// It has.
    Ready,
    /// A pipe has none just now.
    Pending,
    /// It will have no more.
    Done,
    /// It goes on once it has been allowed more memory.
    Needs(Allowance),
}

/// The memory that one worker's reading may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allowance {
    /// The longest row.
    pub row: u64,
    /// For pages or batches.
    pub pages: u64,
}

/// What describing a file depends on.
#[derive(Clone, Copy, Debug)]
pub struct OpenOptions<'a> {
    /// What the user said about it.
    pub read: &'a ReadOptions,
    /// How to get at its bytes.
    pub storage: StorageOptions<'a>,
    /// Its key columns, which help to find the header.
    pub keys: &'a [KeyCandidates],
    /// Whether the job scans it more than once.
    pub is_read_twice: bool,
    /// How text columns get types, if they do.
    pub inference: Option<Inference>,
    /// Whether its columns and their types may be guessed from its first rows. The job must be able to start over.
    pub guesses_types: bool,
    /// Whether all of a text file's rows decide how it quotes, and not only the first.
    pub checks_quoting: bool,
    /// Whether a run of lines that look like rows may be taken for rows in a local file too, as it is on a server.
    pub trusts_rows: bool,
    /// Whether the `name=value` folders before a glob's first wildcard are no columns.
    pub skips_spelled_partitions: bool,
    /// The snapshot to read of a table, if the user has named none and the table still has it.
    pub pinned: Option<SnapshotId>,
    /// The threads that may read it through to learn its types.
    pub threads: usize,
    /// The longest row that they may hold.
    pub row_limit: usize,
    /// The process's memory cap, of which nothing has been granted yet.
    pub memory_cap: u64,
}

/// A file whose format has not looked at it yet.
#[derive(Debug)]
pub struct RawFile {
    /// Its bytes.
    pub file: InputFile,
    /// How they are compressed.
    pub compression: FileCompression,
    /// The first of them, decompressed.
    pub start: Vec<u8>,
}

/// What a file is.
#[derive(Debug)]
pub struct FileDescription {
    /// Its format, which its content may have refined, as from CSV to TSV.
    pub format: Format,
    /// Its columns. A file whose records name their own fields has none.
    pub fields: Vec<Field>,
    /// About how many bytes its rows take, unless it is a pipe.
    pub bytes: Option<u64>,
    /// The fields' shares of those bytes, in any unit. Empty if they are unknown.
    pub field_weights: Vec<u64>,
    /// The way to its rows.
    pub source: Arc<dyn FileSource>,
}

/// How a file can be cut into parts that are read apart.
#[derive(Clone, Copy, Debug)]
pub enum Division<'a> {
    /// It cannot.
    Whole,
    /// At any byte.
    Bytes,
    /// Into row groups, which take so many bytes each once they are decoded.
    RowGroups(&'a [u64]),
}

/// One such part.
#[derive(Clone, Debug)]
pub enum FilePart {
    /// All of the file.
    Whole,
    /// The records that end in this range.
    Bytes(Range<u64>),
    /// The row group with this number.
    RowGroup(usize),
}

/// What to read of a file.
pub struct ReadRequest<'a> {
    /// Which rows.
    pub part: &'a FilePart,
    /// Which of the file's fields, in order. Where records name their own fields, these are columns of `table`.
    pub fields: &'a [usize],

    /// The columns of the whole input.
    pub table: &'a Table,
    /// What was guessed of each of those, if records name their own fields. The reader fails where that does not hold.
    pub guessed: Option<&'a [TypeCandidates]>,
    /// The memory that the reader has for pages. If it needs more, it fails with `NeedsMemory`.
    pub page_bytes: u64,
    /// The longest row that the job takes.
    pub row_limit: usize,
    /// Counts the bytes read, in the measure of the file's [`Division`].
    pub progress: Arc<AtomicU64>,
}

/// A file that has been described.
pub trait FileSource: Debug + Send + Sync {
    /// Its bytes.
    fn file(&self) -> &InputFile;

    /// Whether another attempt at the job could read it too.
    fn can_be_opened_again(&self) -> bool {
        self.file().is_stored()
    }

    /// How it can be cut.
    fn division(&self) -> Division<'_> {
        Division::Whole
    }

    /// The snapshot, if it stands for one.
    fn snapshot(&self) -> Option<&dyn Snapshot> {
        None
    }

    /// For a piece of a snapshot: reads its footer, and gives the row groups that are read in place of the whole.
    fn row_groups(&self) -> Option<Result<Range<usize>, Error>> {
        None
    }

    /// Its rows, if it tells them without being read.
    fn rows(&self) -> Option<u64> {
        None
    }

    /// The memory that one worker needs to read some of its fields.
    fn reading_bytes(&self, fields: &[usize]) -> Result<u64, Error>;

    /// The same under any cap on the process, for a format whose method of reading depends on that.
    fn reading_bytes_under(&self, fields: &[usize], _memory_cap: u64) -> Result<u64, Error> {
        self.reading_bytes(fields)
    }

    /// The rows of a part, if it tells them without being read.
    fn rows_of(&self, _: &FilePart) -> Option<u64> {
        None
    }

    /// What statistics tell of a field's values in a part. They have the field's type.
    fn bounds(&self, _: &FilePart, _field: usize) -> Option<ColumnBounds> {
        None
    }

    /// The bytes that are worth fetching from a server before some fields of a part are read. A reader that goes
    /// through them in order needs only its first, and then fetches ahead by itself.
    fn ranges_to_read(&self, part: &FilePart, _fields: &[usize]) -> Vec<Range<u64>> {
        const FIRST_BYTES: u64 = 2 << 20;
        let Range { start, end } =
            if let FilePart::Bytes(range) = part { range.clone() } else { 0..u64::MAX };
        std::iter::once(start.saturating_sub(SHORT_LOOKBACK)..end.min(start + FIRST_BYTES)).collect()
    }

    /// The bytes that it must read again before it can tell those, if any.
    fn missing_footer(&self) -> Option<Range<u64>> {
        None
    }

    /// Starts to read a part.
    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error>;

    /// How it is written, as names and values, whether those were detected or given.
    fn detected(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// Shows the first records of a pipe of text, with their delimiter. A reader would use them up.
    fn show_head(&self, _show: &mut dyn FnMut(Records, u8)) {}

    /// The bytes of metadata that it holds and could read again.
    fn cached_bytes(&self) -> u64 {
        0
    }

    /// Those of them that [`reading_bytes`](Self::reading_bytes) counts too.
    fn footer_bytes(&self) -> u64 {
        0
    }

    /// Lets go of all of them.
    fn drop_cache(&self) {}

    /// What its user should be told about it, as clauses.
    fn notes(&self) -> Vec<String> {
        self.file().notes()
    }
}

/// Some rows of a file, in the file's own terms.
pub enum FileBatch<'a> {
    /// Text, with all of its fields.
    Text {
        /// The rows.
        records: Records<'a>,
        /// The byte between their fields.
        delimiter: u8,
    },
    /// Arrow arrays.
    Columns {
        /// The length of each.
        rows: usize,
        /// One for each field that was asked for.
        arrays: &'a [ArrayRef],
    },
    /// Columns that are decoded as far as they are asked for.
    Lazy(&'a dyn LazyColumns),
}

impl FileBatch<'_> {
    /// Its rows, and the most of them whose values may be held at once.
    pub(crate) fn size(&self) -> (usize, usize) {
        match self {
            FileBatch::Text { records, .. } => (records.rows(), records.rows()),
            FileBatch::Columns { rows, .. } => (*rows, *rows),
            FileBatch::Lazy(fields) => (fields.rows(), fields.most_rows()),
        }
    }

    /// All its rows, as many at a time as may be held.
    pub(crate) fn stretches(&self) -> impl Iterator<Item = Positions> + use<> {
        let (rows, most) = self.size();
        (0..rows).step_by(most.max(1)).map(move |start| Positions::Range(0..rows).part(start, most))
    }
}

/// One worker's reading of a part of a file.
pub trait BatchReader: Send {
    /// A reader for another worker. The two take turns, and each batch goes to one of them. After a failure
    /// the others are done, so that only one reports it.
    fn fork(&self) -> Box<dyn BatchReader>;

    /// Moves to the next batch.
    fn advance(&mut self, allowance: Allowance) -> Result<Poll, Error>;

    /// The current batch.
    fn batch(&self) -> FileBatch<'_>;

    /// Where a row of the current batch is in the file.
    fn locate(&self, row: usize) -> Location;

    /// The file's rows before the current batch, in a format that counts them.
    fn first_row(&self) -> Option<u64> {
        None
    }

    /// Moves past some records that name their own fields, and only takes note of those fields.
    fn find_fields(&mut self, _catalog: &mut FieldCatalog) -> Result<Poll, Error> {
        Ok(Poll::Done)
    }
}
