//! Chooses which two of a range join's inequalities to sort and search by, where it has more.
//!
//! A condition does not tell which of two bands is the narrow one, so a key has a value for each inequality. Samples of
//! the build and probe rows show how many candidates any two would give. If those are far fewer than now, the two are
//! moved to the front of every key, and the build rows are sorted again. The choice is looked at each time that the
//! number of probe rows has doubled, so the rows are sorted only a few times.

use spilljoin_frames::{OrderedKey, OrderedValue, Row, RowBuffer, Rows};

const SAMPLED_ROWS: usize = 256;
/// Another choice must give at most one part in so many of the candidates.
const LEAST_GAIN: u64 = 2;
/// It must also save so many candidates for each probe row, and so many pairs of the samples.
const LEAST_SAVED: u64 = 8;
/// The place of the value that is at least the probe row's in a candidate. Any other is at most the probe row's.
const SECOND: usize = 1;

/// For each place in a new key, the place of its value in the old one.
#[derive(Clone)]
pub(super) struct Arrangement(Vec<usize>);

#[derive(Default)]
pub(super) struct Choice {
    /// The hash and the values of some build rows, as they were encoded. Empty if keys have only two values.
    sample: Vec<(u64, Vec<u8>)>,
    build_rows: u64,
    probe_rows: u64,
    next_look: u64,
    /// How the build rows differ from their encoding, if they do.
    pub arrangement: Option<Arrangement>,
}

fn values(mut bytes: &[u8]) -> impl Iterator<Item = OrderedValue<'_>> {
    std::iter::from_fn(move || (!bytes.is_empty()).then(|| OrderedValue::take(&mut bytes)))
}

fn value_bytes(row: Row<'_>) -> &[u8] {
    OrderedKey::split(row.key()).1
}

impl Choice {
    pub fn see_build_rows(&mut self, rows: &[u8]) {
        if Rows::new(rows).next().is_none_or(|row| values(value_bytes(row)).count() <= 2) {
            return;
        }
        let mut rng = fastrand::Rng::with_seed(self.build_rows);
        for row in Rows::new(rows) {
            self.build_rows += 1;
            let sampled = || (row.hash(), value_bytes(row).to_vec());
            if self.sample.len() < SAMPLED_ROWS {
                self.sample.push(sampled());
            } else if let Some(replaced) = self.sample.get_mut(rng.u64(..self.build_rows) as usize) {
                *replaced = sampled();
            }
        }
    }

    /// If these probe rows show a better choice, it is made. Gives how the rows so far must then change.
    pub fn see_probe_rows(&mut self, rows: &[u8]) -> Option<Arrangement> {
        let places = values(&self.sample.first()?.1).count();
        let count = Rows::new(rows).count();
        self.probe_rows += count as u64;
        if self.probe_rows < self.next_look || count == 0 {
            return None;
        }
        self.next_look = 2 * self.probe_rows;
        let probes: Vec<_> = Rows::new(rows).step_by(count.div_ceil(SAMPLED_ROWS)).collect();
        let outcomes = self.outcomes(&probes, places);
        let candidates = |[a, b]: [usize; 2]| -> u64 {
            let both = 1 << a | 1 << b;
            outcomes
                .iter()
                .enumerate()
                .filter(|(holding, _)| holding & both == both)
                .map(|(_, pairs)| pairs)
                .sum()
        };
        let old = self.arrangement.as_ref().map_or_else(|| (0..places).collect(), |old| old.0.clone());
        let pairs = (0..places).flat_map(|a| (a + 1..places).map(move |b| [a, b]));
        let best = pairs.min_by_key(|&pair| candidates(pair))?;
        let (now, then) = (candidates([old[0], old[1]]), candidates(best));
        let saved_for_each = (now - then) * self.build_rows / (self.sample.len() * probes.len()) as u64;
        if then * LEAST_GAIN > now || saved_for_each.min(now - then) < LEAST_SAVED {
            return None;
        }
        let new: Vec<_> = best.into_iter().chain((0..places).filter(|place| !best.contains(place))).collect();
        let change = new.iter().filter_map(|place| old.iter().position(|own| own == place)).collect();
        self.arrangement = Some(Arrangement(new));
        Some(Arrangement(change))
    }

    /// For each set of the inequalities, as bits, the sampled pairs with one join key for which just those hold.
    fn outcomes(&self, probes: &[Row], places: usize) -> Vec<u64> {
        let mut outcomes = vec![0; 1 << places];
        let builds: Vec<(_, Vec<_>)> =
            self.sample.iter().map(|(hash, own)| (*hash, values(own).collect())).collect();
        for probe in probes {
            let limits: Vec<_> = values(value_bytes(*probe)).collect();
            for (_, build) in builds.iter().filter(|(hash, _)| *hash == probe.hash()) {
                let holds = |&at: &usize| {
                    if at == SECOND { build[at] >= limits[at] } else { build[at] <= limits[at] }
                };
                outcomes[(0..places).filter(holds).fold(0, |holding, at| holding | 1 << at)] += 1;
            }
        }
        outcomes
    }
}

impl Arrangement {
    /// The one that undoes it.
    pub fn inverse(&self) -> Self {
        Self((0..self.0.len()).filter_map(|old| self.0.iter().position(|&from| from == old)).collect())
    }

    /// Replaces `out` with these rows, under their new keys.
    pub fn apply<'a>(&self, rows: &[u8], out: &'a mut RowBuffer) -> &'a [u8] {
        out.clear(spilljoin_spill::SPILL_BUFFER_BYTES);
        let (mut old, mut key) = (Vec::new(), Vec::new());
        for row in Rows::new(rows) {
            let (join_key, bytes) = OrderedKey::split(row.key());
            old.clear();
            old.extend(values(bytes));
            key.clear();
            OrderedKey::write_join_key(join_key, &mut key);
            for (to, &from) in self.0.iter().enumerate() {
                old[from].write((from == SECOND) != (to == SECOND), &mut key);
            }
            out.push_with_key(row, row.hash(), &key);
        }
        out.bytes()
    }
}
