//! A result's batches, for other libraries to take.

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyIterator};
use spilljoin::arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use spilljoin::arrow_schema::{ArrowError, SchemaRef};
use spilljoin_types::schema::type_name;

use crate::capsules;

/// Some rows of a result. pyarrow, Polars and DuckDB take it as they take any Arrow table.
#[pyclass(frozen, module = "spilljoin")]
pub struct Batch(pub RecordBatch);

#[pymethods]
impl Batch {
    /// The number of rows.
    #[getter]
    fn num_rows(&self) -> usize {
        self.0.num_rows()
    }

    /// The names of the columns.
    #[getter]
    fn column_names(&self) -> Vec<String> {
        self.0.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn _type_names(&self) -> Vec<String> {
        self.0.schema().fields().iter().map(|field| type_name(field)).collect()
    }

    /// At most so many of its first rows.
    fn _head(&self, rows: usize) -> Self {
        Self(self.0.slice(0, rows.min(self.0.num_rows())))
    }

    fn __repr__(&self) -> String {
        format!("<spilljoin.Batch of {} rows and {} columns>", self.0.num_rows(), self.0.num_columns())
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        capsules::export_schema(py, &self.0.schema())
    }

    /// The interface lets a producer give its own schema in place of the one that was asked for.
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        capsules::export_stream(py, RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema()))
    }
}

/// A stream with the columns of `heading`, of the batches of an iterator. Releasing it calls the iterator's `close`.
#[pyfunction]
pub fn export_stream<'py>(
    heading: &Bound<'py, Batch>,
    batches: Py<PyIterator>,
) -> PyResult<Bound<'py, PyCapsule>> {
    capsules::export_stream(
        heading.py(),
        Exported { schema: heading.get().0.schema(), batches, failure: None },
    )
}

/// The C interface carries a failure only as text, which its consumer wraps in an exception of its own.
struct Exported {
    schema: SchemaRef,
    batches: Py<PyIterator>,
    /// It is kept, since an iterator that has raised then looks as if it had ended.
    failure: Option<PyErr>,
}

impl Exported {
    fn advance(&mut self, py: Python) -> Option<Result<RecordBatch, String>> {
        if let Some(failure) = &self.failure {
            // A consumer that asks again is no loop in Python, and any interrupt must not go off at some later time.
            _ = py.check_signals();
            return Some(Err(failure.to_string()));
        }
        let next = self.batches.bind(py).clone().next()?;
        let failure = match next.and_then(|batch| Ok(batch.cast::<Batch>()?.get().0.clone())) {
            Ok(batch) => return Some(Ok(batch)),
            Err(failure) => self.failure.insert(failure),
        };
        if !failure.is_instance_of::<PyKeyboardInterrupt>(py) {
            return Some(Err(failure.to_string()));
        }
        // A loop in Python takes this batch, and then meets the interrupt itself.
        _ = py.import("_thread").and_then(|thread| thread.call_method0("interrupt_main"));
        Some(Ok(RecordBatch::new_empty(self.schema())))
    }

    /// The failure itself, in place of an exception that only repeats it.
    fn original_of(&mut self, raised: PyErr) -> PyErr {
        let is_repeated = |failure: &PyErr| raised.to_string().contains(failure.to_string().trim_end());
        self.failure.take().filter(is_repeated).unwrap_or(raised)
    }
}

impl Iterator for Exported {
    type Item = Result<RecordBatch, ArrowError>;

    /// It is called from C, where a panic or a NUL in a message would end the process.
    fn next(&mut self) -> Option<Self::Item> {
        let advance = std::panic::AssertUnwindSafe(|| Python::try_attach(|py| self.advance(py)));
        let next = std::panic::catch_unwind(advance).ok().flatten();
        let next = next.unwrap_or_else(|| Some(Err("the join cannot go on".into())))?;
        Some(next.map_err(|message| ArrowError::ExternalError(message.replace('\0', "\\0").into())))
    }
}

impl RecordBatchReader for Exported {
    fn schema(&self) -> SchemaRef {
        SchemaRef::clone(&self.schema)
    }
}

impl Drop for Exported {
    fn drop(&mut self) {
        Python::try_attach(|py| {
            // A consumer may release the stream while its exception is on the way up.
            let raised = PyErr::take(py);
            _ = self.batches.call_method0(py, "close");
            raised.into_iter().for_each(|raised| self.original_of(raised).restore(py));
        });
    }
}
