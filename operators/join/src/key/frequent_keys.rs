//! Counts a scan's most frequent keys, in constant space, for the report.

use serde::{Deserialize, Serialize};
use spilljoin_frames::hash::Remix;

const COUNTERS: usize = 4096;
/// A key's text is kept once it has more than one in this many rows.
const NAMED_SHARE: u64 = 2048;
/// The keys that are kept of each scan, and of all.
const KEPT: usize = 64;

/// A frequent key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FrequentKey {
    hash: u64,
    /// Its spelling in one of its rows, cut short if it is long.
    pub text: String,
    /// The key has at least so many rows.
    pub rows: u64,
}

/// Each counter holds a majority vote among the keys that hash to it.
pub(crate) struct FrequentKeys {
    counters: Vec<MajorityVote>,
    rows: u64,
}

#[derive(Clone, Default)]
struct MajorityVote {
    leader: u64,
    votes: u64,
    /// The leader's rows since it took the lead.
    rows: u64,
    text: Option<Box<str>>,
}

impl FrequentKeys {
    pub fn new() -> Self {
        Self { counters: vec![MajorityVote::default(); COUNTERS], rows: 0 }
    }

    /// Counts rows, given by number and hash. `text` spells a row's key.
    pub fn count(&mut self, rows: impl Iterator<Item = (usize, u64)>, text: impl Fn(usize) -> String) {
        for (row, hash) in rows {
            self.rows += 1;
            let counter = &mut self.counters[Remix::SKETCH.pick(hash, COUNTERS)];
            if counter.leader == hash {
                counter.votes += 1;
                counter.rows += 1;
            } else if counter.votes > 1 {
                counter.votes -= 1;
                continue;
            } else {
                *counter = MajorityVote { leader: hash, votes: 1, rows: 1, text: None };
            }
            if counter.rows * NAMED_SHARE > self.rows && counter.text.is_none() {
                counter.text = Some(text(row).into());
            }
        }
    }

    pub fn finish(self) -> Vec<FrequentKey> {
        let frequent = self.counters.into_iter().filter(|counter| counter.rows * NAMED_SHARE > self.rows);
        let key = |counter: MajorityVote| {
            Some(FrequentKey { hash: counter.leader, text: counter.text?.into(), rows: counter.rows })
        };
        let mut keys = frequent.filter_map(key).collect();
        merge(&mut keys, Vec::new());
        keys
    }
}

/// Adds another scan's keys, and keeps the most frequent, in order.
pub(crate) fn merge(keys: &mut Vec<FrequentKey>, others: Vec<FrequentKey>) {
    for other in others {
        match keys.iter_mut().find(|key| key.hash == other.hash) {
            Some(key) => key.rows += other.rows,
            None => keys.push(other),
        }
    }
    keys.sort_by(|a, b| (b.rows, &a.text).cmp(&(a.rows, &b.text)));
    keys.truncate(KEPT);
}
