//! An input: the files that a path names, what each one is, and their common table.

mod charset;
mod chunks;
mod code_page;
mod file;
mod footer;
mod listing;
mod packing;
mod reader;
mod splits;
mod storage;
mod stream;
mod survey;
mod text_file;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub(crate) use reader::Reader;
pub use splits::{Share, Splits};
pub(crate) use storage::{Counted, FileRange, Storage};
pub use stream::BatchStream;

use self::file::{Body, InputFile};
use crate::{Error, Format, Inference, KeyCandidates, Layout, ReadOptions, Table};

/// The longest row that any job takes. A job with little memory has a lower limit.
pub const MAX_ROW_BYTES: usize = 64 << 20;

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

/// What opening an input depends on.
#[derive(Clone, Copy, Debug)]
pub struct Opening<'a> {
    /// How to read it.
    pub options: &'a ReadOptions,
    /// A pipe to read in place of the path, which then only names the input.
    pub pipe: Option<&'a std::fs::File>,
    /// Its key columns, which help to find the header.
    pub keys: &'a [KeyCandidates],
    /// Whether the job scans it more than once.
    pub twice: bool,
    /// How text columns get types, if they do.
    pub inference: Option<Inference>,
    /// Whether all of a text file's rows decide how it quotes, and not only the first.
    pub checks_quoting: bool,
    /// Where a pipe is copied if it must be read twice, or from its end.
    pub scratch_dir: &'a Path,
    /// The most bytes of such copies.
    pub scratch_limit: Option<u64>,
    /// The threads that may read it through to learn its types.
    pub threads: usize,
    /// The longest row that they may hold.
    pub row_limit: usize,
    /// Stops them when set.
    pub cancelled: &'a Arc<AtomicBool>,
}

/// An opened input.
#[derive(Debug)]
pub struct Input {
    files: Arc<[InputFile]>,
    table: Table,
    options: ReadOptions,
}

impl Input {
    /// Opens a file, a directory, a glob, a named pipe or `-`. One with no files is no error yet.
    pub fn open(path: &Path, opening: Opening) -> Result<Self, Error> {
        let mut table = Self::absent(path, opening.options).table;
        let (mut files, mut spooled) = (Vec::<InputFile>::new(), 0);
        let piped =
            opening.pipe.map(|_| vec![listing::Listed { path: path.to_owned(), partitions: Vec::new() }]);
        for listed in piped.map_or_else(|| listing::list(path), Ok)? {
            let scratch_limit = opening.scratch_limit.map(|limit| limit.saturating_sub(spooled));
            let (mut file, own) = InputFile::open(listed, Opening { scratch_limit, ..opening })?;
            table.merge(&own, &file.storage.path)?;
            spooled += file.storage.spooled_bytes();
            if let Some(previous) = files.last().filter(|previous| previous.names == file.names) {
                file.names = Arc::clone(&previous.names);
            }
            files.push(file);
        }
        let mut input = Self { files: files.into(), table, options: opening.options.clone() };
        if input.table.format == Some(Format::Jsonl) {
            survey::json_fields(&mut input, opening)?;
        }
        if let Some(inference) = opening.inference {
            survey::text_types(&mut input, inference, opening)?;
        }
        Ok(input)
    }

    /// Opens a stream of batches, which `name` stands for in messages. It can be scanned only once.
    pub fn of_stream(name: &Path, stream: BatchStream, opening: Opening) -> Result<Self, Error> {
        let (file, table) = InputFile::of_stream(name, stream, opening)?;
        Ok(Self { files: Arc::new([file]), table, options: opening.options.clone() })
    }

    /// An input of which this process has no files.
    pub fn absent(path: &Path, options: &ReadOptions) -> Self {
        Self {
            files: Arc::new([]),
            table: Table::empty(crate::Place::file(path).to_string()),
            options: options.clone(),
        }
    }

    /// The files that a path names, as far as they can be listed.
    pub fn list(path: &Path) -> Vec<PathBuf> {
        listing::list(path).into_iter().flatten().map(|listed| listed.path).collect()
    }

    /// Whether a path names no file. One that is refused, or cannot be listed, is not missing.
    pub fn is_missing(path: &Path) -> bool {
        match listing::list(path) {
            Ok(files) => files.is_empty(),
            Err(Error::Read { source, .. }) => source.kind() == std::io::ErrorKind::NotFound,
            Err(_) => false,
        }
    }

    /// The columns of all the files.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Whether any of it comes from a pipe, and so cannot be opened again.
    pub fn is_piped(&self) -> bool {
        self.files.iter().any(|file| !file.storage.is_file())
    }

    /// The bytes of pipes that were copied to disk.
    pub fn spooled_bytes(&self) -> u64 {
        self.files.iter().map(|file| file.storage.spooled_bytes()).sum()
    }

    /// A digest of the files' names, sizes and samples of their bytes, to compare between hosts.
    pub fn fingerprint(&self) -> Result<u64, Error> {
        let mut hasher = DefaultHasher::new();
        for file in self.files.iter() {
            (&file.storage.path, file.storage.size, file.storage.sample()?).hash(&mut hasher);
        }
        Ok(hasher.finish())
    }

    /// What was detected that is not plain, as sentences for the user.
    pub fn notes(&self) -> Vec<String> {
        let mut kinds = BTreeMap::<String, (&Path, usize)>::new();
        for file in self.files.iter() {
            if let Some(note) = file.note(&self.table) {
                kinds.entry(note).or_insert((&file.storage.path, 0)).1 += 1;
            }
        }
        let sentence = |(note, (path, count))| match count {
            1 => format!("{}: {note}", crate::Place::file(path)),
            _ => format!("{} and {} more: {note}", crate::Place::file(path), count - 1),
        };
        kinds.into_iter().map(sentence).chain(survey::note_on_types(&self.table)).collect()
    }

    /// The memory that the lists of files and columns take.
    pub fn listing_bytes(&self) -> u64 {
        let files = self.files.iter().map(|file| 512 + 2 * file.storage.path.as_os_str().len() as u64);
        files.sum::<u64>() + 2048 * self.table.columns.len() as u64
    }

    /// The memory that one worker needs to read the columns that a layout wants from this side.
    pub fn reading_bytes(&self, layout: &Layout, side: spilljoin_frames::Side) -> Result<u64, Error> {
        // Looking at every page of a huge input would take too long, and the largest files tell most.
        const EXAMINED: usize = 16;
        let mut files: Vec<_> = self.files.iter().collect();
        files.sort_by_key(|file| std::cmp::Reverse(file.weight()));
        let (table, needed) = (layout.table(side), layout.needed(side));
        let need = |(rank, file): (usize, &&InputFile)| match &file.body {
            Body::Text(text) => Ok(text.reading_bytes()),
            Body::Arrow { largest_batch } => Ok(2 * largest_batch),
            Body::Stream(_) => Ok(4 << 20),
            Body::Parquet { .. } if rank >= EXAMINED => Ok(0),
            Body::Parquet { .. } => {
                crate::parquet::reading_bytes(&file.storage, &file.fields(table, &needed))
            }
        };
        files.iter().enumerate().map(need).try_fold(0, |most, need| Ok(need?.max(most)))
    }
}
