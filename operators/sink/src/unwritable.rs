//! Output paths that promise what cannot be written. Local CSV under such a name would be a lie.

use std::io;
use std::path::Path;

use spilljoin_formats::{Compression, Format};
use spilljoin_storage::{OutputStore, Stores, TableFolder, is_remote, split_secret};
use spilljoin_types::Error;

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
    check_store(path)?;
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

/// A directory in a bucket is left for [`check_outside_tables`], once there is a connection.
pub(crate) fn check_directory(dir: &Path) -> Result<(), String> {
    check_store(dir)?;
    if is_remote(dir) {
        Ok(())
    } else {
        check_outside_tables(Stores::local(), dir).map_err(|error| error.to_string())
    }
}

/// Refuses a directory where writing would damage a table.
pub fn check_outside_tables(store: &dyn OutputStore, dir: &Path) -> Result<(), Error> {
    let refuse = |table: TableFolder| {
        let (format, root) = (table.format, table.root.display());
        Err(io::Error::other(format!(
            "that would damage the {format} table at {root}; choose a directory outside it"
        )))
    };
    let checked = store.table_around(dir).and_then(|table| table.map_or(Ok(()), refuse));
    checked.map_err(|source| Error::Write { path: dir.into(), source })
}

fn check_store(path: &Path) -> Result<(), String> {
    Stores::check_output(path)
        .map_err(|problem| format!("cannot write {}: {problem}", split_secret(path).0.display()))
}
