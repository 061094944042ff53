//! Recognises the folder of a table format, such as Delta or Iceberg.
//!
//! Only such a table's metadata says which of its files, and which of their rows, are current. Its files
//! read as a plain folder would bring back what was deleted or updated.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use spilljoin_types::{Error, InputError, Location};

const ICEBERG: &str = "Iceberg";
const HIVE_ACID: &str = "Hive ACID";

/// An entry of a table's root that gives its format away.
struct Marker {
    name: &'static str,
    format: &'static str,
    /// Whether the entry at a path is that, and not something else of the same name.
    is_genuine: fn(&Path) -> bool,
}

const MARKERS: [Marker; 7] = [
    Marker { name: "_delta_log", format: "Delta", is_genuine: Path::is_dir },
    Marker { name: ".hoodie", format: "Hudi", is_genuine: Path::is_dir },
    Marker { name: "metadata", format: ICEBERG, is_genuine: holds_iceberg_metadata },
    Marker { name: "schema", format: "Paimon", is_genuine: holds_paimon_schema },
    Marker { name: "_versions", format: "Lance", is_genuine: holds_lance_manifest },
    Marker { name: "_latest.manifest", format: "Lance", is_genuine: Path::is_file },
    Marker { name: "_orc_acid_version", format: HIVE_ACID, is_genuine: Path::is_file },
];

/// A table in such a format.
pub struct TableFolder {
    /// The format's name.
    pub format: &'static str,
    /// The table's top folder.
    pub root: PathBuf,
}

impl TableFolder {
    /// The table whose root has this entry. Most entries are told apart by name, with no system call.
    pub fn marked_by(entry: &Path) -> Option<Self> {
        let name = entry.file_name()?;
        let format = match MARKERS.iter().find(|marker| name == marker.name) {
            Some(marker) => (marker.is_genuine)(entry).then_some(marker.format),
            None => format_of_folder_name(name).filter(|_| entry.is_dir()),
        };
        Some(Self { format: format?, root: entry.parent()?.to_owned() })
    }

    /// The table that a folder is, or is in. The folder need not exist yet.
    pub fn around(folder: &Path) -> Option<Self> {
        let folder = resolve(folder)?;
        let mut entries = fs::read_dir(&folder).into_iter().flatten().flatten();
        entries.find_map(|entry| Self::marked_by(&entry.path())).or_else(|| Self::above(&folder))
    }

    /// The table that a folder is in. No folder above it is listed, since that could be of any size.
    pub fn above(folder: &Path) -> Option<Self> {
        resolve(folder)?.ancestors().find_map(|child| {
            let root = child.parent()?;
            let mut marked = MARKERS.iter().filter_map(|marker| Self::marked_by(&root.join(marker.name)));
            marked.find(|table| table.owns(child)).or_else(|| {
                let format = format_of_folder_name(child.file_name()?)?;
                Some(Self { format, root: root.to_owned() })
            })
        })
    }

    /// Whether a folder in the root is the table's. `metadata` is so common a name that Iceberg gets only
    /// the folders that it makes, and partitions.
    fn owns(&self, child: &Path) -> bool {
        let name = child.file_name().unwrap_or_default();
        self.format != ICEBERG
            || name == "data"
            || name == "metadata"
            || name.as_encoded_bytes().contains(&b'=')
    }

    pub(super) fn refusal(&self, input: &Path) -> Error {
        let Self { format, root } = self;
        let what = format!(
            "a path to files of the {format} table at {}, which may hold deleted and outdated rows",
            root.display()
        );
        let advice = format!("export the table to Parquet with a program that reads {format}, and join that");
        InputError::unsupported(what, advice).at(Location::file(input))
    }
}

/// The absolute path, with the links resolved in as much of it as exists.
fn resolve(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(Path::new(".").join(path)).ok()?;
    path.ancestors()
        .find_map(|start| Some(fs::canonicalize(start).ok()?.join(path.strip_prefix(start).ok()?)))
}

/// The format that gives this name to a folder of data files.
fn format_of_folder_name(name: &OsStr) -> Option<&'static str> {
    // Hive pads its write numbers to this, which tells them from dates, as in `delta_20240105_20240106`.
    const DIGITS: usize = 7;
    let name = name.to_str()?;
    if name.ends_with(".ducklake.files") {
        return Some("DuckLake");
    }
    let (numbers, count) = [("base_", 1), ("delta_", 2), ("delete_delta_", 2)]
        .into_iter()
        .find_map(|(prefix, count)| Some((name.strip_prefix(prefix)?, count)))?;
    let is_write_number =
        |text: &&str| text.len() == DIGITS && text.bytes().all(|byte| byte.is_ascii_digit());
    (numbers.split('_').take_while(is_write_number).count() >= count).then_some(HIVE_ACID)
}

fn holds_iceberg_metadata(folder: &Path) -> bool {
    holds(folder, |name| name.ends_with(".metadata.json") || name.ends_with(".metadata.json.gz"))
}

fn holds_paimon_schema(folder: &Path) -> bool {
    holds(folder, |name| name.strip_prefix("schema-").is_some_and(|number| number.parse::<u64>().is_ok()))
}

fn holds_lance_manifest(folder: &Path) -> bool {
    holds(folder, |name| name.ends_with(".manifest"))
}

fn holds(folder: &Path, is_wanted: fn(&str) -> bool) -> bool {
    let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.any(|entry| entry.file_name().to_str().is_some_and(is_wanted))
}
