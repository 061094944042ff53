//! Arrow values as text: as a cell of CSV, or as JSON.

mod far_times;
mod pandas;
pub mod preview;

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, Field};
use chrono::{Datelike, NaiveDate};

use self::far_times::FarTimes;
pub use self::pandas::Period;
use crate::arrays::{byte_views, convert, ticks};
use crate::delimited::{CellStyle, write_cell};
use crate::json::{self, write_json_string};
use crate::schema::{INTERVAL, is_binary, is_json, is_string};

/// One column, ready to be written a row at a time.
pub struct Renderer<'a> {
    nulls: Option<NullBuffer>,
    values: Spelling<'a>,
}

enum Spelling<'a> {
    Strings(BinaryViewArray),
    Json(BinaryViewArray),
    /// Bytes, and how to spell them.
    Bytes(BinaryViewArray, fn(&[u8], &mut Vec<u8>)),
    Integers(ScalarBuffer<i64>),
    Periods(&'a [i64], Period),
    Decimals(&'a [i128], usize),
    Dates(&'a [i32], FarTimes, ArrayFormatter<'a>),
    Timestamps(ScalarBuffer<i64>, FarTimes, ArrayFormatter<'a>),
    /// Numbers and booleans, which JSON has without quotes.
    Literals(ArrayFormatter<'a>),
    Other(ArrayFormatter<'a>),
    List(Vec<usize>, Box<Renderer<'a>>),
    Struct(Vec<(&'a str, Renderer<'a>)>),
    /// A struct of two ends, and the brackets that text has around them.
    Intervals(Vec<(&'a str, Renderer<'a>)>, &'static [u8; 2]),
    Map(Vec<usize>, Box<[Renderer<'a>; 2]>),
}

impl<'a> Renderer<'a> {
    /// `field` tells the extension type. The array has no dictionaries.
    pub fn new(array: &'a ArrayRef, field: &Field) -> Result<Self, ArrowError> {
        const OPTIONS: FormatOptions = FormatOptions::new().with_display_error(false);
        let formatter = || ArrayFormatter::try_new(array, &OPTIONS);
        let list = |offsets, items, field| {
            Ok::<_, ArrowError>(Spelling::List(offsets, Box::new(Self::new(items, field)?)))
        };
        let values = match array.data_type() {
            text if is_string(text) && is_json(field) => Spelling::Json(byte_views(array)?),
            text if is_string(text) => Spelling::Strings(byte_views(array)?),
            bytes if is_binary(bytes) || matches!(bytes, DataType::FixedSizeBinary(_)) => {
                let spell = match (field.extension_type_name(), bytes) {
                    (Some("arrow.uuid"), DataType::FixedSizeBinary(16)) => write_uuid,
                    (Some(INTERVAL), DataType::FixedSizeBinary(12)) => write_interval,
                    _ => write_escaped,
                };
                Spelling::Bytes(byte_views(array)?, spell)
            }
            DataType::Int64 if let Some(period) = Period::of(field) => {
                Spelling::Periods(array.as_primitive::<Int64Type>().values(), period)
            }
            integer if integer.is_signed_integer() => Spelling::Integers(
                convert(array, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone(),
            ),
            &DataType::Decimal128(_, scale @ 1..) => {
                Spelling::Decimals(array.as_primitive::<Decimal128Type>().values(), scale as usize)
            }
            date @ DataType::Date32 => Spelling::Dates(
                array.as_primitive::<Date32Type>().values(),
                FarTimes::new(date),
                formatter()?,
            ),
            time @ (DataType::Date64 | DataType::Timestamp(..)) => {
                Spelling::Timestamps(ticks(array)?.values().clone(), FarTimes::new(time), formatter()?)
            }
            number if number.is_numeric() || number == &DataType::Boolean => Spelling::Literals(formatter()?),
            DataType::List(item) => {
                let lists = array.as_list::<i32>();
                list(lists.offsets().iter().map(|&offset| offset as usize).collect(), lists.values(), item)?
            }
            DataType::LargeList(item) => {
                let lists = array.as_list::<i64>();
                list(lists.offsets().iter().map(|&offset| offset as usize).collect(), lists.values(), item)?
            }
            &DataType::FixedSizeList(ref item, size) => list(
                (0..=array.len()).map(|row| row * size as usize).collect(),
                array.as_fixed_size_list().values(),
                item,
            )?,
            DataType::Struct(fields) => {
                let children = fields.iter().zip(array.as_struct().columns());
                let child = |(field, child): (&'a arrow_schema::FieldRef, _)| {
                    Ok((field.name().as_str(), Self::new(child, field)?))
                };
                let children = children.map(child).collect::<Result<_, ArrowError>>()?;
                match pandas::interval_brackets(field) {
                    Some(brackets) => Spelling::Intervals(children, brackets),
                    None => Spelling::Struct(children),
                }
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let fields = map.entries().fields();
                let entries = [Self::new(map.keys(), &fields[0])?, Self::new(map.values(), &fields[1])?];
                Spelling::Map(
                    map.offsets().iter().map(|&offset| offset as usize).collect(),
                    Box::new(entries),
                )
            }
            _ => Spelling::Other(formatter()?),
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }

    /// Whether a row has no value.
    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Whether the values are text, which may need quotes, as opposed to numbers and dates.
    #[inline]
    fn is_text(&self) -> bool {
        !matches!(
            self.values,
            Spelling::Integers(_) | Spelling::Decimals(..) | Spelling::Dates(..) | Spelling::Literals(_)
        )
    }

    /// Writes a value that is not null, without quotes. A nested one is written as JSON.
    #[inline]
    pub fn write_text(&self, row: usize, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        match &self.values {
            Spelling::Json(values) if values.value(row).starts_with(b"\"") => {
                let raw = String::from_utf8_lossy(values.value(row));
                out.extend_from_slice(json::unescape(&raw).as_deref().unwrap_or(&raw).as_bytes());
            }
            Spelling::Strings(values) | Spelling::Json(values) => out.extend_from_slice(values.value(row)),
            Spelling::Bytes(values, spell) => spell(values.value(row), out),
            Spelling::Integers(values) => {
                out.extend_from_slice(itoa::Buffer::new().format(values[row]).as_bytes())
            }
            Spelling::Periods(ordinals, period) => period.write(ordinals[row], out)?,
            Spelling::Intervals(ends, brackets) => {
                write_each(brackets, ends.iter().enumerate(), out, |(index, (_, end)), out| {
                    out.extend((index > 0).then_some(b' '));
                    end.write_text(row, out)
                })?
            }
            Spelling::Decimals(values, scale) => write_decimal(values[row], *scale, out),
            Spelling::Dates(days, far, _)
                if write_date(days[row], out) || far.write(days[row].into(), out) => {}
            Spelling::Timestamps(ticks, far, _) if far.write(ticks[row], out) => {}
            Spelling::Dates(.., formatter)
            | Spelling::Timestamps(.., formatter)
            | Spelling::Literals(formatter)
            | Spelling::Other(formatter) => {
                formatter.value(row).write(&mut Utf8(out))?;
            }
            Spelling::List(..) | Spelling::Struct(_) | Spelling::Map(..) => self.write_json(row, out)?,
        }
        Ok(())
    }

    /// Writes a value as a cell of delimited text. `scratch` is a buffer to reuse.
    #[inline]
    pub fn write_cell(
        &self,
        row: usize,
        style: CellStyle,
        scratch: &mut Vec<u8>,
        out: &mut Vec<u8>,
    ) -> Result<(), ArrowError> {
        if self.is_null(row) {
            return Ok(());
        }
        if !self.is_text() {
            return self.write_text(row, out);
        }
        scratch.clear();
        self.write_text(row, scratch)?;
        // Some readers tell an empty string from null by its quotes.
        if scratch.is_empty() {
            out.extend_from_slice(b"\"\"");
        }
        write_cell(scratch, style, out);
        Ok(())
    }

    /// Writes a value, or null, as JSON.
    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        let start = out.len();
        match &self.values {
            _ if self.is_null(row) => out.extend_from_slice(b"null"),
            Spelling::Strings(values) => write_json_string(values.value(row), out),
            Spelling::Json(values) if json::is_number(values.value(row)) => {
                out.extend_from_slice(values.value(row))
            }
            Spelling::Json(values)
                if serde_json::from_slice::<serde::de::IgnoredAny>(values.value(row)).is_ok() =>
            {
                // Line breaks in JSON text are only ever white space.
                out.extend(values.value(row).iter().filter(|byte| !matches!(byte, b'\n' | b'\r')));
            }
            Spelling::Integers(_) | Spelling::Decimals(..) => self.write_text(row, out)?,
            Spelling::Literals(_) => {
                self.write_text(row, out)?;
                // JSON has no NaN or infinity, and null would lose them.
                if matches!(out.last(), Some(b'N' | b'f')) {
                    quote_from(start, out);
                }
            }
            Spelling::Json(_)
            | Spelling::Bytes(..)
            | Spelling::Periods(..)
            | Spelling::Dates(..)
            | Spelling::Timestamps(..)
            | Spelling::Other(_) => self.write_json_text(row, out)?,
            Spelling::List(offsets, items) => {
                write_each(b"[]", offsets[row]..offsets[row + 1], out, |item, out| {
                    items.write_json(item, out)
                })?;
            }
            Spelling::Struct(fields) | Spelling::Intervals(fields, _) => {
                write_each(b"{}", fields.iter(), out, |(name, values), out| {
                    write_json_string(name.as_bytes(), out);
                    out.push(b':');
                    values.write_json(row, out)
                })?
            }
            Spelling::Map(offsets, entries) => {
                write_each(b"{}", offsets[row]..offsets[row + 1], out, |entry, out| {
                    entries[0].write_json_text(entry, out)?;
                    out.push(b':');
                    entries[1].write_json(entry, out)
                })?
            }
        }
        Ok(())
    }

    fn write_json_text(&self, row: usize, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        let start = out.len();
        self.write_text(row, out).map(|()| quote_from(start, out))
    }
}

fn quote_from(start: usize, out: &mut Vec<u8>) {
    let text = out.split_off(start);
    write_json_string(&text, out);
}

fn write_each<T>(
    brackets: &[u8; 2],
    items: impl Iterator<Item = T>,
    out: &mut Vec<u8>,
    write: impl Fn(T, &mut Vec<u8>) -> Result<(), ArrowError>,
) -> Result<(), ArrowError> {
    out.push(brackets[0]);
    for (index, item) in items.enumerate() {
        out.extend((index > 0).then_some(b','));
        write(item, out)?;
    }
    out.push(brackets[1]);
    Ok(())
}

fn write_decimal(value: i128, scale: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = match u64::try_from(value.unsigned_abs()) {
        Ok(short) => buffer.format(short),
        Err(_) => buffer.format(value.unsigned_abs()),
    };
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
    out.extend((value < 0).then_some(b'-'));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole.as_bytes() });
    out.push(b'.');
    out.resize(out.len() + scale - fraction.len(), b'0');
    out.extend_from_slice(fraction.as_bytes());
}

/// Writes a date whose year has four digits, and tells whether it was one.
fn write_date(days: i32, out: &mut Vec<u8>) -> bool {
    let Some(date) = NaiveDate::from_epoch_days(days).filter(|date| (0..=9999).contains(&date.year())) else {
        return false;
    };
    let pair = |number: u32| [b'0' + (number / 10 % 10) as u8, b'0' + (number % 10) as u8];
    let [a, b] = pair(date.year() as u32 / 100);
    let [c, d] = pair(date.year() as u32);
    let [e, f] = pair(date.month());
    let [g, h] = pair(date.day());
    out.extend_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
    true
}

/// Printable UTF-8 stays as it is; any other byte, and a backslash, becomes `\xNN`.
fn write_escaped(bytes: &[u8], out: &mut Vec<u8>) {
    for chunk in bytes.utf8_chunks() {
        let valid = chunk.valid().bytes().map(|byte| (byte, byte.is_ascii_control() || byte == b'\\'));
        for (byte, escape) in valid.chain(chunk.invalid().iter().map(|&byte| (byte, true))) {
            if escape { _ = write!(out, "\\x{byte:02X}") } else { out.push(byte) }
        }
    }
}

fn write_uuid(bytes: &[u8], out: &mut Vec<u8>) {
    for (index, byte) in bytes.iter().enumerate() {
        _ = write!(out, "{}{byte:02x}", if matches!(index, 4 | 6 | 8 | 10) { "-" } else { "" });
    }
}

/// Months, days and milliseconds, as an ISO 8601 duration.
fn write_interval(bytes: &[u8], out: &mut Vec<u8>) {
    let part = |index: usize| bytes.as_chunks().0.get(index).map_or(0, |word| u32::from_le_bytes(*word));
    _ = write!(out, "P{}M{}DT{}.{:03}S", part(0), part(1), part(2) / 1000, part(2) % 1000);
}

struct Utf8<'a>(&'a mut Vec<u8>);

impl std::fmt::Write for Utf8<'_> {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}
