//! Every source of candidates gives the rows that a plain nested loop gives, with and without shortcuts.

use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{JoinKind, KeyHasher, Returns, RowBuffer, Side, Sides};
use spilljoin_hhj::{
    Algorithm, Building, Config, Error, Halted, HotKeys, MIN_FRAME_SIZE, MIN_FRAMES, Output, Policies,
    Probing, Stats,
};
use spilljoin_spill::SpillConfig;
use strum::VariantArray;

/// Rows, as their keys and payloads.
type Input = Vec<(u64, Vec<u8>)>;

/// A result, in which each payload is known by its length.
#[derive(Debug, Default, PartialEq)]
struct Collected {
    pairs: Vec<(usize, usize)>,
    /// The number of pairs, if they are only counted.
    count: Option<u64>,
    preserved: Sides<Vec<usize>>,
}

impl Collected {
    fn new(counts: bool) -> Self {
        Self { count: counts.then_some(0), ..Self::default() }
    }

    fn sorted(mut self) -> Self {
        self.pairs.sort_unstable();
        self.preserved.left.sort_unstable();
        self.preserved.right.sort_unstable();
        self
    }
}

impl Output for Collected {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        match &mut self.count {
            Some(count) => *count += left.len() as u64,
            None => self.pairs.extend(left.iter().zip(right).map(|(left, right)| (left.len(), right.len()))),
        }
        Ok(())
    }

    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        self.preserved[side].extend(rows.iter().map(|row| row.len()));
        Ok(())
    }

    fn counter(&mut self) -> Option<&mut u64> {
        self.count.as_mut()
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        Ok(())
    }
}

/// Rows whose payloads all differ in length, from `shortest` up.
fn input(keys: impl IntoIterator<Item = u64>, shortest: usize) -> Input {
    keys.into_iter().zip(shortest..).map(|(key, length)| (key, vec![b'p'; length])).collect()
}

fn encode(input: &[(u64, Vec<u8>)]) -> RowBuffer {
    let hasher = KeyHasher::new(1, HASH_BITS);
    let mut rows = RowBuffer::default();
    for (key, payload) in input {
        let key = key.to_le_bytes();
        rows.push(hasher.hash(&key), &key, payload);
    }
    rows
}

#[derive(Clone, Copy, Debug)]
struct Case {
    returns: Returns,
    build: Side,
    counts: bool,
}

impl Case {
    fn all() -> Vec<Case> {
        let mut cases = Vec::new();
        for &kind in JoinKind::VARIANTS {
            for returns in [Returns::from(kind), Returns::from(kind).matching_each_pair()] {
                for build in Side::BOTH {
                    cases.extend([false, true].map(|counts| Case { returns, build, counts }));
                }
            }
        }
        cases
    }

    fn expected(self, build: &Input, probe: &Input) -> Collected {
        let inputs = Sides::oriented(self.build, build, probe);
        let mut result = Collected::new(self.counts);
        for (left_key, left) in inputs.left {
            for (right_key, right) in inputs.right {
                if left_key == right_key && self.returns.has_pairs() {
                    result.pairs(&[left], &[right]).unwrap();
                }
            }
        }
        for side in Side::BOTH {
            for (key, payload) in inputs[side] {
                let matched = inputs[side.other()].iter().any(|(other, _)| other == key);
                if self.returns.preserved(side).returns(matched) {
                    result.preserved(side, &[payload]).unwrap();
                }
            }
        }
        result.sorted()
    }

    fn build(self, algorithm: Algorithm, frames: usize, build: &Input) -> Probing {
        let config = Config {
            returns: self.returns,
            build: self.build,
            frames,
            most_frames: frames,
            frame_size: MIN_FRAME_SIZE,
            build_estimate: None,
            seed: 1,
            policies: Policies { algorithm, ..Policies::default() },
            spill: SpillConfig {
                dir: std::env::temp_dir(),
                quota: Default::default(),
                compression: Default::default(),
                direct_io: false,
            },
        };
        let mut building = Building::new(config).unwrap();
        building.insert(encode(build).bytes()).unwrap();
        building.finish().unwrap()
    }

    fn check(self, algorithm: Algorithm, frames: usize, build: &Input, probe: &Input) -> Stats {
        let mut probing = self.build(algorithm, frames, build);
        let mut result = Collected::new(self.counts);
        probing.probe(encode(probe).bytes(), &mut result).unwrap();
        let stats = probing.finish(&mut result).unwrap();
        assert!(result.sorted() == self.expected(build, probe), "{algorithm}, {self:?}");
        stats
    }
}

const AMPLE_FRAMES: usize = 256;

#[test]
fn repeated_keys_match_in_every_algorithm() {
    let build = input((0..300).map(|row| row % 40), 1);
    let probe = input((0..700).map(|row| 20 + row % 50), 1);
    for case in Case::all() {
        for &algorithm in Algorithm::VARIANTS {
            let frames = if algorithm == Algorithm::IndexedNestedLoop { AMPLE_FRAMES } else { MIN_FRAMES };
            case.check(algorithm, frames, &build, &probe);
        }
    }
}

#[test]
fn a_key_set_is_used_only_where_equal_keys_match() {
    let build = (0..200).map(|key| (key, Vec::new())).collect();
    let probe = input((0..700).map(|row| row % 300), 1);
    for case in Case::all() {
        let stats = case.check(Algorithm::DynamicHybrid, AMPLE_FRAMES, &build, &probe);
        let is_allowed = case.returns.equal_keys_match() && !case.returns.preserves(case.build);
        assert_eq!(stats.key_sets, u64::from(is_allowed), "{case:?}");
    }
}

#[test]
fn rows_longer_than_the_budget_match_like_any_other() {
    let longer = MIN_FRAMES * MIN_FRAME_SIZE;
    let build = [input([1, 1, 2], longer), input([1, 3, 5], 1)].concat();
    let probe = [input([1, 3, 4], longer), input([1, 1, 6], 1)].concat();
    for case in Case::all() {
        case.check(Algorithm::NestedLoop, MIN_FRAMES, &build, &probe);
    }
}

#[test]
fn hot_keys_give_what_their_owner_would() {
    let build = input((0..30).map(|row| row % 3), 1);
    // Key 0 has only build rows, and key 3 only probe rows.
    let probe = input((0..600).map(|row| 1 + row / 2 % 3), 1);
    let first_of_each_key = [0, 2, 4];
    for case in Case::all() {
        let mut owner = case.build(Algorithm::DynamicHybrid, AMPLE_FRAMES, &build);
        let mut hot_keys = HotKeys::new(case.returns, case.build);
        let mut result = Collected::new(case.counts);
        let mut spread = RowBuffer::default();
        for (index, row) in encode(&probe).rows().enumerate() {
            if first_of_each_key.contains(&index) {
                owner.probe(row.bytes(), &mut result).unwrap();
                hot_keys.insert(row.key(), owner.partners(row, usize::MAX).unwrap().unwrap().bytes());
            } else {
                spread.push_row(row);
            }
        }
        hot_keys.probe(spread.bytes(), &mut result).unwrap();
        owner.finish(&mut result).unwrap();
        assert!(result.sorted() == case.expected(&build, &probe), "{case:?}");
    }
}

#[test]
fn a_hot_key_that_was_never_added_is_an_error() {
    let mut hot_keys = HotKeys::new(JoinKind::Inner.into(), Side::Left);
    let outcome = hot_keys.probe(encode(&input([1], 1)).bytes(), &mut Collected::default());
    assert!(matches!(outcome, Err(Error::UnknownHotKey)));
}
