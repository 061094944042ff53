//! An input: the files that a path names, what each one is, and their common table.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::{
    Allowance, BatchSource, Division, FileDescription, Listing, OpenOptions, Poll, ReadOptions, Snapshot,
    SnapshotId, describe, describe_batches, list, ranges_to_describe,
};
use spilljoin_storage::{InputFile, ListedFile, OpenedAhead, Opener};
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, Location};

use crate::catalog::{Catalog, CatalogEntry, content_digest};
use crate::file::{TableFile, own_fields};
use crate::guess::Guess;
use crate::infer_schema::{SchemaPass, note_on_types};
use crate::{Scan, ScanRequest, Share, Splits};

/// The most bytes of footers that an input keeps from describing its files until it reads them.
const CACHED_BYTES: u64 = 2 << 20;
/// The same for its first file. A reader would hold that footer in any case, and a large one is slow to decode.
const FIRST_CACHED_BYTES: u64 = 8 << 20;

/// An opened input.
#[derive(Debug)]
pub struct Input {
    pub(crate) files: Arc<[TableFile]>,
    /// The length of all the input's files, of which this process may have only some.
    length: u64,
    pub(crate) table: Table,
    pub(crate) options: ReadOptions,
    cached_bytes: u64,
    /// Whether its sample ended in a row of totals.
    pub(crate) has_total_row: bool,
    guess: Option<Arc<Guess>>,
}

impl Input {
    /// Opens a file, a directory, a glob, a named pipe or `-`. One with no files is no error yet.
    pub fn open(path: &Path, options: OpenOptions) -> Result<Self, Error> {
        Self::of_listing(path, list(path, options)?, options)
    }

    /// Opens an input that this process need not have. One that is refused, or cannot be listed, does not count as missing.
    pub fn open_if_present(path: &Path, options: OpenOptions) -> Result<Self, Error> {
        match list(path, options) {
            Err(Error::Read { source, .. }) if source.kind() == io::ErrorKind::NotFound && !path.exists() => {
                Ok(Self::absent(path, options.read))
            }
            Ok(Listing::Folder(files)) if files.is_empty() && !path.exists() => {
                Ok(Self::absent(path, options.read))
            }
            listing => Self::of_listing(path, listing?, options),
        }
    }

    fn of_listing(path: &Path, listing: Listing, options: OpenOptions) -> Result<Self, Error> {
        match listing {
            Listing::Folder(files) => Self::of_folder(path, files, options),
            Listing::Snapshot(description) => Self::of_one(description, options),
        }
    }

    fn of_folder(path: &Path, mut listed: Vec<ListedFile>, options: OpenOptions) -> Result<Self, Error> {
        if options.skips_spelled_partitions {
            listed.iter_mut().for_each(|file| file.drop_spelled_partitions(path));
        }
        if let Some(are_wanted) = options.read.partition_columns {
            listed.iter_mut().for_each(|file| file.set_partition_columns(are_wanted));
        }
        let inference = options.inference.filter(|_| !options.read.is_all_text);
        let options =
            OpenOptions { inference, is_read_twice: options.is_read_twice || inference.is_some(), ..options };
        let mut input = Self::absent(path, options.read);
        let mut files = Vec::<TableFile>::new();
        let mut storage = options.storage;
        let first_ranges = |file: &InputFile| ranges_to_describe(file, options.read);
        let mut opener = Opener::new(listed.into_iter(), &first_ranges);
        while let Some(OpenedAhead { file, folders, fetched: _fetched }) = opener.next(storage)? {
            let description = describe(file, options)?;
            let (mut file, table) = TableFile::new(description, folders, options)?;
            input.table.merge(&table, &file.file().path)?;
            storage.scratch_limit =
                storage.scratch_limit.map(|limit| limit.saturating_sub(file.file().spooled_bytes()));
            file.start = input.length;
            input.length += file.piece_lengths().iter().sum::<u64>();
            input.keep(file, &mut files);
        }
        input.files = files.into();
        input.guess =
            SchemaPass { files: &input.files, length: input.length, options }.complete(&mut input.table)?;
        Ok(input)
    }

