//! Failures on their way to the package, which turns them into its own exceptions.

use std::any::Any;

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use spilljoin::ErrorKind;

pyo3::create_exception!(
    _native,
    Failure,
    PyException,
    "Its arguments are the kind of failure and the message."
);

pub fn failure(kind: ErrorKind, message: impl Into<String>) -> PyErr {
    Failure::new_err((format!("{kind:?}"), message.into()))
}

pub fn of_library(error: &spilljoin::Error) -> PyErr {
    failure(error.kind(), error.to_string())
}

pub fn of_panic(panic: &(dyn Any + Send)) -> PyErr {
    let words = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    failure(
        ErrorKind::Internal,
        format!("it stopped unexpectedly ({}); this is a bug in spilljoin", words.unwrap_or("no message")),
    )
}
