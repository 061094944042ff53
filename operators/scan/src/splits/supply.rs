//! Splits that a process is given a stretch at a time, as it asks for them.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use spilljoin_platform::lock;
use spilljoin_storage::is_remote;

use super::{SplitQueue, Splits, divide};
use crate::file::TableFile;

/// How long a worker waits for an answer before it looks after its other work.
const PATIENCE: Duration = Duration::from_millis(1);

pub(super) struct Supply {
    ask: Box<dyn Fn() + Send + Sync>,
    has_asked: bool,
    /// Whether to ask while the last parts are being read, and not only once a worker has none.
    asks_ahead: bool,
}

impl SplitQueue {
    /// `has_part` tells whether the worker has got one.
    pub(super) fn ask_if_due(&mut self, has_part: bool, workers: usize) {
        let runs_low = self.unread.len() + self.ahead.len() < workers;
        if let Some(supply) = &mut self.supply
            && (!has_part || supply.asks_ahead && runs_low)
            && !std::mem::replace(&mut supply.has_asked, true)
        {
            (supply.ask)();
        }
    }
}

impl Splits {
    /// Gives up the process's fixed share, which only its progress still goes by. Each call of `ask` must be answered
    /// by [`Input::supply`](crate::Input::supply) or [`Splits::end_supply`].
    pub fn on_demand(self, ask: impl Fn() + Send + Sync + 'static) -> Self {
        let mut queue = lock(&self.queue);
        queue.unread.clear();
        queue.supply = Some(Supply { ask: Box::new(ask), has_asked: false, asks_ahead: false });
        drop(queue);
        self
    }

    pub(crate) fn supply(&self, files: &Arc<[TableFile]>, stretch: Range<u64>, is_plentiful: bool) {
        let parts = divide(files, stretch, self.share.workers);
        let is_remote = parts.iter().any(|part| is_remote(&part.file.source.file().path));
        let mut queue = lock(&self.queue);
        queue.unread.extend(parts);
        if let Some(supply) = &mut queue.supply {
            (supply.has_asked, supply.asks_ahead) = (false, is_plentiful || is_remote);
        }
        self.supplied.notify_all();
    }

    /// Says that all of the input has been given out.
    pub fn end_supply(&self) {
        lock(&self.queue).supply = None;
        self.read_bytes.fetch_max(self.total_bytes.unwrap_or(0), Relaxed);
        self.supplied.notify_all();
    }

    pub(super) fn await_supply(&self, queue: MutexGuard<SplitQueue>) {
        drop(self.supplied.wait_timeout(queue, PATIENCE));
    }
}
