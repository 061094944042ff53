//! The rows that are added to accumulators, and the state that each goes to.

use arrow_buffer::BooleanBuffer;

use super::overflow;
use super::states::{Count, State};
use crate::error::Fault;

/// No two states start within so many bytes, since each follows the header of its row.
const STATE_SPACING: usize = 8;

/// Some rows, each with the place where its state starts.
pub struct Targets {
    pairs: Vec<(u32, usize)>,
    /// If the rows of each state are together: where each such run ends. A run is added up in registers.
    run_ends: Option<Vec<usize>>,
}

impl Targets {
    /// Rows whose states come in any order.
    pub fn scattered(pairs: Vec<(u32, usize)>) -> Self {
        Self { pairs, run_ends: None }
    }

    /// Rows that all have one state.
    pub fn of_one_state(rows: &BooleanBuffer, start: usize) -> Self {
        let mut pairs = Vec::with_capacity(rows.count_set_bits());
        for (first, end) in rows.set_slices() {
            pairs.extend((first as u32..end as u32).map(|row| (row, start)));
        }
        Self { run_ends: (!pairs.is_empty()).then(|| vec![pairs.len()]), pairs }
    }

    /// Rows whose states all start within a few bytes. They are sorted into runs.
    pub fn gathered(pairs: &[(u32, usize)], state_bytes: usize) -> Self {
        let mut places = vec![0; state_bytes / STATE_SPACING + 1];
        pairs.iter().for_each(|(_, start)| places[start / STATE_SPACING] += 1);
        let (mut run_ends, mut end) = (Vec::new(), 0);
        for place in places.iter_mut().filter(|rows| **rows > 0) {
            end += std::mem::replace(place, end);
            run_ends.push(end);
        }
        let mut sorted = vec![(0, 0); pairs.len()];
        for &(row, start) in pairs {
            let place = &mut places[start / STATE_SPACING];
            sorted[*place] = (row, start);
            *place += 1;
        }
        Self { pairs: sorted, run_ends: Some(run_ends) }
    }

    /// Each row, with the start of its state.
    pub fn pairs(&self) -> &[(u32, usize)] {
        &self.pairs
    }

    /// The rows of each state and its start, if they are together.
    fn runs(&self) -> Option<impl Iterator<Item = (&[(u32, usize)], usize)>> {
        let ends = self.run_ends.as_ref()?;
        let starts = std::iter::once(&0).chain(ends);
        Some(starts.zip(ends).map(|(&start, &end)| (&self.pairs[start..end], self.pairs[start].1)))
    }

    /// Adds what `state_of` gives for each `valid` row to that row's state.
    #[inline(always)]
    pub(super) fn add<S: State>(
        &self,
        valid: Option<&BooleanBuffer>,
        states: &mut [u8],
        state_of: impl Fn(usize) -> S,
    ) -> Result<(), Fault> {
        let overflows = |row: u32| Fault::new(row as usize, overflow());
        if let Some(runs) = self.runs().filter(|_| valid.is_none()) {
            for (run, start) in runs {
                let add = |all: S, &(row, _): &(u32, usize)| all.merged(state_of(row as usize)).ok_or(row);
                let all = run[1..].iter().try_fold(state_of(run[0].0 as usize), add).map_err(overflows)?;
                all.add_to(&mut states[start..]).ok_or_else(|| overflows(run[run.len() - 1].0))?;
            }
            return Ok(());
        }
        for &(row, start) in &self.pairs {
            if valid.is_none_or(|valid| valid.value(row as usize)) {
                state_of(row as usize).add_to(&mut states[start..]).ok_or_else(|| overflows(row))?;
            }
        }
        Ok(())
    }

    /// Adds one to the count of each `valid` row's state.
    pub(super) fn count(&self, valid: Option<&BooleanBuffer>, states: &mut [u8]) -> Result<(), Fault> {
        let Some(mut runs) = self.runs().filter(|_| valid.is_none()) else {
            return self.add(valid, states, |_| Count(1));
        };
        let counted = runs.try_for_each(|(run, start)| Count(run.len() as i64).add_to(&mut states[start..]));
        counted.ok_or_else(|| Fault::new(0, overflow()))
    }
}
