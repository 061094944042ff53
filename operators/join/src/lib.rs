//! What a join adds to rows: its keys and conditions, its runtime filters, and the hints on keys that do not match.
//!
//! A [`JoinPlan`] says what each side's rows carry. Then on every worker:
//!
//! ```text
//! batches -> JoinEncoder -> rows -> exchange, hash join -> payloads -> ResultWriter -> sink
//! ```
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod annex;
mod buffers;
mod changes;
mod encode;
mod entries;
mod filters;
mod key;
mod pair_test;
mod plan;
mod result;
mod stats;

pub use annex::Annex;
pub use buffers::{EncodedRows, PartitionBuffer};
pub use changes::{Change, ChangeReader, Changes};
pub use encode::{JoinEncoder, KeySlice};
pub use entries::EntryPartners;
pub use filters::{KeyPredicate, RuntimeFilter};
pub use key::{FrequentKey, KeySample, mismatch_hint, unicode_hint};
pub use pair_test::PairTest;
pub use plan::{ConditionRules, JoinColumn, JoinConditions, JoinPlan};
pub use result::ResultWriter;
pub use stats::{LaterJoinStats, ScanStats};
