//! A hash table that is written once and may be larger than memory.
//!
//! Its records are sorted by their digests, and each is in the slot that its digest names or in the next free one.
//! So it is written from start to end, and one short read finds a digest. If it is on disk, a Bloom filter in memory
//! spares most reads that would find nothing.

use std::io;
use std::sync::Arc;

use spilljoin_frames::RowBuffer;
use spilljoin_spill::{Sorter, SpillCompression, SpillConfig, SpillQuota};
use spilljoin_storage::ScratchBytes;
use spilljoin_types::{Error, InputError};

use super::Digest;
use crate::tables::access::Access;

const SLOT_BYTES: usize = 32;
/// The slots that are read at once.
const WINDOW_SLOTS: usize = 8;
/// The table or its filter takes one part in so many of the cap, and sorting its records another.
const HELD_PARTS: u64 = 32;
const SORTING_PARTS: u64 = 8;
/// The bytes that are written to disk at once.
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::tables) struct Record {
    pub digest: Digest,
    pub bits: u64,
    /// Of records that differ only in this, the one with the greatest is kept.
    pub sequence: i64,
}

impl Record {
    fn to_slot(self) -> [u8; SLOT_BYTES] {
        let mut slot = [0; SLOT_BYTES];
        slot[..16].copy_from_slice(&self.digest.0.to_be_bytes());
        slot[16..24].copy_from_slice(&self.bits.to_be_bytes());
        slot[24..].copy_from_slice(&self.sequence.to_be_bytes());
        slot
    }

    fn of_slot(slot: &[u8]) -> Self {
        let word = |index: usize| u64::from_be_bytes(slot.as_chunks().0[index]);
        let digest = Digest(u128::from(word(0)) << 64 | u128::from(word(1)));
        Self { digest, bits: word(2), sequence: word(3).cast_signed() }
    }
}

#[derive(Debug, Default)]
pub(in crate::tables) struct DeleteIndex {
    slots: Option<ScratchBytes>,
    /// The slots that a digest may name. More may follow them.
    homes: u64,
    /// Empty if the slots are in memory.
    filter: Vec<u64>,
}

/// One of so many places, in the order of the digests.
fn place_of(digest: Digest, places: u64) -> u64 {
    (((digest.0 >> 64) * u128::from(places)) >> 64) as u64
}

/// The bits that a digest has in its word of the filter.
fn filter_bits(digest: Digest) -> u64 {
    (1..=3).fold(0, |bits, part| bits | 1 << (digest.0 >> (8 * part) & 63))
}

impl DeleteIndex {
    /// Shows each record that has a digest.
    pub fn visit(&self, digest: Digest, mut visit: impl FnMut(Record)) -> io::Result<()> {
        let word = self.filter.get(place_of(digest, self.filter.len() as u64) as usize);
        let may_have = word.is_none_or(|word| !word & filter_bits(digest) == 0);
        let Some(slots) = self.slots.as_ref().filter(|_| may_have) else { return Ok(()) };
        let mut window = [0; WINDOW_SLOTS * SLOT_BYTES];
        let first = place_of(digest, self.homes) * SLOT_BYTES as u64;
        for offset in (first..slots.length()).step_by(window.len()) {
            let length = (slots.length() - offset).min(window.len() as u64) as usize;
            slots.read_at(&mut window[..length], offset)?;
            for record in window[..length].chunks(SLOT_BYTES).map(Record::of_slot) {
                if record.digest == digest {
                    visit(record);
                } else if record.digest > digest || record.digest == Digest::default() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    pub fn held_bytes(&self) -> u64 {
        size_of_val(&self.filter[..]) as u64 + self.slots.as_ref().map_or(0, ScratchBytes::held_bytes)
    }

    pub fn stored_bytes(&self) -> u64 {
        self.slots.as_ref().map_or(0, ScratchBytes::stored_bytes)
    }

    /// Adds a record whose digest is no less than any before it.
    fn append(&mut self, record: Record) -> io::Result<()> {
        let Some(slots) = &mut self.slots else { return Ok(()) };
        while slots.length() < place_of(record.digest, self.homes) * SLOT_BYTES as u64 {
            slots.append(&[0; SLOT_BYTES])?;
        }
        let words = self.filter.len() as u64;
        if let Some(word) = self.filter.get_mut(place_of(record.digest, words) as usize) {
            *word |= filter_bits(record.digest);
        }
        slots.append(&record.to_slot())
    }
}

/// Takes records in any order.
pub(in crate::tables) struct IndexBuilder<'a> {
    access: &'a Access,
    sorter: Sorter,
    row: RowBuffer,
    records: u64,
}

/// Why the sorted records could not be written.
enum Failure {
    Sorting(spilljoin_spill::Error),
    Other(Error),
}

impl From<spilljoin_spill::Error> for Failure {
    fn from(error: spilljoin_spill::Error) -> Self {
        Self::Sorting(error)
    }
}

impl<'a> IndexBuilder<'a> {
    pub fn new(access: &'a Access) -> Self {
        let spill = SpillConfig {
            dir: access.scratch_dir.to_path_buf(),
            quota: Arc::new(SpillQuota::new(access.scratch_limit)),
            compression: SpillCompression::Auto,
            direct_io: false,
        };
        let sorter = Sorter::new((access.memory_cap / SORTING_PARTS) as usize, spill);
        Self { access, sorter, row: RowBuffer::default(), records: 0 }
    }

    pub fn push(&mut self, record: Record) -> Result<(), Error> {
        self.row.clear(usize::MAX);
        self.row.push(0, &record.to_slot(), &[]);
        self.records += 1;
        self.sorter.push(self.row.bytes()).map_err(|error| self.explain(error.into()))
    }

    pub fn finish(mut self) -> Result<DeleteIndex, Error> {
        let access = self.access;
        let homes = self.records + self.records / 3;
        let most_held = access.memory_cap / HELD_PARTS;
        let mut index = match homes * SLOT_BYTES as u64 <= most_held {
            true => DeleteIndex { slots: Some(access.scratch(usize::MAX)), homes, filter: Vec::new() },
            false => {
                let words = (most_held / 8).min(self.records / 4);
                DeleteIndex {
                    slots: Some(access.scratch(BUFFER_BYTES)),
                    homes,
                    filter: vec![0; words as usize],
                }
            }
        };
        let mut append = |record| index.append(record).map_err(|source| access.failed(source));
        let mut last: Option<Record> = None;
        let drained = self.sorter.drain(
            || access.check_running().map_err(Failure::Other),
            |row| {
                let record = Record::of_slot(row.key());
                match &mut last {
                    Some(last) if (last.digest, last.bits) == (record.digest, record.bits) => {
                        last.sequence = last.sequence.max(record.sequence);
                        Ok(())
                    }
                    last => last.replace(record).map_or(Ok(()), &mut append).map_err(Failure::Other),
                }
            },
        );
        drained.map_err(|failure| self.explain(failure))?;
        last.map_or(Ok(()), append)?;
        Ok(index)
    }

    fn explain(&self, failure: Failure) -> Error {
        match failure {
            Failure::Sorting(error) => {
                self.access.failed(io::Error::other(InputError::Io(io::Error::other(error))))
            }
            Failure::Other(error) => error,
        }
    }
}
