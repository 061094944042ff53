//! As much of Thrift's compact protocol as page headers need, since the `parquet` crate reads and
//! writes one only together with its page.

use std::io::{self, Read};

const I32: u8 = 5;
const STRUCT: u8 = 12;

/// The integers and booleans of a struct, by field number.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fields(pub [Option<i64>; 8]);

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

/// Reads a struct. Gives its own fields, and those of the last struct directly within it.
pub(super) fn read_struct(input: &mut impl Read, depth: u8) -> io::Result<(Fields, Fields)> {
    let (mut own, mut inner, mut id) = (Fields::default(), Fields::default(), 0u64);
    loop {
        let tag = read_byte(input)?;
        if tag == 0 {
            return Ok((own, inner));
        }
        id = if tag >> 4 == 0 { read_varint(input)? >> 1 } else { id.saturating_add(u64::from(tag >> 4)) };
        let value = match tag & 0xf {
            boolean @ (1 | 2) => Some(i64::from(boolean == 1)),
            3 => Some(read_byte(input)?.into()),
            4..=6 => Some(read_varint(input).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))?),
            kind @ (7 | 8) => {
                let length = if kind == 7 { 8 } else { read_varint(input)? };
                io::copy(&mut input.take(length), &mut io::sink()).map(|_| None)?
            }
            STRUCT if depth < 4 => {
                read_struct(input, depth + 1).map(|(fields, _)| inner = fields).map(|()| None)?
            }
            _ => return Err(invalid()),
        };
        if let Some(field) = own.0.get_mut(id as usize) {
            *field = value;
        }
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
