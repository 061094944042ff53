//! Carries an input's dictionary over to a column chunk's: each code is looked up by its value only once.

use spilljoin_types::cells::Codes;

/// A larger dictionary would not fit in a chunk's own.
const MOST_ENTRIES: usize = 32 << 10;
const UNKNOWN: u16 = u16::MAX;

/// The chunk's index for each code of one dictionary, as far as those are known.
#[derive(Default)]
pub(super) struct Translation {
    dictionary: Option<u64>,
    indices: Vec<u16>,
}

impl Translation {
    /// The memory in use.
    pub fn size(&self) -> usize {
        size_of_val(&self.indices[..])
    }

    /// Appends the index of each of some rows, or else none of them, and tells which. `look_up` does the same for the rows
    /// whose codes are new.
    pub fn translate(
        &mut self,
        (codes, rows): (&Codes, &[u32]),
        out: &mut Vec<u16>,
        look_up: impl FnOnce(&[u32], &mut Vec<u16>) -> bool,
    ) -> bool {
        if codes.entries > MOST_ENTRIES {
            return false;
        }
        if self.dictionary.replace(codes.dictionary) != Some(codes.dictionary) {
            self.indices = vec![UNKNOWN; codes.entries];
        }
        let (start, codes) = (out.len(), &codes.codes[..]);
        out.extend(rows.iter().map(|&row| self.indices[codes[row as usize] as usize]));
        if !out[start..].contains(&UNKNOWN) {
            return true;
        }
        let (places, new_rows): (Vec<_>, Vec<_>) =
            (start..).zip(rows).filter(|&(place, _)| out[place] == UNKNOWN).unzip();
        let mut found = Vec::with_capacity(new_rows.len());
        if !look_up(&new_rows, &mut found) {
            out.truncate(start);
            return false;
        }
        for ((place, row), index) in places.into_iter().zip(new_rows).zip(found) {
            (out[place], self.indices[codes[row as usize] as usize]) = (index, index);
        }
        true
    }
}
