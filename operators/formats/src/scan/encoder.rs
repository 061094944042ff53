//! Turns a window of a batch into rows: each one's key, its hash and its payload.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray};
use spilljoin_frames::{BloomFilter, KeyHasher, Side};

use super::Scanned;
use super::gate::Gate;
use super::hottest::Hottest;
use crate::batch::{Batch, byte_views};
use crate::key::{KeyColumn, KeyEncoder, KeyFault, KeyKind};
use crate::payload::{Codec, CopiedText, Payloads, RenderedText, TypedRows};
use crate::render::Renderer;
use crate::schema::{is_json, is_string};
use crate::{Error, KeySample, Layout, Place, Problem, ReadOptions};

/// The most cells that are converted at once.
const WINDOW_CELLS: usize = 32 << 10;

pub(crate) struct RowEncoder {
    layout: Arc<Layout>,
    side: Side,
    codec: Codec,
    pub(super) keys: KeyEncoder,
    nulls: Vec<String>,
    pub(super) gate: Gate,
    pub(super) rows: u64,
    pub(super) sample: KeySample,
    pub(super) first_key: Option<String>,
    pub(super) hottest: Option<Hottest>,
}

/// A problem with one row, and the column at fault if that is known.
pub(crate) struct Fault {
    pub row: usize,
    pub column: Option<usize>,
    pub problem: Problem,
}

impl RowEncoder {
    pub fn new(
        layout: Arc<Layout>,
        side: Side,
        options: &ReadOptions,
        hasher: KeyHasher,
        filter: Option<BloomFilter>,
        row_limit: usize,
    ) -> Result<Self, Error> {
        Ok(Self {
            side,
            codec: Codec::new(&layout, side)?,
            keys: KeyEncoder::new(&layout.key, options),
            nulls: options.nulls.clone(),
            gate: Gate::new(hasher, filter, layout.keeps_unmatched(side), row_limit),
            rows: 0,
            sample: KeySample::default(),
            first_key: None,
            hottest: None,
            layout,
        })
    }

    /// The most rows that a window may have.
    pub fn widest_window(&self) -> usize {
        match self.codec {
            Codec::Typed(_) => (WINDOW_CELLS / self.layout.stored[self.side].len().max(1)).max(1),
            Codec::Text(_) => WINDOW_CELLS,
        }
    }

    /// The error for a fault in the row at `place`.
    pub fn explain(&self, fault: Fault, place: Place) -> Error {
        let columns = &self.layout.tables[self.side].columns;
        fault
            .problem
            .at(fault.column.iter().fold(place, |place, &column| place.column(&columns[column].name)))
    }

    /// Encodes rows from the start of the window, and gives the first that it did not get to.
    pub fn encode(&mut self, batch: Batch, window: Range<usize>, out: &mut Scanned) -> Result<usize, Fault> {
        let layout = &*self.layout;
        let whole = |error: arrow_schema::ArrowError| Fault {
            row: window.start,
            column: None,
            problem: error.into(),
        };
        let columns: Vec<_> = layout.key.parts.iter().map(|part| part.columns[self.side]).collect();
        let arrays = match batch {
            Batch::Typed(arrays) => key_arrays(layout, self.side, arrays, window.clone()).map_err(whole)?,
            Batch::Text(_) => Vec::new(),
        };
        if self.rows == 0 {
            self.first_key = Some(key_text(layout, self.side, batch, &arrays, window.start, window.start));
        }
        if self.rows < KeySample::ROWS as u64 {
            sample(&mut self.sample, batch, &columns, &arrays, window.clone());
        }
        let typed =
            arrays.iter().zip(&layout.key.parts).map(|(array, part)| KeyColumn::new(array, part.kind));
        let typed = typed.collect::<Result<Vec<_>, _>>().map_err(whole)?;
        let keys = Keys {
            encoder: &mut self.keys,
            batch,
            columns: &columns,
            typed: &typed,
            bare: layout.key.is_bare(),
            has_payloads: !layout.stored[self.side].is_empty(),
        };
        let (gate, rows) = (&mut self.gate, window.clone());
        let end = match (&self.codec, batch) {
            (Codec::Text(codec), Batch::Text(text)) => {
                keys.encode(rows, gate, CopiedText::new(codec, text), out)
            }
            (Codec::Text(codec), Batch::Typed(arrays)) => {
                let arrays = codec.slice(arrays, window.clone());
                keys.encode(rows, gate, RenderedText::new(codec, &arrays, window.start).map_err(whole)?, out)
            }
            (Codec::Typed(codec), _) => {
                let nulls = &self.nulls;
                keys.encode(
                    rows,
                    gate,
                    TypedRows::new(codec, batch, window.clone(), nulls).map_err(whole)?,
                    out,
                )
            }
        }?;
        if let Some(hottest) = &mut self.hottest {
            let joined = out.joined_rows(window.start..end).chain(out.ruled_out.iter().copied());
            hottest.count(joined, |row| key_text(layout, self.side, batch, &arrays, row, window.start));
        }
        self.rows += (end - window.start) as u64;
        Ok(end)
    }
}

