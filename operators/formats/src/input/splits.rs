//! Shares an input out: among processes in advance, and among a process's workers as they ask.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use spilljoin_platform::lock;

use super::chunks::Chunks;
use super::file::{Body, InputFile};
use super::stream::Prefetched;
use super::{Allowance, Input};
use crate::batch::Origin;
use crate::parquet::Footer;
use crate::schema::loosely_equal;
use crate::{Error, Layout, Problem, ReadOptions, Table};

/// A text file is read at several places at once only if each then has this much to read.
const LEAST_RANGE: u64 = 32 << 20;

/// One process's part of an input, and the room that its workers have.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    /// This process, counting from 0.
    pub index: usize,
    /// The processes that share the files.
    pub count: usize,
    /// The workers in this one.
    pub workers: usize,
    /// The memory that a worker has at first.
    pub allowance: Allowance,
    /// The most that it may ask for.
    pub limit: Allowance,
}

#[derive(Debug)]
enum Part {
    Whole,
    Bytes(Range<u64>),
    RowGroup(usize),
}

impl Part {
    fn bytes(&self, file: &InputFile) -> Option<u64> {
        match (self, &file.body) {
            (Part::Bytes(range), _) => Some(range.end - range.start),
            (Part::RowGroup(group), Body::Parquet { row_groups }) => Some(row_groups[*group]),
            _ => file.storage.size,
        }
    }
}

/// The unread parts of an input, and those being read.
pub struct Splits {
    files: Arc<[InputFile]>,
    pub(crate) table: Table,
    pub(crate) options: ReadOptions,
    pub(super) needed: Vec<usize>,
    keys: Vec<usize>,
    pub(crate) share: Share,
    queue: Mutex<Queue>,
    /// The bytes of all the parts, unless one is a pipe, and how many have been read.
    bytes: Option<u64>,
    read: Arc<AtomicU64>,
    /// The footer that was read last, since a file's row groups are handed out in a row.
    footer: Mutex<Option<(usize, Arc<Footer>)>>,
}

struct Queue {
    unread: VecDeque<(usize, Part)>,
    open: Vec<Arc<Split>>,
}

/// A part being read. When no unread part is left, several workers take turns at one.
pub(super) struct Split {
    pub file: usize,
    pub origins: Vec<Origin>,
    /// The file's fields that typed batches have.
    pub fields: Vec<usize>,
    part: Part,
    pub source: Mutex<Source>,
}

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch, Problem>> + Send>;

pub(super) enum Source {
    Unopened,
    Text(Chunks),
    /// Batches, and the number of the file's rows before the next one.
    Typed(Batches, u64),
    /// The same, from a thread that may have none just now.
    Stream(Prefetched, u64),
    Ended,
}

impl Splits {
    /// This process's splits of one side of a join.
    pub fn new(input: &Input, layout: &Layout, side: spilljoin_frames::Side, share: Share) -> Self {
        let keys = layout.key.parts.iter().map(|part| part.columns[side]).collect();
        Self { keys, ..Self::of_columns(input, layout.table(side), layout.needed(side), share) }
    }

    pub(super) fn of_columns(input: &Input, table: &Table, needed: Vec<usize>, share: Share) -> Self {
        let unread = divide(&input.files, share);
        Self {
            bytes: unread.iter().map(|(file, part)| part.bytes(&input.files[*file])).sum(),
            read: Arc::default(),
            files: Arc::clone(&input.files),
            table: table.clone(),
            options: input.options.clone(),
            needed,
            keys: Vec::new(),
            share,
            queue: Mutex::new(Queue { unread, open: Vec::new() }),
            footer: Mutex::new(None),
        }
    }

    /// The share of this process's part that has been read, unless its size is unknown.
    pub fn progress(&self) -> Option<f64> {
        self.bytes.map(|bytes| {
            if bytes == 0 { 1.0 } else { (self.read.load(Relaxed) as f64 / bytes as f64).min(1.0) }
        })
    }

    pub(super) fn file(&self, split: &Split) -> &InputFile {
        &self.files[split.file]
    }

    /// The next part to read, given the one that the worker has finished.
    pub(super) fn next(&self, finished: Option<&Arc<Split>>) -> Option<Arc<Split>> {
        let mut queue = lock(&self.queue);
        queue.open.retain(|open| finished.is_none_or(|finished| !Arc::ptr_eq(open, finished)));
        let Some((file, part)) = queue.unread.pop_front() else {
            return queue.open.iter().min_by_key(|open| Arc::strong_count(open)).cloned();
        };
        let (origins, fields) =
            (self.files[file].origins(&self.table), self.files[file].fields(&self.table, &self.needed));
        let split = Arc::new(Split { file, origins, fields, part, source: Mutex::new(Source::Unopened) });
        queue.open.push(Arc::clone(&split));
        Some(split)
    }

