//! Keys. For hashing, equal values get equal bytes, whatever their source types. For sorting, the bytes have the
//! values' order.

mod encoder;
mod kind;
mod null_keys;
mod sortable;
mod typed;

pub use self::encoder::{KeyEncoder, KeyFault, KeyLayout, integer_part};
pub use self::kind::KeyKind;
pub use self::null_keys::NullKeys;
pub use self::sortable::{SortKey, SortKeys};
pub use self::typed::{KeyColumn, KeyValues};
