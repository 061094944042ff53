//! What the formats that are stored as text share: encodings, footers, and chunks of whole records.

mod charset;
mod chunks;
mod code_page;
mod file;
mod footer;
mod lines;
mod reader;
mod syntax;

pub(crate) use self::file::{TextFile, first_tokens};
pub(crate) use self::lines::{COMMENT_PREFIXES, lines, looks_like_comment, newline};
pub(crate) use self::reader::ChunkReader;
pub(crate) use self::syntax::{RecordStart, RecordSyntax};
