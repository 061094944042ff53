//! Fetches the bytes of a split that is on a server, and those of the next splits while it is read.

use std::sync::Arc;

use spilljoin_platform::lock;
use spilljoin_storage::Urgency;

use super::prune::Evidence;
use super::{Split, Splits};
use crate::Sieve;

/// The most splits that are looked at ahead, besides one for each worker.
const MOST_AHEAD: usize = 64;
/// The most bytes of footers that are decoded for them.
const MOST_FOOTER_BYTES: u64 = 1 << 20;

impl Split {
    /// Tells whether its bytes are on their way.
    fn fetch(&self, urgency: Urgency) -> bool {
        let mut fetched = lock(&self.fetched);
        if fetched.is_none() {
            let source = &self.file.source;
            *fetched = source.file().fetch(&source.ranges_to_read(&self.part, &self.fields), urgency);
        }
        fetched.is_some()
    }

    fn fetch_footer(&self) {
        let mut fetched = lock(&self.file.footer);
        if let (None, Some(range)) = (&*fetched, self.file.source.missing_footer()) {
            *fetched = self.file.source.file().fetch(&[range], Urgency::Later);
        }
    }
}

impl Splits {
    /// Fetches a split that is about to be opened, and as many of the next as there is room for. Those that the
    /// filter or a key filter rule out are passed over.
    pub(super) fn fetch(&self, split: &Split, sieve: &Sieve) {
        if !split.file.source.file().is_remote() {
            return;
        }
        split.fetch(Urgency::Now);
        // One worker at a time is enough.
        let Ok(_turn) = self.fetching.try_lock() else { return };
        let mut ahead = self.look_ahead();
        ahead.retain(|next| self.is_wanted(next, sieve, Evidence::Listing));
        ahead.iter().for_each(|next| next.fetch_footer());
        let mut wanted = 0;
        let mut footer_bytes = 0;
        let mut file = &split.file;
        for next in &ahead {
            // Any fault is for the worker that reads the split to report.
            let is_wanted =
                lock(&next.fetched).is_some() || self.is_wanted(next, sieve, Evidence::Statistics);
            let urgency = if wanted < self.share.workers { Urgency::Soon } else { Urgency::Later };
            if is_wanted && !next.fetch(urgency) {
                break;
            }
            wanted += usize::from(is_wanted);
            if !Arc::ptr_eq(std::mem::replace(&mut file, &next.file), &next.file) {
                footer_bytes += next.file.source.cached_bytes();
            }
            if footer_bytes > MOST_FOOTER_BYTES {
                break;
            }
        }
    }

    /// The splits that are next. They grow in number as the scan goes on, so that a sample fetches none.
    fn look_ahead(&self) -> Vec<Arc<Split>> {
        let mut queue = lock(&self.queue);
        let workers = self.share.workers;
        let depth = (2 * (queue.taken + workers - 2)).min(MOST_AHEAD + workers);
        while queue.ahead.len() < depth
            && let Some(unread) = queue.unread.pop_front()
        {
            queue.ahead.push_back(self.split_of(unread));
        }
        queue.ahead.iter().cloned().collect()
    }
}
