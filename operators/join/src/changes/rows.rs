//! One side's changed rows, from JSON objects to encoded rows.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_schema::Field;
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{KeyHasher, RowBuffer, Side};
use spilljoin_scan::{Read, RowFault, Selected, Sieve, WindowLimit};
use spilljoin_types::batch::{Batch, Origin, RecordsBuilder, TextBatch};
use spilljoin_types::schema::{Table, ValueKind};
use spilljoin_types::{Error, InputError, Location, json};

use super::{Change, values};
use crate::buffers::EncodedRows;
use crate::encode::RowEncoder;
use crate::plan::JoinPlan;

/// The most cells in a batch, since short lines can stand for wide rows of nulls.
const BATCH_CELLS: usize = 32 << 10;

pub(super) struct ChangedRows {
    plan: Arc<JoinPlan>,
    side: Side,
    fields: Vec<Field>,
    positions: HashMap<String, usize>,
    options: ReadOptions,
    sieve: Sieve,
    limit: WindowLimit,
    encoder: RowEncoder,
    scanned: EncodedRows,
    /// The rows that are not yet encoded, as JSON.
    waiting: Vec<(Change, Range<usize>)>,
    json: String,
}

impl ChangedRows {
    pub fn new(
        plan: &Arc<JoinPlan>,
        side: Side,
        options: &ReadOptions,
        hasher: KeyHasher,
        row_limit: usize,
    ) -> Result<Self, Error> {
        let fields: Vec<_> = plan.tables[side].columns.iter().map(|column| column.field()).collect();
        let mut sieve = Sieve::new(row_limit);
        sieve.add_filter(plan.conditions.filters[side].as_ref(), plan.carried(side));
        Ok(Self {
            options: options.clone(),
            sieve,
            limit: WindowLimit::new(row_limit),
            plan: Arc::clone(plan),
            side,
            positions: fields.iter().map(|field| field.name().clone()).zip(0..).collect(),
            fields,
            encoder: RowEncoder::new(Arc::clone(plan), side, options, hasher, None, row_limit)?,
            scanned: EncodedRows::new(1),
            waiting: Vec::new(),
            json: String::new(),
        })
    }

    pub fn add(&mut self, line: u64, diff: i32, row: &str) {
        self.waiting
            .push((Change { line, diff, has_key: false }, self.json.len()..self.json.len() + row.len()));
        self.json.push_str(row);
    }

    /// Encodes the rows that were added. `path` names their file.
    pub fn encode(&mut self, path: &Path) -> Result<(Vec<Change>, RowBuffer), Error> {
        let waiting = std::mem::take(&mut self.waiting);
        let json = std::mem::take(&mut self.json);
        let mut encoded = Default::default();
        for some in waiting.chunks(BATCH_CELLS.div_ceil(self.fields.len())) {
            // Columns are converted whole, so only a row alone tells which line is at fault.
            if self.encode_batch(some, &json, &mut encoded).is_err() {
                for one in some.chunks(1) {
                    let result = self.encode_batch(one, &json, &mut encoded);
                    result.map_err(|fault| {
                        fault.explain(self.table(), Location::file(path).line(one[0].0.line))
                    })?;
                }
            }
        }
        Ok(encoded)
    }

