//! Arrow's C interfaces in Python's capsules. This is the crate's only `unsafe` code.

use std::ffi::CStr;

use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use spilljoin::ErrorKind;
use spilljoin::arrow_array::RecordBatchReader;
use spilljoin::arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use spilljoin::arrow_schema::Schema;
use spilljoin::arrow_schema::ffi::FFI_ArrowSchema;

use crate::errors::{failure, of_panic};

const STREAM: &CStr = c"arrow_array_stream";
const SCHEMA: &CStr = c"arrow_schema";

/// Takes the stream out of a capsule that `__arrow_c_stream__` has returned.
#[allow(unsafe_code)]
pub fn import_stream(capsule: &Bound<PyCapsule>) -> PyResult<RecordBatchStreamReader> {
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of this name points to a valid `ArrowArrayStream`, which its
    // consumer may move. That leaves a released stream, which the capsule's destructor passes over.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) };
    let open = std::panic::AssertUnwindSafe(|| RecordBatchStreamReader::try_new(stream));
    let opened = std::panic::catch_unwind(open).map_err(|panic| of_panic(&*panic))?;
    opened
        .map_err(|error| failure(ErrorKind::Input, format!("an input is no table that can be read: {error}")))
}

pub fn export_stream(
    py: Python,
    batches: impl RecordBatchReader + Send + 'static,
) -> PyResult<Bound<PyCapsule>> {
    // The stream's own callback could only abort if this failed.
    c_schema(&batches.schema())?;
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
}

pub fn export_schema<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(py, c_schema(schema)?, SCHEMA)
}

fn c_schema(schema: &Schema) -> PyResult<FFI_ArrowSchema> {
    let exported =
        std::panic::catch_unwind(|| FFI_ArrowSchema::try_from(schema)).map_err(|panic| of_panic(&*panic))?;
    exported.map_err(|error| {
        failure(ErrorKind::Schema, format!("the result's columns cannot be handed over: {error}"))
    })
}
