//! One worker's reading of an input, a batch at a time, whatever the format.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, RecordBatch, StringViewArray, new_null_array};
use spilljoin_platform::lock;

use super::chunks::Chunk;
use super::file::Body;
use super::splits::{Source, Split};
use super::text_file::TextFile;
use super::{Allowance, Poll, Splits, Storage};
use crate::batch::{Batch, Origin, TextBatch, convert};
use crate::schema::{is_binary, is_string, plain_type};
use crate::{Error, Place, Problem, csv, jsonl};

/// No chunk of short rows is longer than this.
const ORDINARY_CHUNK: u64 = 256 << 10;

pub(crate) struct Reader {
    pub splits: Arc<Splits>,
    split: Option<Arc<Split>>,
    chunk: Chunk,
    /// Whether the chunk is still in its file's encoding.
    is_undecoded: bool,
    /// The offset in the chunk up to which it has been parsed, unless all of it has.
    parsed: Option<usize>,
    pub allowance: Allowance,
    parser: csv::Parser,
    lines: jsonl::Lines,
    columns: Vec<ArrayRef>,
    rows: usize,
    /// The file's rows before a typed batch.
    rows_before: u64,
    /// If set, a row group whose integer keys all lie outside it is passed over, and its rows counted.
    pub key_range: Option<RangeInclusive<i64>>,
    pub rows_skipped: u64,
}

impl Reader {
    pub fn new(splits: Arc<Splits>) -> Self {
        let columns = vec![Arc::new(NullArray::new(0)) as ArrayRef; splits.table.columns.len()];
        let (chunk, parser, lines) =
            (Chunk::new(), csv::Parser::default(), jsonl::Lines::new(&splits.table, &splits.needed));
        Self {
            allowance: splits.share.allowance,
            splits,
            split: None,
            is_undecoded: false,
            parsed: None,
            chunk,
            parser,
            lines,
            columns,
            rows: 0,
            rows_before: 0,
            key_range: None,
            rows_skipped: 0,
        }
    }

    /// Moves to the next batch.
    pub fn advance(&mut self) -> Result<Poll, Error> {
        // The last batch holds on to its pages until it is dropped.
        self.splits.needed.iter().for_each(|&column| self.columns[column] = Arc::new(NullArray::new(0)));
        self.rows = 0;
        if self.parsed.is_none() {
            let (poll, typed) = self.fetch()?;
            let Some(split) = self.split.clone().filter(|_| poll == Poll::Ready) else { return Ok(poll) };
            if let Some(batch) = typed {
                let own = |column: usize| match &split.origins[column] {
                    Origin::Field(field) => {
                        split.fields.binary_search(field).ok().map(|at| batch.column(at).clone())
                    }
                    Origin::Constant(_) => None,
                };
                return self.adopt(&split, batch.num_rows(), own);
            }
            self.parsed = Some(0);
            // Parsing copies a long row, so the room for it comes first.
            let length = self.chunk.text().len() as u64;
            let row = length.min(self.splits.share.limit.row);
            if length > self.allowance.row + ORDINARY_CHUNK && row > self.allowance.row {
                return Ok(Poll::Needs(Allowance { row, pages: 0 }));
            }
        }
        self.decode()?;
        self.parse()
    }

    /// Makes a batch of the chunk's next rows.
    fn parse(&mut self) -> Result<Poll, Error> {
        let (Some(split), Some(from)) = (self.split.clone(), self.parsed) else { return Ok(Poll::Done) };
        let splits = Arc::clone(&self.splits);
        let file = splits.file(&split);
        let Body::Text(text) = &file.body else { return Ok(Poll::Done) };
        let length = self.chunk.text().len();
        if text.json {
            let parsed = self.lines.read(self.chunk.text(), from, &text.dialect);
            let mut parsed = parsed.map_err(|fault| self.at_offset(fault))?;
            self.parsed = (parsed.end < length).then_some(parsed.end);
            return self.adopt(&split, parsed.rows, |column| parsed.columns.remove(&column));
        }
        let width = file.names.len();
        let end = self.parser.parse(self.chunk.text(), from, &text.dialect, width);
        let end = end.map_err(|fault| self.at_offset(fault))?;
        self.parsed = (end < length).then_some(end);
        self.rows = self.parser.records(self.chunk.text(), width).len();
        Ok(Poll::Ready)
    }

    /// Moves to the next chunk of text, without parsing it.
    pub(super) fn advance_text(&mut self) -> Result<Poll, Error> {
        let (poll, _) = self.fetch()?;
        self.decode().map(|()| poll)
    }

    /// The current chunk, and its file's dialect.
    pub(super) fn text(&self) -> Option<(&[u8], &csv::Dialect)> {
        Some((self.chunk.text(), &self.text_file()?.1.dialect))
    }

    fn text_file(&self) -> Option<(&Storage, &TextFile)> {
        let file = self.splits.file(self.split.as_ref()?);
        if let Body::Text(text) = &file.body { Some((&file.storage, text)) } else { None }
    }

    /// Checks the chunk, and turns it into UTF-8.
    fn decode(&mut self) -> Result<(), Error> {
        let is_due = std::mem::take(&mut self.is_undecoded);
        let Some((storage, text)) = self.text_file().filter(|_| is_due) else { return Ok(()) };
        text.decide_encoding(storage, self.chunk.text())?;
        if let Some(decoded) =
            text.charset.decode(self.chunk.text()).map_err(|fault| self.at_offset(fault))?
        {
            self.chunk.replace_text(decoded);
        }
        Ok(())
    }

