//! A batch whose columns are decoded only when they are asked for, and only for some of its rows.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use arrow_schema::ArrowError;
use spilljoin_types::InputError;
use spilljoin_types::arrays::take_rows;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::cells::Provenance;

/// Some rows of a batch, or some values of a page.
#[derive(Clone, Debug)]
pub enum Positions {
    /// All of these.
    Range(Range<usize>),
    /// Just these.
    Listed(Vec<u32>),
}

impl Positions {
    /// How many they are.
    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::Listed(listed) => listed.len(),
        }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The one that has so many before it.
    pub fn nth(&self, index: usize) -> Option<usize> {
        match self {
            Self::Range(range) => range.clone().nth(index),
            Self::Listed(listed) => listed.get(index).map(|&position| position as usize),
        }
    }

    /// Those from the one at `start` on, but at most so many.
    pub fn part(&self, start: usize, most: usize) -> Self {
        let end = self.len().min(start + most);
        match self {
            Self::Range(range) => Self::Range(range.start + start..range.start + end),
            Self::Listed(listed) => Self::Listed(listed[start..end].to_vec()),
        }
    }

    /// These rows of an array.
    pub(crate) fn take(&self, array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        match self {
            Self::Range(range) => Ok(array.slice(range.start, range.len())),
            Self::Listed(listed) => take_rows(array, listed),
        }
    }

    /// Each of them.
    pub(crate) fn into_list(self) -> Vec<u32> {
        match self {
            Self::Range(range) => range.map(|position| position as u32).collect(),
            Self::Listed(listed) => listed,
        }
    }

    /// What `value` gives for each.
    #[inline(always)]
    pub(crate) fn map<T>(&self, value: impl Fn(usize) -> T) -> Vec<T> {
        match self {
            Self::Range(range) => range.clone().map(value).collect(),
            Self::Listed(listed) => listed.iter().map(|&position| value(position as usize)).collect(),
        }
    }

    /// Keeps those whose bit is set. There is a bit for each.
    pub fn narrow(&mut self, kept: &BooleanBuffer) {
        let count = kept.count_set_bits();
        if count == kept.len() {
            return;
        }
        let mut indices = kept.set_indices_u32();
        let indices = (0..count).map(|_| indices.next().unwrap_or_default());
        *self = Self::Listed(match &*self {
            Self::Range(range) => indices.map(|index| range.start as u32 + index).collect(),
            Self::Listed(listed) => indices.map(|index| listed[index as usize]).collect(),
        });
    }
}

/// The dictionary of one column in one part of a file.
#[derive(Clone, Copy, Debug)]
pub struct DictionarySize {
    /// Its entries.
    pub entries: usize,
    /// The part's rows.
    pub rows: usize,
}

/// What a test says of each entry of a dictionary.
#[derive(Clone, Debug)]
pub struct Verdicts {
    /// One for each entry.
    pub entries: Vec<bool>,
    /// That for a row without a value.
    pub null: bool,
}

/// A batch that is still encoded. A `field` is a position among those that were asked for, and `rows` ascend.
pub trait LazyColumns {
    /// The batch's rows.
    fn rows(&self) -> usize;

    /// The most rows whose values may be held at once.
    fn most_rows(&self) -> usize;

    /// A field's values in some rows, and where those came from.
    fn values(&self, field: usize, rows: &Positions) -> Result<(ArrayRef, Provenance), InputError>;

    /// What is known of a field's values in this batch, beyond what is known of the whole part.
    fn bounds(&self, field: usize) -> Option<ColumnBounds>;

    /// The part's dictionary for a field, if all of the batch's values are taken from it.
    fn dictionary(&self, field: usize) -> Option<DictionarySize>;

    /// Some of that dictionary's entries.
    fn entries(&self, field: usize, entries: Range<usize>) -> Result<ArrayRef, InputError>;

    /// The verdict for each of some rows, given those for that dictionary.
    fn look_up(
        &self,
        field: usize,
        rows: &Positions,
        verdicts: &Verdicts,
    ) -> Result<BooleanBuffer, InputError>;
}
