//! JSON values as Arrow arrays of a given type: the inverse of `render`.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, FixedSizeListArray, Int64Array, LargeListArray, MapArray, StringViewArray,
    StructArray, new_null_array,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field, FieldRef, Fields, TimeUnit};
use serde_json::value::RawValue;
use spilljoin_types::arrays::convert;
use spilljoin_types::json::{self, write_json_string};
use spilljoin_types::parse::{canonical_number, differ_in_time, uuid};
use spilljoin_types::render::Renderer;
use spilljoin_types::schema::{INTERVAL, is_binary, is_json, is_string, plain_type};
use spilljoin_types::{InputError, excerpt};

/// Each cell is JSON text, or `None` for null.
type JsonCells<'a> = [Option<&'a str>];

fn misfit(json: &str, holds: impl ToString) -> InputError {
    InputError::ChangeValue { value: excerpt(json.as_bytes()), holds: holds.to_string() }
}

/// A string's text, or the spelling of a number or a boolean.
pub(super) fn scalar(json: &str) -> Result<Cow<'_, str>, InputError> {
    match json.as_bytes() {
        [b'"', ..] => json::unescape(json),
        [b'{' | b'[', ..] => Err(misfit(json, "no lists or objects")),
        _ => Ok(json.into()),
    }
}

/// A value that the type cannot hold exactly is an error.
pub(super) fn array(cells: &JsonCells, field: &Field) -> Result<ArrayRef, InputError> {
    let data_type = plain_type(field.data_type());
    let Some(first) = cells.iter().flatten().next() else {
        return Ok(new_null_array(&data_type, cells.len()));
    };
    let values: Option<ArrayRef> = match &data_type {
        _ if is_json(field) => Some(Arc::new(cells.iter().copied().collect::<StringViewArray>())),
        DataType::List(item) | DataType::LargeList(item) => Some(list(cells, item, None)?),
        DataType::FixedSizeList(item, size) => Some(list(cells, item, Some(*size))?),
        DataType::Struct(fields) => Some(Arc::new(structs(cells, fields)?)),
        DataType::Map(entries, sorted) => Some(map(cells, entries, *sorted)?),
        text if is_string(text) => each::<_, StringViewArray>(cells, |json| json::unescape(json).ok()),
        bytes if is_binary(bytes) || matches!(bytes, DataType::FixedSizeBinary(_)) => {
            let read = match (field.extension_type_name(), bytes) {
                (Some("arrow.uuid"), DataType::FixedSizeBinary(16)) => read_uuid,
                (Some(INTERVAL), DataType::FixedSizeBinary(12)) => read_interval,
                _ => read_escaped,
            };
            each::<_, BinaryArray>(cells, |json| read(&json::unescape(json).ok()?))
        }
        DataType::Duration(unit) => {
            each::<_, Int64Array>(cells, |json| read_duration(&scalar(json).ok()?, *unit))
        }
        DataType::Null => None,
        _ => each::<_, StringViewArray>(cells, |json| scalar(json).ok()),
    };
    let values = values.and_then(|values| convert(&values, &data_type).ok());
    values.filter(|values| !was_rounded(cells, values, field)).ok_or_else(|| misfit(first, &data_type))
}

