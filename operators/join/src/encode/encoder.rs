//! Turns a window of a batch into rows: each one's key, its hash and its payload.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray};
use arrow_buffer::BooleanBuffer;
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{KeyFilter, KeyHasher, Side};
use spilljoin_rows::{
    KeyColumn, KeyEncoder, KeyFault, KeyKind, KeyValues, PayloadCodec, PayloadWriter, Payloads, RowNumbers,
};
use spilljoin_scan::{EVALUATED_ROWS, RowFault, Window, WindowFault};
use spilljoin_types::arrays::{byte_views, comparable_bytes};
use spilljoin_types::batch::Batch;
use spilljoin_types::parse::Spelling;
use spilljoin_types::schema::is_json;
use spilljoin_types::{Error, json};

use super::derived::{Derived, DerivedPayloads};
use super::partitioner::Partitioner;
use super::spelled_keys::SpelledKeys;
use crate::buffers::EncodedRows;
use crate::key::KeySample;
use crate::key::frequent_keys::FrequentKeys;
use crate::plan::{JoinPlan, KeyPart};

pub(crate) struct RowEncoder {
    pub(super) plan: Arc<JoinPlan>,
    side: Side,
    codec: PayloadCodec,
    pub(super) keys: KeyEncoder,
    pub(super) partitioner: Partitioner,
    /// The rows of all windows so far, and those of them that were selected.
    pub(super) rows: u64,
    pub(super) rows_taking_part: u64,
    pub(super) first_number: u64,
    pub(super) sample: KeySample,
    pub(super) frequent_keys: Option<FrequentKeys>,
}

impl RowEncoder {
    pub fn new(
        plan: Arc<JoinPlan>,
        side: Side,
        options: &ReadOptions,
        hasher: KeyHasher,
        filter: Option<Arc<KeyFilter>>,
        row_limit: usize,
    ) -> Result<Self, Error> {
        Ok(Self {
            side,
            codec: PayloadCodec::new(&plan.row_layout()?, side.position())?,
            keys: KeyEncoder::new(plan.key_layout(side), options),
            partitioner: Partitioner::new(hasher, filter, plan.keeps_unmatched(side), row_limit),
            rows: 0,
            rows_taking_part: 0,
            first_number: 0,
            sample: KeySample::default(),
            frequent_keys: None,
            plan,
        })
    }

    /// The most rows that a window may have.
    pub fn widest_window(&self) -> usize {
        self.codec.widest_window()
    }

    /// Encodes the selected rows from the start of a window, and gives the first row that it did not get to. If no row
    /// is longer than `longest_in_columns`, the rows stay in their columns.
    pub fn encode(
        &mut self,
        window: &Window,
        longest_in_columns: Option<usize>,
        out: &mut EncodedRows,
    ) -> Result<usize, WindowFault> {
        let plan = &*self.plan;
        let evaluates = window.selection().is_some() || plan.conditions.apply_to(self.side);
        let window = &window.first(if evaluates { EVALUATED_ROWS } else { window.rows.len() });
        let (batch, rows) = (window.batch, window.rows.clone());
        let first_number = self.first_number + self.rows;
        let derive = || Derived::new(plan, self.side, &window.columns(), first_number, window.selected());
        let derived = evaluates.then(derive).transpose()?;

        let whole = |error: arrow_schema::ArrowError| RowFault {
            row: rows.start,
            column: None,
            problem: error.into(),
        };
        let columns: Vec<_> = plan.key.parts.iter().map(|part| part.columns[self.side]).collect();
        let arrays = match batch {
            Batch::Typed(arrays) => key_arrays(plan, self.side, arrays, rows.clone()).map_err(whole)?,
            Batch::Text(_) => Vec::new(),
        };
        let spelled = SpelledKeys { plan, side: self.side, batch, arrays: &arrays, window: rows.clone() };
        if !self.sample.is_full() {
            spelled.add_to(&mut self.sample, derived.as_ref());
        }
        let key_column = |(array, part): (&ArrayRef, &KeyPart)| match part.kind {
            KeyKind::Nested if let Some(common) = part.nested_type(&plan.tables) => {
                KeyColumn::new(&comparable_bytes(array, &common)?, KeyKind::Bytes)
            }
            kind => KeyColumn::new(array, kind),
        };
        let typed = arrays.iter().zip(&plan.key.parts).map(key_column);
        let typed = typed.collect::<Result<Vec<_>, _>>().map_err(whole)?;

        if let Some(limit) = longest_in_columns {
            out.window =
                self.codec.columns_of(window).map_err(whole)?.filter(|window| window.longest_row() <= limit);
        }
        let stays_in_columns = out.window.is_some();
        self.partitioner.gauge.is_strict = stays_in_columns;
        // A row's partners depend on its key alone only if no condition reads it.
        let is_plain = stays_in_columns && !evaluates && self.frequent_keys.is_none();
        let unknown = match (&columns[..], &typed[..]) {
            (&[column], [key]) if is_plain && !self.partitioner.sifts() => window
                .provenance(column)
                .codes
                .and_then(|codes| out.entries.start_step(&codes, key.nulls.as_ref())),
            _ => None,
        };
        let keys = WindowKeys {
            window: rows.clone(),
            unknown,
            derived: derived.as_ref(),
            encoder: &mut self.keys,
            partitioner: &mut self.partitioner,
            out,
            batch,
            columns: &columns,
            typed: &typed,
            bare: plan.key.is_bare(),
            has_payloads: !plan.stored[self.side].is_empty(),
        };
        let end = match stays_in_columns {
            true => keys.write(RowNumbers { first_row: rows.start })?,
            false => self.codec.encode(window, keys).map_err(whole)??,
        };

        out.entries.shorten_step(end - rows.start);
        let taking_part = window.first(end - rows.start).selection();
        self.rows_taking_part +=
            taking_part.as_ref().map_or(end - rows.start, BooleanBuffer::count_set_bits) as u64;
        out.taking_part = taking_part.map(|selection| (rows.start, selection));
        if let Some(frequent_keys) = &mut self.frequent_keys {
            let joined = out.joined_rows(rows.start..end).chain(out.ruled_out.iter().copied());
            frequent_keys.count(joined, |row| spelled.whole_key(row));
        }
        self.rows += (end - rows.start) as u64;
        Ok(end)
    }
}

