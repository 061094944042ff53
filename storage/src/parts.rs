//! The names in a directory that a job writes.

use std::ffi::OsStr;

/// The empty file that says that all parts are there.
pub const SUCCESS: &str = "_SUCCESS";
/// The folder in which a resumable job keeps track of its slices.
pub const RESUME_DIR: &str = "_spilljoin";
/// How the folder starts in which one process keeps its partitions until the commit.
pub const STAGING_PREFIX: &str = "_spilljoin-staged-";
/// With the parts' extension, the file that makes readers fail until all parts have their names.
pub const UNFINISHED_PART: &str = "part-unfinished.";
/// Valid in no format. A reader of text may forgive a header, so the second line is ragged and is not UTF-8.
pub const UNFINISHED_BYTES: &[u8] =
    b"The job that writes this directory has not finished. Run it again.\n\x80,\t\x80\x00,\t\"\x80\n";

/// Whether a file with this name is a part of some job's output.
pub fn is_part_name(name: &OsStr) -> bool {
    let number = name.as_encoded_bytes().strip_prefix(b"part-").and_then(|rest| rest.get(..5));
    number.is_some_and(|digits| digits.iter().all(u8::is_ascii_digit))
}

/// Whether a file with this name says that its directory is unfinished.
pub fn is_unfinished_part(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(UNFINISHED_PART.as_bytes())
}
