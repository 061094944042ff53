//! Failures on their way to the package, which turns them into its own exceptions.

use std::any::Any;

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use spilljoin::ErrorKind;

pyo3::create_exception!(
    _native,
    Failure,
    PyException,
    "Its arguments are the kind of failure, the message, and the kind of its cause."
);

pub fn failure(kind: ErrorKind, message: impl Into<String>) -> PyErr {
    Failure::new_err((format!("{kind:?}"), message.into(), format!("{kind:?}")))
}

pub fn of_library(error: &spilljoin::Error) -> PyErr {
    Failure::new_err((format!("{:?}", error.kind()), error.to_string(), format!("{:?}", error.cause_kind())))
}

pub fn of_panic(panic: &(dyn Any + Send)) -> PyErr {
    let words = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    failure(
        ErrorKind::Internal,
        format!("it stopped unexpectedly ({}); this is a bug in spilljoin", words.unwrap_or("no message")),
    )
}
