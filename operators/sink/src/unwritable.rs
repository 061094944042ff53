//! Output paths that promise what cannot be written. Local CSV under such a name would be a lie.

use std::path::Path;

use spilljoin_formats::{Compression, Format};
use spilljoin_storage::{TableFolder, url_scheme};

/// Extensions of formats that are not written here.
const FORMATS: &[&[&str]] = &[
    // Spreadsheets and documents.
    &["xlsx", "xls", "xlsm", "xlsb", "xltx", "ods", "fods", "numbers", "pdf", "doc", "docx", "odt", "rtf"],
    // Markup.
    &["xml", "html", "htm", "xhtml", "yaml", "yml", "toml", "md", "tex", "sql"],
    // Databases.
    &["sqlite", "sqlite3", "db", "db3", "duckdb", "ddb", "mdb", "accdb", "dbf", "hyper", "qvd"],
    // Columnar and serialised data.
    &["orc", "avro", "lance", "vortex", "delta", "iceberg", "msgpack", "bson", "cbor", "tfrecord"],
    // Other names for Parquet, which need `--output-format`.
    &["parq", "pqt", "geoparquet"],
    // Science and statistics.
    &["h5", "hdf", "hdf5", "h5ad", "nc", "zarr", "fits", "mat", "npy", "npz", "pkl", "pickle", "arff"],
    &["dta", "sav", "zsav", "por", "sas7bdat", "xpt", "rds", "rda", "rdata", "fst", "qs"],
    // Maps.
    &["geojson", "gpkg", "shp", "kml", "kmz", "fgb"],
];

/// Extensions of compressions, archives and ciphers that are not written here.
const CONTAINERS: &[&[&str]] = &[
    &["bz2", "bzip2", "bz", "xz", "lzma", "lz", "lz4", "lzo", "br", "z", "zz", "zlib", "deflate"],
    &["snappy", "sz", "bgz"],
    &["zip", "7z", "rar", "tar", "tgz", "tbz", "tbz2", "txz", "tzst", "cab", "cpio"],
    &["gpg", "pgp", "age"],
];

/// A `format` that was asked for overrides a format's extension, but not a compression's.
pub(crate) fn check_file(path: &Path, format: Option<Format>) -> Result<(), String> {
    check_local(path)?;
    let uncompressed = match Compression::of_path(path) {
        Some(_) => path.with_extension(""),
        None => path.to_owned(),
    };
    let extension = uncompressed.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let is_among = |groups: &[&[&str]]| groups.iter().any(|group| group.contains(&extension.as_str()));
    let is_snappy_parquet = extension == "snappy" && format.is_some_and(|format| format.name() == "parquet");
    let advice = if is_among(CONTAINERS) && !is_snappy_parquet {
        "end the name in .gz or .zst, or pipe standard output to another program"
    } else if is_among(FORMATS) && format.is_none() {
        "end the name in .csv, .tsv, .jsonl, .parquet, .arrow or .arrows, or choose one of those formats \
         with --output-format"
    } else {
        return Ok(());
    };
    Err(format!("cannot write {}: spilljoin does not write .{extension} files; {advice}", path.display()))
}

pub(crate) fn check_directory(dir: &Path) -> Result<(), String> {
    check_local(dir)?;
    match TableFolder::around(dir) {
        None => Ok(()),
        Some(table) => Err(format!(
            "cannot write {}: that would damage the {} table at {}; choose a directory outside it",
            dir.display(),
            table.format,
            table.root.display()
        )),
    }
}

fn check_local(path: &Path) -> Result<(), String> {
    match url_scheme(path) {
        None => Ok(()),
        Some(scheme) => Err(format!(
            "cannot write {}: {scheme}:// URLs are not supported; give a local or mounted path, or pipe \
             standard output to a program that uploads it",
            path.display()
        )),
    }
}
