//! Reduces rows before the exchange, in a table small enough for the processor's cache.
//!
//! The table is emptied into the exchange whenever it is full. It disarms hot keys, since each worker sends one row
//! for each of those every time. While few rows find their group there, it is bypassed: each row is a group of its own.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{Columns, Fault, Targets};
use spilljoin_frames::KeyHasher;
use spilljoin_rows::ENCODED_BYTES;

use crate::error::Error;
use crate::grouping::{Grouping, StateLayout};
use crate::keys::KeyCodec;
use crate::table::{GroupTable, LOOKUP_BATCH};
use crate::values::take_room;

/// The table is bypassed if a filling has more groups than this share of its rows.
const MOST_GROUPS_PER_ROW: f64 = 0.8;

/// The table is then bypassed for so many times the rows of that filling, so that the trials cost little.
const BYPASSED_FILLINGS: u64 = 16;

/// A table of up to this size needs no prefetching.
const CACHED_BYTES: usize = 256 << 10;
/// The rows of few groups are sorted by group, if there are enough aggregates to repay that.
const MOST_GATHERED_BYTES: usize = 8 << 10;
const LEAST_RUN_ROWS: usize = 32;
const LEAST_GATHERED_REDUCERS: usize = 3;

/// One worker's groups of the rows that it has read lately.
pub struct PartialGroups {
    grouping: Arc<Grouping>,
    layout: StateLayout,
    keys: KeyCodec,
    hasher: KeyHasher,
    table: GroupTable,
    budget: usize,
    /// The rows since the table was last emptied.
    rows: u64,
    /// The rows that are still to bypass the table.
    rows_to_bypass: u64,
    rows_bypassed: u64,
}

impl PartialGroups {
    /// A table that is full at about so many bytes.
    pub fn new(grouping: Arc<Grouping>, hasher: KeyHasher, budget: usize) -> Result<Self, Error> {
        let layout = StateLayout::of(&grouping);
        Ok(Self {
            keys: grouping.key_codec()?,
            table: GroupTable::new(layout.clone(), 2 * budget),
            grouping,
            layout,
            hasher,
            budget,
            rows: 0,
            rows_to_bypass: 0,
            rows_bypassed: 0,
        })
    }

    /// Adds the group of each set that has no keys, which the result has even for no rows.
    pub fn add_groups_of_no_rows(&mut self) -> Result<(), Error> {
        for set in (0..self.grouping.sets.len()).filter(|&set| self.grouping.sets[set].is_empty()) {
            let keys = self.keys.encode(&self.keys_of_set(set, &[], 1), 1)?;
            self.table.reserve(1)?;
            self.table.group(self.hasher.hash(keys.get(0)), keys.get(0))?;
        }
        Ok(())
    }

    /// What a row takes at most as a group of each set, without its keys and the states that vary in size.
    pub fn row_bytes(&self) -> usize {
        self.grouping.sets.len() * self.table.group_bytes(0)
    }

    /// The groups that each row is added to.
    pub fn sets(&self) -> usize {
        self.grouping.sets.len()
    }

    /// Whether it only counts rows, and so can take any number at once.
    pub fn only_counts_rows(&self) -> bool {
        let Grouping { keys, sets, reducers } = &*self.grouping;
        keys.is_empty()
            && sets.len() == 1
            && reducers.iter().all(|reducer| reducer.expressions().is_empty() && reducer.is_count())
    }

    /// Adds so many rows, if it [only counts](Self::only_counts_rows) them.
    pub fn add_count(&mut self, rows: usize) -> Result<(), Error> {
        self.table.reserve(1)?;
        let group = self.table.group(self.hasher.hash(&[]), &[])?;
        for (reducer, place) in self.grouping.reducers.iter().zip(&self.layout.places) {
            let state = &mut self.table.fixed_parts()[group + place.bytes.start..];
            reducer.in_place().into_iter().for_each(|count| _ = count.add_rows(rows, state));
        }
        Ok(())
    }

