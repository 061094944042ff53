//! Passes over a whole input before the join, for what no sample can tell: every field of JSON
//! Lines, and the types that would change no value of a text column.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Allowance, Input, Opening, Poll, Reader, Share, Splits};
use crate::batch::Batch;
use crate::schema::{Column, Evidence, MAX_COLUMNS, Values};
use crate::{Error, Inference, Place, Problem, Table, jsonl};

/// Runs `step` on each thread until it gives false, and gives what each thread found.
fn survey<T: Default + Send>(
    input: &Input,
    opening: Opening,
    step: impl Fn(&mut Reader, &mut T) -> Result<bool, Error> + Sync,
) -> Result<Vec<T>, Error> {
    let allowance = Allowance { row: opening.row_limit as u64, pages: 0 };
    let share = Share { index: 0, count: 1, workers: opening.threads, allowance, limit: allowance };
    let (splits, failed) =
        (Arc::new(Splits::of_columns(input, &input.table, Vec::new(), share)), AtomicBool::new(false));
    let run = || {
        let (mut reader, mut found) = (Reader::new(Arc::clone(&splits)), T::default());
        while !failed.load(Relaxed) && !opening.cancelled.load(Relaxed) {
            if !step(&mut reader, &mut found).inspect_err(|_| failed.store(true, Relaxed))? {
                break;
            }
        }
        Ok(found)
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..opening.threads).map(|_| scope.spawn(run)).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// Where a field was first seen: the chunk, and how many fields that thread knew by then.
type FirstSeen = ((usize, u64), usize);

pub(super) fn json_fields(input: &mut Input, opening: Opening) -> Result<(), Error> {
    let found = survey(input, opening, |reader, fields: &mut HashMap<String, (FirstSeen, Evidence)>| {
        let poll = reader.advance_text()?;
        if poll != Poll::Ready {
            return Ok(poll != Poll::Done);
        }
        let order = reader.order();
        let Some((text, dialect)) = reader.text() else { return Ok(true) };
        let seen = jsonl::for_each_field(text, dialect, |name, raw| {
            let known = fields.len();
            let (first, evidence) = match fields.get_mut(name) {
                Some(field) => field,
                None if known == MAX_COLUMNS => return Err(Problem::TooManyColumns(MAX_COLUMNS)),
                None => fields.entry(name.to_owned()).or_insert(((order, known), Evidence::NONE)),
            };
            // A thread that has finished its own range helps with an earlier one.
            *first = if order < first.0 { (order, first.1) } else { *first };
            if raw != "null" {
                evidence.see_json(raw);
            }
            Ok(())
        });
        seen.map(|()| true).map_err(|fault| reader.at_offset(fault))
    })?;
    let mut all = HashMap::<String, (FirstSeen, Evidence)>::new();
    for (name, (first, evidence)) in found.into_iter().flatten() {
        let known = all.entry(name).or_insert((first, evidence));
        known.0 = known.0.min(first);
        known.1.merge(evidence);
    }
    if all.len() > MAX_COLUMNS {
        return Err(Problem::TooManyColumns(MAX_COLUMNS).at(Place::file(input.table.name.as_ref())));
    }
    let mut fields: Vec<_> = all.into_iter().collect();
    fields.sort_by_key(|(_, (first, _))| *first);
    let columns = &mut input.table.columns;
    columns.extend(fields.into_iter().map(|(name, (_, evidence))| Column {
        name,
        repeated: false,
        values: Values::Json(evidence),
    }));
    for (name, _) in input.files.iter().flat_map(|file| &file.partitions) {
        let values = Values::Text(if opening.inference.is_some() { Evidence::NONE } else { Evidence::TEXT });
        if columns.iter().all(|column| column.name != *name) {
            columns.push(Column { name: name.clone(), repeated: false, values });
        }
    }
    Ok(())
}

pub(super) fn text_types(input: &mut Input, inference: Inference, opening: Opening) -> Result<(), Error> {
    let width = input.table.columns.len();
    let see = |evidence: &mut Evidence, value: &[u8]| {
        if !value.is_empty() && opening.options.nulls.iter().all(|token| token.as_bytes() != value) {
            evidence.see_text(value);
        }
    };
    let mut found = Vec::new();
    if input.table.format.is_some_and(|format| format.delimiter().is_some()) {
        found = survey(input, opening, |reader, columns: &mut Vec<Evidence>| {
            columns.resize(width, Evidence::NONE);
            let poll = reader.advance()?;
            if let (Poll::Ready, Batch::Text(text)) = (poll, reader.batch()) {
                for (column, evidence) in columns.iter_mut().enumerate() {
                    (0..reader.rows()).for_each(|row| see(evidence, &text.value(row, column)));
                }
            }
            Ok(poll != Poll::Done)
        })?;
    }
    for (index, column) in input.table.columns.iter_mut().enumerate() {
        if let Values::Text(evidence) = &mut column.values {
            found.iter().filter_map(|thread| thread.get(index)).for_each(|seen| evidence.merge(*seen));
            let folders =
                input.files.iter().flat_map(|file| &file.partitions).filter(|(name, _)| *name == column.name);
            folders
                .filter_map(|(_, value)| value.as_ref())
                .for_each(|value| evidence.see_text(value.as_bytes()));
            if inference == Inference::Values {
                evidence.give_up_spelling();
            }
        }
    }
    Ok(())
}

/// Names the columns that stay text only because their spelling would change.
pub(super) fn note_on_types(table: &Table) -> Option<String> {
    const NAMED: usize = 8;
    let could_be_typed =
        |column: &&Column| matches!(column.values, Values::Text(evidence) if evidence.is_text_by_spelling());
    let columns: Vec<_> = table.columns.iter().filter(could_be_typed).collect();
    let mut names: Vec<_> = columns.iter().take(NAMED).map(|column| format!("{:?}", column.name)).collect();
    names.extend((columns.len() > NAMED).then(|| format!("and {} more", columns.len() - NAMED)));
    (!columns.is_empty())
        .then(|| format!("{}: --infer-types=values would also type {}", table.name, names.join(", ")))
}
