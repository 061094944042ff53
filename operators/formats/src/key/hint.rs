//! Why a join matched nothing, as far as a sample of its keys shows.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use spilljoin_frames::{Side, Sides};

use super::encoder::{fold_case, trim};
use super::{KeyKind, canonical_number, time};
use crate::Layout;
use crate::error::excerpt;

/// The first text keys of one input: for each part of the key, some of its values.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeySample(Vec<Vec<Vec<u8>>>);

impl KeySample {
    /// The rows that a scan samples.
    pub(crate) const ROWS: usize = 1024;

    pub(crate) fn add(&mut self, part: usize, value: &[u8]) {
        self.0.resize(self.0.len().max(part + 1), Vec::new());
        if self.0[part].len() < 2 * Self::ROWS && (1..=100).contains(&value.len()) {
            self.0[part].push(value.to_vec());
        }
    }

    /// Adds another worker's sample, as far as there is room.
    pub fn merge(&mut self, other: &KeySample) {
        for (part, values) in other.0.iter().enumerate() {
            values.iter().for_each(|value| self.add(part, value));
        }
    }
}

/// A flag, and the form in which it would compare a key.
type Remedy = (&'static str, fn(&[u8]) -> Option<Vec<u8>>);

const REMEDIES: [Remedy; 5] = [
    ("--trim", |key| Some(trim(key).to_vec())),
    ("--ignore-case", |key| Some(folded(key))),
    ("--trim --ignore-case", |key| Some(folded(trim(key)))),
    ("--key-type number", |key| canonical_number(std::str::from_utf8(key).ok()?)),
    ("--key-type date", |key| {
        Some(time::instant(std::str::from_utf8(key).ok()?, None).ok()?.to_le_bytes().into())
    }),
];

/// A flag, and a habit of spelling that it would overlook.
type Habit = (&'static str, &'static str, fn(&[u8]) -> bool);

const HABITS: [Habit; 4] = [
    ("--trim", "outer spaces", |key| trim(key) != key),
    ("--ignore-case", "capitals", |key| folded(key) != key),
    ("--key-type number", "leading zeros", |key| {
        key.len() > 1 && key[0] == b'0' && key.iter().all(u8::is_ascii_digit)
    }),
    ("--key-type number", "a trailing .0", |key| key.ends_with(b".0")),
];

fn folded(key: &[u8]) -> Vec<u8> {
    let mut folded = Vec::new();
    fold_case(key, &mut folded);
    folded
}

/// Names the flag that would make the sampled keys match, if one would.
pub fn mismatch_hint(layout: &Layout, samples: Sides<&KeySample>) -> Option<String> {
    let unused = |flag: &&str| {
        !(layout.key.trim && *flag == "--trim" || layout.key.ignore_case && *flag == "--ignore-case")
    };
    let text_parts = layout.key.parts.iter().enumerate().filter(|(_, part)| part.kind == KeyKind::Text);
    text_parts.into_iter().find_map(|(part, _)| {
        let keys = Sides { left: samples.left.0.get(part)?, right: samples.right.0.get(part)? };
        let as_compared = |key: &[u8]| {
            let key = if layout.key.trim { trim(key) } else { key };
            Some(if layout.key.ignore_case { folded(key) } else { key.to_vec() })
        };
        let already = matches(&keys, as_compared).len();
        let by_sample = REMEDIES.iter().find_map(|(flag, form)| {
            let found = matches(&keys, form);
            let (left, right) = found.iter().find(|(left, right)| as_compared(left) != as_compared(right))?;
            (found.len() > 2 * already)
                .then(|| format!("{flag} would match {:?} with {:?}", excerpt(left), excerpt(right)))
        });
        // Samples of large inputs may share no key at all, and still differ in a telling way.
        let by_habit = HABITS.iter().filter(|habit| unused(&habit.0)).find_map(|(flag, habit, has)| {
            let count = |side: Side| keys[side].iter().filter(|key| has(key)).count();
            let side = Side::BOTH
                .into_iter()
                .find(|&side| count(side) * 2 > keys[side].len() && count(side.other()) == 0)?;
            (keys[side].len() >= 100)
                .then(|| format!("only the {side} keys have {habit}, so {flag} may help"))
        });
        by_sample.or(by_habit)
    })
}

/// For each distinct left key, a right key that has the same form.
fn matches<'a>(
    keys: &Sides<&'a Vec<Vec<u8>>>,
    form: impl Fn(&[u8]) -> Option<Vec<u8>>,
) -> Vec<(&'a [u8], &'a [u8])> {
    let right: HashMap<_, _> =
        keys.right.iter().filter_map(|key| Some((form(key)?, key.as_slice()))).collect();
    let mut seen = HashSet::new();
    let distinct = keys.left.iter().filter(|key| seen.insert(key.as_slice()));
    distinct.filter_map(|key| Some((key.as_slice(), *right.get(&form(key)?)?))).collect()
}