/// The window's key columns. A column of mixed JSON values compares as the text that CSV would have.
fn key_arrays(
    layout: &Layout,
    side: Side,
    arrays: &[ArrayRef],
    window: Range<usize>,
) -> Result<Vec<ArrayRef>, arrow_schema::ArrowError> {
    let array = |column: usize, kind: KeyKind| {
        let array = arrays[column].slice(window.start, window.len());
        if !is_json(&layout.tables[side].columns[column].field()) || kind == KeyKind::Bytes {
            return Ok(array);
        }
        let text = |raw: &[u8]| {
            let raw = String::from_utf8_lossy(raw);
            crate::jsonl::unescape(&raw).as_deref().unwrap_or(&raw).to_owned()
        };
        Ok(Arc::new(byte_views(&array)?.iter().map(|raw| raw.map(text)).collect::<StringViewArray>())
            as ArrayRef)
    };
    layout.key.parts.iter().map(|part| array(part.columns[side], part.kind)).collect()
}

fn sample(sample: &mut KeySample, batch: Batch, columns: &[usize], typed: &[ArrayRef], window: Range<usize>) {
    for (part, &column) in columns.iter().enumerate() {
        if let Batch::Text(text) = batch {
            window.clone().take(KeySample::ROWS).for_each(|row| sample.add(part, &text.value(row, column)));
        } else if let (true, Ok(values)) = (
            is_string(typed[part].data_type()),
            byte_views(&typed[part].slice(0, window.len().min(KeySample::ROWS))),
        ) {
            values.iter().flatten().for_each(|value| sample.add(part, value));
        }
    }
}

/// A window's keys, in whichever form the batch has them.
struct Keys<'a> {
    encoder: &'a mut KeyEncoder,
    batch: Batch<'a>,
    columns: &'a [usize],
    /// These start at the window's first row.
    typed: &'a [KeyColumn],
    bare: bool,
    has_payloads: bool,
}

impl Keys<'_> {
    fn encode(
        self,
        window: Range<usize>,
        gate: &mut Gate,
        mut payloads: impl Payloads,
        out: &mut Scanned,
    ) -> Result<usize, Fault> {
        let Self { encoder, batch, columns, typed, bare, has_payloads } = self;
        let first = window.start;
        let bad_key = |row, KeyFault { part, problem }| Fault { row, column: Some(columns[part]), problem };
        encoder.enter_file(if let Batch::Text(text) = batch { Some(text.delimiter) } else { None });
        let end = match (batch, typed.first().and_then(KeyColumn::plain_integers)) {
            (Batch::Text(text), _) if encoder.is_verbatim() => until_full(window, |row| {
                let key = text.value(row, columns[0]);
                gate.admit(row, (!key.is_empty()).then_some(&key), &mut payloads, out)
            }),
            (Batch::Text(text), _) => until_full(window, |row| {
                let key = encoder.of_text(|part| text.value(row, columns[part]));
                gate.admit(row, key.map_err(|fault| bad_key(row, fault))?, &mut payloads, out)
            }),
            (_, Some(integers)) if bare && !has_payloads && gate.admits_all() => {
                Ok(first + gate.admit_integers(integers, out))
            }
            (_, Some(integers)) if bare => until_full(window, |row| {
                gate.admit(row, Some(&integers[row - first].to_le_bytes()), &mut payloads, out)
            }),
            _ => until_full(window, |row| {
                let key = encoder.of_typed(typed, row - first);
                gate.admit(row, key.map_err(|fault| bad_key(row, fault))?, &mut payloads, out)
            }),
        }?;
        payloads.finish(out);
        Ok(end)
    }
}

/// Runs `step` on each row until it says that the output is full, and gives the row after that.
#[inline(always)]
fn until_full(
    window: Range<usize>,
    mut step: impl FnMut(usize) -> Result<bool, Fault>,
) -> Result<usize, Fault> {
    for row in window.clone() {
        if step(row)? {
            return Ok(row + 1);
        }
    }
    Ok(window.end)
}

/// A row's key as the input spells it.
fn key_text(
    layout: &Layout,
    side: Side,
    batch: Batch,
    typed: &[ArrayRef],
    row: usize,
    first: usize,
) -> String {
    let part = |(index, part): (usize, &crate::key::KeyPart)| {
        let (column, mut text) = (part.columns[side], Vec::new());
        if let Batch::Text(batch) = batch {
            text.extend_from_slice(&batch.value(row, column));
        } else if let Ok(values) = Renderer::new(&typed[index], &layout.tables[side].columns[column].field())
            && !values.is_null(row - first)
        {
            // A value that cannot be spelled is still counted.
            let _ = values.write_text(row - first, &mut text);
        }
        crate::error::excerpt(&text)
    };
    layout.key.parts.iter().enumerate().map(part).collect::<Vec<_>>().join(", ")
}
