//! Collects the fields of records that each name their own, as JSON objects do.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Column, ColumnType, TypeCandidates};
use crate::json::FieldNames;
use crate::{InputError, MAX_COLUMNS, MAX_NAME_BYTES};

/// The fields seen so far, and what their values allow as types.
#[derive(Debug, Default)]
pub struct FieldCatalog {
    names: FieldNames,
    /// One for each name.
    fields: Vec<SeenField>,
    name_bytes: usize,
    file: usize,
    chunk: u64,
}

#[derive(Clone, Copy, Debug)]
struct SeenField {
    first: FirstSeen,
    candidates: TypeCandidates,
    bytes: u64,
}

/// Puts fields in the order of the input, whichever thread saw them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FirstSeen {
    file: usize,
    chunk: u64,
    /// The fields that the thread knew by then.
    known: usize,
}

impl FieldCatalog {
    /// Says which of the input's files the next fields are from.
    pub fn enter_file(&mut self, file: usize) {
        self.file = file;
    }

    /// Says which chunk of that file they are from, by any number that grows from chunk to chunk.
    pub fn enter_chunk(&mut self, chunk: u64) {
        self.chunk = chunk;
    }

    /// Takes note of the field that a record has at this place, and of the JSON text of its value.
    #[inline]
    pub fn see(&mut self, place: usize, name: &str, value: &str) -> Result<(), InputError> {
        let here = FirstSeen { file: self.file, chunk: self.chunk, known: self.fields.len() };
        let number = match self.names.find(name, place) {
            Some(number) => number,
            None if here.known == MAX_COLUMNS => return Err(InputError::TooManyColumns(MAX_COLUMNS)),
            None if self.name_bytes + name.len() > MAX_NAME_BYTES => return Err(InputError::NamesTooLong),
            None => {
                self.name_bytes += name.len();
                self.fields.push(SeenField { first: here, candidates: TypeCandidates::NONE, bytes: 0 });
                self.names.add(name)
            }
        };
        let entry = &mut self.fields[number];
        entry.bytes += value.len() as u64 + 1;
        // A thread that has finished its own range helps with an earlier one.
        entry.first = entry.first.min(FirstSeen { known: entry.first.known, ..here });
        if value != "null" {
            entry.candidates.see_json(value);
        }
        Ok(())
    }

    /// The columns of all the threads' catalogs, in the order in which the input first has them.
    pub fn columns(catalogs: Vec<FieldCatalog>) -> Result<Vec<Column>, InputError> {
        let mut all = HashMap::<Arc<str>, SeenField>::new();
        for (name, entry) in catalogs
            .into_iter()
            .flat_map(|catalog| catalog.names.all().to_vec().into_iter().zip(catalog.fields))
        {
            let known = all.entry(name).or_insert(SeenField { bytes: 0, ..entry });
            known.bytes += entry.bytes;
            known.first = known.first.min(entry.first);
            known.candidates.merge(entry.candidates);
        }
        if all.len() > MAX_COLUMNS {
            return Err(InputError::TooManyColumns(MAX_COLUMNS));
        }
        if all.keys().map(|name| name.len()).sum::<usize>() > MAX_NAME_BYTES {
            return Err(InputError::NamesTooLong);
        }
        let mut fields: Vec<_> = all.into_iter().collect();
        fields.sort_by_key(|(_, entry)| entry.first);
        Ok(fields
            .into_iter()
            .map(|(name, entry)| Column {
                bytes: entry.bytes,
                ..Column::new(name.to_string(), ColumnType::Json(entry.candidates))
            })
            .collect())
    }
}
