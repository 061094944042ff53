//! The keys and the aggregates of one `group by`, and the layout of its groups as rows.
//!
//! A group's payload starts with a *fixed part*, which has each state of a fixed size and a handle for each other
//! state. A handle has the state's length, and in a table also its place. On the way between tables, those states
//! follow the fixed part.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::Field;
use spilljoin_expr::Projected;
use spilljoin_frames::Row;

use crate::error::Error;
use crate::keys::KeyCodec;
use crate::reducer::Reducer;

/// The bytes of a handle: a length, a capacity and a place.
pub(crate) const HANDLE_BYTES: usize = 16;

/// What one aggregation computes. Its columns are the keys, and then the results of each aggregate.
#[derive(Clone, Debug)]
pub struct Grouping {
    /// The grouped values, and the fields that hold them.
    pub keys: Vec<(Projected, Field)>,
    /// Each row is added to one group of each set, whose other keys are null. With several sets, the number of a
    /// group's set is one more key, after the others.
    pub sets: Vec<Vec<usize>>,
    /// The aggregates.
    pub reducers: Vec<Reducer>,
}

impl Grouping {
    /// The indexes of the input's columns that it reads.
    pub fn columns(&self) -> Vec<usize> {
        let keys = self.keys.iter().flat_map(|(key, _)| key.columns());
        keys.chain(self.reducers.iter().flat_map(Reducer::columns)).collect()
    }

    pub(crate) fn key_codec(&self) -> Result<KeyCodec, Error> {
        let set_number = (self.sets.len() > 1).then(|| Field::new("", arrow_schema::DataType::Int64, false));
        Ok(KeyCodec::new(self.keys.iter().map(|(_, field)| field).chain(&set_number))?)
    }

    /// The columns of some groups.
    pub fn finish(&self, groups: &[Row]) -> Result<Vec<ArrayRef>, Error> {
        let mut columns = self.key_codec()?.decode(&Vec::from_iter(groups.iter().map(Row::key)))?;
        let layout = StateLayout::of(self);
        let mut rests: Vec<_> = groups.iter().map(|group| &group.payload()[layout.fixed_bytes..]).collect();
        for (reducer, place) in self.reducers.iter().zip(&layout.places) {
            let states =
                groups.iter().zip(&mut rests).map(|(group, rest)| place.state(group.payload(), rest));
            columns.extend(reducer.finish(&states.collect::<Vec<_>>())?);
        }
        Ok(columns)
    }
}

/// Where each aggregate is in a group's fixed part.
#[derive(Clone)]
pub(crate) struct StateLayout {
    pub places: Vec<StatePlace>,
    pub fixed_bytes: usize,
}

#[derive(Clone)]
pub(crate) struct StatePlace {
    pub bytes: Range<usize>,
    pub is_handle: bool,
}

impl StateLayout {
    pub fn of(grouping: &Grouping) -> Self {
        let mut fixed_bytes = 0;
        let mut place = |reducer: &Reducer| {
            let start = fixed_bytes;
            fixed_bytes += reducer.fixed_bytes().unwrap_or(HANDLE_BYTES);
            StatePlace { bytes: start..fixed_bytes, is_handle: reducer.fixed_bytes().is_none() }
        };
        Self { places: grouping.reducers.iter().map(&mut place).collect(), fixed_bytes }
    }

    pub fn has_handles(&self) -> bool {
        self.places.iter().any(|place| place.is_handle)
    }
}

impl StatePlace {
    /// The state in a payload on its way between tables. `rest` has the states after the fixed part that are yet to be
    /// taken, and the places must be asked in order.
    #[inline]
    pub fn state<'a>(&self, payload: &'a [u8], rest: &mut &'a [u8]) -> &'a [u8] {
        let own = &payload[self.bytes.clone()];
        if !self.is_handle {
            return own;
        }
        let (state, after) = rest.split_at(Handle::read(own).length);
        *rest = after;
        state
    }
}

/// Where a state that varies in size is, in a table's heap.
#[derive(Clone, Copy)]
pub(crate) struct Handle {
    pub length: usize,
    pub capacity: usize,
    pub start: usize,
}

impl Handle {
    #[inline]
    pub fn read(bytes: &[u8]) -> Self {
        let sizes = spilljoin_frames::row::word(bytes, 0);
        Self {
            length: sizes as u32 as usize,
            capacity: (sizes >> 32) as usize,
            start: spilljoin_frames::row::word(bytes, 8) as usize,
        }
    }

    #[inline]
    pub fn write(self, bytes: &mut [u8]) {
        spilljoin_frames::row::set_word(bytes, 0, self.length as u64 | (self.capacity as u64) << 32);
        spilljoin_frames::row::set_word(bytes, 8, self.start as u64);
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.start + self.length
    }
}
