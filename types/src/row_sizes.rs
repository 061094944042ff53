//! About how much memory each row of an array takes on its way to the output.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

/// What each value takes beside its own bytes: its levels, and its place among the cells.
const VALUE_OVERHEAD: usize = 16;

enum Layout<'a> {
    Fixed(usize),
    /// Each value is a range of items, or of bytes if there is no layout for those.
    Ranges(Offsets<'a>, Option<Box<Layout<'a>>>),
    Views(&'a [u128]),
    Fields(Vec<Layout<'a>>),
}

enum Offsets<'a> {
    Short(&'a [i32]),
    Long(&'a [i64]),
    Steps(usize),
}

/// Adds the size of each of an array's rows to its total. It gives nothing for a type that it cannot measure.
pub fn add_row_sizes(array: &ArrayRef, totals: &mut [usize]) -> Option<()> {
    Layout::of(array).map(|layout| layout.add_to(totals))
}

/// What a row of this type takes in an array, even if it is null.
pub fn least_row_size(data_type: &DataType) -> usize {
    match data_type {
        DataType::FixedSizeList(item, size) => {
            least_row_size(item.data_type()).saturating_mul(*size as usize)
        }
        DataType::FixedSizeBinary(width) => *width as usize,
        DataType::Struct(fields) => {
            fields.iter().map(|field| least_row_size(field.data_type())).fold(0, usize::saturating_add)
        }
        other => other.primitive_width().unwrap_or(size_of::<u32>()),
    }
}

impl<'a> Layout<'a> {
    fn of(array: &'a dyn Array) -> Option<Self> {
        let lists =
            |offsets, items: &'a dyn Array| Some(Self::Ranges(offsets, Some(Box::new(Self::of(items)?))));
        Some(match array.data_type() {
            DataType::Utf8 => Self::Ranges(Offsets::Short(array.as_string::<i32>().value_offsets()), None),
            DataType::LargeUtf8 => {
                Self::Ranges(Offsets::Long(array.as_string::<i64>().value_offsets()), None)
            }
            DataType::Binary => Self::Ranges(Offsets::Short(array.as_binary::<i32>().value_offsets()), None),
            DataType::LargeBinary => {
                Self::Ranges(Offsets::Long(array.as_binary::<i64>().value_offsets()), None)
            }
            DataType::Utf8View => Self::Views(array.as_string_view().views()),
            DataType::BinaryView => Self::Views(array.as_binary_view().views()),
            DataType::List(_) => lists(
                Offsets::Short(array.as_list::<i32>().value_offsets()),
                array.as_list::<i32>().values(),
            )?,
            DataType::LargeList(_) => {
                lists(Offsets::Long(array.as_list::<i64>().value_offsets()), array.as_list::<i64>().values())?
            }
            &DataType::FixedSizeList(_, size) => {
                lists(Offsets::Steps(size as usize), array.as_fixed_size_list().values())?
            }
            DataType::Map(..) => {
                lists(Offsets::Short(array.as_map().value_offsets()), array.as_map().entries())?
            }
            DataType::Struct(_) => Self::Fields(
                array.as_struct().columns().iter().map(|field| Self::of(field)).collect::<Option<_>>()?,
            ),
            &DataType::FixedSizeBinary(width) => Self::Fixed(width as usize),
            DataType::Null | DataType::Boolean => Self::Fixed(1),
            other => Self::Fixed(other.primitive_width()?),
        })
    }

    fn add_to(&self, totals: &mut [usize]) {
        match self {
            Self::Fields(fields) => fields.iter().for_each(|field| field.add_to(totals)),
            Self::Fixed(width) => totals.iter_mut().for_each(|total| *total += VALUE_OVERHEAD + width),
            Self::Ranges(offsets, items) => {
                for (row, total) in totals.iter_mut().enumerate() {
                    let range = offsets.at(row)..offsets.at(row + 1);
                    *total += VALUE_OVERHEAD + items.as_ref().map_or(range.len(), |items| items.size(range));
                }
            }
            Self::Views(views) => totals
                .iter_mut()
                .zip(*views)
                .for_each(|(total, &view)| *total += VALUE_OVERHEAD + view as u32 as usize),
        }
    }

    fn size(&self, rows: Range<usize>) -> usize {
        VALUE_OVERHEAD * rows.len()
            + match self {
                Self::Fixed(width) => width * rows.len(),
                Self::Ranges(offsets, items) => {
                    let range = offsets.at(rows.start)..offsets.at(rows.end);
                    items.as_ref().map_or(range.len(), |items| items.size(range))
                }
                Self::Views(views) => views[rows].iter().map(|&view| view as u32 as usize).sum(),
                Self::Fields(fields) => fields.iter().map(|field| field.size(rows.clone())).sum(),
            }
    }
}

impl Offsets<'_> {
    #[inline(always)]
    fn at(&self, row: usize) -> usize {
        match self {
            Self::Short(offsets) => offsets[row] as usize,
            Self::Long(offsets) => offsets[row] as usize,
            Self::Steps(size) => row * size,
        }
    }
}
