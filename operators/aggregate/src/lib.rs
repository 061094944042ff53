//! One worker's aggregation: rows in, groups out, inside a budget. It is the hybrid hash join's idea again.
//!
//! A group is a row whose key is the grouped values, and whose payload has one state for each aggregate. States merge,
//! so a group may be reduced in any number of places.
//!
//! | Module | Job |
//! |---|---|
//! | `reducer` | One aggregate: its state, and its results |
//! | `grouping` | The keys and the aggregates of one `group by`, and the layout of its rows |
//! | `keys` | A group's values as bytes |
//! | `table` | A hash table of groups |
//! | `partial` | Reduces rows before the exchange, for as long as that pays |
//! | `rounds` | Merges the rows of each group, with partitions, victims and later rounds |
//! | `frame` | Applies an aggregate to a window's frames |
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod error;
mod frame;
mod grouping;
mod keys;
mod partial;
mod reducer;
mod rounds;
mod table;
mod values;

pub use error::Error;
pub use frame::{Boundary, Frame, FrameState};
pub use grouping::Grouping;
pub use partial::PartialGroups;
pub use reducer::{Choice, Keep, Reducer};
pub use rounds::{Additions, GroupStats, Groups};
pub use values::ValueCodec;