    /// Opens the files of a catalog that another process has made of an input with this table. Gives nothing if
    /// one of them is missing here, or has other bytes.
    pub fn of_catalog(catalog: &Catalog, table: &Table, options: OpenOptions) -> Result<Option<Self>, Error> {
        if let Some((path, pinned)) = catalog.snapshot() {
            let input = Self::open(&path, OpenOptions { pinned: Some(pinned), ..options })?;
            let is_same = input.catalog()?.fingerprint == catalog.fingerprint;
            return Ok(is_same.then(|| Self { table: table.clone(), ..input }));
        }
        let mut input =
            Self { length: catalog.length, table: table.clone(), ..Self::absent("".as_ref(), options.read) };
        let mut files = Vec::new();
        let first_ranges = |file: &InputFile| ranges_to_describe(file, options.read);
        let mut opener = Opener::new(catalog.files.iter().map(CatalogEntry::listed), &first_ranges);
        for entry in &catalog.files {
            let opened = match opener.next(options.storage) {
                Err(Error::Read { source, .. }) if source.kind() == io::ErrorKind::NotFound => None,
                opened => opened?,
            };
            let Some(OpenedAhead { file, folders, fetched: _fetched }) = opened else { return Ok(None) };
            if content_digest(&file)? != entry.content_digest {
                return Ok(None);
            }
            let (mut file, _) = TableFile::new(describe(file, options)?, folders, options)?;
            if file.piece_lengths().iter().sum::<u64>() != entry.extent.end - entry.extent.start {
                return Ok(None);
            }
            file.start = entry.extent.start;
            file.known_note = file.note(table);
            input.keep(file, &mut files);
        }
        Ok(Some(Self { files: files.into(), ..input }))
    }

    /// Adds a file to a list, with as little as need be held of it.
    fn keep(&mut self, mut file: TableFile, files: &mut Vec<TableFile>) {
        let most = if files.is_empty() { FIRST_CACHED_BYTES } else { CACHED_BYTES };
        let bytes = file.source.cached_bytes();
        file.keeps_footer = bytes == 0 || self.cached_bytes + bytes <= most;
        if !file.keeps_footer {
            file.source.drop_cache();
        }
        self.cached_bytes += file.source.cached_bytes();
        // Most inputs have one header throughout, which is then held once.
        if let Some(previous) = files.last().filter(|previous| previous.names == file.names) {
            file.names = Arc::clone(&previous.names);
        }
        files.push(file);
    }

    /// Opens batches, which `name` stands for in messages.
    pub fn of_batches(name: &Path, batches: BatchSource, options: OpenOptions) -> Result<Self, Error> {
        Self::of_one(describe_batches(name, batches, options)?, options)
    }

    /// Opens what stands as one file: batches, or a table's snapshot.
    fn of_one(description: FileDescription, options: OpenOptions) -> Result<Self, Error> {
        let (file, table) = TableFile::new(description, Vec::new(), options)?;
        let length = file.piece_lengths().iter().sum();
        Ok(Self {
            files: Arc::new([file]),
            length,
            table,
            options: options.read.clone(),
            cached_bytes: 0,
            has_total_row: false,
            guess: None,
        })
    }

    /// An input of which this process has no files.
    pub fn absent(path: &Path, options: &ReadOptions) -> Self {
        let table = Table::empty(Location::file(path).to_string());
        Self {
            files: Arc::new([]),
            length: 0,
            table,
            options: options.clone(),
            cached_bytes: 0,
            has_total_row: false,
            guess: None,
        }
    }

    /// The columns of all the files.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The state of a Delta or Iceberg table that it is, if it is one.
    pub fn snapshot_id(&self) -> Option<SnapshotId> {
        self.snapshot().map(Snapshot::id)
    }

    pub(crate) fn snapshot(&self) -> Option<&dyn Snapshot> {
        self.files.first()?.source.snapshot()
    }

    /// One process's share of the files, for its workers to scan.
    pub fn splits(&self, request: ScanRequest, share: Share) -> Splits {
        Splits::new(&self.files, self.length, &self.options, request, share).checking(self.guess.as_ref())
    }

    /// Cuts the input into one stretch for each worker, so that the workers in turn have the rows in the input's order.
    pub fn splits_in_order(&self, request: &ScanRequest, share: Share) -> Vec<Splits> {
        let stretches = Splits::in_order(&self.files, self.length, &self.options, request, share);
        stretches.into_iter().map(|splits| splits.checking(self.guess.as_ref())).collect()
    }

    /// Adds a stretch of its files to splits that are read on demand. With `is_plentiful`, so much is left that the
    /// process holds up no other by asking early.
    pub fn supply(&self, splits: &Splits, stretch: Range<u64>, is_plentiful: bool) {
        splits.supply(&self.files, stretch, is_plentiful);
    }

    /// Whether this process has opened all the files of a catalog.
    pub fn has_files_of(&self, catalog: &Catalog) -> bool {
        let is_open = |entry: &CatalogEntry| {
            self.files.binary_search_by_key(&entry.extent.start, |file| file.start).is_ok()
        };
        catalog.files.iter().all(is_open)
    }

    /// Whether its columns were guessed from its first rows.
    pub fn is_guessed(&self) -> bool {
        self.guess.is_some()
    }

    /// Fails unless such a guess holds for all rows. They are read now, unless one scan has read them all.
    pub fn confirm_guess(&self, options: OpenOptions) -> Result<(), Error> {
        let pass = SchemaPass { files: &self.files, length: self.length, options };
        self.guess
            .iter()
            .filter(|guess| !guess.is_confirmed())
            .try_for_each(|guess| pass.check(&self.table, guess))
    }

