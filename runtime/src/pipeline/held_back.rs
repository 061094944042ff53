//! A worker's blocks of output, kept on disk until the workers before it have written theirs.

use std::sync::{Arc, Mutex};

use spilljoin_formats::{Block, BlockWriter};
use spilljoin_frames::{RowBuffer, Rows};
use spilljoin_platform::lock;
use spilljoin_sink::Destination;
use spilljoin_spill::{SpillTraffic, Stash};

use super::task::Task;
use crate::error::Error;

const PIECE_BYTES: usize = 120 << 10;

/// Runs the last stage. If its rows have an order and all workers write one file or stream, they take turns.
pub(super) fn write_in_turn(task: &Task, run: impl FnOnce(&Task) -> Result<(), Error>) -> Result<(), Error> {
    // A directory's parts have their order in their names, and a calling program gets all rows from one worker.
    let is_shared = !matches!(task.job().output, Some(Destination::Directory(_) | Destination::Caller));
    let writer = task.worker.writer.borrow().clone().filter(|_| is_shared && task.stage().rows.is_ordered);
    let Some(writer) = writer else { return run(task) };
    let held_back = Arc::new(HeldBack(Mutex::new(Some(Stash::new(task.worker.spill_config())))));
    if task.endpoint().index() > 0 {
        task.worker.writer.replace(Some(Arc::clone(&held_back) as _));
    }
    run(task)?;
    spilljoin_platform::return_freed_memory();
    task.endpoint().in_turn(task, || {
        let traffic = held_back.release(&*writer)?;
        task.outcome().report.join.add_traffic(traffic);
        writer.await_written();
        Ok(())
    })
}

/// A block is stored as a row with its length as the key and its index as the payload, and then pieces without keys.
struct HeldBack(Mutex<Option<Stash>>);

impl HeldBack {
    /// Writes the blocks so far, and takes no more. It holds one at a time, as the sink that made it did.
    fn release(&self, output: &dyn BlockWriter) -> Result<SpillTraffic, Error> {
        let Some(stash) = lock(&self.0).take() else { return Ok(SpillTraffic::default()) };
        let (mut index, mut bytes, mut length) = (Vec::new(), Vec::new(), 0);
        stash.drain(|rows| {
            for row in Rows::new(rows) {
                if let Ok(announced) = row.key().try_into() {
                    length = u64::from_le_bytes(announced) as usize;
                    row.payload().clone_into(&mut index);
                    bytes.clear();
                    bytes.reserve_exact(length);
                } else {
                    bytes.extend_from_slice(row.payload());
                }
                if bytes.len() == length {
                    output.write(Block { index: &index, parts: &[&bytes] })?;
                }
            }
            Ok(())
        })
    }
}

impl BlockWriter for HeldBack {
    fn write(&self, block: Block) -> Result<(), spilljoin_types::Error> {
        let mut stash = lock(&self.0);
        let stash = stash.as_mut().ok_or(spilljoin_types::Error::OutputClosed)?;
        let length = block.length().to_le_bytes();
        let pieces =
            block.parts.iter().flat_map(|part| part.chunks(PIECE_BYTES)).map(|piece| (&[][..], piece));
        let mut row = RowBuffer::default();
        for (key, payload) in [(&length[..], block.index)].into_iter().chain(pieces) {
            row.clear(usize::MAX);
            row.push(0, key, payload);
            // The runtime's own error unwraps this again.
            stash.push(row.bytes()).map_err(spilljoin_types::Error::encode)?;
        }
        Ok(())
    }

    fn is_busy(&self) -> bool {
        false
    }
}