    /// Adds the `open` rows. An expression that asks for more room fails before any group has changed.
    pub fn add(&mut self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<Result<(), Error>, Fault> {
        let grouping = Arc::clone(&self.grouping);
        let keys = grouping
            .keys
            .iter()
            .map(|(key, _)| key.evaluate(columns, open))
            .collect::<Result<Vec<_>, _>>()?;
        if grouping.sets.len() > 1 {
            take_room(columns, &keys, grouping.sets.len())?;
        }
        let mut inputs = Vec::with_capacity(grouping.reducers.len());
        for reducer in &grouping.reducers {
            let values =
                reducer.in_place().map(|accumulator| accumulator.evaluate(columns, open)).transpose()?;
            inputs.push((values.flatten(), reducer.row_states(columns, open)?));
        }
        let mut scratch = Vec::new();
        for set in 0..grouping.sets.len() {
            let groups = match self.find_groups(set, &keys, open) {
                Ok(groups) => groups,
                Err(error) => return Ok(Err(error)),
            };
            for ((reducer, place), (values, states)) in
                grouping.reducers.iter().zip(&self.layout.places).zip(&inputs)
            {
                if let Some(accumulator) = reducer.in_place().filter(|_| !groups.pairs().is_empty()) {
                    accumulator.update(
                        values.as_ref(),
                        &groups,
                        &mut self.table.fixed_parts()[place.bytes.start..],
                    )?;
                }
                let Some(states) = states else { continue };
                for &(row, group) in groups.pairs() {
                    if let Some(state) = states.get(row as usize, &mut scratch)
                        && let Err(error) = self.table.merge_state(group, (reducer, place), state)
                    {
                        return Ok(Err(error));
                    }
                }
            }
        }
        Ok(Ok(()))
    }

    /// Each open row, and where its group of one set is in the table.
    fn find_groups(&mut self, set: usize, keys: &[ArrayRef], open: &BooleanBuffer) -> Result<Targets, Error> {
        let rows = open.count_set_bits();
        let is_bypassed = self.rows_to_bypass > 0;
        self.rows += rows as u64;
        if !is_bypassed {
            self.table.reserve(if keys.is_empty() { 1 } else { rows })?;
        }
        if keys.is_empty() && self.grouping.sets.len() == 1 {
            return Ok(Targets::of_one_state(open, self.table.group(self.hasher.hash(&[]), &[])?));
        }
        let keys = self.keys.encode(&self.keys_of_set(set, keys, open.len()), open.len())?;
        let mut pairs = Vec::with_capacity(rows);
        for (first, end) in open.set_slices() {
            pairs.extend((first..end).map(|row| (row as u32, self.hasher.hash(keys.get(row)) as usize)));
        }
        let is_cached = self.table.used_bytes() <= CACHED_BYTES;
        for pairs in pairs.chunks_mut(LOOKUP_BATCH) {
            if !is_bypassed && !is_cached {
                pairs.iter().for_each(|&(_, hash)| self.table.prefetch_slot(hash as u64));
                pairs.iter().for_each(|&(_, hash)| self.table.prefetch_group(hash as u64));
            }
            // Each row's hash makes way for the place of its group.
            for (row, place) in pairs {
                let (hash, key) = (*place as u64, keys.get(*row as usize));
                *place = if is_bypassed {
                    self.table.add_group(hash, key)?
                } else {
                    self.table.group(hash, key)?
                };
            }
        }
        let state_bytes = self.table.fixed_parts().len();
        let has_long_runs =
            state_bytes <= MOST_GATHERED_BYTES && self.table.groups() * LEAST_RUN_ROWS <= rows;
        Ok(match has_long_runs && self.grouping.reducers.len() >= LEAST_GATHERED_REDUCERS {
            true => Targets::gathered(&pairs, state_bytes),
            false => Targets::scattered(pairs),
        })
    }

    fn keys_of_set(&self, set: usize, keys: &[ArrayRef], rows: usize) -> Vec<ArrayRef> {
        let Grouping { sets, keys: all, .. } = &*self.grouping;
        let key = |key: usize| {
            if sets[set].contains(&key) { Arc::clone(&keys[key]) } else { self.keys.nulls(key, rows) }
        };
        let number = (sets.len() > 1).then(|| Arc::new(Int64Array::from_value(set as i64, rows)) as ArrayRef);
        (0..all.len()).map(key).chain(number).collect()
    }

    /// The bytes that its groups take.
    pub fn used_bytes(&self) -> usize {
        self.table.used_bytes()
    }

    /// Whether it should be emptied before more rows are added.
    pub fn is_full(&self) -> bool {
        let limit = if self.rows_to_bypass > 0 { ENCODED_BYTES.min(self.budget) } else { self.budget };
        self.table.used_bytes() >= limit && !self.grouping.keys.is_empty()
    }

    /// Gives all groups as rows, some at a time, and is then empty.
    pub fn drain<E>(&mut self, visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.table.for_each_block(visit)?;
        let rows = std::mem::take(&mut self.rows);
        let was_bypassed = self.rows_to_bypass > 0;
        if was_bypassed {
            self.rows_bypassed += rows;
            self.rows_to_bypass = self.rows_to_bypass.saturating_sub(rows);
        } else if self.table.groups() as f64 > rows as f64 * MOST_GROUPS_PER_ROW {
            self.rows_to_bypass = BYPASSED_FILLINGS * rows;
        }
        if self.table.bytes_with(0, 0) > 2 * self.budget {
            self.table = GroupTable::new(self.layout.clone(), 2 * self.budget);
        }
        self.table.clear(!was_bypassed);
        Ok(())
    }

    /// The rows that bypassed the table, once for each set.
    pub fn rows_bypassed(&self) -> u64 {
        self.rows_bypassed
    }
}
