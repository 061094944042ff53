//! Columns: those of the inputs, and those of the result.

mod evidence;
mod layout;
mod names;
mod table;
mod widen;

pub(crate) use evidence::Evidence;
pub(crate) use layout::Stored;
pub use layout::{Layout, Selection};
pub(crate) use names::{loosely_equal, number_repeats};
pub use table::Table;
pub(crate) use table::{Column, INTERVAL, MAX_COLUMNS, Values, is_json, with_extension};
pub(crate) use widen::{is_binary, is_string, map_leaves, plain_type, value_type, widen};
