//! Probes once for each entry of the key's dictionary. Later rows with that entry get the partner that the first found.
//!
//! Only an entry with exactly one partner is remembered. The rows of any other are probed one by one.

use arrow_buffer::NullBuffer;
use spilljoin_rows::RowNumbers;
use spilljoin_types::cells::Codes;

/// The entries of a larger dictionary come again too seldom.
const MOST_ENTRIES: usize = 16 << 10;
const MOST_PARTNER_BYTES: usize = 512 << 10;
/// After a dictionary that saved fewer probes than it had entries, so many are passed over.
const RESTING_DICTIONARIES: u32 = 8;
const PAIRS_AT_ONCE: usize = 512;

#[derive(Clone, Copy)]
enum Entry {
    Unseen,
    /// Its partner is in this range of the partners' bytes.
    Paired(u32, u32),
    Unsuited,
}

/// The partners of one dictionary's entries, and the rows of the step at hand that have those.
#[derive(Default)]
pub struct EntryPartners {
    dictionary: Option<u64>,
    /// One for each code, and a last one for nulls. It is empty during a rest.
    entries: Vec<Entry>,
    /// For each entry, the row that found its partner, by its number among the dictionary's rows.
    finders: Vec<u64>,
    partners: Vec<u8>,
    rows_before_step: u64,
    probes_saved: usize,
    dictionaries_to_skip: u32,
    /// The code of each row of the step. It is empty if the step has none.
    codes: Vec<u32>,
    /// The step's rows that need no probe, each with the range of its partner.
    recalled: Vec<([u8; size_of::<u32>()], u32, u32)>,
}

impl EntryPartners {
    pub(crate) fn clear_step(&mut self) {
        self.rows_before_step += self.codes.len() as u64;
        self.probes_saved += self.recalled.len();
        self.codes.clear();
        self.recalled.clear();
    }

    /// Starts a step whose keys have these codes. Gives the rows that must be probed, if most need not be.
    pub(crate) fn start_step(&mut self, codes: &Codes, nulls: Option<&NullBuffer>) -> Option<Vec<u32>> {
        if self.dictionary.replace(codes.dictionary) != Some(codes.dictionary) {
            self.start_dictionary(codes.entries);
        }
        let of_null = self.entries.len().checked_sub(1)? as u32;
        self.codes.extend_from_slice(&codes.codes);
        if let Some(nulls) = nulls {
            (!nulls.inner()).set_indices().for_each(|row| self.codes[row] = of_null);
        }
        let mut others = Vec::new();
        for (row, &code) in (0u32..).zip(&self.codes) {
            match self.entries[code as usize] {
                Entry::Paired(start, end) => self.recalled.push((row.to_le_bytes(), start, end)),
                Entry::Unseen | Entry::Unsuited => others.push(row),
            }
        }
        // Scattered rows are encoded more slowly than a whole window.
        if self.recalled.len() < others.len() {
            self.recalled.clear();
            return None;
        }
        Some(others)
    }

    fn start_dictionary(&mut self, entries: usize) {
        if self.probes_saved < self.entries.len() {
            self.dictionaries_to_skip = RESTING_DICTIONARIES;
        }
        self.probes_saved = 0;
        self.partners.clear();
        self.entries.clear();
        if self.dictionaries_to_skip == 0 && entries <= MOST_ENTRIES {
            self.entries.resize(entries, Entry::Unseen);
            self.entries.push(Entry::Unsuited);
            self.finders.resize(entries, 0);
        }
        self.dictionaries_to_skip = self.dictionaries_to_skip.saturating_sub(1);
    }

    /// Leaves all but the step's first rows to the next step.
    pub(crate) fn shorten_step(&mut self, rows: usize) {
        let kept = self.recalled.partition_point(|(row, ..)| (RowNumbers::read(row) as usize) < rows);
        self.recalled.truncate(kept);
    }

    /// Hears of pairs that the step's probes have found.
    pub fn learn(&mut self, probe: &[&[u8]], build: &[&[u8]]) {
        if self.codes.is_empty() {
            return;
        }
        for (number, partner) in probe.iter().zip(build) {
            let number = RowNumbers::read(number);
            let (code, row) =
                (self.codes[number as usize] as usize, self.rows_before_step + u64::from(number));
            let (start, end) = (self.partners.len(), self.partners.len() + partner.len());
            match self.entries[code] {
                Entry::Unseen if end <= MOST_PARTNER_BYTES => {
                    self.partners.extend_from_slice(partner);
                    (self.entries[code], self.finders[code]) = (Entry::Paired(start as u32, end as u32), row);
                }
                Entry::Paired(..) if self.finders[code] != row => {}
                _ => self.entries[code] = Entry::Unsuited,
            }
        }
    }

    /// How many of the step's rows need no probe.
    pub fn recalled_rows(&self) -> usize {
        self.recalled.len()
    }

    /// Gives those rows and their partners, some at a time.
    pub fn recall<E>(&self, mut visit: impl FnMut(&[&[u8]], &[&[u8]]) -> Result<(), E>) -> Result<(), E> {
        self.recalled.chunks(PAIRS_AT_ONCE).try_for_each(|rows| {
            let probe: Vec<_> = rows.iter().map(|(number, ..)| &number[..]).collect();
            let partner = |&(_, start, end): &(_, u32, u32)| &self.partners[start as usize..end as usize];
            visit(&probe, &Vec::from_iter(rows.iter().map(partner)))
        })
    }
}
