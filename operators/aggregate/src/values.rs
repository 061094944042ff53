//! Some columns of a row as bytes that can be turned back into those columns. They have Arrow's row format.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::{ArrowError, DataType, Field};
use spilljoin_expr::{Columns, Fault};
use spilljoin_types::arrays::{convert, map_leaf_arrays};
use spilljoin_types::row_sizes::add_row_sizes;
use spilljoin_types::schema::{is_binary, is_string, plain_type};

/// Encodes and decodes the values of some columns.
pub struct ValueCodec {
    types: Vec<DataType>,
    converter: RowConverter,
}

/// The encoded values of some rows.
pub struct EncodedValues(Option<Rows>);

/// Takes a window's room for so many copies of some values. Several aggregates or sets may each copy one long value.
pub(crate) fn take_room(columns: &dyn Columns, arrays: &[ArrayRef], copies: usize) -> Result<(), Fault> {
    let mut sizes = Vec::new();
    for array in arrays.iter().filter(|array| !array.data_type().is_primitive()) {
        sizes.resize(array.len(), 0);
        add_row_sizes(array, &mut sizes);
    }
    columns.room().map_or(Ok(()), |room| room.take(copies * sizes.iter().sum::<usize>()))
}

impl ValueCodec {
    /// A codec for columns with these fields.
    pub fn new<'a>(fields: impl IntoIterator<Item = &'a Field>) -> Result<Self, ArrowError> {
        let types: Vec<_> = fields.into_iter().map(held_type).collect();
        Ok(Self { converter: RowConverter::new(types.iter().cloned().map(SortField::new).collect())?, types })
    }

    /// Encodes the rows of some arrays.
    pub fn encode(&self, arrays: &[ArrayRef]) -> Result<EncodedValues, ArrowError> {
        let arrays = arrays.iter().zip(&self.types).map(|(array, held)| convert(array, held));
        let arrays = arrays.collect::<Result<Vec<_>, _>>()?;
        (!arrays.is_empty()).then(|| self.converter.convert_columns(&arrays)).transpose().map(EncodedValues)
    }

    /// Encodes keys: values that SQL takes as equal, such as the two zeros, get the same bytes.
    pub fn encode_keys(&self, arrays: &[ArrayRef]) -> Result<EncodedValues, ArrowError> {
        self.encode(&arrays.iter().map(canonical).collect::<Result<Vec<_>, _>>()?)
    }

    /// So many nulls of one of the columns.
    fn nulls(&self, column: usize, rows: usize) -> ArrayRef {
        new_null_array(&self.types[column], rows)
    }

    /// The columns of some encoded rows. A row that is absent has nulls.
    pub fn decode<'a>(
        &self,
        rows: impl Iterator<Item = Option<&'a [u8]>>,
    ) -> Result<Vec<ArrayRef>, ArrowError> {
        let nulls =
            self.encode(&Vec::from_iter((0..self.types.len()).map(|column| self.nulls(column, 1))))?;
        let parser = self.converter.parser();
        let rows: Vec<_> = rows.map(|row| parser.parse(row.unwrap_or(nulls.get(0)))).collect();
        self.converter.convert_rows(rows)
    }
}

impl EncodedValues {
    /// The bytes of one row.
    #[inline(always)]
    pub fn get(&self, row: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(row).data())
    }
}

/// The type in which a field's values are encoded.
pub(crate) fn held_type(field: &Field) -> DataType {
    match plain_type(field.data_type()) {
        text if is_string(&text) => DataType::Utf8View,
        bytes if is_binary(&bytes) => DataType::BinaryView,
        other => other,
    }
}

/// The same values with only one zero and one NaN, at any depth.
pub(crate) fn canonical(values: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    map_leaf_arrays(values, &mut canonical_leaf)
}

fn canonical_leaf(values: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    if !values.data_type().is_floating() {
        return Ok(Arc::clone(values));
    }
    let doubles = convert(values, &DataType::Float64)?;
    let same = |value: f64| if value.is_nan() { f64::NAN } else { value + 0.0 };
    convert(
        &(Arc::new(doubles.as_primitive::<Float64Type>().unary::<_, Float64Type>(same)) as ArrayRef),
        values.data_type(),
    )
}
