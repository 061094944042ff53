//! A row's number: the worker that read it, and then its place among that worker's rows.
//!
//! It tells a row from all others of its input. Where the workers read their stretches in order, it is also the
//! row's place in the input.

const WORKER_SHIFT: u32 = 44;

/// The number of a worker's first row.
pub(super) fn first_of(worker: usize) -> u64 {
    (worker as u64) << WORKER_SHIFT
}

/// The worker that read the row whose number, most significant byte first, starts a key. The last worker
/// stands in for a number beyond all of them.
pub(super) fn reader_of(key: &[u8], peers: usize) -> usize {
    let number = key.first_chunk().map_or(0, |number| u64::from_be_bytes(*number));
    ((number >> WORKER_SHIFT) as usize).min(peers - 1)
}
