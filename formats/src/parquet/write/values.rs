//! A leaf's cells as the values that Parquet stores. Nulls have none.

use arrow_schema::{DataType, IntervalUnit};
use parquet::basic::Type as Physical;
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescriptor;
use spilljoin_types::cells::{CellShape, Cells};

/// Some values of one leaf.
#[derive(Clone, Copy)]
pub(super) enum Values<'a> {
    /// Booleans, or the bits of numbers. Those of four bytes are sign-extended.
    Words(&'a [i64]),
    /// Byte strings, and for each the memory that it lies in.
    Bytes { values: &'a [&'a [u8]], surroundings: &'a [&'a [u8]] },
}

/// How a leaf's cells become values.
#[derive(Clone, Copy, Debug)]
pub(super) enum Conversion {
    /// Cells of so many bytes become words.
    Words { width: usize, is_signed: bool },
    /// Cells of any length stay as they are.
    Bytes,
    /// Cells of so many bytes stay as they are.
    FixedBytes(usize),
    /// A little-endian decimal of `width` bytes becomes a big-endian one of `length`.
    BigEndian { width: usize, length: usize },
    /// An interval's cell becomes these of its twelve bytes, which are months, days and milliseconds.
    Interval { start: usize, width: usize },
}

const INTERVAL_BYTES: usize = 12;

/// The memory that conversions reuse.
#[derive(Default)]
pub(super) struct Scratch {
    words: Vec<i64>,
    bytes: Vec<u8>,
}

impl Conversion {
    pub fn new(data_type: &DataType, column: &ColumnDescriptor) -> Result<Self, ParquetError> {
        let unsupported = || ParquetError::NYI(format!("Parquet has no type for {data_type}"));
        let width = match CellShape::of(data_type)? {
            CellShape::Fixed(width) => width,
            CellShape::Bytes => return Ok(Self::Bytes),
            CellShape::Nested(_) => return Err(unsupported()),
        };
        Ok(match data_type {
            DataType::Interval(IntervalUnit::YearMonth) => Self::Interval { start: 0, width },
            DataType::Interval(IntervalUnit::DayTime) => Self::Interval { start: 4, width },
            DataType::Interval(IntervalUnit::MonthDayNano) => return Err(unsupported()),
            DataType::UInt8 | DataType::UInt16 => Self::Words { width, is_signed: false },
            _ if column.physical_type() != Physical::FIXED_LEN_BYTE_ARRAY => {
                Self::Words { width, is_signed: true }
            }
            _ if data_type.is_decimal() => Self::BigEndian { width, length: column.type_length() as usize },
            _ => Self::FixedBytes(width),
        })
    }

    /// Gives the values of the valid cells to `take`.
    pub fn apply<T>(self, cells: Cells, scratch: &mut Scratch, take: impl FnOnce(Values) -> T) -> T {
        let is_valid = |row: &usize| cells.valid.is_none_or(|valid| valid[*row]);
        let valid_rows = (0..cells.rows).filter(is_valid);
        let cell = |row: usize, width: usize| &cells.fixed[row * width..][..width];
        let bytes = &mut scratch.bytes;
        bytes.clear();
        let length = match self {
            Self::Words { width, is_signed } => {
                read_words(cells, width, is_signed, &mut scratch.words);
                return take(Values::Words(&scratch.words));
            }
            Self::Bytes if cells.valid.is_none() => {
                return take(Values::Bytes { values: cells.bytes, surroundings: cells.surroundings });
            }
            Self::Bytes => {
                let (values, surroundings): (Vec<_>, Vec<_>) =
                    valid_rows.map(|row| (cells.bytes[row], cells.surroundings[row])).unzip();
                return take(Values::Bytes { values: &values, surroundings: &surroundings });
            }
            Self::FixedBytes(width) => {
                let values: Vec<_> = valid_rows.map(|row| cell(row, width)).collect();
                let surroundings = vec![cells.fixed; values.len()];
                return take(Values::Bytes { values: &values, surroundings: &surroundings });
            }
            Self::BigEndian { width, length } => {
                for row in valid_rows {
                    bytes.extend(cell(row, width)[..length].iter().rev());
                }
                length
            }
            Self::Interval { start, width } => {
                for row in valid_rows {
                    let mut interval = [0; INTERVAL_BYTES];
                    interval[start..start + width].copy_from_slice(cell(row, width));
                    bytes.extend(interval);
                }
                INTERVAL_BYTES
            }
        };
        let values: Vec<_> = bytes.chunks_exact(length).collect();
        take(Values::Bytes { values: &values, surroundings: &vec![&bytes[..]; values.len()] })
    }
}

fn read_words(cells: Cells, width: usize, is_signed: bool, words: &mut Vec<i64>) {
    #[inline(always)]
    fn read<const WIDTH: usize>(cells: Cells, words: &mut Vec<i64>, word: impl Fn([u8; WIDTH]) -> i64) {
        words.extend(cells.fixed.as_chunks().0[..cells.rows].iter().map(|cell| word(*cell)));
    }
    words.clear();
    match (width, is_signed) {
        (0, _) => words.resize(cells.rows, 0),
        (1, true) => read(cells, words, |cell| i8::from_le_bytes(cell).into()),
        (1, false) => read(cells, words, |cell| u8::from_le_bytes(cell).into()),
        (2, true) => read(cells, words, |cell| i16::from_le_bytes(cell).into()),
        (2, false) => read(cells, words, |cell| u16::from_le_bytes(cell).into()),
        (4, _) => read(cells, words, |cell| i32::from_le_bytes(cell).into()),
        (8, _) => read(cells, words, i64::from_le_bytes),
        // A wide decimal of few digits is all in its first word.
        _ => words
            .extend((0..cells.rows).map(|row| spilljoin_frames::row::word(cells.fixed, row * width) as i64)),
    }
    if let Some(valid) = cells.valid {
        // A branch on scattered nulls would be mispredicted.
        let mut kept = 0;
        for (row, &is_valid) in valid.iter().enumerate() {
            words[kept] = words[row];
            kept += usize::from(is_valid);
        }
        words.truncate(kept);
    }
}
