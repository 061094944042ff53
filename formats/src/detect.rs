//! Chooses a file's format, and has that format describe it.
//!
//! A flag decides first, then a signature in the first bytes, then the extension. Among the formats that are
//! stored as text, the first characters have the last word.

use std::ops::Range;

use spilljoin_storage::{InputFile, read_head};
use spilljoin_types::{Error, InputError};

use crate::format::{
    FileCompression, FileDescription, Format, OpenOptions, RawFile, ReadOptions, footer_range,
};
use crate::registry::FORMATS;
use crate::text::first_tokens;

/// The bytes in which signatures are sought.
const SIGNATURE_BYTES: usize = 4096;

/// The bytes of an object that [`describe`] is likely to read, to judge by its name.
pub fn ranges_to_describe(file: &InputFile, options: &ReadOptions) -> Vec<Range<u64>> {
    /// The first lines, with the rest of any compressed block that they are in.
    const TEXT_BYTES: u64 = 160 << 10;
    let footer = footer_range(file);
    match options.format.or(Format::of_path(&file.path)).map(|format| format.is_text()) {
        Some(true) => std::iter::once(0..TEXT_BYTES).collect(),
        Some(false) => vec![0..SIGNATURE_BYTES as u64, footer],
        None => vec![0..TEXT_BYTES, footer],
    }
}

/// Finds out what a file is. Everything that later reads it goes by this description.
pub fn describe(file: InputFile, options: OpenOptions) -> Result<FileDescription, Error> {
    let compression = file.peek().and_then(FileCompression::of).map_err(|source| file.unreadable(source))?;
    let stream = file.peek().and_then(|stream| compression.decompress(stream));
    let start = read_head(stream, SIGNATURE_BYTES).map_err(|source| file.unreadable(source))?;
    let mut raw = RawFile { file, compression, start };
    let format = choose(&raw, options.read)?;
    if !format.is_text() || options.is_read_twice {
        raw.file.spool()?;
    }
    format.describe(raw, options)
}

fn choose(raw: &RawFile, options: &ReadOptions) -> Result<Format, Error> {
    let signed = by_signature(raw).map_err(|cause| cause.at(raw.file.location()))?;
    let named = options.format.or(signed).or(Format::of_path(&raw.file.path)).unwrap_or(Format::CSV);
    if !named.is_text() {
        return Ok(named);
    }
    let tokens = first_tokens(raw, options)?;
    let is_allowed = |format: &Format| options.format.is_none_or(|asked| asked.values() == format.values());
    let mut allowed = FORMATS.iter().copied().filter(is_allowed);
    Ok(allowed.find(|format| format.claims_text(&tokens, named)).unwrap_or(named))
}

fn by_signature(raw: &RawFile) -> Result<Option<Format>, InputError> {
    match FORMATS.iter().copied().find(|format| format.has_signature(&raw.start)) {
        Some(format) if raw.compression != FileCompression::None => {
            Err(InputError::unsupported(format!("a compressed {format} file"), "decompress it first"))
        }
        Some(format) => Ok(Some(format)),
        None => refuse_other_formats(&raw.start).map(|()| None),
    }
}

/// Names the formats that people are likely to try, and that would otherwise be taken for bad text.
fn refuse_other_formats(start: &[u8]) -> Result<(), InputError> {
    const CONVERT: &str = "export the table as Parquet or CSV, and join that";
    let is_control = |byte: u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && byte != 1;
    let refuse = |what, advice| Err(InputError::unsupported(what, advice));
    match start {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => refuse(
            "an .xls workbook, or one with a password",
            "save it as .xlsx without a password, or as CSV, and join that",
        ),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [4, 0x22, 0x4d, 0x18, ..] => refuse(
            "compressed with bzip2, xz or lz4",
            "decompress it into a pipe, as in `xzcat FILE | spilljoin join - …`",
        ),
        [b'O', b'b', b'j', 1, ..] => refuse("an Avro file", CONVERT),
        [b'O', b'R', b'C', next, ..] if is_control(*next) => refuse("an ORC file", CONVERT),
        _ if start.starts_with(b"SQLite format 3\0") => refuse("an SQLite database", CONVERT),
        _ => Ok(()),
    }
}
