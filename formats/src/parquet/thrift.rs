//! As much of Thrift's compact protocol as page headers need, since the `parquet` crate reads and
//! writes one only together with its page.

use std::io::{self, Read};

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// The deepest nesting that is skipped, which bounds the stack.
const MAX_DEPTH: u8 = 32;

/// A field of a struct, whose value is next in the input.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub id: i64,
    kind: u8,
}

impl Field {
    pub fn is_struct(self) -> bool {
        self.kind == STRUCT
    }

    pub fn skip(self, input: &mut impl Read) -> io::Result<()> {
        self.skip_at(0, input)
    }

    fn skip_at(self, depth: u8, input: &mut impl Read) -> io::Result<()> {
        // A field's kind is all there is of a boolean, where an item of a list takes a byte.
        if matches!(self.kind, TRUE | FALSE) { Ok(()) } else { skip_value(self.kind, depth, input) }
    }
}

/// The integers and booleans among a struct's first fields.
#[derive(Default)]
pub(super) struct Scalars([Option<i64>; 8]);

impl Scalars {
    pub fn get(&self, id: usize) -> Option<i64> {
        self.0[id]
    }

    /// Keeps a field's value if it is one of those, and skips it otherwise.
    pub fn read(&mut self, field: Field, input: &mut impl Read) -> io::Result<()> {
        let value = match field.kind {
            TRUE | FALSE => i64::from(field.kind == TRUE),
            I16 | I32 | I64 => read_zigzag(input)?,
            _ => return field.skip(input),
        };
        if let Some(slot) = usize::try_from(field.id).ok().and_then(|id| self.0.get_mut(id)) {
            *slot = Some(value);
        }
        Ok(())
    }
}

pub(super) fn read_varint(input: &mut impl Read) -> io::Result<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = read_byte(input)?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(invalid())
}

pub(super) fn read_byte(input: &mut impl Read) -> io::Result<u8> {
    let mut byte = [0];
    input.read_exact(&mut byte).map(|()| byte[0])
}

fn invalid() -> io::Error {
    io::Error::other("a page header is not valid")
}

fn read_zigzag(input: &mut impl Read) -> io::Result<i64> {
    read_varint(input).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}

/// Reads a struct. `read` must read or skip the value of each field.
pub(super) fn read_fields<R: Read>(
    input: &mut R,
    mut read: impl FnMut(Field, &mut R) -> io::Result<()>,
) -> io::Result<()> {
    let mut id = 0i64;
    loop {
        let tag = read_byte(input)?;
        if tag == 0 {
            return Ok(());
        }
        id = if tag >> 4 == 0 { read_zigzag(input)? } else { id.saturating_add(i64::from(tag >> 4)) };
        read(Field { id, kind: tag & 0xf }, input)?;
    }
}

/// Reads a struct for one of its fields, a list of structs. `read` is given each one's position.
pub(super) fn read_list_field<R: Read>(
    input: &mut R,
    id: i64,
    read: &mut impl FnMut(usize, &mut R) -> io::Result<()>,
) -> io::Result<()> {
    read_fields(input, |field, input| {
        if field.id != id || field.kind != LIST {
            return field.skip(input);
        }
        let (_, length) = read_list_header(input)?;
        (0..length as usize).try_for_each(|position| read(position, input))
    })
}

/// The kind of the items, and their number.
fn read_list_header(input: &mut impl Read) -> io::Result<(u8, u64)> {
    const LONG: u8 = 15;
    let tag = read_byte(input)?;
    Ok((tag & 0xf, if tag >> 4 == LONG { read_varint(input)? } else { u64::from(tag >> 4) }))
}

/// Every value takes at least a byte, so no length can make this outlast the input.
fn skip_value<R: Read>(kind: u8, depth: u8, input: &mut R) -> io::Result<()> {
    let skip_bytes = |length: u64, input: &mut R| {
        let skipped = io::copy(&mut input.take(length), &mut io::sink())?;
        if skipped == length { Ok(()) } else { Err(invalid()) }
    };
    match kind {
        _ if depth > MAX_DEPTH => Err(invalid()),
        TRUE | FALSE | BYTE => read_byte(input).map(drop),
        I16 | I32 | I64 => read_varint(input).map(drop),
        DOUBLE => skip_bytes(8, input),
        UUID => skip_bytes(16, input),
        BINARY => skip_bytes(read_varint(input)?, input),
        LIST | SET => {
            let (item, length) = read_list_header(input)?;
            (0..length).try_for_each(|_| skip_value(item, depth + 1, input))
        }
        MAP => {
            let length = read_varint(input)?;
            let kinds = if length == 0 { 0 } else { read_byte(input)? };
            (0..length).try_for_each(|_| {
                skip_value(kinds >> 4, depth + 1, input)?;
                skip_value(kinds & 0xf, depth + 1, input)
            })
        }
        STRUCT => read_fields(input, |field, input| field.skip_at(depth + 1, input)),
        _ => Err(invalid()),
    }
}

pub(super) fn write_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub(super) fn write_zigzag(value: i64, out: &mut Vec<u8>) {
    write_varint((value << 1 ^ value >> 63) as u64, out);
}

/// Writes a struct whose fields 1, 2, … are `own`, and whose field `id` is a struct of `inner`.
pub(super) fn write_struct(own: &[usize], id: u8, inner: &[usize], out: &mut Vec<u8>) {
    let integers = |values: &[usize], out: &mut Vec<u8>| {
        for &value in values {
            out.push(1 << 4 | I32);
            write_zigzag(value as i64, out);
        }
    };
    integers(own, out);
    out.push((id - own.len() as u8) << 4 | STRUCT);
    integers(inner, out);
    out.extend_from_slice(&[0, 0]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_of_every_kind_are_skipped() {
        let unknown: [&[u8]; 6] = [
            &[LIST, 40, 2 << 4 | TRUE, 1, 2],
            &[LIST, 42, 0xf0 | STRUCT, 2, 1 << 4 | FALSE, 0, 0],
            &[SET, 44, 1 << 4 | BINARY, 2, b'a', b'b'],
            &[MAP, 46, 1, I32 << 4 | LIST, 9, 1 << 4 | I64, 0x80, 1],
            &[MAP, 48, 0],
            &[DOUBLE, 50, 0, 0, 0, 0, 0, 0, 0, 0],
        ];
        let bytes = [&unknown.concat()[..], &[I32, 6, 14, 0, 0xaa]].concat();
        let mut input = &bytes[..];
        let mut scalars = Scalars::default();
        read_fields(&mut input, |field, input| scalars.read(field, input)).unwrap();
        assert_eq!(scalars.0, [None, None, None, Some(7), None, None, None, None]);
        assert_eq!(input, [0xaa]);
    }
}
