//! The one place that matches rows and emits the result, for every algorithm and for hot keys.
//!
//! A batch of probe rows takes four steps:
//!
//! 1. **Candidates** (`candidates`). Each probe row finds the build rows that have its key. This is the
//!    only step that differs between a hash table, an ordered index, a key set, a hot key, a row too
//!    long for the frames, a table that threads share (`shared`), and a sorted block.
//! 2. **Match** (`matcher`). Where the join has a condition beyond its keys, the output tests each candidate with
//!    its probe row. Otherwise every candidate passes.
//! 3. **Mark** (`matcher`). Both rows of a match are noted as matched. A join that returns no pairs tests
//!    only those that could mark a row (`marking`).
//! 4. **Emit** (`emit`). Matches go to the output as pairs. The rows of a preserved side follow once they
//!    have met all their candidates.
//!
//! A probe row whose pairs need not be listed can skip the visit to each candidate (`whole_chain`).
//! Like every such shortcut, that is taken only if [`Returns::equal_keys_match`].
//!
//! [`Returns::equal_keys_match`]: spilljoin_frames::Returns::equal_keys_match

mod candidates;
mod emit;
mod marking;
mod matcher;
mod shared;
mod whole_chain;

pub(crate) use candidates::{Candidates, Chains, SingleRow, indexed};
pub use emit::emit_unmatched;
pub(crate) use matcher::{Duties, Matcher};
pub(crate) use shared::{Marks, SharedChains};
