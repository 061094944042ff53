//! Batches as rows, and rows as batches again. The exchange and the spilling join work on rows.
//!
//! A [`JoinPlan`] says what each side's rows carry: a key, whose bytes are equal where the values are, and a
//! payload, in the form that is cheapest to turn into the output. Then on every worker:
//!
//! ```text
//! Scan -> batches -> RowSource -> rows -> exchange, join -> payloads -> RowSink -> batches -> Sink
//! ```
//!
//! A result that goes on to another stage passes through [`RowArrays`] in place of the sink. A [`Projector`]
//! filters batches and computes columns, where no join does.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod annex;
mod batches;
mod buffers;
mod changes;
mod decode;
mod encode;
mod filters;
mod key;
mod pair_test;
mod payload;
mod plan;
mod prefix;
mod projection;
mod stats;

pub use annex::Annex;
pub use batches::{Arrays, Batches};
pub use buffers::{ENCODED_BYTES, EncodedRows, HeldColumns, PartitionBuffer};
pub use changes::{Change, ChangeReader, Changes};
pub use decode::{RowArrays, RowSink};
pub use encode::{KeySlice, RowSource};
pub use filters::{KeyPredicate, RuntimeFilter};
pub use key::{FrequentKey, KeySample, NullKeys, integer_part, mismatch_hint, unicode_hint};
pub use pair_test::PairTest;
pub use plan::{BoundConditions, ConditionRules, ConditionSyntax, JoinPlan, Selected, Selection};
pub use projection::{Projected, Projection, Projector};
pub use stats::{LaterJoinStats, ScanStats};
