//! What the probe scans need to know about the build keys: a filter, their range, and the hot ones.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use spilljoin_formats::{Partners, Scanned};
use spilljoin_frames::BloomFilter;
use spilljoin_frames::row::word;
use timely::worker::Worker;

use super::Channel;
use super::channel::Receiver;
use super::parcel::{Content, Parcel};
use crate::Error;
use crate::worker::Shared;

pub(crate) struct BuildKeys {
    /// Dropped once it is too full to reject much.
    filter: Option<BloomFilter>,
    rows: u64,
    /// The least and the most of the integer keys, if they are wanted.
    range: Option<(i64, i64)>,
}

impl BuildKeys {
    /// Without room for a filter, nothing is gathered.
    pub fn new(filter_bytes: Option<u64>) -> Self {
        let filter = filter_bytes.map(|bytes| BloomFilter::new(bytes as usize));
        Self { filter, rows: 0, range: filter_bytes.map(|_| (i64::MAX, i64::MIN)) }
    }

    /// `in_process` counts the keys of all of this process's workers, which the pooled filter must hold.
    pub fn add(&mut self, scanned: &Scanned, in_process: &AtomicU64) {
        let Some(range) = &mut self.range else { return };
        for lane in &scanned.lanes {
            let integers =
                lane.rows.rows().filter_map(|row| row.key().try_into().ok().map(i64::from_le_bytes));
            *range = integers.fold(*range, |(least, most), integer| (integer.min(least), integer.max(most)));
        }
        let keys = scanned.hashes.len() as u64;
        self.rows += keys;
        if let Some(filter) = &mut self.filter {
            scanned.hashes.iter().for_each(|&hash| filter.insert(hash));
        }
        self.filter.take_if(|filter| in_process.fetch_add(keys, Relaxed) + keys > filter.capacity());
    }

    /// Shares these keys with all workers. Gives what is known of everyone's, and the sorted hashes of
    /// everyone's hot keys.
    pub fn pool(
        self,
        shared: &Shared,
        worker: &mut Worker,
        hot: impl Iterator<Item = u64>,
        bytes_sent: &mut u64,
    ) -> Result<(Partners, Vec<u64>), Error> {
        let (mut rows, (mut least, mut most), mut all_hot) = (0, self.range.unwrap_or_default(), Vec::new());
        let note = [self.rows, least as u64, most as u64]
            .into_iter()
            .chain(hot)
            .flat_map(u64::to_le_bytes)
            .collect();
        *bytes_sent += gather(shared, worker, note, |note| {
            (rows, least, most) =
                (rows + word(note, 0), least.min(word(note, 8) as i64), most.max(word(note, 16) as i64));
            all_hot.extend((24..note.len()).step_by(8).map(|offset| word(note, offset)));
        })?;
        all_hot.sort_unstable();
        all_hot.dedup();
        // Every worker has the same sum and the same capacity, so all decide alike.
        let mut filter = self.filter.filter(|filter| rows <= filter.capacity());
        if let Some(filter) = &mut filter {
            filter.fold(rows);
            *bytes_sent += gather(shared, worker, filter.to_bytes(), |other| filter.merge(other))?;
        }
        Ok((Partners { filter, range: self.range.map(|_| least..=most) }, all_hot))
    }
}

/// Sends a note to every worker, reads everyone's, and gives the bytes sent.
fn gather(
    shared: &Shared,
    worker: &mut Worker,
    note: Vec<u8>,
    read: impl FnMut(&[u8]),
) -> Result<u64, Error> {
    let (mut channel, mut reader, note) = (Channel::open(shared, worker, None), Reader(read), Arc::new(note));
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
