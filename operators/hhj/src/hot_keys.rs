//! Joins the probe rows of hot keys on a worker that does not own those keys.
//!
//! The owner of a hot key copies its build rows with [`Probing::partners`](crate::Probing::partners), and
//! the exchange gives them to every worker. The copies are never emitted as preserved rows. That is left to the
//! originals, which the key's first probe row reaches. Where equal keys are not enough for a match, the copies that
//! have found one are reported at the end.

use std::collections::HashMap;

use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{Returns, Row, Rows, Side};

use crate::index::link;
use crate::matching::{Chains, Duties, Matcher};
use crate::{Error, Output};

/// Copies of the build rows of hot keys. They lie outside the frames, so the caller bounds their size.
pub struct HotKeys {
    /// The rows, chained by key.
    rows: Vec<u8>,
    /// Where each key's chain starts, if the key has any build rows.
    chains: HashMap<Vec<u8>, Option<usize>>,
    matcher: Matcher,
}

impl HotKeys {
    /// No keys yet, for a join that builds on `build`.
    pub fn new(returns: Returns, build: Side) -> Self {
        let matcher =
            Matcher::new(returns, build, Duties { build_rows: !returns.equal_keys_match(), ..Duties::ALL });
        Self { rows: Vec::new(), chains: HashMap::new(), matcher }
    }

    /// Adds a key with its build rows, laid end to end. A key that is already here keeps those that it has.
    pub fn insert(&mut self, key: &[u8], build_rows: &[u8]) {
        if self.contains(key) {
            return;
        }
        let mut position = self.rows.len();
        self.rows.reserve_exact(build_rows.len());
        self.rows.extend_from_slice(build_rows);
        let mut first = None;
        for row in Rows::new(build_rows) {
            link(&mut self.rows, position, first);
            set_flag(&mut self.rows, position, Flag::Replica);
            first = Some(position);
            position += row.bytes().len();
        }
        self.chains.insert(key.to_vec(), first);
    }

    /// Whether a key has been added.
    pub fn contains(&self, key: &[u8]) -> bool {
        self.chains.contains_key(key)
    }

    /// Joins probe rows, laid end to end. Their keys must all have been added.
    pub fn probe(&mut self, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        let mut has_unknown_key = false;
        let mut candidates = Chains::new(&mut self.rows, |_, batch| {
            // Hot rows often follow one with the same key, which saves hashing it again.
            for run in batch.chunk_by_mut(|a, b| Row::same_key(&a.row, &b.row)) {
                let Some(&first) = self.chains.get(run[0].row.key()) else {
                    has_unknown_key = true;
                    continue;
                };
                for lookup in run {
                    lookup.first = first;
                }
            }
        });
        self.matcher.probe(&mut candidates, Rows::new(rows), output)?;
        if has_unknown_key { Err(Error::UnknownHotKey) } else { Ok(()) }
    }

    /// Ends the probe input.
    pub fn finish(self, output: &mut dyn Output) -> Result<(), Error> {
        Ok(self.matcher.finish_rows(Rows::new(&self.rows), output)?)
    }
}
