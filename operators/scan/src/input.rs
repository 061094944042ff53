//! An input: the files that a path names, what each one is, and their common table.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;
use std::sync::Arc;

use spilljoin_formats::{BatchStream, Division, OpenOptions, ReadOptions, describe, describe_batches};
use spilljoin_storage::{InputFile, ListedFile, store_for};
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, Location};

use crate::file::{TableFile, own_fields};
use crate::infer_schema::{SchemaPass, note_on_types};
use crate::{ScanRequest, Share, Splits};

/// The most bytes of footers that an input keeps from describing its files until it reads them.
const CACHED_BYTES: u64 = 2 << 20;

/// An opened input.
#[derive(Debug)]
pub struct Input {
    files: Arc<[TableFile]>,
    table: Table,
    options: ReadOptions,
    cached_bytes: u64,
}

impl Input {
    /// Opens a file, a directory, a glob, a named pipe or `-`. One with no files is no error yet.
    pub fn open(path: &Path, options: OpenOptions) -> Result<Self, Error> {
        let listed = match options.storage.pipe {
            Some(_) => vec![ListedFile { path: path.to_owned(), folders: Vec::new() }],
            None => store_for(path)?.list(path)?,
        };
        let options =
            OpenOptions { is_read_twice: options.is_read_twice || options.inference.is_some(), ..options };
        let mut input = Self::absent(path, options.read);
        let mut files = Vec::<TableFile>::new();
        let mut storage = options.storage;
        for ListedFile { path, folders } in listed {
            let description = describe(InputFile::open(path, storage)?, options)?;
            let (mut file, table) = TableFile::new(description, folders, options)?;
            input.table.merge(&table, &file.file().path)?;
            storage.scratch_limit =
                storage.scratch_limit.map(|limit| limit.saturating_sub(file.file().spooled_bytes()));
            if input.cached_bytes + file.source.cached_bytes() > CACHED_BYTES {
                file.source.drop_cache();
            }
            input.cached_bytes += file.source.cached_bytes();
            // Most inputs have one header throughout, which is then held once.
            if let Some(previous) = files.last().filter(|previous| previous.names == file.names) {
                file.names = Arc::clone(&previous.names);
            }
            files.push(file);
        }
        input.files = files.into();
        SchemaPass { files: &input.files, options }.complete(&mut input.table)?;
        Ok(input)
    }

    /// Opens a stream of batches, which `name` stands for in messages. It can be scanned only once.
    pub fn of_stream(name: &Path, stream: BatchStream, options: OpenOptions) -> Result<Self, Error> {
        let description =
            describe_batches(InputFile::without_bytes(name.to_owned(), options.storage), stream)?;
        let (file, table) = TableFile::new(description, Vec::new(), options)?;
        Ok(Self { files: Arc::new([file]), table, options: options.read.clone(), cached_bytes: 0 })
    }

    /// An input of which this process has no files.
    pub fn absent(path: &Path, options: &ReadOptions) -> Self {
        let table = Table::empty(Location::file(path).to_string());
        Self { files: Arc::new([]), table, options: options.clone(), cached_bytes: 0 }
    }

    /// Whether a path names no file. One that is refused, or cannot be listed, is not missing.
    pub fn is_missing(path: &Path) -> bool {
        match store_for(path).and_then(|store| store.list(path)) {
            Ok(files) => files.is_empty(),
            Err(Error::Read { source, .. }) => source.kind() == io::ErrorKind::NotFound,
            Err(_) => false,
        }
    }

    /// The columns of all the files.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// One process's share of the files, for its workers to scan.
    pub fn splits(&self, request: ScanRequest, share: Share) -> Splits {
        Splits::new(&self.files, &self.options, request, share)
    }

    /// Whether any of it comes from a pipe, and so cannot be opened again.
    pub fn is_piped(&self) -> bool {
        self.files.iter().any(|file| !file.file().is_stored())
    }

    /// The bytes of pipes that were copied to disk.
    pub fn spooled_bytes(&self) -> u64 {
        self.files.iter().map(|file| file.file().spooled_bytes()).sum()
    }

    /// A digest of the files' names, sizes and samples of their bytes, to compare between hosts.
    pub fn fingerprint(&self) -> Result<u64, Error> {
        let mut hasher = DefaultHasher::new();
        for file in self.files.iter().map(TableFile::file) {
            (&file.path, file.size, file.sample()?).hash(&mut hasher);
        }
        Ok(hasher.finish())
    }

    /// What was detected that is not plain, as sentences for the user.
    pub fn notes(&self) -> Vec<String> {
        let mut kinds = BTreeMap::<String, (Location, usize)>::new();
        for file in self.files.iter() {
            if let Some(note) = file.note(&self.table) {
                let (_, count) = kinds.entry(note).or_insert_with(|| (file.file().location(), 0));
                *count += 1;
            }
        }
        let sentence = |(note, (first, count))| match count {
            1 => format!("{first}: {note}"),
            _ => format!("{first} and {} more: {note}", count - 1),
        };
        kinds.into_iter().map(sentence).chain(note_on_types(&self.table)).collect()
    }

    /// The memory that the descriptions of the files and the columns take.
    pub fn listing_bytes(&self) -> u64 {
        const FILE_BYTES: u64 = 640;
        const COLUMN_BYTES: u64 = 2048;
        let files = self.files.iter().map(|file| FILE_BYTES + 2 * file.file().path.as_os_str().len() as u64);
        files.sum::<u64>() + COLUMN_BYTES * self.table.columns.len() as u64 + self.cached_bytes
    }

    /// The memory that one worker needs for a scan.
    pub fn reading_bytes(&self, request: &ScanRequest) -> Result<u64, Error> {
        /// Looking at the pages of every file would take too long, and the largest row groups tell most.
        const EXAMINED: usize = 16;
        let largest_group = |file: &TableFile| match file.source.division() {
            Division::RowGroups(groups) => Some(groups.iter().copied().max().unwrap_or(0)),
            Division::Whole | Division::Bytes => None,
        };
        let mut files: Vec<_> = self.files.iter().collect();
        files.sort_by_key(|file| std::cmp::Reverse(largest_group(file)));
        let mut most = 0;
        for (rank, file) in files.into_iter().enumerate() {
            let fields = match largest_group(file) {
                Some(_) if rank >= EXAMINED => continue,
                Some(_) => own_fields(&file.origins(&request.table), &request.columns),
                // Other formats read whole rows, whichever columns are wanted.
                None => Vec::new(),
            };
            let is_cached = file.source.cached_bytes() > 0;
            most = file.source.reading_bytes(&fields)?.max(most);
            if !is_cached {
                file.source.drop_cache();
            }
        }
        Ok(most)
    }
}
