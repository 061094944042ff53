//! The values of a plain page or a dictionary, and Arrow arrays of some of them.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::{Decimal128Type, Int8Type, Int16Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, make_array};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType};
use bytes::Bytes;
use parquet::basic::Type as Physical;
use parquet::schema::types::ColumnDescriptor;
use spilljoin_types::InputError;
use spilljoin_types::views::StringBuffer;

use super::runs::first_bytes;
use crate::failure::Diagnose;
use crate::format::Positions;

/// A string follows its length, which has so many bytes.
const LENGTH_BYTES: usize = 4;

/// How a column's values are stored, and the type that they get.
pub(super) struct ValueType {
    layout: Layout,
    data_type: DataType,
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    FourBytes,
    EightBytes,
    /// A decimal's digits, in so many bytes.
    BigEndian(usize),
    Strings,
}

impl ValueType {
    /// Nothing, if the values need more than a copy or another width.
    pub fn of(column: &ColumnDescriptor, data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let length = column.type_length() as usize;
        let layout = match (column.physical_type(), data_type) {
            (Physical::INT32, Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 | Date32 | Time32(_))
            | (Physical::INT32, Decimal32(..) | Decimal64(..) | Decimal128(..))
            | (Physical::FLOAT, Float32) => Layout::FourBytes,
            (Physical::INT64, Int64 | UInt64 | Timestamp(..) | Time64(_) | Duration(_))
            | (Physical::INT64, Decimal64(..) | Decimal128(..))
            | (Physical::DOUBLE, Float64) => Layout::EightBytes,
            (Physical::FIXED_LEN_BYTE_ARRAY, Decimal128(..)) if (1..=16).contains(&length) => {
                Layout::BigEndian(length)
            }
            (Physical::BYTE_ARRAY, Utf8View | BinaryView) => Layout::Strings,
            _ => return None,
        };
        Some(Self { layout, data_type: data_type.clone() })
    }

    pub fn data_type(&self) -> &DataType {
        &self.data_type
    }

    pub fn is_string(&self) -> bool {
        self.layout == Layout::Strings
    }
}

pub(super) struct PlainValues {
    bytes: StringBuffer,
    /// For strings: where the length of each is, and where the last one ends.
    starts: Vec<u32>,
}

impl PlainValues {
    /// Nothing, if the bytes have fewer values.
    pub fn new(bytes: Bytes, count: usize, value_type: &ValueType) -> Option<Self> {
        let least_width = match value_type.layout {
            Layout::FourBytes => 4,
            Layout::EightBytes => 8,
            Layout::BigEndian(width) => width,
            Layout::Strings => LENGTH_BYTES,
        };
        let mut end = count.checked_mul(least_width).filter(|&least| least <= bytes.len())?;
        let mut starts = Vec::new();
        if value_type.is_string() {
            starts.reserve_exact(count + 1);
            end = 0;
            for _ in 0..count {
                starts.push(end as u32);
                end += LENGTH_BYTES + u32::from_le_bytes(*bytes.get(end..)?.first_chunk()?) as usize;
            }
            starts.push(u32::try_from(end).ok()?);
        }
        (end <= bytes.len()).then(|| Self { bytes: StringBuffer::new(bytes.into()), starts })
    }