    /// Reads a chunk of text or a typed batch. Only this is done under the split's lock.
    fn fetch(&mut self) -> Result<(Poll, Option<RecordBatch>), Error> {
        let splits = Arc::clone(&self.splits);
        let mut has_ended = self.split.is_none();
        loop {
            if has_ended {
                self.split = self.splits.next(self.split.as_ref());
            }
            let Some(split) = self.split.clone() else { return Ok((Poll::Done, None)) };
            let file = splits.file(&split);
            let mut guard = lock(&split.source);
            // A failure leaves the split ended, so that only one worker reports it.
            let mut source = std::mem::replace(&mut *guard, Source::Ended);
            let (poll, batch) = self.step(&split, &mut source)?;
            has_ended = poll == Poll::Done;
            if has_ended {
                continue;
            }
            if let (Body::Text(text), Poll::Ready) = (&file.body, poll) {
                self.is_undecoded = true;
                if file.storage.size.is_none() {
                    text.decide_encoding(&file.storage, self.chunk.text())?;
                }
            }
            *guard = source;
            return Ok((poll, batch));
        }
    }

    fn step(&mut self, split: &Split, source: &mut Source) -> Result<(Poll, Option<RecordBatch>), Error> {
        let storage = &self.splits.file(split).storage;
        if let Source::Unopened = source {
            let outside = self.key_range.as_ref().map(|range| self.splits.rows_outside(split, range));
            if let Some(rows) = outside.transpose()?.flatten() {
                self.rows_skipped += rows;
                return Ok((Poll::Done, None));
            }
            *source = match self.splits.open(split, self.allowance.pages) {
                Err(Error::Input { problem: Problem::NeedsMemory(more), .. })
                    if self.allowance.pages + more.0 <= self.splits.share.limit.pages =>
                {
                    return Ok((
                        Poll::Needs(Allowance { row: 0, pages: self.allowance.pages + more.0 }),
                        None,
                    ));
                }
                opened => opened?,
            };
        }
        let (step, rows) = match source {
            Source::Text(chunks) => return Ok((chunks.next(storage, &mut self.chunk)?, None)),
            Source::Typed(batches, rows) => {
                let batch = batches.next().transpose();
                (batch.map(|batch| (if batch.is_some() { Poll::Ready } else { Poll::Done }, batch)), rows)
            }
            Source::Stream(batches, rows) => (batches.next(&split.fields), rows),
            Source::Unopened | Source::Ended => return Ok((Poll::Done, None)),
        };
        let (poll, batch) = step.map_err(|problem| problem.at(storage.place()))?;
        self.rows_before = *rows;
        *rows += batch.as_ref().map_or(0, RecordBatch::num_rows) as u64;
        Ok((poll, batch))
    }

    /// Gives every needed column the table's type, and fills those that the file lacks.
    fn adopt(
        &mut self,
        split: &Split,
        rows: usize,
        mut own: impl FnMut(usize) -> Option<ArrayRef>,
    ) -> Result<Poll, Error> {
        for &column in &self.splits.needed {
            let field = self.splits.table.columns[column].field();
            let wanted = plain_type(field.data_type());
            let array = match (own(column), &split.origins[column]) {
                (_, Origin::Constant(Some(value))) => {
                    Arc::new(StringViewArray::from_iter_values(vec![value; rows]))
                }
                (Some(array), _) => array,
                (None, _) => new_null_array(&wanted, rows),
            };
            // Every layout of strings is read alike, and views are the one that copies nothing.
            let wanted = match array.data_type() {
                strings if is_string(strings) && is_string(&wanted) => arrow_schema::DataType::Utf8View,
                bytes if is_binary(bytes) && is_binary(&wanted) => arrow_schema::DataType::BinaryView,
                _ => wanted,
            };
            let place = || self.splits.file(split).storage.place().column(field.name());
            self.columns[column] =
                convert(&array, &wanted).map_err(|error| Problem::from(error).at(place()))?;
        }
        self.rows = rows;
        Ok(Poll::Ready)
    }

    /// The rows in the current batch.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn batch(&self) -> Batch<'_> {
        let Some(split) = &self.split else { return Batch::Typed(&self.columns) };
        let file = self.splits.file(split);
        match &file.body {
            Body::Text(text) if !text.json => {
                let records = self.parser.records(self.chunk.text(), file.names.len());
                Batch::Text(TextBatch { records, origins: &split.origins, delimiter: text.dialect.delimiter })
            }
            _ => Batch::Typed(&self.columns),
        }
    }

    /// The place of a row of the current batch.
    pub fn place(&self, row: usize) -> Place {
        match self.batch() {
            Batch::Text(text) => self.place_of_offset(text.records.offset(row)),
            Batch::Typed(_) => match self.lines.offset(row) {
                Some(offset) => self.place_of_offset(offset),
                None => self.place_of_offset(0).row(self.rows_before + row as u64 + 1),
            },
        }
    }

    fn place_of_offset(&self, offset: usize) -> Place {
        match self.split.as_ref().map(|split| self.splits.file(split)) {
            Some(file) => match &file.body {
                Body::Text(text) => self.chunk.place(&file.storage, &text.dialect, offset),
                _ => file.storage.place(),
            },
            None => Place::file(self.splits.table.name.as_ref()),
        }
    }

    pub(super) fn at_offset(&self, (offset, problem): (usize, Problem)) -> Error {
        problem.at(self.place_of_offset(offset))
    }

    /// The position of the current chunk among all of the input's, to keep findings in order.
    pub(super) fn order(&self) -> (usize, u64) {
        (self.split.as_ref().map_or(0, |split| split.file), self.chunk.order())
    }
}
