//! Rewrites an irregular chunk as a regular one: LF line ends, no empty lines, and no quote outside
//! a quoted field.

use super::record::{is_blank, read_record};
use super::{Dialect, write_quoted};
use crate::Problem;

pub(super) fn tidy(
    chunk: &[u8],
    dialect: Dialect,
    width: usize,
    out: &mut Vec<u8>,
    origins: &mut Vec<u32>,
) -> Result<(), (usize, Problem)> {
    let mut start = 0;
    while start < chunk.len() {
        let (row, mut found, mut last) = (out.len(), 0, &chunk[..0]);
        let next = read_record(chunk, start, dialect, |field| {
            (found, last) = (found + 1, field);
            let quoted = dialect.quoting && field.first() == Some(&b'"');
            if !quoted && field.contains(&b'"') {
                write_quoted(field, out)
            } else {
                out.extend_from_slice(field)
            }
            out.push(dialect.delimiter);
        })?;
        if found == 1 && is_blank(last, width) {
            out.truncate(row);
        } else if found == width {
            out.pop();
            out.push(b'\n');
            origins.push(start as u32);
        } else {
            return Err((start, Problem::FieldCount { found, expected: width }));
        }
        start = next;
    }
    Ok(())
}
