//! A group's key: its grouped values as bytes, which can be turned back into columns.
//!
//! The cells of a fixed width come first, then the others, each after its length. Only a key with a null then has a bit
//! for each column. Zeros fill the last word, so one integer is a key of just one word.

use std::ops::Range;

use arrow_array::{ArrayRef, BinaryViewArray, new_null_array};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType, Field};
use spilljoin_types::cells::{ArrayBuilder, CellColumn, CellShape, CellValues, Cells};
use spilljoin_types::views::{INLINE_BYTES, empty_nulls};

use crate::values::{canonical, held_type};

const WORD_BYTES: usize = size_of::<u64>();
/// A length is one byte, or else this one and four more.
const LONG: u8 = u8::MAX;
const LONG_LENGTH_BYTES: usize = 1 + size_of::<u32>();
/// A short string is written with the zeros that its view has after it, for which there is so much room after each key.
const VIEW_BYTES: usize = size_of::<u128>();

pub(crate) struct KeyCodec {
    columns: Vec<(DataType, CellShape)>,
    fixed_bytes: usize,
}

/// The keys of some rows.
pub(crate) struct Keys {
    bytes: Vec<u8>,
    starts: Vec<usize>,
    lengths: Vec<usize>,
}

impl Keys {
    #[inline(always)]
    pub fn get(&self, row: usize) -> &[u8] {
        &self.bytes[self.starts[row]..][..self.lengths[row]]
    }
}

fn fixed_width(shape: &CellShape) -> usize {
    if let &CellShape::Fixed(width) = shape { width } else { 0 }
}

impl KeyCodec {
    pub fn new<'a>(fields: impl IntoIterator<Item = &'a Field>) -> Result<Self, ArrowError> {
        let column = |data_type| CellShape::of(&data_type).map(|shape| (data_type, shape));
        let columns: Vec<_> = fields.into_iter().map(held_type).map(column).collect::<Result<_, _>>()?;
        Ok(Self { fixed_bytes: columns.iter().map(|(_, shape)| fixed_width(shape)).sum(), columns })
    }

    /// So many nulls of one of the columns.
    pub fn nulls(&self, column: usize, rows: usize) -> ArrayRef {
        new_null_array(&self.columns[column].0, rows)
    }

    /// Values that SQL takes as equal, such as the two zeros, get the same bytes.
    pub fn encode(&self, arrays: &[ArrayRef], rows: usize) -> Result<Keys, ArrowError> {
        let mut columns = Vec::with_capacity(arrays.len());
        for (array, (data_type, shape)) in arrays.iter().zip(&self.columns) {
            let mut column = CellColumn::with_shape(&canonical(array)?, data_type, shape)?;
            if let (CellShape::Bytes, CellValues::Bytes(strings)) = (shape, &mut column.values) {
                empty_nulls(strings);
            }
            columns.push(column);
        }
        let mut keys = self.blank_keys(&columns, rows);
        let mut offset = 0;
        for (column, (_, shape)) in columns.iter().zip(&self.columns) {
            if let CellValues::Fixed { buffer, stride } = &column.values {
                keys.put_cells((buffer, *stride), offset..offset + fixed_width(shape), column.nulls.as_ref());
                offset += fixed_width(shape);
            }
        }
        let mut cursors: Vec<_> = keys.starts.iter().map(|start| start + self.fixed_bytes).collect();
        strings_of(&columns).for_each(|strings| put_strings(strings, &mut cursors, &mut keys.bytes));
        for (index, column) in columns.iter().enumerate() {
            for_each_null(column.nulls.as_ref(), |row| {
                keys.bytes[cursors[row] + index / 8] |= 1 << (index % 8)
            });
        }
        Ok(keys)
    }

    fn blank_keys(&self, columns: &[CellColumn], rows: usize) -> Keys {
        let mut lengths = vec![self.fixed_bytes; rows];
        for strings in strings_of(columns) {
            for (total, length) in lengths.iter_mut().zip(strings.lengths()) {
                *total += length as usize + if length < LONG.into() { 1 } else { LONG_LENGTH_BYTES };
            }
        }
        let nulls =
            columns.iter().fold(None, |all, column| NullBuffer::union(all.as_ref(), column.nulls.as_ref()));
        for_each_null(nulls.as_ref(), |row| lengths[row] += columns.len().div_ceil(8));
        lengths.iter_mut().for_each(|length| *length = (*length + WORD_BYTES - 1) & !(WORD_BYTES - 1));
        let room = strings_of(columns).next().map_or(0, |_| VIEW_BYTES);
        let mut end = 0;
        let start = |length: &usize| {
            end += length + room;
            end - length - room
        };
        let starts = lengths.iter().map(start).collect();
        Keys { bytes: vec![0; end], starts, lengths }
    }

    /// The columns of some keys.
    pub fn decode(&self, keys: &[&[u8]]) -> Result<Vec<ArrayRef>, ArrowError> {
        let mut rests: Vec<_> = keys.iter().map(|key| &key[self.fixed_bytes..]).collect();
        let strings_of = |(_, shape): &(_, CellShape)| match shape {
            CellShape::Fixed(_) => Vec::new(),
            CellShape::Bytes | CellShape::Nested(_) => rests.iter_mut().map(take_string).collect(),
        };
        let strings: Vec<Vec<_>> = self.columns.iter().map(strings_of).collect();
        let (mut arrays, mut offset) = (Vec::new(), 0);
        for (index, ((data_type, shape), bytes)) in self.columns.iter().zip(&strings).enumerate() {
            let is_valid = |bits: &&[u8]| bits.get(index / 8).is_none_or(|bits| bits >> (index % 8) & 1 == 0);
            let valid: Option<Vec<_>> =
                (!rests.iter().all(is_valid)).then(|| rests.iter().map(is_valid).collect());
            let fixed = match fixed_width(shape) {
                0 => Vec::new(),
                4 => cells_at(keys, offset, 4),
                8 => cells_at(keys, offset, 8),
                width => cells_at(keys, offset, width),
            };
            offset += fixed_width(shape);
            let mut builder = ArrayBuilder::new(data_type.clone())?;
            builder.append(Cells {
                rows: keys.len(),
                valid: valid.as_deref(),
                fixed: &fixed,
                bytes,
                surroundings: keys,
            });
            arrays.push(builder.finish()?);
        }
        Ok(arrays)
    }
}

