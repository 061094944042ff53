//! Recognises the folder of a table format, such as Delta or Iceberg.
//!
//! Only such a table's metadata says which of its files, and which of their rows, are current. Its files
//! read as a plain folder would bring back what was deleted or updated.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use spilljoin_types::{Error, InputError, Location};

const DELTA: &str = "Delta";
const ICEBERG: &str = "Iceberg";
const HIVE_ACID: &str = "Hive ACID";

/// An entry of a table's root that gives its format away.
#[derive(Clone, Copy)]
pub(crate) struct Marker {
    pub format: &'static str,
    pub shape: Shape,
}

/// What tells a marker from something else of the same name.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    File,
    Folder,
    /// A folder that directly has a file with such a name.
    FolderWith(fn(&str) -> bool),
}

/// The markers whose names are fixed.
pub(crate) const MARKERS: [(&str, Marker); 7] = [
    ("_delta_log", Marker { format: DELTA, shape: Shape::Folder }),
    (".hoodie", Marker { format: "Hudi", shape: Shape::Folder }),
    ("metadata", Marker { format: ICEBERG, shape: Shape::FolderWith(is_iceberg_metadata) }),
    ("schema", Marker { format: "Paimon", shape: Shape::FolderWith(is_paimon_schema) }),
    ("_versions", Marker { format: "Lance", shape: Shape::FolderWith(is_lance_manifest) }),
    ("_latest.manifest", Marker { format: "Lance", shape: Shape::File }),
    ("_orc_acid_version", Marker { format: HIVE_ACID, shape: Shape::File }),
];

impl Marker {
    /// The marker that an entry with this name may be.
    pub fn named(name: &OsStr) -> Option<Self> {
        let fixed = MARKERS.iter().find(|(own, _)| name == *own).map(|&(_, marker)| marker);
        fixed.or_else(|| Some(Self { format: format_of_folder_name(name)?, shape: Shape::Folder }))
    }
}

/// A table in such a format.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct TableFolder {
    /// The table's top folder.
    pub root: PathBuf,
    /// The format's name.
    pub format: &'static str,
}

impl TableFolder {
    /// The table whose data a folder has, if its name alone tells.
    pub(crate) fn of_data_folder(folder: &Path) -> Option<Self> {
        Some(Self { format: format_of_folder_name(folder.file_name()?)?, root: folder.parent()?.to_owned() })
    }

    /// Whether a folder in the root is the table's. `metadata` is so common a name that Iceberg gets only
    /// the folders that it makes, and partitions.
    pub(crate) fn owns(&self, child: &Path) -> bool {
        let name = child.file_name().unwrap_or_default();
        self.format != ICEBERG
            || name == "data"
            || name == "metadata"
            || name.as_encoded_bytes().contains(&b'=')
    }

    pub(crate) fn refusal(&self, input: &Path) -> Error {
        let Self { format, root } = self;
        let what = format!(
            "a path to files of the {format} table at {}, which may hold deleted and outdated rows",
            root.display()
        );
        let advice = match *format {
            DELTA | ICEBERG => {
                format!("give that folder alone as the input, with --format {}", format.to_lowercase())
            }
            _ => format!("export the table to Parquet with a program that reads {format}, and join that"),
        };
        InputError::unsupported(what, advice).at(Location::file(input))
    }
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

fn is_iceberg_metadata(name: &str) -> bool {
    name.ends_with(".metadata.json") || name.ends_with(".metadata.json.gz")
}

fn is_paimon_schema(name: &str) -> bool {
    name.strip_prefix("schema-").is_some_and(|number| number.parse::<u64>().is_ok())
}

fn is_lance_manifest(name: &str) -> bool {
    name.ends_with(".manifest")
}
