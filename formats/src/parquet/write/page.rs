//! The data page that a leaf is filling.

use parquet::basic::{Encoding, Type as Physical};
use parquet::schema::types::ColumnDescriptor;

use super::bounds::extremes;
use super::encodings::{write_deltas, write_hybrid, write_plain, write_run};
use super::values::Values;

/// The bytes before a page's values, for its levels.
const LEVEL_ROOM: usize = 16;

/// Where some of a leaf's values, and its nulls, stand in their rows.
#[derive(Clone, Copy)]
pub(super) enum Levels<'a> {
    /// One for each row. `valid` tells which have a value, unless all do.
    Flat { rows: usize, valid: Option<&'a [bool]> },
    /// The levels of a leaf of a nested column. Outside any list it has no repetition levels.
    Nested { definition: &'a [u8], repetition: &'a [u8] },
}

/// One of `indices`, `words` and `body` has the values.
pub(super) struct Page {
    /// The values and the nulls.
    pub slots: usize,
    /// Empty for as long as a flat page has no null.
    definition: Vec<u8>,
    repetition: Vec<u8>,
    pub indices: Vec<u16>,
    words: Vec<i64>,
    body: Vec<u8>,
}

impl Page {
    pub fn new() -> Self {
        Self {
            slots: 0,
            definition: Vec::new(),
            repetition: Vec::new(),
            indices: Vec::new(),
            words: Vec::new(),
            body: vec![0; LEVEL_ROOM],
        }
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        let levels = self.definition.len() + self.repetition.len();
        levels + 2 * self.indices.len() + 8 * self.words.len() + self.body.len()
    }

    pub fn nulls(&self, column: &ColumnDescriptor) -> usize {
        let defined = column.max_def_level() as u8;
        self.definition.iter().filter(|&&level| level < defined).count()
    }

    pub fn add_levels(&mut self, levels: Levels) {
        match levels {
            Levels::Flat { rows, valid: None } if self.definition.is_empty() => self.slots += rows,
            Levels::Flat { rows, valid } => {
                self.definition.resize(self.slots, 1);
                self.definition.extend(valid.unwrap_or_default().iter().map(|&valid| u8::from(valid)));
                self.slots += rows;
                self.definition.resize(self.slots, 1);
            }
            Levels::Nested { definition, repetition } => {
                self.definition.extend_from_slice(definition);
                self.repetition.extend_from_slice(repetition);
                self.slots += definition.len();
            }
        }
    }

    /// Adds values that have no dictionary.
    pub fn add_values(&mut self, values: Values, column: &ColumnDescriptor) {
        match values {
            Values::Words(words) => self.words.extend_from_slice(words),
            Values::Bytes { .. } => write_plain(values, column.physical_type(), &mut self.body),
        }
    }

    /// Encodes the page. It has indices if the size of their dictionary is given.
    pub fn encode(&mut self, column: &ColumnDescriptor, entries: Option<usize>) -> (Encoding, &[u8]) {
        let mut levels = Vec::with_capacity(LEVEL_ROOM);
        self.write_levels(&self.repetition, column.max_rep_level(), &mut levels);
        self.write_levels(&self.definition, column.max_def_level(), &mut levels);
        // Levels of one run fit the room that was left for them, which spares moving the values.
        let start = LEVEL_ROOM.saturating_sub(levels.len());
        self.body.splice(start..LEVEL_ROOM, levels);
        let encoding = if let Some(entries) = entries {
            let width = bits_for(entries.max(2) - 1);
            self.body.push(width as u8);
            write_hybrid(&self.indices, width, &mut self.body);
            Encoding::RLE_DICTIONARY
        } else if self.suits_deltas(column) && write_deltas(&self.words, &mut self.body) {
            Encoding::DELTA_BINARY_PACKED
        } else {
            write_plain(Values::Words(&self.words), column.physical_type(), &mut self.body);
            Encoding::PLAIN
        };
        (encoding, &self.body[start..])
    }

    /// Whether the values are integers whose differences cannot overflow. Some readers take no deltas
    /// within a nested column.
    fn suits_deltas(&self, column: &ColumnDescriptor) -> bool {
        let widest = match column.physical_type() {
            _ if column.max_rep_level() > 0 => return false,
            Physical::INT32 => 1 << 30,
            Physical::INT64 => 1 << 54,
            _ => return false,
        };
        extremes(&self.words, |word| word).is_some_and(|(least, most)| most.abs_diff(least) < widest)
    }

    fn write_levels(&self, levels: &[u8], highest: i16, out: &mut Vec<u8>) {
        if highest == 0 {
            return;
        }
        let start = out.len();
        out.extend_from_slice(&[0; 4]);
        if levels.is_empty() {
            write_run(self.slots, 1, 1, out);
        } else {
            write_hybrid(levels, bits_for(highest as usize), out);
        }
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_le_bytes());
    }

    /// Empties the page, and gives back any room past `keep` bytes that a long row took.
    pub fn clear(&mut self, keep: usize) {
        fn clear<T>(items: &mut Vec<T>, keep: usize) {
            items.clear();
            items.shrink_to(keep / size_of::<T>());
        }
        self.slots = 0;
        clear(&mut self.definition, keep);
        clear(&mut self.repetition, keep);
        clear(&mut self.indices, keep);
        clear(&mut self.words, keep);
        clear(&mut self.body, keep);
        self.body.resize(LEVEL_ROOM, 0);
    }
}

fn bits_for(highest: usize) -> usize {
    highest.ilog2() as usize + 1
}