fn each<'a, T, A>(cells: &JsonCells<'a>, read: impl Fn(&'a str) -> Option<T>) -> Option<ArrayRef>
where
    A: FromIterator<Option<T>> + arrow_array::Array + 'static,
{
    let values = cells.iter().map(|cell| cell.map_or(Some(None), |json| read(json).map(Some)));
    Some(Arc::new(values.collect::<Option<A>>()?))
}

/// A cast rounds decimals and times that are too fine, which would then name another row.
fn was_rounded(cells: &JsonCells, values: &ArrayRef, field: &Field) -> bool {
    let differ: fn(&str, &str) -> bool = match values.data_type() {
        decimal if decimal.is_decimal() => |a, b| canonical_number(a) != canonical_number(b),
        time if time.is_temporal() => differ_in_time,
        _ => return false,
    };
    let (Ok(renderer), mut kept) = (Renderer::new(values, field), Vec::new()) else { return false };
    let mut given = cells.iter().enumerate().filter_map(|(row, cell)| Some((row, scalar((*cell)?).ok()?)));
    given.any(|(row, given)| {
        kept.clear();
        renderer.write_text(row, &mut kept).is_ok()
            && kept != given.as_bytes()
            && differ(&given, &String::from_utf8_lossy(&kept))
    })
}

fn nulls(cells: &JsonCells) -> Option<NullBuffer> {
    Some(cells.iter().map(Option::is_some).collect())
}

fn cell(json: &str) -> Option<&str> {
    Some(json).filter(|&json| json != "null")
}

fn list(cells: &JsonCells, item: &FieldRef, size: Option<i32>) -> Result<ArrayRef, InputError> {
    let mut items = Vec::new();
    let mut lengths = Vec::new();
    for json in cells {
        let own = match json {
            Some(json) => {
                let own = serde_json::from_str::<Vec<&RawValue>>(json).ok();
                let own = own.filter(|own| size.is_none_or(|size| own.len() == size as usize));
                let holds = || size.map_or("lists".into(), |size| format!("lists of {size}"));
                own.ok_or_else(|| misfit(json, holds()))?.into_iter().map(|item| cell(item.get())).collect()
            }
            None => vec![None; size.unwrap_or(0) as usize],
        };
        lengths.push(own.len());
        items.extend(own);
    }
    let (item, values) = (Arc::clone(item), array(&items, item)?);
    Ok(match size {
        Some(size) => Arc::new(FixedSizeListArray::try_new(item, size, values, nulls(cells))?),
        None => Arc::new(LargeListArray::try_new(
            item,
            OffsetBuffer::from_lengths(lengths),
            values,
            nulls(cells),
        )?),
    })
}

fn members(json: Option<&str>) -> Result<Vec<(Cow<'_, str>, &str)>, InputError> {
    let mut members = Vec::new();
    json.iter().try_for_each(|json| {
        json::parse_object(json.as_bytes(), &mut members).map_err(|_| misfit(json, "objects"))
    })?;
    Ok(members)
}

fn structs(cells: &JsonCells, fields: &Fields) -> Result<StructArray, InputError> {
    let mut columns = vec![vec![None; cells.len()]; fields.len()];
    for (row, json) in cells.iter().enumerate() {
        for (name, value) in members(*json)? {
            let unknown = || misfit(json.unwrap_or_default(), format!("objects without a field {name:?}"));
            columns[fields.find(&name).ok_or_else(unknown)?.0][row] = cell(value);
        }
    }
    let arrays =
        columns.iter().zip(fields).map(|(cells, field)| array(cells, field)).collect::<Result<_, _>>()?;
    Ok(StructArray::try_new_with_length(fields.clone(), arrays, nulls(cells), cells.len())?)
}

fn map(cells: &JsonCells, entries: &FieldRef, sorted: bool) -> Result<ArrayRef, InputError> {
    let DataType::Struct(fields) = entries.data_type() else {
        return Err(InputError::damaged("a map has no entries"));
    };
    let mut keys = Vec::new();
    let mut values = Vec::new();
    let mut lengths = Vec::new();
    for json in cells {
        let own = members(*json)?;
        lengths.push(own.len());
        for (name, value) in own {
            // A nested key was written as its JSON text, and any other as a string.
            let mut key = name.as_bytes().to_vec();
            if !fields[0].data_type().is_nested() {
                key.clear();
                write_json_string(name.as_bytes(), &mut key);
            }
            keys.push(String::from_utf8_lossy(&key).into_owned());
            values.push(cell(value));
        }
    }
    let keys: Vec<_> = keys.iter().map(|key| Some(key.as_str())).collect();
    let pairs = StructArray::try_new(
        fields.clone(),
        vec![array(&keys, &fields[0])?, array(&values, &fields[1])?],
        None,
    )?;
    Ok(Arc::new(MapArray::try_new(
        Arc::clone(entries),
        OffsetBuffer::from_lengths(lengths),
        pairs,
        nulls(cells),
        sorted,
    )?))
}

fn read_escaped(text: &str) -> Option<Vec<u8>> {
    let mut parts = text.split("\\x");
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    Some(bytes)
}

fn read_uuid(text: &str) -> Option<Vec<u8>> {
    uuid(text).map(Vec::from)
}

fn read_interval(text: &str) -> Option<Vec<u8>> {
    let (months, rest) = text.strip_prefix('P')?.split_once('M')?;
    let (days, seconds) = rest.split_once("DT")?;
    let millis = read_duration(&format!("PT{seconds}"), TimeUnit::Millisecond)?;
    Some(
        [months.parse().ok()?, days.parse().ok()?, u32::try_from(millis).ok()?]
            .map(u32::to_le_bytes)
            .concat(),
    )
}

/// ISO 8601's form in seconds, such as `-PT1.5S`.
fn read_duration(text: &str, unit: TimeUnit) -> Option<i64> {
    let (sign, unsigned) = text.strip_prefix('-').map_or(("", text), |rest| ("-", rest));
    let seconds = if unsigned == "P0D" { "0" } else { unsigned.strip_prefix("PT")?.strip_suffix('S')? };
    let count = canonical_number(&format!("{sign}{seconds}e{}", 3 * unit as u8))?;
    count.try_into().ok().map(i64::from_le_bytes)
}
