//! The inputs of one run.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use spilljoin::arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use spilljoin::arrow_schema::{ArrowError, Schema, SchemaRef};
use spilljoin::{ErrorKind, Input};
use spilljoin_types::schema::{Fact, Unconverted};

use crate::capsules::import_stream;
use crate::errors::{failure, of_panic};
use crate::sync::lock;

type Stream = Box<dyn RecordBatchReader + Send>;

/// The batches of one table, which is an input or a part of one. They can be taken once.
#[pyclass(frozen)]
pub struct Piece {
    schema: SchemaRef,
    stream: Mutex<Option<Stream>>,
}

#[pymethods]
impl Piece {
    /// `unconverted` has the positions of the columns that only hold nulls in place of their values, and why.
    #[new]
    fn new(capsule: &Bound<PyCapsule>, input: &str, unconverted: HashMap<usize, String>) -> PyResult<Self> {
        let stream = import_stream(capsule)?;
        if unconverted.is_empty() {
            return Ok(Self::of(stream));
        }
        let mut fields: Vec<_> =
            stream.schema().fields().iter().map(|field| field.as_ref().clone()).collect();
        for (position, field) in fields.iter_mut().enumerate() {
            if let Some(reason) = unconverted.get(&position) {
                Unconverted { input: input.into(), reason: reason.clone() }.attach(field);
            }
        }
        let schema = Arc::new(Schema::new(fields));
        let marked = Arc::clone(&schema);
        let batches =
            stream.map(move |batch| RecordBatch::try_new(Arc::clone(&marked), batch?.columns().to_vec()));
        Ok(Self::of(RecordBatchIterator::new(batches, schema)))
    }

    /// A piece with the same columns and no rows.
    fn heading(&self) -> Self {
        Self::of(RecordBatchIterator::new([], Arc::clone(&self.schema)))
    }
}

impl Piece {
    fn of(stream: impl RecordBatchReader + Send + 'static) -> Self {
        Self { schema: stream.schema(), stream: Mutex::new(Some(Box::new(stream))) }
    }

    pub fn take(&self) -> PyResult<Stream> {
        lock(&self.stream).take().ok_or_else(|| failure(ErrorKind::Internal, "a table was used twice"))
    }
}

/// Where an input's rows come from. It serves one run.
#[pyclass(frozen)]
pub struct Source(Mutex<Option<Rows>>);

enum Rows {
    Ready(Box<Input>),
    /// The first piece of an input whose others the package hands over when they are asked for.
    Pieces(Stream),
}

/// Takes an input's next piece, or nothing at its end.
pub type Feed = Sender<Option<Stream>>;

#[pymethods]
impl Source {
    #[staticmethod]
    fn paths(paths: Vec<PathBuf>) -> Self {
        Self::ready(Input::paths(paths))
    }

    /// A stream that another thread reads as the join needs it.
    #[staticmethod]
    fn stream(whole: &Piece) -> PyResult<Self> {
        Ok(Self::ready(Input::batches(whole.take()?)))
    }

    /// A stream of batches that are in memory already, so that taking them all copies nothing.
    #[staticmethod]
    fn table(whole: &Piece) -> PyResult<Self> {
        let stream = whole.take()?;
        let schema = stream.schema();
        let take_all = std::panic::AssertUnwindSafe(|| stream.collect::<Result<Vec<_>, _>>());
        let batches = std::panic::catch_unwind(take_all).map_err(|panic| of_panic(&*panic))?;
        let batches =
            batches.map_err(|error| failure(ErrorKind::Input, format!("a table cannot be read: {error}")))?;
        Ok(Self::ready(Input::table(schema, batches)))
    }

    #[staticmethod]
    fn pieces(first: &Piece) -> PyResult<Self> {
        Ok(Self(Mutex::new(Some(Rows::Pieces(first.take()?)))))
    }
}

impl Source {
    fn ready(input: Input) -> Self {
        Self(Mutex::new(Some(Rows::Ready(Box::new(input)))))
    }

    /// The input, and its feed if it comes in pieces. `ask` is called when it wants the next.
    pub fn take(&self, ask: impl Fn() + Send + 'static) -> PyResult<(Input, Option<Feed>)> {
        match lock(&self.0).take().ok_or_else(|| failure(ErrorKind::Internal, "an input was used twice"))? {
            Rows::Ready(input) => Ok((*input, None)),
            Rows::Pieces(piece) => {
                let (feed, later) = channel();
                let pieces = Pieces { schema: nullable(&piece.schema()), piece, ask: Box::new(ask), later };
                Ok((Input::batches(pieces), Some(feed)))
            }
        }
    }
}

/// A later piece may have nulls where the first has none.
fn nullable(schema: &SchemaRef) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

struct Pieces {
    schema: SchemaRef,
    piece: Stream,
    ask: Box<dyn Fn() + Send>,
    later: Receiver<Option<Stream>>,
}

impl Pieces {
    fn advance(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        loop {
            if let Some(batch) = self.piece.next() {
                return batch.map(Some);
            }
            (self.ask)();
            // Only a piece of nothing is the end. A feed that is dropped must not give a short result.
            let next = self.later.recv().map_err(|error| ArrowError::ExternalError(error.into()))?;
            let Some(piece) = next else { return Ok(None) };
            // The library gives a later piece the first one's types.
            let [first, now] = [&self.schema, &piece.schema()].map(column_names);
            if first != now {
                return Err(ArrowError::SchemaError(format!(
                    "its first piece has the columns {first}, but a later one has {now}"
                )));
            }
            self.piece = piece;
        }
    }
}

fn column_names(schema: &SchemaRef) -> String {
    schema.fields().iter().map(|field| format!("{:?}", field.name())).collect::<Vec<_>>().join(", ")
}

impl Iterator for Pieces {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

impl RecordBatchReader for Pieces {
    fn schema(&self) -> SchemaRef {
        SchemaRef::clone(&self.schema)
    }
}
