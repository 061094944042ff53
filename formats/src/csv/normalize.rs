//! Rewrites an irregular chunk as a regular one: RFC 4180 with LF, no empty lines, rows of one width, and
//! no quote outside a quoted field.

use spilljoin_types::delimited::{write_field, write_quoted};

use super::record::{RawField, is_blank, read_record};
use super::{Dialect, Syntax};

/// Padding can make rows far longer than they were, so no more is written once there is this much extra.
const MOST_GROWTH: usize = 256 << 10;

/// Rewrites records from `from` on, and gives where it stopped. `origins` gets each row's start.
pub(super) fn normalize(
    chunk: &[u8],
    from: usize,
    dialect: &Dialect,
    width: usize,
    out: &mut Vec<u8>,
    origins: &mut Vec<u32>,
) -> Result<usize, (usize, Syntax)> {
    let mut start = from;
    while start < chunk.len() && out.len() < start - from + MOST_GROWTH {
        let row = out.len();
        let mut found = 0;
        let mut last = RawField::default();
        let end = read_record(chunk, start, dialect, |field| {
            found += 1;
            last = field;
            if found <= width {
                rewrite(field, dialect, out);
                out.push(dialect.delimiter);
            }
        })?;
        let is_trailing = dialect.trailing_delimiter && found == width + 1 && last.raw.is_empty();
        if found == 0 || found == 1 && is_blank(last.raw, width) {
            out.truncate(row);
        } else if found == width || is_trailing || found < width && dialect.pads_rows {
            out.resize(out.len() + width.saturating_sub(found), dialect.delimiter);
            out.pop();
            if is_blank(&out[row..], 1) {
                let value = out.split_off(row);
                write_quoted(&value, out);
            }
            out.push(b'\n');
            origins.push(start as u32);
        } else {
            return Err((start, Syntax::FieldCount { found, expected: width }));
        }
        start = end.next;
    }
    Ok(start)
}

fn rewrite(field: RawField, dialect: &Dialect, out: &mut Vec<u8>) {
    let has_escape = dialect.escape.byte().is_some_and(|escape| field.raw.contains(&escape));
    if !field.is_quoted {
        write_field(&field.value(dialect), dialect.delimiter, out);
    } else if dialect.quote == Some(b'"') && !has_escape {
        out.extend_from_slice(field.raw);
    } else {
        write_quoted(&field.value(dialect), out);
    }
}