    /// About how many rows it has, to judge by its footers or else by its first. A pipe cannot tell.
    pub fn estimate_rows(&self, request: ScanRequest, allowance: Allowance) -> Option<u64> {
        const SAMPLED_ROWS: u64 = 100_000;
        if self.is_piped() {
            return None;
        }
        let add = |rows: u64, file: &TableFile| Some(rows.saturating_add(file.source.rows()?));
        if let Some(rows) =
            self.snapshot().map_or_else(|| self.files.iter().try_fold(0, add), Snapshot::estimated_rows)
        {
            return Some(rows);
        }
        let splits = Arc::new(self.splits(ScanRequest { filter: None, ..request }, Share::all(1, allowance)));
        let mut scan = Scan::new(Arc::clone(&splits));
        let mut rows = 0;
        while rows < SAMPLED_ROWS {
            // Any fault is for the join's own scan to report.
            match scan.advance().ok()? {
                Poll::Ready | Poll::Pending => rows += scan.rows() as u64,
                Poll::Done => return Some(rows),
                Poll::Needs(_) => break,
            }
        }
        Splits::progress(&[splits])
            .filter(|&share| share > 0.0 && rows > 0)
            .map(|share| (rows as f64 / share) as u64)
    }

    /// Whether any of it comes from a pipe, and so cannot be opened again.
    pub fn is_piped(&self) -> bool {
        self.files.iter().any(|file| !file.source.can_be_opened_again())
    }

    /// The bytes that it holds on disk: copies of pipes, and a table's lists.
    pub fn spooled_bytes(&self) -> u64 {
        let copies: u64 = self.files.iter().map(|file| file.file().spooled_bytes()).sum();
        copies + self.snapshot().map_or(0, Snapshot::scratch_bytes)
    }

    /// The files, for other processes and later runs.
    pub fn catalog(&self) -> Result<Catalog, Error> {
        Catalog::new(&self.files)
    }

    /// The paths of the files that this process has opened, or of a table's data files.
    pub fn paths(&self) -> Box<dyn Iterator<Item = PathBuf> + '_> {
        let own = || Box::new(self.files.iter().map(|file| file.file().path.clone())) as _;
        self.snapshot().map_or_else(own, Snapshot::paths)
    }

    /// Fails if one of them has been written since then. A table's files never are.
    pub fn check_unchanged(&self) -> Result<(), Error> {
        let mut files = self.files.iter().map(TableFile::file).filter(|_| self.snapshot().is_none());
        files.try_for_each(|file| file.unchanged_range().map(drop).map_err(|source| file.unreadable(source)))
    }

    /// What was detected that is not plain, as sentences for the user.
    pub fn notes(&self) -> Vec<String> {
        let mut kinds = BTreeMap::<String, (Location, usize)>::new();
        for file in self.files.iter() {
            if let Some(note) = file.note(&self.table).filter(|note| file.known_note.as_ref() != Some(note)) {
                let (_, count) = kinds.entry(note).or_insert_with(|| (file.file().location(), 0));
                *count += 1;
            }
        }
        let sentence = |(note, (first, count))| match count {
            1 => format!("{first}: {note}"),
            _ => format!("{first} and {} more: {note}", count - 1),
        };
        let total = format!(
            "{}: a row of totals is read like any other (--skip-footer 1 drops a last row)",
            self.table.name
        );
        kinds
            .into_iter()
            .map(sentence)
            .chain(note_on_types(&self.table))
            .chain(self.has_total_row.then_some(total))
            .collect()
    }

    /// The memory that the descriptions of the files and the columns take.
    pub fn listing_bytes(&self) -> u64 {
        const FILE_BYTES: u64 = 640;
        const COLUMN_BYTES: u64 = 2048;
        /// A name is copied into the plan, the scans, the output's schema and its header.
        const NAME_COPIES: u64 = 32;
        const OBJECT_BYTES: u64 = 256;
        let bytes = |file: &InputFile| {
            let name = file.path.as_os_str().len() as u64;
            FILE_BYTES + 2 * name + if file.is_remote() { OBJECT_BYTES + name } else { 0 }
        };
        let files = self.files.iter().map(TableFile::file).map(bytes);
        let columns = self.table.column_names().map(|name| COLUMN_BYTES + NAME_COPIES * name.len() as u64);
        files.sum::<u64>()
            + columns.sum::<u64>()
            + self.cached_bytes
            + self.snapshot().map_or(0, Snapshot::held_bytes)
    }

    /// The memory that one worker needs for a scan, if its process has this cap.
    pub fn reading_bytes(&self, request: &ScanRequest, memory_cap: u64) -> Result<u64, Error> {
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
            // A footer that is kept has been counted with the listing.
            let counted = if file.keeps_footer { file.source.footer_bytes() } else { 0 };
            most = file.source.reading_bytes_under(&fields, memory_cap)?.saturating_sub(counted).max(most);
            if !file.keeps_footer {
                file.source.drop_cache();
            }
        }
        Ok(most)
    }
}
