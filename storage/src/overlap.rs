//! Overlaps the round trips of operations on many files.

use std::path::Path;
use std::sync::Mutex;
use std::thread::Builder;

use spilljoin_platform::lock;

use crate::is_remote;

const MOST_THREADS: usize = 16;

/// Does something for each item, and gives the results in order. Several are done at once if `place` is remote.
/// After a failure, no more are started.
pub fn overlapping<I: Send, T: Send, E: Send>(
    place: &Path,
    items: impl IntoIterator<Item = I>,
    operation: impl Fn(I) -> Result<T, E> + Sync,
) -> Result<Vec<T>, E> {
    let items: Vec<_> = items.into_iter().collect();
    let threads = if is_remote(place) { items.len().min(MOST_THREADS) } else { 1 };
    let waiting = Mutex::new(items.into_iter().enumerate());
    let results = Mutex::new(Vec::new());
    let next = || lock(&waiting).next();
    let work = || {
        while let Some((index, item)) = next() {
            let result = operation(item).inspect_err(|_| lock(&waiting).by_ref().for_each(drop));
            lock(&results).push((index, result));
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot start, the others do its part.
        (1..threads).for_each(|_| drop(Builder::new().spawn_scoped(scope, work)));
        work();
    });
    let mut results = std::mem::take(&mut *lock(&results));
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