    /// The rows of a split, if none of them can have a key in `range`.
    pub(super) fn rows_outside(
        &self,
        split: &Split,
        range: &RangeInclusive<i64>,
    ) -> Result<Option<u64>, Error> {
        match (&split.part, self.keys.first().map(|&key| &split.origins[key])) {
            (&Part::RowGroup(group), Some(&Origin::Field(field))) => {
                let (rows, bytes) = (
                    self.footer(split.file)?.rows_outside(group, field, range),
                    split.part.bytes(self.file(split)),
                );
                self.read.fetch_add(rows.and(bytes).unwrap_or(0), Relaxed);
                Ok(rows)
            }
            _ => Ok(None),
        }
    }

    pub(super) fn open(&self, split: &Split, pages: u64) -> Result<Source, Error> {
        let file = self.file(split);
        let storage = &file.storage;
        let lacks = |&&key: &&usize| {
            let in_folder =
                file.partitions.iter().any(|(name, _)| loosely_equal(name, &self.table.columns[key].name));
            !matches!(split.origins[key], Origin::Field(_)) && !in_folder && !file.names.is_empty()
        };
        if let Some(&key) = self.keys.iter().find(lacks) {
            return Err(Problem::MissingKey.at(storage.place().column(&self.table.columns[key].name)));
        }
        let read = Arc::clone(&self.read);
        Ok(match (&file.body, &split.part) {
            (Body::Stream(batches), _) => Source::Stream(batches.clone(), 0),
            (Body::Text(text), _) if !text.json && file.names.is_empty() => Source::Ended,
            (Body::Text(text), part) => {
                let range = if let Part::Bytes(range) = part { Some(range.clone()) } else { None };
                Source::Text(Chunks::open(storage, text, range, self.share.limit.row as usize, read)?)
            }
            (_, &Part::RowGroup(group)) => {
                let footer = self.footer(split.file)?;
                let batches = footer.read(group, &split.fields, pages);
                let (before, bytes) = (footer.rows_before(group), split.part.bytes(file).unwrap_or(0));
                let row_bytes =
                    bytes as f64 / footer.rows_before(group + 1).wrapping_sub(before).max(1) as f64;
                let batches = batches.map_err(|problem| problem.at(storage.place()))?.inspect(move |batch| {
                    let rows = batch.as_ref().map_or(0, RecordBatch::num_rows);
                    read.fetch_add((rows as f64 * row_bytes) as u64, Relaxed);
                });
                Source::Typed(Box::new(batches), before)
            }
            _ => Source::Typed(crate::ipc::read(storage, split.fields.clone(), read)?, 0),
        })
    }

    fn footer(&self, file: usize) -> Result<Arc<Footer>, Error> {
        let mut last = lock(&self.footer);
        let footer = match last.take() {
            Some((known, footer)) if known == file => footer,
            _ => Arc::new(Footer::open(&self.files[file].storage)?),
        };
        Ok(Arc::clone(&last.insert((file, footer)).1))
    }
}

/// Lays all the files end to end and takes this process's stretch. What cannot be cut goes to the
/// process that has its middle.
fn divide(files: &[InputFile], share: Share) -> VecDeque<(usize, Part)> {
    let units = |file: &InputFile| match &file.body {
        Body::Parquet { row_groups } => row_groups.iter().map(|bytes| bytes + 1).collect(),
        _ => vec![file.storage.size.unwrap_or(0) + 1],
    };
    let total: u64 = files.iter().flat_map(units).sum();
    let edge = |index: usize| (u128::from(total) * index as u128 / share.count as u128) as u64;
    let mine = edge(share.index)..edge(share.index + 1);
    let (mut parts, mut start) = (VecDeque::new(), 0);
    for (index, file) in files.iter().enumerate() {
        for (unit, bytes) in units(file).into_iter().enumerate() {
            match &file.body {
                Body::Text(text) if text.is_splittable() && file.storage.size.is_some() => {
                    // The one byte added above is left out, so that only one range reaches the end.
                    let within = |offset: u64| offset.saturating_sub(start).min(bytes - 1);
                    let (from, length) = (within(mine.start), within(mine.end) - within(mine.start));
                    let ranges = (length / LEAST_RANGE).clamp(1, share.workers as u64).min(length);
                    let cut = |number: u64| from + length * number / ranges;
                    parts
                        .extend((0..ranges).map(|number| (index, Part::Bytes(cut(number)..cut(number + 1)))));
                }
                _ if !mine.contains(&(start + bytes / 2)) => {}
                Body::Parquet { .. } => parts.push_back((index, Part::RowGroup(unit))),
                _ => parts.push_back((index, Part::Whole)),
            }
            start += bytes;
        }
    }
    parts
}
