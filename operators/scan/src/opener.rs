//! Opens an input's files in turn. Describing an object takes a round trip, so the next few are fetched meanwhile.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_formats::{ReadOptions, ranges_to_describe};
use spilljoin_storage::{Fetched, InputFile, ListedFile, PartitionFolder, StorageOptions, Urgency};
use spilljoin_types::Error;

const MOST_AHEAD: usize = 128;

pub(crate) struct Opener<'a, I: Iterator> {
    listed: Peekable<I>,
    options: &'a ReadOptions,
    ahead: VecDeque<OpenedAhead>,
}

/// A file that is ready to be described.
pub(crate) struct OpenedAhead {
    pub file: InputFile,
    pub folders: Vec<PartitionFolder>,
    /// To be held until it has been.
    pub fetched: Option<Fetched>,
}

impl<'a, I: Iterator<Item = ListedFile>> Opener<'a, I> {
    pub fn new(listed: I, options: &'a ReadOptions) -> Self {
        Self { listed: listed.peekable(), options, ahead: VecDeque::new() }
    }

    /// The next file, unless there is none or the job has been cancelled.
    pub fn next(&mut self, storage: StorageOptions) -> Result<Option<OpenedAhead>, Error> {
        if storage.cancelled.load(Relaxed) {
            return Ok(None);
        }
        let open = |ListedFile { path, folders, version }| {
            InputFile::open(path, version, storage).map(|file| OpenedAhead { file, folders, fetched: None })
        };
        let next = self.ahead.pop_front().map(Ok).or_else(|| self.listed.next().map(open));
        let Some(mut next) = next.transpose()? else { return Ok(None) };
        next.fetch(self.options, Urgency::Now);
        while self.ahead.len() < MOST_AHEAD
            && self.ahead.back_mut().is_none_or(|last| last.fetch(self.options, Urgency::Later))
            && let Some(object) = self.listed.next_if(|listed| listed.version.is_some())
        {
            self.ahead.push_back(open(object)?);
        }
        Ok(Some(next))
    }
}

impl OpenedAhead {
    /// Tells whether its bytes are on their way.
    fn fetch(&mut self, options: &ReadOptions, urgency: Urgency) -> bool {
        if self.fetched.is_none() && self.file.is_remote() {
            self.fetched = self.file.fetch(&ranges_to_describe(&self.file, options), urgency);
        }
        self.fetched.is_some()
    }
}