impl Keys {
    /// Writes one column's cells at this place in each key. They lie a stride apart in their buffer.
    fn put_cells(
        &mut self,
        (cells, stride): (&[u8], usize),
        place: Range<usize>,
        nulls: Option<&NullBuffer>,
    ) {
        #[inline(always)]
        fn put(keys: &mut Keys, (cells, stride): (&[u8], usize), offset: usize, width: usize) {
            for (start, cell) in keys.starts.iter().zip(cells.chunks_exact(stride)) {
                keys.bytes[start + offset..][..width].copy_from_slice(&cell[..width]);
            }
        }
        match place.len() {
            0 => {}
            4 => put(self, (cells, stride), place.start, 4),
            8 => put(self, (cells, stride), place.start, 8),
            width => put(self, (cells, stride), place.start, width),
        }
        // Arrow leaves anything in a null's place.
        for_each_null(nulls, |row| self.bytes[self.starts[row]..][place.clone()].fill(0));
    }
}

fn strings_of(columns: &[CellColumn]) -> impl Iterator<Item = &BinaryViewArray> {
    columns.iter().filter_map(|column| {
        if let CellValues::Bytes(strings) = &column.values { Some(strings) } else { None }
    })
}

fn for_each_null(nulls: Option<&NullBuffer>, visit: impl FnMut(usize)) {
    if let Some(nulls) = nulls {
        (!nulls.inner()).set_indices().for_each(visit);
    }
}

fn put_strings(strings: &BinaryViewArray, cursors: &mut [usize], out: &mut [u8]) {
    for (row, (&view, at)) in strings.views().iter().zip(cursors).enumerate() {
        let length = view as u32 as usize;
        if length <= INLINE_BYTES {
            out[*at..*at + VIEW_BYTES].copy_from_slice(&(view >> 24 | length as u128).to_le_bytes());
            *at += 1 + length;
            continue;
        }
        out[*at] = length.min(LONG.into()) as u8;
        *at += 1;
        if length >= LONG.into() {
            out[*at..*at + size_of::<u32>()].copy_from_slice(&(length as u32).to_le_bytes());
            *at += size_of::<u32>();
        }
        out[*at..*at + length].copy_from_slice(strings.value(row));
        *at += length;
    }
}

#[inline(always)]
fn take_string<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let (start, length) = match rest[0] {
        LONG => (LONG_LENGTH_BYTES, u32::from_le_bytes([rest[1], rest[2], rest[3], rest[4]]) as usize),
        short => (1, short.into()),
    };
    let (string, after) = rest[start..].split_at(length);
    *rest = after;
    string
}

#[inline(always)]
fn cells_at(keys: &[&[u8]], offset: usize, width: usize) -> Vec<u8> {
    let mut cells = vec![0; keys.len() * width];
    for (cell, key) in cells.chunks_exact_mut(width).zip(keys) {
        cell.copy_from_slice(&key[offset..offset + width]);
    }
    cells
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::sync::Arc;

    use arrow_array::{Int16Array, Int64Array, StringViewArray};

    use super::*;

    #[test]
    fn keys_are_equal_only_for_equal_values_and_give_those_back() {
        const ROWS: usize = 4000;
        let mut rng = fastrand::Rng::with_seed(1);
        // Zeros look like the filling of a word, and a byte of 255 like a long length.
        let mut text = || {
            let length = [0, 1, 2, 12, 13, 254, 255, 256][rng.usize(..8)];
            rng.choice([Some("\0"), Some("a"), None]).unwrap().map(|letter| letter.repeat(length))
        };
        let (first, second): (Vec<_>, Vec<_>) = (0..ROWS).map(|_| (text(), text())).unzip();
        let numbers: Vec<_> = (0..ROWS).map(|_| rng.choice([Some(0), Some(-1), None]).unwrap()).collect();
        let under_nulls = numbers.iter().map(|number| number.unwrap_or_else(|| rng.i64(..))).collect();
        let arrays: [ArrayRef; 4] = [
            Arc::new(StringViewArray::from(first.clone())),
            Arc::new(Int64Array::new(under_nulls, Some(numbers.iter().map(Option::is_some).collect()))),
            Arc::new(StringViewArray::from(second.clone())),
            Arc::new(Int16Array::from(vec![3; ROWS])),
        ];
        let fields = arrays.each_ref().map(|array| Field::new("", array.data_type().clone(), true));
        let codec = KeyCodec::new(&fields).unwrap();
        let keys = codec.encode(&arrays, ROWS).unwrap();
        let mut known = HashMap::new();
        for row in 0..ROWS {
            let key = known.entry((&first[row], numbers[row], &second[row])).or_insert(keys.get(row));
            assert_eq!(*key, keys.get(row));
        }
        assert_eq!(codec.decode(&Vec::from_iter((0..ROWS).map(|row| keys.get(row)))).unwrap(), arrays);
    }
}
