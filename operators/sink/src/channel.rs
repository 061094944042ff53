//! Hands the result to another thread of this program, as Arrow batches.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use arrow_array::RecordBatch;
use spilljoin_formats::{Block, BlockWriter, OutputSpec};
use spilljoin_types::Error;

/// The writer for [`Destination::Caller`](crate::Destination::Caller).
#[derive(Debug)]
pub struct BatchChannel {
    sender: SyncSender<RecordBatch>,
    has_sent_rows: AtomicBool,
}

impl BatchChannel {
    /// A channel that holds no batch: a worker waits until its own has been taken.
    pub fn new() -> (Self, Receiver<RecordBatch>) {
        let (sender, receiver) = sync_channel(0);
        (Self { sender, has_sent_rows: AtomicBool::new(false) }, receiver)
    }

    /// Tells the receiver the schema, by a batch of no rows.
    pub fn announce(&self, output: &OutputSpec) -> Result<(), Error> {
        self.sender
            .send(RecordBatch::new_empty(spilljoin_formats::plain_schema(output)))
            .map_err(|_| Error::OutputClosed)
    }

    /// Whether rows have gone where they cannot be taken back.
    pub fn has_sent_rows(&self) -> bool {
        self.has_sent_rows.load(SeqCst)
    }
}

impl BlockWriter for BatchChannel {
    fn write(&self, _: Block) -> Result<(), Error> {
        Err(Error::encode("only Arrow batches can be handed over"))
    }

    fn write_batch(&self, batch: &RecordBatch) -> Option<Result<(), Error>> {
        self.has_sent_rows.store(true, SeqCst);
        Some(self.sender.send(batch.clone()).map_err(|_| Error::OutputClosed))
    }

    fn is_busy(&self) -> bool {
        false
    }
}
