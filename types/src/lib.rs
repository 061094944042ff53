//! What every operator shares: errors, schemas, batches, and values as text.
//!
//! Internal to `spilljoin`: this crate has no stable API.

pub mod arrays;
pub mod batch;
pub mod bounds;
pub mod cells;
pub mod delimited;
mod error;
pub mod json;
mod key_form;
mod limits;
mod options;
pub mod parse;
pub mod render;
pub mod row_sizes;
pub mod schema;
mod secrets;
pub mod views;

pub use error::{Error, InputError, Location, excerpt};
pub use key_form::KeyForm;
pub use limits::{MAX_COLUMNS, MAX_NAME_BYTES, MAX_ROW_BYTES};
pub use options::{DateOrder, Inference, KeyCandidates, KeyOptions, KeyType};
pub use secrets::{with_secrets_masked, without_secrets};