    /// Appends all of the rows, or none.
    fn encode_batch(
        &mut self,
        rows: &[(Change, Range<usize>)],
        json: &str,
        encoded: &mut (Vec<Change>, RowBuffer),
    ) -> Result<(), RowFault> {
        let fault = |column, problem| RowFault { row: 0, column, problem };
        let width = self.fields.len();
        let mut cells = Vec::with_capacity(rows.len() * self.fields.len());
        rows.iter()
            .try_for_each(|(_, row)| self.split(&json[row.clone()], &mut cells))
            .map_err(|problem| fault(None, problem))?;
        let mut changes = Vec::with_capacity(rows.len());
        let mut buffer = RowBuffer::default();
        let mut text = RecordsBuilder::new(width);
        let mut arrays = Vec::new();
        let origins = Vec::from_iter((0..width).map(Origin::Field));
        let batch = if self.table().holds(ValueKind::Text) {
            for (index, cell) in cells.iter().enumerate() {
                let value = cell.map(values::scalar).transpose();
                let value = value.map_err(|problem| fault(Some(index % width), problem))?;
                text.push(value.unwrap_or_default().as_bytes());
            }
            Batch::Text(TextBatch {
                records: text.records(),
                origins: &origins,
                delimiter: RecordsBuilder::DELIMITER,
            })
        } else {
            for (index, field) in self.fields.iter().enumerate() {
                let column: Vec<_> = cells.iter().copied().skip(index).step_by(width).collect();
                arrays.push(values::array(&column, field).map_err(|problem| fault(Some(index), problem))?);
            }
            Batch::Typed(&arrays)
        };
        let Selected::Rows(selection) = self.sieve.select(batch, rows.len(), &self.options)? else {
            return Err(fault(None, InputError::Bug("the longest row was not allowed".into())));
        };
        let mut start = 0;
        while start < rows.len() {
            self.scanned.clear();
            let encode =
                |window: &spilljoin_scan::Window| self.encoder.encode(window, None, &mut self.scanned);
            let Read::UpTo(end) =
                self.limit.read((batch, selection.as_ref()), start..rows.len(), &self.options, encode)?
            else {
                return Err(fault(None, InputError::Bug("the longest row was not allowed".into())));
            };
            let mut keyed =
                self.scanned.joined_rows(start..end).zip(self.scanned.partitions[0].rows.rows()).peekable();
            let mut keyless = self.scanned.unmatched.rows();
            for (number, (change, _)) in rows.iter().enumerate().take(end).skip(start) {
                if !self.scanned.takes_part(number) {
                    continue;
                }
                let with_key = keyed.next_if(|((joined, _), _)| *joined == number).map(|(_, row)| row);
                changes.push(Change { has_key: with_key.is_some(), ..*change });
                if let Some(row) = with_key.or_else(|| keyless.next()) {
                    buffer.push_row(row);
                }
            }
            start = end;
        }
        encoded.0.extend(changes);
        encoded.1.extend(buffer.bytes());
        Ok(())
    }

    fn table(&self) -> &Table {
        &self.plan.tables[self.side]
    }

    /// Appends the JSON text of each of the table's columns, or `None` for null.
    fn split<'a>(&self, row: &'a str, cells: &mut Vec<Option<&'a str>>) -> Result<(), InputError> {
        let start = cells.len();
        let mut given = Vec::with_capacity(self.fields.len());
        let misfit = |cause| InputError::ChangeColumns { side: self.side, cause };
        json::parse_object(row.as_bytes(), &mut given)?;
        cells.resize(start + self.fields.len(), None);
        for (index, (name, value)) in given.into_iter().enumerate() {
            let in_order = self.fields.get(index).filter(|field| *field.name() == name).map(|_| index);
            let column = match in_order.or_else(|| self.positions.get(&*name).copied()) {
                Some(column) => column,
                None => self.table().find_column(&name).map_err(|error| misfit(error.to_string()))?,
            };
            if cells[start + column].replace(value).is_some() {
                return Err(misfit(format!("it has the column {name:?} twice")));
            }
        }
        // As in the input itself, only JSON Lines may leave a key out.
        let mut keys = self.plan.key.parts.iter().map(|part| part.columns[self.side]);
        if let Some(key) =
            keys.find(|key| cells[start + key].is_none() && !self.table().holds(ValueKind::Json))
        {
            return Err(misfit(format!(
                "it lacks the key {:?}; write null if it has none",
                self.fields[key].name()
            )));
        }
        for cell in cells[start..].iter_mut() {
            _ = cell.take_if(|value| *value == "null");
        }
        Ok(())
    }
}
