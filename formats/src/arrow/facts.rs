//! What Arrow's dictionaries, values and metadata tell about the columns of a file, or of a program's batches.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_schema::{ArrowError, Field, FieldRef, Schema};
use spilljoin_storage::{Counted, RangeReader};
use spilljoin_types::InputError;
use spilljoin_types::arrays::{byte_views, convert, map_leaf_arrays, ticks};
use spilljoin_types::schema::{
    Categories, EXAMINED_FILE_BYTES, Fact, FinestUnit, GEO_KEY, GeoColumn, is_leaf, is_string, leaves,
    map_fields, plain_type, without_facts,
};

use super::messages::{self, IpcMessage};
use super::read;
use crate::failure::{Diagnose, in_decoder};

/// No memory has been planned yet, so nothing larger is decoded.
const EXAMINED_BATCH_BYTES: u64 = 16 << 20;

/// The schema's fields, with their facts.
pub(super) fn fields(
    file: &RangeReader,
    schema: &Schema,
    largest_batch: u64,
) -> Result<Vec<Field>, InputError> {
    let categories = categories(file, schema).map_err(Diagnose::diagnose)?;
    let mut attach = |mut field: Field| {
        if let Some(categories) = dictionary_id(&field).and_then(|id| categories.get(&id)) {
            categories.attach(&mut field);
        }
        field
    };
    let fields = schema.fields().iter().map(|field| map_fields(&without_facts(field), &mut attach));
    let mut fields: Vec<_> = fields.map(Categories::without_listing).collect();
    if file.end <= EXAMINED_FILE_BYTES && largest_batch <= EXAMINED_BATCH_BYTES {
        record_finest_units(file, &mut fields)?;
    }
    if let Some(geo) = schema.metadata.get(GEO_KEY) {
        GeoColumn::distribute(geo, &mut fields);
    }
    Ok(fields)
}

/// The schema's fields, with the categories that these batches have in their flat columns.
pub(super) fn of_batches(schema: &Schema, batches: &[RecordBatch]) -> Vec<Field> {
    let with_categories = |(column, field): (usize, &FieldRef)| {
        let mut field = field.as_ref().clone();
        if Categories::concern(&field) {
            let each = batches.iter().filter_map(|batch| Categories::of_array(batch.column(column), &field));
            if let Some(all) = each.reduce(Categories::union) {
                all.attach(&mut field);
            }
        }
        Categories::without_listing(field)
    };
    schema.fields().iter().enumerate().map(with_categories).collect()
}

#[expect(deprecated, reason = "nothing else ties a field to its dictionary's messages")]
fn dictionary_id(field: &Field) -> Option<i64> {
    field.dict_id()
}

/// The categories of each dictionary that matters, over all of its replacements and deltas.
fn categories(file: &RangeReader, schema: &Schema) -> io::Result<HashMap<i64, Categories>> {
    let wanted: HashMap<_, _> = (schema.fields().iter().flat_map(|field| leaves(field)))
        .filter(|leaf| Categories::concern(leaf))
        .filter_map(|leaf| Some((dictionary_id(leaf)?, leaf)))
        .collect();
    let mut found = HashMap::<i64, Categories>::new();
    if wanted.is_empty() {
        return Ok(found);
    }
    let mut decoded = HashMap::new();
    messages::walk(file, |message| {
        let Some(batch) = message.header.header_as_dictionary_batch() else { return Ok(()) };
        let Some(field) = wanted.get(&batch.id()) else { return Ok(()) };
        let earlier = found.remove(&batch.id());
        let can_list = is_string(field.data_type())
            && earlier.as_ref().is_none_or(|earlier| earlier.values().is_some())
            && message.memory()? <= EXAMINED_BATCH_BYTES;
        let own = if can_list {
            let values = decode(&message, batch, schema, &mut decoded)?;
            Categories::listed(values, field.dict_is_ordered() == Some(true))
        } else {
            decoded.remove(&batch.id());
            Categories::at_most(batch.data().map_or(0, |data| data.length() as u64))
        };
        found.insert(batch.id(), if let Some(earlier) = earlier { earlier.union(own) } else { own });
        Ok(())
    })?;
    Ok(found)
}

/// The whole of a dictionary of strings after this message.
fn decode(
    message: &IpcMessage,
    batch: arrow_ipc::DictionaryBatch,
    schema: &Schema,
    decoded: &mut HashMap<i64, ArrayRef>,
) -> io::Result<Vec<String>> {
    let body = Buffer::from_slice_ref(message.body()?);
    let values = in_decoder(|| {
        arrow_ipc::reader::read_dictionary(&body, batch, schema, decoded, &message.header.version())?;
        decoded.get(&batch.id()).map(byte_views).transpose()
    });
    let values = values.map_err(io::Error::other)?;
    Ok(values.iter().flatten().flatten().map(|value| String::from_utf8_lossy(value).into_owned()).collect())
}

/// Arrow has no statistics, so the values tell.
fn record_finest_units(file: &RangeReader, fields: &mut [Field]) -> Result<(), InputError> {
    let has_times = |field: &Field| leaves(field).iter().any(|leaf| FinestUnit::concerns(leaf.data_type()));
    let examined: Vec<_> = (0..fields.len()).filter(|&index| has_times(&fields[index])).collect();
    if examined.is_empty() {
        return Ok(());
    }
    // For each examined field, the unit of each of its leaves that has times.
    let mut units = vec![Vec::new(); examined.len()];
    for batch in read::batches(read::open(Counted(file.clone(), Arc::default()), Some(examined.clone()))?) {
        for (column, units) in batch?.columns().iter().zip(&mut units) {
            let found = in_decoder(|| finest_units(column))?;
            units.resize(found.len(), FinestUnit::NANOSECOND);
            for (unit, found) in units.iter_mut().zip(found) {
                *unit = found.min(*unit);
            }
        }
    }
    for (index, units) in examined.into_iter().zip(units) {
        let mut units = units.into_iter();
        fields[index] = map_fields(&fields[index], &mut |mut field| {
            if is_leaf(&field)
                && FinestUnit::concerns(field.data_type())
                && let Some(unit) = units.next()
            {
                unit.record(&mut field);
            }
            field
        });
    }
    Ok(())
}

fn finest_units(column: &ArrayRef) -> Result<Vec<FinestUnit>, ArrowError> {
    let mut units = Vec::new();
    map_leaf_arrays::<ArrowError>(&convert(column, &plain_type(column.data_type()))?, &mut |leaf| {
        if FinestUnit::concerns(leaf.data_type()) {
            let ticks = ticks(leaf)?;
            let bounds = [ticks.iter().flatten().min(), ticks.iter().flatten().max()];
            let holding =
                bounds.into_iter().flatten().map(|bound| FinestUnit::holding(bound, leaf.data_type()));
            units.push(holding.min().unwrap_or(FinestUnit::NANOSECOND));
        }
        Ok(leaf.clone())
    })?;
    Ok(units)
}
