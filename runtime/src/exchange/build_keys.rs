//! What the probe scans need to know about the build keys: a filter of them all, and the hot ones.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not.

use std::sync::Arc;

use spilljoin_frames::{KeyFilter, RowBuffer};
use timely::worker::Worker;

use super::Channel;
use super::channel::Receiver;
use super::parcel::{Content, Parcel};
use crate::Error;
use crate::worker::Shared;

pub(crate) struct BuildKeys {
    /// Dropped once it is too full to reject much.
    filter: Option<KeyFilter>,
    rows: u64,
}

impl BuildKeys {
    pub fn new(filter_bytes: u64) -> Self {
        Self { filter: (filter_bytes > 0).then(|| KeyFilter::new(filter_bytes as usize)), rows: 0 }
    }

    pub fn add(&mut self, rows: &RowBuffer) {
        if let Some(filter) = &mut self.filter {
            self.rows += rows.rows().map(|row| filter.insert(row.hash())).count() as u64;
        }
        self.filter.take_if(|filter| self.rows > filter.capacity());
    }

    /// Shares these keys with all workers. Gives the filter of everyone's, if there is one that is
    /// worth using, and the sorted hashes of everyone's hot keys.
    pub fn pool(
        self,
        shared: &Shared,
        worker: &mut Worker,
        hot: impl Iterator<Item = u64>,
        bytes_sent: &mut u64,
    ) -> Result<(Option<KeyFilter>, Vec<u64>), Error> {
        let (mut rows, mut all_hot) = (0, Vec::new());
        let note = std::iter::once(self.rows).chain(hot).flat_map(u64::to_le_bytes).collect();
        *bytes_sent += gather(shared, worker, note, |note| {
            let mut words = note.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
            rows += words.next().unwrap_or(0);
            all_hot.extend(words);
        })?;
        all_hot.sort_unstable();
        all_hot.dedup();
        // Every worker has the same sum and the same capacity, so all decide alike.
        let mut filter = self.filter.filter(|filter| rows <= filter.capacity());
        if let Some(filter) = &mut filter {
            filter.fold(rows);
            *bytes_sent += gather(shared, worker, filter.to_bytes(), |other| filter.merge(other))?;
        }
        Ok((filter, all_hot))
    }
}

/// Sends a note to every worker, reads everyone's, and gives the bytes sent.
fn gather(
    shared: &Shared,
    worker: &mut Worker,
    note: Vec<u8>,
    read: impl FnMut(&[u8]),
) -> Result<u64, Error> {
    let (mut channel, mut reader, note) = (Channel::open(shared, worker), Reader(read), Arc::new(note));
    (0..shared.peers()).try_for_each(|to| channel.send(to, Content::Note, Arc::clone(&note), &mut reader))?;
    channel.close(&mut reader)
}

struct Reader<F>(F);

impl<F: FnMut(&[u8])> Receiver for Reader<F> {
    fn receive(&mut self, parcel: Parcel) -> Result<Option<Arc<Vec<u8>>>, Error> {
        self.0(parcel.bytes());
        Ok(None)
    }
}
