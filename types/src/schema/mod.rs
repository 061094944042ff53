//! An input's columns: their names and types, over all of its files.

mod candidates;
mod catalog;
mod categories;
mod facts;
mod geo;
mod kinds;
mod merge;
mod names;
mod nesting;
mod table;
mod text_sample;
mod type_names;
mod widen;

pub use candidates::TypeCandidates;
pub use catalog::FieldCatalog;
pub use categories::Categories;
pub use facts::{
    Annotation, EXAMINED_FILE_BYTES, Fact, FinestUnit, Unconverted, infinity, tick_nanos, without_facts,
};
pub use geo::{GEO_KEY, GeoColumn};
pub use kinds::{Digits, Kind, Kinds};
pub use merge::{comparable_type, merge_fields};
pub use names::{find_name, loose_name, loosely_equal, number_repeats};
pub use nesting::{
    children, is_binary, is_leaf, is_string, leaves, list_item, map_fields, plain_field, plain_type,
    value_type, without_list_view,
};
pub use table::{Column, ColumnType, INTERVAL, Table, TableFormat, ValueKind, is_json, with_extension};
pub use text_sample::TextSample;
pub use type_names::{kind_name, type_name};