/// The window's key columns. A column of mixed JSON values compares as the text that CSV would have.
fn key_arrays(
    plan: &JoinPlan,
    side: Side,
    arrays: &[ArrayRef],
    window: Range<usize>,
) -> Result<Vec<ArrayRef>, arrow_schema::ArrowError> {
    let array = |part: &KeyPart| {
        let array = arrays[part.columns[side]].slice(window.start, window.len());
        let has_json = |side: Side| is_json(&plan.tables[side].columns[part.columns[side]].field());
        if !has_json(side) || part.kind == KeyKind::Bytes {
            return Ok(array);
        }
        let faces_json = has_json(side.other());
        let is_number = matches!(part.kind, KeyKind::Number | KeyKind::Float { .. });
        let spelling = if is_number {
            plan.tables[side].columns[part.columns[side]].sample.spelling()
        } else {
            Spelling::SQL
        };
        let text = |raw: &[u8]| {
            // Two objects or arrays are equal whatever their white space.
            let compacted =
                (faces_json && matches!(raw.first(), Some(b'{' | b'['))).then(|| json::compact(raw));
            let raw = String::from_utf8_lossy(compacted.as_deref().unwrap_or(raw));
            json::unescape(&raw)
                .unwrap_or_else(|_| json::with_decimal_mark(&raw, spelling.marks))
                .into_owned()
        };
        Ok(Arc::new(byte_views(&array)?.iter().map(|raw| raw.map(text)).collect::<StringViewArray>())
            as ArrayRef)
    };
    plan.key.parts.iter().map(array).collect()
}

/// A window's keys, in whichever form the batch has them.
struct WindowKeys<'a> {
    window: Range<usize>,
    /// The only rows of the window that are to be encoded, if the others' partners are known.
    unknown: Option<Vec<u32>>,
    encoder: &'a mut KeyEncoder,
    partitioner: &'a mut Partitioner,
    out: &'a mut EncodedRows,
    batch: Batch<'a>,
    columns: &'a [usize],
    /// The key columns, which start at the window's first row.
    typed: &'a [KeyColumn],
    derived: Option<&'a Derived>,
    bare: bool,
    has_payloads: bool,
}

