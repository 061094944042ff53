//! Opens files in turn. Reading an object takes a round trip, so the next few are fetched meanwhile.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_types::Error;

use crate::{Fetched, InputFile, ListedFile, PartitionFolder, StorageOptions, Urgency};

const MOST_AHEAD: usize = 128;

/// The bytes of an object that will be read first.
type FirstRanges<'a> = &'a dyn Fn(&InputFile) -> Vec<Range<u64>>;

/// The files of a list that have not been opened, or not been taken.
pub struct Opener<'a, I: Iterator> {
    listed: Peekable<I>,
    first_ranges: FirstRanges<'a>,
    ahead: VecDeque<OpenedAhead>,
}

/// A file that is ready to be read.
pub struct OpenedAhead {
    /// Its bytes.
    pub file: InputFile,
    /// As they were listed.
    pub folders: Vec<PartitionFolder>,
    /// To be held until it has been read.
    pub fetched: Option<Fetched>,
}

impl<'a, I: Iterator<Item = ListedFile>> Opener<'a, I> {
    /// Only objects that are listed with their versions are fetched ahead.
    pub fn new(listed: I, first_ranges: FirstRanges<'a>) -> Self {
        Self { listed: listed.peekable(), first_ranges, ahead: VecDeque::new() }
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
        next.fetch(self.first_ranges, Urgency::Now);
        while self.ahead.len() < MOST_AHEAD
            && self.ahead.back_mut().is_none_or(|last| last.fetch(self.first_ranges, Urgency::Later))
            && let Some(object) = self.listed.next_if(|listed| listed.version.is_some())
        {
            self.ahead.push_back(open(object)?);
        }
        Ok(Some(next))
    }
}

impl OpenedAhead {
    /// Tells whether its bytes are on their way.
    fn fetch(&mut self, first_ranges: FirstRanges, urgency: Urgency) -> bool {
        if self.fetched.is_none() && self.file.is_remote() {
            self.fetched = self.file.fetch(&first_ranges(&self.file), urgency);
        }
        self.fetched.is_some()
    }
}