    /// The values at some positions, in any order.
    pub fn gather(
        &self,
        positions: &Positions,
        nulls: Option<NullBuffer>,
        value_type: &ValueType,
    ) -> Result<ArrayRef, InputError> {
        let bytes = self.bytes.bytes();
        let gathering = Gathering { positions, nulls, data_type: &value_type.data_type };
        let (fours, eights) = (bytes.as_chunks().0, bytes.as_chunks().0);
        let (narrow, wide) = (i32::from_le_bytes, i64::from_le_bytes);
        let array = match (value_type.layout, value_type.data_type.primitive_width()) {
            (Layout::FourBytes, Some(1)) => gathering.cells::<Int8Type, 4>(fours, |cell| narrow(cell) as i8),
            (Layout::FourBytes, Some(2)) => {
                gathering.cells::<Int16Type, 4>(fours, |cell| narrow(cell) as i16)
            }
            (Layout::FourBytes, Some(4)) => gathering.cells::<Int32Type, 4>(fours, narrow),
            (Layout::FourBytes, Some(8)) => {
                gathering.cells::<Int64Type, 4>(fours, |cell| narrow(cell).into())
            }
            (Layout::FourBytes, _) => gathering.cells::<Decimal128Type, 4>(fours, |cell| narrow(cell).into()),
            (Layout::EightBytes, Some(8)) => gathering.cells::<Int64Type, 8>(eights, wide),
            (Layout::EightBytes, _) => gathering.cells::<Decimal128Type, 8>(eights, |cell| wide(cell).into()),
            (Layout::BigEndian(width @ ..=8), _) => gathering.numbers::<Decimal128Type>(|at| {
                (i64::from_be_bytes(first_bytes(&bytes[at * width..])) >> (8 * (8 - width))).into()
            }),
            (Layout::BigEndian(width), _) => gathering.numbers::<Decimal128Type>(|at| {
                i128::from_be_bytes(first_bytes(&bytes[at * width..])) >> (8 * (16 - width))
            }),
            (Layout::Strings, _) => self.strings(gathering),
        };
        array.map_err(Diagnose::diagnose)
    }

    /// Views into the page.
    fn strings(&self, Gathering { positions, nulls, data_type }: Gathering) -> Result<ArrayRef, ArrowError> {
        let string = |start: u32, end: u32| start as usize + LENGTH_BYTES..end as usize;
        match positions {
            Positions::Range(all) => {
                let ranges =
                    self.starts[all.start..=all.end].array_windows().map(|&[start, end]| string(start, end));
                self.views(ranges, nulls, data_type)
            }
            Positions::Listed(listed) => {
                let ranges =
                    listed.iter().map(|&at| string(self.starts[at as usize], self.starts[at as usize + 1]));
                self.views(ranges, nulls, data_type)
            }
        }
    }

    fn views(
        &self,
        ranges: impl Iterator<Item = Range<usize>>,
        nulls: Option<NullBuffer>,
        data_type: &DataType,
    ) -> Result<ArrayRef, ArrowError> {
        Ok(match data_type {
            DataType::Utf8View => Arc::new(self.bytes.text(ranges, nulls)?),
            _ => Arc::new(self.bytes.binary(ranges, nulls)?),
        })
    }
}

struct Gathering<'a> {
    positions: &'a Positions,
    nulls: Option<NullBuffer>,
    data_type: &'a DataType,
}

impl Gathering<'_> {
    /// `T` is any type that has the width of the array's.
    fn numbers<T: ArrowPrimitiveType>(
        self,
        value: impl Fn(usize) -> T::Native,
    ) -> Result<ArrayRef, ArrowError> {
        let values = self.positions.map(value);
        self.array::<T>(values)
    }

    /// The same for values that are each made of one cell, which a range of positions can take without any checks.
    fn cells<T: ArrowPrimitiveType, const WIDTH: usize>(
        self,
        cells: &[[u8; WIDTH]],
        value: impl Fn([u8; WIDTH]) -> T::Native,
    ) -> Result<ArrayRef, ArrowError> {
        match self.positions {
            Positions::Range(all) => {
                self.array::<T>(cells[all.clone()].iter().map(|&cell| value(cell)).collect())
            }
            Positions::Listed(_) => self.numbers::<T>(|at| value(cells[at])),
        }
    }

    fn array<T: ArrowPrimitiveType>(self, values: Vec<T::Native>) -> Result<ArrayRef, ArrowError> {
        let array = PrimitiveArray::<T>::try_new(values.into(), self.nulls)?;
        if self.data_type == &T::DATA_TYPE {
            return Ok(Arc::new(array));
        }
        Ok(make_array(array.into_data().into_builder().data_type(self.data_type.clone()).build()?))
    }
}