impl PayloadWriter for WindowKeys<'_> {
    type Written = Result<usize, RowFault>;

    fn write(self, mut payloads: impl Payloads) -> Self::Written {
        let Self {
            window,
            unknown,
            encoder,
            partitioner,
            out,
            batch,
            columns,
            typed,
            derived,
            bare,
            has_payloads,
        } = self;
        let first = window.start;
        let bad_key =
            |row, KeyFault { part, problem }| RowFault { row, column: Some(columns[part]), problem };
        let integers = typed.first().filter(|_| bare).and_then(KeyColumn::plain_integers);
        let sifted = integers.filter(|_| partitioner.sifts());
        if let Some(derived) = derived {
            let mut payloads = DerivedPayloads::new(payloads, derived, first);
            let has_no_key = columns.is_empty() && derived.keys.is_empty();
            match integers {
                _ if has_no_key => payloads.prepare_keys(|_| []),
                Some(integers) => payloads.prepare_keys(|row| integers[row].to_le_bytes()),
                None => {}
            }
            if let Some(keys) = sifted {
                let rows = [&derived.taking_part, &derived.may_match];
                let end = partitioner.admit_sifted(window, keys, rows, &mut payloads, out)?;
                payloads.finish(out.buffers_mut());
                return Ok(end);
            }

            let rows = derived.taking_part.set_indices().map(|row| first + row);
            let end = until_full(rows, window.end, |row| {
                let integer;
                let key = if !derived.may_match.value(row - first) {
                    None
                } else if has_no_key {
                    Some(&[][..])
                } else if let Some(integers) = integers {
                    integer = integers[row - first].to_le_bytes();
                    Some(&integer[..])
                } else {
                    let own = match batch {
                        Batch::Text(text) => encoder.of_text(|part| text.value(row, columns[part])),
                        Batch::Typed(_) => encoder.of_typed(typed, row - first),
                    };
                    let has_key = own.map_err(|fault| bad_key(row, fault))?.is_some();
                    has_key.then(|| encoder.with_computed(&derived.keys, row - first))
                };
                partitioner.admit(row, key, &mut payloads, out)
            })?;
            payloads.finish(out.buffers_mut());
            return Ok(end);
        }
        let nulls = typed.first().and_then(|column| column.nulls.as_ref());
        let is_valid = |row: usize| nulls.is_none_or(|nulls| nulls.is_valid(row - first));
        let end = match (batch, typed.first().filter(|_| bare).map(|column| &column.values)) {
            _ if let Some(keys) = sifted => {
                let all = BooleanBuffer::new_set(keys.len());
                partitioner.admit_sifted(window, keys, [&all, &all], &mut payloads, out)
            }
            (Batch::Text(text), _) if encoder.is_verbatim() => {
                let key = |row| Some(text.value(row, columns[0])).filter(|key| !key.is_empty());
                partitioner.admit_all(window, key, &mut payloads, out)
            }
            (Batch::Text(text), _) => until_full(window.clone(), window.end, |row| {
                let key = encoder.of_text(|part| text.value(row, columns[part]));
                partitioner.admit(row, key.map_err(|fault| bad_key(row, fault))?, &mut payloads, out)
            }),
            _ if let Some(rows) = unknown => {
                until_full(rows.iter().map(|&row| first + row as usize), window.end, |row| {
                    let key = encoder.of_typed(typed, row - first);
                    partitioner.admit(row, key.map_err(|fault| bad_key(row, fault))?, &mut payloads, out)
                })
            }
            (_, Some(KeyValues::Integers(integers)))
                if nulls.is_none() && !has_payloads && partitioner.admits_all() =>
            {
                Ok(first + partitioner.admit_integers(integers, out))
            }
            (_, Some(KeyValues::Integers(integers))) => {
                let key = |row| is_valid(row).then(|| integers[row - first].to_le_bytes());
                partitioner.admit_all(window, key, &mut payloads, out)
            }
            (_, Some(values)) if let Some(values) = values.as_key_bytes(encoder.is_verbatim()) => {
                let key = |row| is_valid(row).then(|| values.value(row - first));
                partitioner.admit_all(window, key, &mut payloads, out)
            }
            _ if typed.iter().all(|column| column.nulls.is_none())
                && let rows = window.len().min(EVALUATED_ROWS)
                && let Some(keys) = KeyEncoder::of_integers(typed, rows) =>
            {
                let length = keys.len() / rows;
                let key = |row| Some(&keys[(row - first) * length..][..length]);
                partitioner.admit_all(first..first + rows, key, &mut payloads, out)
            }
            _ => until_full(window.clone(), window.end, |row| {
                let key = encoder.of_typed(typed, row - first);
                partitioner.admit(row, key.map_err(|fault| bad_key(row, fault))?, &mut payloads, out)
            }),
        }?;
        payloads.finish(out.buffers_mut());
        Ok(end)
    }
}

/// Runs `step` on each row until it says that the output is full, and gives the row after that, or else `end`.
#[inline(always)]
fn until_full(
    rows: impl Iterator<Item = usize>,
    end: usize,
    mut step: impl FnMut(usize) -> Result<bool, RowFault>,
) -> Result<usize, RowFault> {
    for row in rows {
        if step(row)? {
            return Ok(row + 1);
        }
    }
    Ok(end)
}
