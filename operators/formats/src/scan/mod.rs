//! The scan: batches in, rows out. It hashes each key once, and encodes only the rows that can matter.

mod gate;
mod scanned;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringViewArray};
use spilljoin_frames::{Alone, KeyHasher, Side};

use self::gate::Gate;
pub use self::gate::Partners;
pub use self::scanned::{Lane, Scanned};
use crate::batch::{Batch, byte_views};
use crate::input::Reader;
use crate::key::{KeyColumn, KeyEncoder, KeyFault, KeyKind};
use crate::payload::{Codec, CopiedText, Payloads, RenderedText, TypedRows};
use crate::schema::{is_json, is_string};
use crate::{Error, KeySample, Layout, Poll, Problem, Splits};

/// A scan stops once it has encoded this many bytes, so it gives at most this and one more row.
pub const SCAN_BYTES: usize = 128 << 10;

/// The most cells that are converted at once.
const WINDOW_CELLS: usize = 32 << 10;

/// One worker's scan of one side.
pub struct Scan {
    reader: Reader,
    layout: Arc<Layout>,
    side: Side,
    codec: Codec,
    keys: KeyEncoder,
    gate: Gate,
    /// The next row of the current batch, and how many to take at once.
    row: usize,
    window: usize,
    rows_read: u64,
    sample: KeySample,
}

/// A problem with one row, and the column at fault if that is known.
struct Fault {
    row: usize,
    column: Option<usize>,
    problem: Problem,
}

impl Scan {
    /// Starts reading.
    pub fn new(
        splits: Arc<Splits>,
        layout: Arc<Layout>,
        side: Side,
        hasher: KeyHasher,
        Partners { filter, range }: Partners,
    ) -> Result<Self, Error> {
        let keeps_unmatched = layout.kind.alone(side) == Alone::Unmatched;
        let row_limit = splits.share.row_limit;
        let mut reader = Reader::new(splits);
        let are_numbers = layout.key.is_bare() && layout.key.parts[0].kind == KeyKind::Number;
        reader.key_range = range.filter(|_| are_numbers && !keeps_unmatched);
        Ok(Self {
            keys: KeyEncoder::new(&layout.key, &reader.splits.options),
            gate: Gate::new(hasher, filter, keeps_unmatched, row_limit),
            reader,
            codec: Codec::new(&layout, side)?,
            layout,
            side,
            row: 0,
            window: 16,
            rows_read: 0,
            sample: KeySample::default(),
        })
    }

    /// Replaces the contents of `out` with the next rows, of which there may be none.
    pub fn next(&mut self, out: &mut Scanned) -> Result<Poll, Error> {
        out.clear();
        while self.row == self.reader.rows() {
            self.row = 0;
            match self.reader.advance()? {
                Poll::Ready => {}
                other => return Ok(other),
            }
        }
        let window = self.row..self.reader.rows().min(self.row + self.window);
        let end = self.encode(window, out).map_err(|Fault { row, column, problem }| {
            let columns = &self.layout.tables[self.side].columns;
            problem.at(column
                .iter()
                .fold(self.reader.place(row), |place, &column| place.column(&columns[column].name)))
        })?;
        let (rows, bytes) = (end - self.row, out.bytes);
        let most = match self.codec {
            Codec::Typed(_) => WINDOW_CELLS / self.layout.stored[self.side].len().max(1),
            Codec::Text(_) => WINDOW_CELLS,
        };
        self.window = (SCAN_BYTES * rows / bytes.max(1) + 1).min(most).max(1);
        self.rows_read += rows as u64;
        self.row = end;
        Ok(Poll::Ready)
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.rows_read + self.reader.rows_skipped
    }

    /// The rows read, how many of them the filter ruled out, and a sample of their keys.
    pub fn finish(self) -> (u64, u64, KeySample) {
        (self.rows_read(), self.gate.filtered + self.reader.rows_skipped, self.sample)
    }

    /// Encodes rows from the start of the window, and gives the first that it did not get to.
    fn encode(&mut self, window: Range<usize>, out: &mut Scanned) -> Result<usize, Fault> {
        let (batch, layout) = (self.reader.batch(), &*self.layout);
        let whole = |error: arrow_schema::ArrowError| Fault {
            row: window.start,
            column: None,
            problem: error.into(),
        };
        let columns: Vec<_> = layout.key.parts.iter().map(|part| part.columns[self.side]).collect();
        let typed = match batch {
            Batch::Typed(arrays) => key_arrays(layout, self.side, arrays, window.clone()).map_err(whole)?,
            Batch::Text(_) => Vec::new(),
        };
        if self.rows_read < KeySample::ROWS as u64 {
            sample(&mut self.sample, batch, &columns, &typed, window.clone());
        }
        let typed = typed.iter().zip(&layout.key.parts).map(|(array, part)| KeyColumn::new(array, part.kind));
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
        match (&self.codec, batch) {
            (Codec::Text(codec), Batch::Text(text)) => {
                keys.encode(rows, gate, CopiedText::new(codec, text), out)
            }
            (Codec::Text(codec), Batch::Typed(arrays)) => {
                let arrays = codec.slice(arrays, window.clone());
                keys.encode(rows, gate, RenderedText::new(codec, &arrays, window.start).map_err(whole)?, out)
            }
            (Codec::Typed(codec), _) => {
                let nulls = &self.reader.splits.options.nulls;
                keys.encode(
                    rows,
                    gate,
                    TypedRows::new(codec, batch, window.clone(), nulls).map_err(whole)?,
                    out,
                )
            }
        }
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
