//! Reading changes to a join's inputs, as JSON Lines.
//!
//! A changed row is made into a batch like those of its input, and goes through the same encoder. So
//! it gets exactly the key and the payload that a scan would give it.

mod rows;
mod values;

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{ByteSize, KeyHasher, RowBuffer, Side, Sides};
use spilljoin_types::{Error, InputError, json};

use self::rows::ChangedRows;
use crate::plan::JoinPlan;
use spilljoin_rows::ENCODED_BYTES;

/// Few enough that workers take in one part of a batch while the next is being read.
const MOST_CHANGES: usize = 256;

/// What happens to one row.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The line that asks for it.
    pub line: u64,
    /// The copies that are added, or removed if it is negative.
    pub diff: i32,
    /// False if the row's key is null, so that it matches nothing.
    pub has_key: bool,
}

/// A part of a batch.
#[derive(Debug, Default)]
pub struct Changes {
    /// Each side's changes, and the row of each.
    pub sides: Sides<(Vec<Change>, RowBuffer)>,
    /// Whether the batch ends here.
    pub closes: bool,
}

/// Other fields, such as a source's timestamps, are ignored.
#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct ChangeLine<'a> {
    side: Option<Side>,
    diff: Option<i32>,
    #[serde(borrow)]
    row: Option<&'a RawValue>,
    commit: Option<bool>,
}

/// Reads a file or a pipe of changes.
pub struct ChangeReader {
    path: PathBuf,
    input: BufReader<Box<dyn Read + Send>>,
    line: u64,
    row_limit: usize,
    rows: Sides<ChangedRows>,
    /// Whether there have been changes since the last commit.
    is_open: bool,
}

impl ChangeReader {
    /// Reads `input`, which `path` names. The plan must have whole rows.
    pub fn new(
        path: &Path,
        input: Box<dyn Read + Send>,
        plan: &Arc<JoinPlan>,
        options: Sides<&ReadOptions>,
        hasher: KeyHasher,
        row_limit: usize,
    ) -> Result<Self, Error> {
        let rows = Sides::try_from_fn(|side| ChangedRows::new(plan, side, options[side], hasher, row_limit))?;
        let input = BufReader::with_capacity(64 << 10, input);
        Ok(Self { path: path.to_owned(), input, line: 0, row_limit, rows, is_open: false })
    }

    /// The next changes, unless the input has ended. It never reads past the end of a batch.
    pub fn read(&mut self) -> Result<Option<Changes>, Error> {
        let mut changes = Changes::default();
        let mut text = Vec::new();
        let mut count = 0;
        let mut bytes = 0;
        while !changes.closes && count < MOST_CHANGES && bytes < ENCODED_BYTES {
            if !self.read_line(&mut text)? {
                if !self.is_open {
                    return Ok(None);
                }
                changes.closes = true;
            } else if let line @ [_, ..] = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text).trim_ascii() {
                let change = parse(line).map_err(|problem| Error::at_line(&self.path, self.line, problem))?;
                for &(side, diff, row) in change.iter() {
                    self.rows[side].add(self.line, diff, row);
                }
                changes.closes = change.is_none();
                self.is_open = true;
                count += 1;
                bytes += line.len();
            }
        }
        self.is_open &= !changes.closes;
        changes.sides = Sides::try_from_fn(|side| self.rows[side].encode(&self.path))?;
        Ok(Some(changes))
    }

    fn read_line(&mut self, text: &mut Vec<u8>) -> Result<bool, Error> {
        text.clear();
        self.line += 1;
        match self.input.by_ref().take(self.row_limit as u64 + 1).read_until(b'\n', text) {
            Ok(length) if length <= self.row_limit => Ok(length > 0),
            Ok(_) => Err(Error::at_line(
                &self.path,
                self.line,
                InputError::RowTooLong(ByteSize(self.row_limit as u64)),
            )),
            Err(source) => Err(Error::unreadable(&self.path, source)),
        }
    }
}

/// A change's side, diff and row, or nothing for a commit.
fn parse(line: &[u8]) -> Result<Option<(Side, i32, &str)>, InputError> {
    let invalid = |cause: &str| InputError::Change(cause.into());
    // Serde would take an array for the fields in order.
    if !line.starts_with(b"{") {
        return Err(invalid("it is not a JSON object"));
    }
    match serde_json::from_slice(line).map_err(|error| invalid(&json::describe(&error)))? {
        ChangeLine { commit: Some(true), side: None, diff: None, row: None } => Ok(None),
        ChangeLine { commit: Some(_), .. } => Err(invalid("a commit must be true, and on a line of its own")),
        ChangeLine { side: None, .. } => Err(invalid("it has no side")),
        ChangeLine { diff: None | Some(0), .. } => Err(invalid("its diff is missing or 0")),
        ChangeLine { side: Some(side), diff: Some(diff), row: Some(row), .. }
            if row.get().starts_with('{') =>
        {
            Ok(Some((side, diff, row.get())))
        }
        _ => Err(invalid("its row is missing or not an object")),
    }
}
