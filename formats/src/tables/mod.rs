//! Which files make an input: those of a folder, or those of one snapshot of a table.
//!
//! A folder's files are described one by one, since only they know the columns. A table format reads its metadata
//! into a `snapshot`: the `columns` that it declares, and an `entry` for each data file, with that file's partition
//! values, statistics and `deletes`. A `data_file` is opened only once a scan has come to it and cannot rule it out.

// Some deletes and some columns are only Iceberg's.
#![cfg_attr(not(feature = "iceberg"), allow(dead_code))]

mod access;
mod columns;
mod data_file;
mod data_reader;
mod deletes;
mod delta;
mod entry;
#[cfg_attr(not(feature = "iceberg"), path = "no_iceberg.rs")]
mod iceberg;
mod literal;
mod shelf;
mod snapshot;
mod stored_file;

use std::path::Path;

use spilljoin_storage::{ListedFile, is_remote};
use spilljoin_types::schema::ValueKind;
use spilljoin_types::{Error, InputError};

use self::access::Access;
use self::snapshot::{Choice, Contents};
use crate::format::{FileDescription, FileFormat, Format, OpenOptions, RawFile};

pub(crate) const DELTA: Format = Format(&LakeFormat { name: "delta", read: delta::read });
pub(crate) const ICEBERG: Format = Format(&LakeFormat { name: "iceberg", read: iceberg::read });

/// What a path names.
pub enum Listing {
    /// The files of a folder or a glob, or one file.
    Folder(Vec<ListedFile>),
    /// One snapshot of a table.
    Snapshot(FileDescription),
}

/// Finds out what a path names. The store refuses a path to only some files of a table.
pub fn list(path: &Path, options: OpenOptions) -> Result<Listing, Error> {
    if options.storage.pipe.is_some() {
        return Ok(Listing::Folder(vec![ListedFile::alone(path)]));
    }
    let format = options.read.format.map_or_else(|| table_format(path, options), |named| Ok(Some(named)))?;
    let format = format.filter(|_| is_remote(path) || path.exists());
    match format.and_then(|format| format.describe_table(path, options)) {
        Some(snapshot) => snapshot.map(Listing::Snapshot),
        None => options.storage.store.list(path).map(Listing::Folder),
    }
}

/// The format of the table whose folder a path is, if it is one that can be read.
fn table_format(path: &Path, options: OpenOptions) -> Result<Option<Format>, Error> {
    // Asking takes a round trip, which a URL that names a file by its extension is spared.
    if is_remote(path) && Format::of_path(path).is_some() && !path.to_string_lossy().ends_with('/') {
        return Ok(None);
    }
    let table = options.storage.store.table_at(path).map_err(|source| access::unlisted(path, source))?;
    let is_named = |format: &Format| {
        table.as_ref().is_some_and(|table| table.format.eq_ignore_ascii_case(format.name()))
    };
    Ok([DELTA, ICEBERG].into_iter().find(is_named))
}

/// A table format.
struct LakeFormat {
    name: &'static str,
    read: fn(&Path, Choice, &Access) -> Result<Contents, Error>,
}

impl FileFormat for LakeFormat {
    fn name(&self) -> &'static str {
        self.name
    }

    fn extensions(&self) -> &'static [&'static str] {
        &[]
    }

    fn values(&self) -> ValueKind {
        ValueKind::Typed
    }

    fn is_text(&self) -> bool {
        false
    }

    fn describe(&self, raw: RawFile, _: OpenOptions) -> Result<FileDescription, Error> {
        let what = format!("a file, and --format {} is for tables", self.name);
        Err(InputError::unsupported(what, "give one table's own path as the input").at(raw.file.location()))
    }

    fn describe_table(&self, path: &Path, options: OpenOptions) -> Option<Result<FileDescription, Error>> {
        let format = [DELTA, ICEBERG].into_iter().find(|format| format.name() == self.name)?;
        let choice = Choice { asked: options.read.snapshot, pinned: options.pinned };
        let access = Access::new(path, options);
        Some((self.read)(path, choice, &access).and_then(|contents| contents.describe(format, access)))
    }
}
