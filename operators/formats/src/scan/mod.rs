//! The scan: batches in, rows out. It hashes each key once, and encodes only the rows that can matter.

mod encoder;
mod gate;
mod hottest;
mod scanned;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{KeyHasher, Side};

pub(crate) use self::encoder::{Fault, RowEncoder};
pub use self::gate::Partners;
pub use self::hottest::HotKey;
pub use self::scanned::{Lane, Scanned};
use crate::input::Reader;
use crate::key::KeyKind;
use crate::{Allowance, Error, KeySample, Layout, NullKeys, Poll, Splits};

/// A scan stops once it has encoded this many bytes, so it gives at most this and one more row.
pub const SCAN_BYTES: usize = 128 << 10;

/// One worker's scan of one side.
pub struct Scan {
    reader: Reader,
    encoder: RowEncoder,
    /// The next row of the current batch, and how many to take at once.
    row: usize,
    window: usize,
}

/// What scans of one side have seen.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Seen {
    /// The rows read.
    pub rows: u64,
    /// Those of them that what is known of the other side ruled out.
    pub ruled_out: u64,
    /// Those of them that were not encoded, since they can match nothing and are not wanted alone.
    pub dropped: u64,
    /// The first keys.
    pub sample: KeySample,
    /// One key as the input spells it.
    pub example_key: Option<String>,
    /// The keys of several parts that matched nothing because one was null.
    pub null_keys: NullKeys,
    /// The most frequent keys, most rows first, if they were counted.
    pub hottest: Vec<HotKey>,
}

impl Seen {
    /// Adds what another scan saw.
    pub fn merge(&mut self, other: Seen) {
        self.rows += other.rows;
        self.ruled_out += other.ruled_out;
        self.dropped += other.dropped;
        self.sample.merge(&other.sample);
        self.example_key = self.example_key.take().or(other.example_key);
        self.null_keys.merge(&other.null_keys);
        hottest::merge(&mut self.hottest, other.hottest);
    }
}

impl Scan {
    /// Starts reading.
    pub fn new(
        splits: Arc<Splits>,
        layout: Arc<Layout>,
        side: Side,
        hasher: KeyHasher,
        Partners { filter, range }: Partners,
    ) -> Result<Self, Error> {
        let are_numbers = layout.key.is_bare() && layout.key.parts[0].kind == KeyKind::Number;
        let key_range = range.filter(|_| are_numbers && !layout.keeps_unmatched(side));
        let encoder =
            RowEncoder::new(layout, side, &splits.options, hasher, filter, splits.share.limit.row as usize)?;
        let mut reader = Reader::new(splits);
        reader.key_range = key_range;
        Ok(Self { reader, encoder, row: 0, window: 16 })
    }

    /// Has the scan find its most frequent keys.
    pub fn count_keys(&mut self) {
        self.encoder.hottest = Some(hottest::Hottest::new());
        // The keys of a row group that is passed over could not be counted.
        self.reader.key_range = None;
    }

    /// Sets the memory that the scan may use without asking.
    pub fn allow(&mut self, allowance: Allowance) {
        self.reader.allowance = allowance;
    }

    /// Replaces the contents of `out` with the next rows, of which there may be none.
    pub fn next(&mut self, out: &mut Scanned) -> Result<Poll, Error> {
        out.clear();
        while self.row == self.reader.rows() {
            self.row = 0;
            match self.reader.advance()? {
                Poll::Ready => {}
                other => return Ok(other),
            }
        }
        let window = self.row..self.reader.rows().min(self.row + self.window);
        let end = self.encoder.encode(self.reader.batch(), window, out).map_err(|fault| {
            let place = self.reader.place(fault.row);
            self.encoder.explain(fault, place)
        })?;
        self.window =
            (SCAN_BYTES * (end - self.row) / out.bytes.max(1) + 1).min(self.encoder.widest_window());
        self.row = end;
        Ok(Poll::Ready)
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.encoder.rows + self.reader.rows_skipped
    }

    /// Ends the scan.
    pub fn finish(self) -> Seen {
        let rows = self.rows_read();
        let skipped = self.reader.rows_skipped;
        let RowEncoder { gate, sample, hottest, first_key, keys, .. } = self.encoder;
        Seen {
            rows,
            ruled_out: gate.filtered + skipped,
            dropped: gate.dropped + skipped,
            sample,
            example_key: first_key,
            null_keys: keys.null_keys,
            hottest: hottest.map_or(Vec::new(), hottest::Hottest::finish),
        }
    }
}
