//! The library gives an ordered categorical column as text, with its categories in the field's metadata. pandas and
//! Polars expect a dictionary.

use std::collections::HashMap;
use std::sync::Arc;

use spilljoin::arrow_array::{ArrayRef, DictionaryArray, Int32Array, RecordBatch, StringArray};
use spilljoin::arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use spilljoin_types::arrays::byte_views;
use spilljoin_types::schema::Categories;

/// The key by which Polars tells an `Enum` from a `Categorical`.
const POLARS_ENUM_KEY: &str = "_PL_ENUM_VALUES2";

/// Turns the ordered columns of a result's batches into dictionaries.
pub struct OrderedColumns {
    schema: SchemaRef,
    /// Each with the position of its column.
    dictionaries: Vec<(usize, Dictionary)>,
}

struct Dictionary {
    values: ArrayRef,
    positions: HashMap<Vec<u8>, i32>,
}

impl OrderedColumns {
    pub fn of(schema: &Schema) -> Self {
        let mut fields: Vec<_> = schema.fields().iter().map(|field| field.as_ref().clone()).collect();
        let mut dictionaries = Vec::new();
        for (column, field) in fields.iter_mut().enumerate() {
            let categories = Categories::of_listing(field);
            let Some(values) = categories.as_ref().and_then(Categories::values) else { continue };
            *field = dictionary_field(field, values);
            let positions = values.iter().map(|value| value.as_bytes().to_vec()).zip(0..).collect();
            let values = Arc::new(StringArray::from_iter_values(values));
            dictionaries.push((column, Dictionary { values, positions }));
        }
        Self { schema: Arc::new(Schema::new_with_metadata(fields, schema.metadata.clone())), dictionaries }
    }

    pub fn encode(&self, batch: RecordBatch) -> Result<RecordBatch, ArrowError> {
        if self.dictionaries.is_empty() {
            return Ok(batch);
        }
        let mut columns = batch.columns().to_vec();
        for (column, dictionary) in &self.dictionaries {
            columns[*column] = dictionary.encode(&columns[*column], self.schema.field(*column).name())?;
        }
        RecordBatch::try_new(Arc::clone(&self.schema), columns)
    }
}

impl Dictionary {
    fn encode(&self, text: &ArrayRef, name: &str) -> Result<ArrayRef, ArrowError> {
        let position = |value: &[u8]| {
            self.positions.get(value).copied().ok_or_else(|| {
                let value = String::from_utf8_lossy(value);
                ArrowError::CastError(format!("{value:?} is no category of the ordered column {name:?}"))
            })
        };
        let text = byte_views(text)?;
        let keys = text.iter().map(|value| value.map(position).transpose());
        let keys = keys.collect::<Result<Int32Array, _>>()?;
        Ok(Arc::new(DictionaryArray::try_new(keys, Arc::clone(&self.values))?))
    }
}

fn dictionary_field(text: &Field, values: &[String]) -> Field {
    let data_type = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
    let mut field = text.clone().with_data_type(data_type).with_dict_is_ordered(true);
    field.metadata_mut().retain(|key, _| key.as_str() != Categories::LISTING_KEY);
    if field.metadata().get(POLARS_ENUM_KEY).is_none() {
        let listed: String = values.iter().map(|value| format!("{};{value}", value.len())).collect();
        field.metadata_mut().insert(POLARS_ENUM_KEY, listed);
    }
    field
}
