//! Numbers for the names of fields.

use std::collections::HashMap;
use std::sync::Arc;

/// Numbers names in the order in which they are added. Most records have the fields of the one before in
/// the same order, so a name is first compared with the one that was in its place.
#[derive(Clone, Debug, Default)]
pub struct FieldNames {
    /// Their text is shared with `numbers`, and with every clone.
    names: Vec<Arc<str>>,
    numbers: HashMap<Arc<str>, usize>,
    /// The number of the name that was last seen at each place in a record.
    latest: Vec<usize>,
}

impl FieldNames {
    /// The names, by their numbers.
    pub fn all(&self) -> &[Arc<str>] {
        &self.names
    }

    /// Adds a new name, and gives its number.
    pub fn add(&mut self, name: &str) -> usize {
        let name = Arc::<str>::from(name);
        self.numbers.insert(Arc::clone(&name), self.names.len());
        self.names.push(name);
        self.names.len() - 1
    }

    /// The number of the name that a record has at this place.
    #[inline(always)]
    pub fn find(&mut self, name: &str, place: usize) -> Option<usize> {
        match self.latest.get(place) {
            Some(&number) if is_same(self.names[number].as_bytes(), name.as_bytes()) => Some(number),
            _ => self.look_up(name, place),
        }
    }

    fn look_up(&mut self, name: &str, place: usize) -> Option<usize> {
        let number = *self.numbers.get(name)?;
        // A record that repeats a field could have any number of places.
        if place < self.names.len() {
            self.latest.resize(self.latest.len().max(place + 1), number);
            self.latest[place] = number;
        }
        Some(number)
    }
}

/// Most names are covered by their first and last eight bytes, which spares a call to `memcmp`.
#[inline(always)]
fn is_same(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        length if length != b.len() => false,
        8..=16 => a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk(),
        _ => a == b,
    }
}
