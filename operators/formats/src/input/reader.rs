//! One worker's reading of an input, a batch at a time, whatever the format.

use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, RecordBatch, StringViewArray, new_null_array};
use spilljoin_platform::lock;

use super::chunks::Chunk;
use super::file::Body;
use super::splits::{Source, Split};
use super::{Poll, Splits};
use crate::batch::{Batch, Origin, TextBatch, convert};
use crate::schema::{is_binary, is_string, plain_type};
use crate::{Error, Place, Problem, csv, jsonl};

pub(crate) struct Reader {
    pub splits: Arc<Splits>,
    split: Option<Arc<Split>>,
    chunk: Chunk,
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
            splits,
            split: None,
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
        if self.lines.is_done() {
            let (poll, typed) = self.fetch()?;
            let Some(split) = self.split.clone().filter(|_| poll == Poll::Ready) else { return Ok(poll) };
            let file = self.splits.file(&split);
            match (&file.body, typed) {
                (_, Some(batch)) => {
                    let own = |field: &usize| {
                        split.fields.binary_search(field).ok().map(|at| batch.column(at).clone())
                    };
                    let origin = |column: usize| {
                        if let Origin::Field(field) = &split.origins[column] { own(field) } else { None }
                    };
                    return self.adopt(&split, batch.num_rows(), origin);
                }
                (Body::Text(text), _) if !text.json => {
                    let width = file.names.len();
                    self.parser
                        .parse(self.chunk.text(), text.dialect, width)
                        .map_err(|fault| self.at_offset(fault))?;
                    self.rows = self.parser.records(self.chunk.text(), width).len();
                    return Ok(Poll::Ready);
                }
                _ => self.lines.start(),
            }
        }
        let Some(split) = self.split.clone() else { return Ok(Poll::Done) };
        let (rows, mut columns) =
            self.lines.read(self.chunk.text()).map_err(|fault| self.at_offset(fault))?;
        self.adopt(&split, rows, |column| columns.remove(&column))
    }

    /// Moves to the next chunk of text, without parsing it.
    pub(super) fn advance_text(&mut self) -> Result<Poll, Error> {
        Ok(self.fetch()?.0)
    }

    pub(super) fn text(&self) -> &[u8] {
        self.chunk.text()
    }

    /// Reads a chunk of text or a typed batch. Only this is done under the split's lock.
    fn fetch(&mut self) -> Result<(Poll, Option<RecordBatch>), Error> {
        let (splits, mut ended) = (Arc::clone(&self.splits), self.split.is_none());
        loop {
            if ended {
                self.split = self.splits.next(self.split.as_ref());
            }
            let Some(split) = self.split.clone() else { return Ok((Poll::Done, None)) };
            let file = splits.file(&split);
            let mut guard = lock(&split.source);
            // A failure leaves the split ended, so that only one worker reports it.
            let mut source = std::mem::replace(&mut *guard, Source::Ended);
            // The libraries that decode binary formats panic on some damaged files.
            let step = catch_unwind(AssertUnwindSafe(|| self.step(&split, &mut source)));
            let (poll, batch) =
                step.map_err(|_| Problem::damaged("it cannot be decoded").at(file.storage.place()))??;
            ended = poll == Poll::Done;
            if !ended {
                *guard = source;
                drop(guard);
                if let (Body::Text(text), Poll::Ready) = (&file.body, poll)
                    && let Some(decoded) =
                        text.charset.decode(self.chunk.text()).map_err(|fault| self.at_offset(fault))?
                {
                    self.chunk.replace_text(decoded);
                }
                return Ok((poll, batch));
            }
        }
    }

    fn step(&mut self, split: &Split, source: &mut Source) -> Result<(Poll, Option<RecordBatch>), Error> {
        let storage = &self.splits.file(split).storage;
        if let Source::Unopened = source {
            let outside = self.key_range.as_ref().map(|range| self.splits.rows_outside(split, range));
            match outside.transpose()?.flatten() {
                Some(rows) => self.rows_skipped += rows,
                None => *source = self.splits.open(split)?,
            }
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
                Body::Text(text) => self.chunk.place(&file.storage, text.dialect, offset),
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
