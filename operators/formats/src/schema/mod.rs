//! Columns: those of the inputs, and those of the result.

mod categories;
mod evidence;
mod facts;
mod geo;
mod layout;
mod merge;
mod names;
mod nesting;
mod table;
mod widen;

pub(crate) use categories::Categories;
pub(crate) use evidence::Evidence;
pub(crate) use facts::{
    Annotation, EXAMINED_FILE_BYTES, Fact, FinestUnit, infinity, tick_nanos, without_facts,
};
pub(crate) use geo::{GEO_KEY, GeoColumn};
pub(crate) use layout::Stored;
pub use layout::{Layout, Selection};
pub(crate) use names::{loosely_equal, number_repeats};
pub(crate) use nesting::{
    children, is_binary, is_leaf, is_string, leaves, list_item, map_fields, plain_field, plain_type,
    value_type,
};
pub use table::Table;
pub(crate) use table::{Column, INTERVAL, MAX_COLUMNS, Values, is_json, with_extension};
