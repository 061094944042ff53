//! One run of one worker's operator, the one that every join uses, on generated rows. Nothing is read
//! or written but the spill file, so what is measured is the operator alone. Every result is checked.

use std::path::Path;
use std::time::{Duration, Instant};

use spilljoin_frames::hash::{HASH_BITS, Remix};
use spilljoin_frames::row::{set_word, word};
use spilljoin_frames::{JoinKind, KeyHasher, RowBuffer, Side};
use spilljoin_hhj::{Building, Config, Halted, MIN_FRAMES, Output, Policies, Stats};
use spilljoin_spill::{SpillCompression, SpillConfig};

use crate::Error;
use crate::generate::{Keys, Wisconsin};

/// The paper's frame size.
pub(crate) const FRAME: usize = 32 << 10;

#[derive(Clone)]
pub(crate) struct Trial {
    pub build: Wisconsin,
    pub probe: Wisconsin,
    pub memory: f64,
    pub frame_size: usize,
    pub policies: Policies,
    pub direct_io: bool,
    /// Whether the rows, which are mostly blank, are compressed on their way to disk. The counters stay the same, but
    /// the time then says nothing.
    pub spares_disk: bool,
}

pub(crate) struct TrialOutcome {
    pub stats: Stats,
    /// Spent in the operator, without making the rows.
    pub seconds: f64,
}

impl TrialOutcome {
    pub fn spilled_bytes(&self) -> f64 {
        (self.stats.build_writes.bytes + self.stats.probe_writes.bytes) as f64
    }
}

/// The number of pairs, and a sum over them that no order changes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Checksum(pub u64, pub u64);

impl Checksum {
    /// Takes a pair, by its rows' numbers.
    pub fn add(&mut self, left: u64, right: u64) {
        self.0 += 1;
        self.1 = self.1.wrapping_add(Remix::TABLE.apply(left).wrapping_mul(Remix::FILTER.apply(right)));
    }

    /// Fails unless this is the join of the two tables on their keys.
    pub fn check(self, left: &Wisconsin, right: &Wisconsin) -> Result<(), Error> {
        // The sum over a key's pairs is the product of the sums over its rows.
        let mut keys = vec![(0u64, 0u64); left.rows as usize];
        for record in (0..left.rows).map(|number| left.record(number)) {
            let (rows, sum) = &mut keys[record.key as usize];
            *rows += 1;
            *sum = sum.wrapping_add(Remix::TABLE.apply(record.number));
        }
        let mut expected = (0, 0u64);
        for record in (0..right.rows).map(|number| right.record(number)) {
            let (rows, sum) = keys.get(record.key as usize).copied().unwrap_or_default();
            expected = (
                expected.0 + rows,
                expected.1.wrapping_add(sum.wrapping_mul(Remix::FILTER.apply(record.number))),
            );
        }
        let found = (self.0, self.1);
        if found == expected { Ok(()) } else { Err(Error::WrongResult { found, expected }) }
    }
}

impl Output for Checksum {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        for (left, right) in left.iter().zip(right) {
            self.add(word(left, 0), word(right, 0));
        }
        Ok(())
    }

    fn preserved(&mut self, _: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        // An inner join has none, so these make the check fail.
        self.0 += rows.len() as u64;
        Ok(())
    }

    fn counter(&mut self) -> Option<&mut u64> {
        None
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        Ok(())
    }
}

impl Trial {
    /// As in the paper, the probe input is like the build input, but its keys are unique.
    pub fn new(build: Wisconsin, memory: f64) -> Self {
        let probe = Wisconsin { keys: Keys::Unique, seed: build.seed + 1, ..build };
        Self {
            build,
            probe,
            memory,
            frame_size: FRAME,
            policies: Policies::default(),
            direct_io: false,
            spares_disk: false,
        }
    }

    pub fn frames(&self) -> usize {
        (self.memory as usize / self.frame_size).max(MIN_FRAMES)
    }

    pub fn run(&self, spill_dir: &Path) -> Result<TrialOutcome, Error> {
        let spill = SpillConfig {
            dir: spill_dir.into(),
            quota: Default::default(),
            compression: if self.spares_disk { SpillCompression::Lz4 } else { SpillCompression::None },
            direct_io: self.direct_io,
        };
        let mut building = Building::new(Config {
            returns: JoinKind::Inner.into(),
            build: Side::Left,
            frames: self.frames(),
            most_frames: self.frames(),
            frame_size: self.frame_size,
            build_estimate: Some(
                (0..self.build.rows).map(|number| self.build.record(number).size as u64).sum(),
            ),
            seed: self.build.seed,
            policies: self.policies.clone(),
            spill,
        })?;
        let started = Instant::now();
        let mut result = Checksum::default();
        let mut generating = self.feed(&self.build, |rows| building.insert(rows))?;
        let mut probing = building.finish()?;
        generating += self.feed(&self.probe, |rows| probing.probe(rows, &mut result))?;
        let stats = probing.finish(&mut result)?;
        let seconds = (started.elapsed() - generating).as_secs_f64();
        result.check(&self.build, &self.probe).map(|()| TrialOutcome { stats, seconds })
    }

    /// Gives a table's rows to `take`, and tells how long making them took.
    fn feed(
        &self,
        table: &Wisconsin,
        mut take: impl FnMut(&[u8]) -> Result<(), spilljoin_hhj::Error>,
    ) -> Result<Duration, Error> {
        const BATCH_BYTES: usize = 128 << 10;
        /// A row's header and key count towards its size.
        const OVERHEAD: usize = 16;
        let hasher = KeyHasher::new(self.build.seed, HASH_BITS);
        let mut rows = RowBuffer::default();
        let started = Instant::now();
        let mut taking = Duration::ZERO;
        for record in (0..table.rows).map(|number| table.record(number)) {
            let key = record.key.to_le_bytes();
            let payload = rows.push_blank(hasher.hash(&key), &key, record.size - OVERHEAD);
            set_word(rows.bytes_mut(), payload, record.number);
            if rows.bytes().len() >= BATCH_BYTES || record.number + 1 == table.rows {
                let handed = Instant::now();
                take(rows.bytes())?;
                taking += handed.elapsed();
                rows.clear(2 * BATCH_BYTES);
            }
        }
        Ok(started.elapsed() - taking)
    }
}
