//! The first keys of a scan's rows, from which a hint tells why few rows matched.

use serde::{Deserialize, Serialize};
use spilljoin_types::arrays::byte_views;
use spilljoin_types::batch::Batch;

/// The longest value that is sampled.
const LONGEST_VALUE: usize = 100;

/// The bytes of one cell of a column of text, unless it is null.
pub(crate) fn text_cell(batch: Batch, column: usize, row: usize) -> Option<Vec<u8>> {
    match batch {
        Batch::Text(text) => Some(text.value(row, column).into_owned()),
        Batch::Typed(arrays) => {
            byte_views(&arrays[column].slice(row, 1)).ok()?.iter().next()?.map(<[u8]>::to_vec)
        }
    }
}

/// The first keys of one input that take part in a join.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeySample {
    /// For each part of the key, some of its values, if it compares as text.
    pub(super) parts: Vec<Vec<Vec<u8>>>,
    /// One whole key, as the input spells it.
    pub example: Option<String>,
    rows: usize,
}

impl KeySample {
    /// The rows that a scan samples.
    pub(crate) const ROWS: usize = 1024;

    /// Whether it takes no more rows.
    pub(crate) fn is_full(&self) -> bool {
        self.rows >= Self::ROWS
    }

    /// Adds as many of some rows as it has room for. `text` gives a row's value of a part that compares as text.
    pub(crate) fn add_rows<T: AsRef<[u8]>>(
        &mut self,
        rows: impl Iterator<Item = usize>,
        parts: usize,
        text: impl Fn(usize, usize) -> Option<T>,
    ) {
        for row in rows.take(Self::ROWS.saturating_sub(self.rows)) {
            self.rows += 1;
            for (part, value) in (0..parts).filter_map(|part| Some((part, text(row, part)?))) {
                self.add(part, value.as_ref());
            }
        }
    }

    fn add(&mut self, part: usize, value: &[u8]) {
        self.parts.resize(self.parts.len().max(part + 1), Vec::new());
        if self.parts[part].len() < 2 * Self::ROWS && (1..=LONGEST_VALUE).contains(&value.len()) {
            self.parts[part].push(value.to_vec());
        }
    }

    /// Adds another worker's sample, as far as there is room.
    pub fn merge(&mut self, other: &KeySample) {
        self.example = self.example.take().or_else(|| other.example.clone());
        for (part, values) in other.parts.iter().enumerate() {
            values.iter().for_each(|value| self.add(part, value));
        }
    }
}
