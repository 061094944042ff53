//! Why an aggregation stops.

use std::io;

/// Why an aggregation stops.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A result cannot be computed, such as a sum that overflows.
    #[error("{0}")]
    Value(String),
    /// Groups cannot be spilled or read back.
    #[error(transparent)]
    Spill(#[from] spilljoin_spill::Error),
    /// The system gave no address space for a table.
    #[error("cannot reserve memory for the groups: {0}; lower --memory")]
    Reserve(#[from] io::Error),
}

impl From<String> for Error {
    fn from(problem: String) -> Self {
        Error::Value(problem)
    }
}

impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Error::Value(error.to_string())
    }
}
