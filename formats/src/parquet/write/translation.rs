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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_looked_up_once_for_each_dictionary() {
        let mut translation = Translation::default();
        // The index of a value is its code, times the dictionary's number.
        let mut translate = |dictionary: u64, codes: Vec<u32>, has_room: bool| {
            let rows: Vec<_> = (0..codes.len() as u32).collect();
            let codes = Codes { dictionary, entries: 10, codes: codes.into() };
            let (mut out, mut looked_up) = (Vec::new(), 0);
            let is_done = translation.translate((&codes, &rows), &mut out, |new, indices| {
                looked_up = new.len();
                indices.extend(new.iter().map(|&row| codes.codes[row as usize] as u16 * dictionary as u16));
                has_room
            });
            assert_eq!(is_done, out.len() == rows.len());
            (out, looked_up)
        };
        assert_eq!(translate(2, vec![1, 4], true), (vec![2, 8], 2));
        assert_eq!(translate(2, vec![4, 1, 4], true), (vec![8, 2, 8], 0));
        assert_eq!(translate(2, vec![4, 9], false), (vec![], 1));
        assert_eq!(translate(2, vec![4, 9], true), (vec![8, 18], 1));
        assert_eq!(translate(3, vec![4, 9], true), (vec![12, 27], 2));
    }
}
