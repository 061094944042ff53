//! Puts the result of one step in place back in the order of its probe rows, so that the output can copy their columns.
//!
//! It gives up unless each probe row comes at most once, since nothing could be copied then.

use spilljoin_rows::RowNumbers;

/// The most bytes of partners that are held. The probe rows of a step have about as many.
const MOST_BYTES: usize = 512 << 10;
const MISSING: [u32; 2] = [u32::MAX, 0];
const ALONE: [u32; 2] = [u32::MAX, 1];

/// The result of one step so far.
#[derive(Default)]
pub(super) struct StepOrder {
    /// Copies of the partners' payloads.
    partners: Vec<u8>,
    /// For each probe row, where its partner starts and ends there.
    places: Vec<[u32; 2]>,
    /// The payload of each probe row.
    numbers: Vec<[u8; size_of::<u32>()]>,
}

impl StepOrder {
    /// Starts a step with at most so many probe rows.
    pub fn start(&mut self, rows: usize) {
        self.partners.clear();
        self.places.clear();
        self.places.resize(rows, MISSING);
        self.numbers.extend((self.numbers.len() as u32..rows as u32).map(u32::to_le_bytes));
    }

    pub fn is_started(&self) -> bool {
        !self.places.is_empty()
    }

    /// Takes probe rows, each with its partner if they have any. Gives how many it took.
    pub fn take(&mut self, probe: &[&[u8]], build: Option<&[&[u8]]>) -> usize {
        for (index, number) in probe.iter().enumerate() {
            let place = &mut self.places[RowNumbers::read(number) as usize];
            let partner = build.map(|build| build[index]);
            let start = self.partners.len();
            if *place != MISSING || start + partner.map_or(0, <[u8]>::len) > MOST_BYTES {
                return index;
            }
            self.partners.extend_from_slice(partner.unwrap_or_default());
            *place = partner.map_or(ALONE, |_| [start as u32, self.partners.len() as u32]);
        }
        probe.len()
    }

    /// Ends the step, and gives its probe rows in their order, with any partner of each.
    pub fn finish(&mut self) -> (Vec<&[u8]>, Vec<Option<&[u8]>>) {
        let Self { partners, places, numbers } = self;
        let rows = places.drain(..).zip(&*numbers).filter(|(place, _)| *place != MISSING);
        rows.map(|(place, number)| {
            (&number[..], (place != ALONE).then(|| &partners[place[0] as usize..place[1] as usize]))
        })
        .unzip()
    }
}
