//! Keeps a very large output from crowding the page cache.
//!
//! Once too many pages are dirty, the kernel writes the oldest to disk, and holds up writers meanwhile.
//! The oldest are spilled rows, which need never reach the disk. The output has to reach it anyway, so it
//! is written early and dropped from the cache.
//!
//! A file that is to be synced is written early from its start, so that the sync has little left to wait for.

use std::fs::{self, File};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use crate::memory::number_after;

/// A smaller output stays in the cache, where its next reader will find it.
const LARGE: u64 = 256 << 20;
/// The most that is sent to the disk at once. An exiting process waits for the step under way.
const STEP: u64 = 16 << 20;
/// The wait between two looks at a file that needs nothing yet.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Drops a growing file from the page cache. It has a thread of its own, so that no worker waits for the
/// disk. The thread ends when this is dropped.
#[derive(Debug)]
pub(crate) struct CacheTrimmer {
    _stop: Sender<()>,
    is_to_be_synced: Arc<AtomicBool>,
}

impl CacheTrimmer {
    pub fn follow(file: Arc<File>) -> Self {
        let (stop, stopped) = channel();
        let is_to_be_synced = Arc::<AtomicBool>::default();
        let is_urgent = Arc::clone(&is_to_be_synced);
        let follow = move || {
            let mut cursor = Cursor::default();
            let mut written = 0;
            let mut pause = POLL_INTERVAL;
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let length = file.metadata().map_or(0, |metadata| metadata.len());
                let is_crowded =
                    || fs::read_to_string("/proc/vmstat").is_ok_and(|text| is_writing_back(&text));
                pause = POLL_INTERVAL;
                if let Some(end) = cursor.advance(length, is_crowded) {
                    evict(&file, 0..end);
                    pause = Duration::ZERO;
                }
                if is_urgent.load(Relaxed) && length > written {
                    // Pages that are dirty stay in the cache.
                    evict(&file, std::mem::replace(&mut written, length)..length);
                }
            }
        };
        // Without the thread, the output is only slower.
        let _ = std::thread::Builder::new().name("eviction".into()).spawn(follow);
        Self { _stop: stop, is_to_be_synced }
    }

    pub fn expect_sync(&self) {
        self.is_to_be_synced.store(true, Relaxed);
    }
}

/// How much of the file has been evicted.
#[derive(Default)]
struct Cursor(u64);

impl Cursor {
    /// Takes a step if one is due, and gives where it ends.
    fn advance(&mut self, length: u64, is_crowded: impl FnOnce() -> bool) -> Option<u64> {
        let has_whole_step = self.0 + STEP <= length;
        // Once started it goes on, because the cache would be crowded again if it stopped.
        let has_started = self.0 > 0;
        let is_due = has_whole_step && (has_started || (length >= LARGE && is_crowded()));
        is_due.then(|| {
            self.0 += STEP;
            self.0
        })
    }
}

fn is_writing_back(vmstat: &str) -> bool {
    let Some(dirty) = number_after(vmstat, "nr_dirty ") else { return false };
    let Some(threshold) = number_after(vmstat, "nr_dirty_background_threshold ") else { return false };
    // While the kernel writes back, the count hovers around the threshold. So seven eighths of it is enough.
    dirty >= threshold / 8 * 7
}

/// Starts writing the dirty pages of a range, and drops those that an earlier call has had written.
fn evict(file: &File, range: Range<u64>) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(
        file,
        range.start,
        std::num::NonZeroU64::new(range.end - range.start),
        rustix::fs::Advice::DontNeed,
    );
    #[cfg(not(target_os = "linux"))]
    let _ = (file, range);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_file_in_a_crowded_cache_is_evicted_and_then_to_its_last_whole_step() {
        let mut cursor = Cursor::default();
        assert_eq!(cursor.advance(LARGE - 1, || true), None);
        assert_eq!(cursor.advance(100 * LARGE, || false), None);
        assert_eq!(cursor.advance(LARGE, || true), Some(STEP));
        assert_eq!(std::iter::from_fn(|| cursor.advance(LARGE + STEP - 1, || false)).last(), Some(LARGE));
    }

    #[test]
    fn the_cache_is_crowded_near_the_kernels_own_threshold() {
        let vmstat =
            |dirty| format!("nr_dirty_threshold 1600\nnr_dirty {dirty}\nnr_dirty_background_threshold 800\n");
        assert_eq!([699, 700, 900].map(|dirty| is_writing_back(&vmstat(dirty))), [false, true, true]);
        assert!(!is_writing_back("nr_dirty 900\n"));
    }
}
