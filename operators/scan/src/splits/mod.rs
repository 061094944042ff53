//! Shares an input out: among processes in advance or as they ask (`supply`), and among a process's workers as they ask.

mod fetching;
mod prune;
mod supply;
mod survey;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex};
use std::task;

use arrow_schema::DataType;
use spilljoin_expr::Expr;
use spilljoin_formats::{Allowance, BatchReader, Division, FilePart, FileSource, ReadOptions, ReadRequest};
use spilljoin_platform::lock;
use spilljoin_storage::Fetched;
use spilljoin_types::batch::Origin;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::schema::{Table, plain_type};
use spilljoin_types::{Error, InputError, Location};

use self::supply::Supply;
pub use self::survey::Survey;
use crate::columns::SplitColumns;
use crate::file::{TableFile, own_fields};
use crate::guess::{Guess, GuessCheck};
use crate::{Portion, Sieve};

/// A text file is read at several places at once only if each then has this much to read.
const LEAST_RANGE: u64 = 32 << 20;

/// What a scan is to read of an input.
#[derive(Clone, Debug)]
pub struct ScanRequest {
    /// The columns of the input's files, on all hosts.
    pub table: Arc<Table>,
    /// The projection: those of them that are read, in order.
    pub columns: Vec<usize>,
    /// The key columns, which every file must have.
    pub keys: Vec<usize>,
    /// A part is not read if its statistics or its folders show that this is true for none of its rows.
    pub filter: Option<Expr>,
}

/// One process's part of an input, and the room that its workers have.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    /// The part of the input that all processes together read.
    pub slice: Portion,
    /// This process's part of that.
    pub process: Portion,
    /// The workers in this one.
    pub workers: usize,
    /// The memory that a worker has at first.
    pub allowance: Allowance,
    /// The most that it may ask for.
    pub limit: Allowance,
}

impl Share {
    /// All of an input, for workers whose memory is fixed.
    pub fn all(workers: usize, allowance: Allowance) -> Self {
        Self { slice: Portion::ALL, process: Portion::ALL, workers, allowance, limit: allowance }
    }

    /// This process's stretch of an input with this length.
    fn stretch(&self, length: u64) -> Range<u64> {
        self.process.of(self.slice.of(0..length))
    }
}

/// The unread parts of an input, and those being read.
pub struct Splits {
    files: Arc<[TableFile]>,
    pub(crate) options: ReadOptions,
    pub(crate) request: ScanRequest,
    /// The type of each of the table's columns, without dictionaries.
    types: Vec<DataType>,
    pub(crate) share: Share,
    queue: Mutex<SplitQueue>,
    /// Tells that the queue has been supplied.
    supplied: Condvar,
    /// Held by the worker that is fetching ahead.
    fetching: Mutex<()>,
    /// The bytes of all the parts, unless one is a pipe.
    total_bytes: Option<u64>,
    read_bytes: Arc<AtomicU64>,
    pub(crate) guess_check: Option<GuessCheck>,
}

struct SplitQueue {
    unread: VecDeque<UnreadPart>,
    /// The parts that come before those, and that may be on their way from a server.
    ahead: VecDeque<Arc<Split>>,
    open: Vec<Arc<Split>>,
    /// The number of parts that workers have taken.
    taken: usize,
    /// Present for as long as more parts may come.
    supply: Option<Supply>,
}

struct UnreadPart {
    file: Arc<FileInUse>,
    part: FilePart,
}

/// Shared by a file's parts, so that its footer is kept until the last of them has been read.
struct FileInUse {
    /// The list that has it, and its position there.
    files: Arc<[TableFile]>,
    index: usize,
    source: Arc<dyn FileSource>,
    footer: Mutex<Option<Fetched>>,
    keeps_footer: bool,
}

impl Drop for FileInUse {
    fn drop(&mut self) {
        if !self.keeps_footer {
            self.source.drop_cache();
        }
    }
}

/// A part being read. When no unread part is left, several workers take turns at one.
pub(crate) struct Split {
    file: Arc<FileInUse>,
    part: FilePart,
    /// Its length in the measure of the input's progress, unless it is a pipe.
    bytes: Option<u64>,
    pub origins: Vec<Origin>,
    /// The file's fields that batches of columns have.
    pub fields: Vec<usize>,
    state: Mutex<SplitState>,
    fetched: Mutex<Option<Fetched>>,
}

enum SplitState {
    Unopened,
    /// Each worker forks its own reader from this one.
    Open(Box<dyn BatchReader>),
    /// For the first worker that enters it to report.
    Failed(Error),
    Ended,
}

/// What a worker gets when it turns to a split.
pub(crate) enum Entered {
    Reader(Box<dyn BatchReader>),
    /// It must ask again with this much memory.
    Needs(Allowance),
    /// Nothing is left to read.
    Ended,
    /// The request's filter rules it out.
    Pruned,
}

impl Split {
    /// The position of its file in the input.
    pub fn file_index(&self) -> usize {
        self.file.index
    }

    /// What the file's statistics tell of one of its fields here.
    pub fn bounds(&self, field: usize) -> Option<ColumnBounds> {
        self.file.source.bounds(&self.part, field)
    }

    pub fn location(&self) -> Location {
        self.file.source.file().location()
    }
}

impl Splits {
    pub(crate) fn new(
        files: &Arc<[TableFile]>,
        length: u64,
        options: &ReadOptions,
        request: ScanRequest,
        share: Share,
    ) -> Self {
        Self::of_parts(files, divide(files, share.stretch(length), share.workers), options, request, share)
    }

    /// Splits for workers that each read one stretch from its start to its end. The first worker
    /// has the first stretch.
    pub(crate) fn in_order(
        files: &Arc<[TableFile]>,
        length: u64,
        options: &ReadOptions,
        request: &ScanRequest,
        share: Share,
    ) -> Vec<Self> {
        let Portion { index, count } = share.process;
        let own = |worker| Portion { index: index * share.workers + worker, count: count * share.workers };
        let stretch = |worker| divide(files, Share { process: own(worker), ..share }.stretch(length), 1);
        let mut stretches: Vec<_> = (0..share.workers).map(stretch).collect();
        // The first worker's rows need wait for no others, so it should have any that cannot be divided.
        stretches.sort_by_key(VecDeque::is_empty);
        stretches
            .into_iter()
            .map(|parts| Self::of_parts(files, parts, options, request.clone(), share))
            .collect()
    }

    fn of_parts(
        files: &Arc<[TableFile]>,
        unread: VecDeque<UnreadPart>,
        options: &ReadOptions,
        request: ScanRequest,
        share: Share,
    ) -> Self {
        Self {
            files: Arc::clone(files),
            options: options.clone(),
            types: request
                .table
                .columns
                .iter()
                .map(|column| plain_type(column.field().data_type()))
                .collect(),
            request,
            share,
            total_bytes: unread.iter().map(|unread| part_bytes(&*unread.file.source, &unread.part)).sum(),
            read_bytes: Arc::default(),
            queue: Mutex::new(SplitQueue {
                unread,
                ahead: VecDeque::new(),
                open: Vec::new(),
                taken: 0,
                supply: None,
            }),
            supplied: Condvar::new(),
            fetching: Mutex::default(),
            guess_check: None,
        }
    }

    /// Has their scans check a guess, if there is one.
    pub(crate) fn checking(self, guess: Option<&Arc<Guess>>) -> Self {
        let all = self.files.iter().map(|file| file.source.file().size).sum::<Option<u64>>();
        let covers_input = all.is_some() && self.total_bytes == all;
        Self { guess_check: guess.map(|guess| GuessCheck::new(guess, covers_input)), ..self }
    }

    /// The share of all these parts that has been read, unless their size is unknown.
    pub fn progress(all: &[Arc<Splits>]) -> Option<f64> {
        let read: u64 = all.iter().map(|splits| splits.read_bytes.load(Relaxed)).sum();
        match all.iter().map(|splits| splits.total_bytes).sum::<Option<u64>>()? {
            0 => Some(1.0),
            total => Some((read as f64 / total as f64).min(1.0)),
        }
    }

    /// The next part to read, given the one that the worker has finished. It is pending while parts are asked for.
    pub(crate) fn next(&self, finished: Option<&Arc<Split>>) -> task::Poll<Option<Arc<Split>>> {
        let mut queue = lock(&self.queue);
        queue.open.retain(|open| finished.is_none_or(|finished| !Arc::ptr_eq(open, finished)));
        let split = queue.ahead.pop_front().or_else(|| Some(self.split_of(queue.unread.pop_front()?)));
        queue.ask_if_due(split.is_some(), self.share.workers);
        let Some(split) = split else {
            let shared = queue.open.iter().min_by_key(|open| Arc::strong_count(open)).cloned();
            if shared.is_none() && queue.supply.is_some() {
                self.await_supply(queue);
                return task::Poll::Pending;
            }
            return task::Poll::Ready(shared);
        };
        queue.taken += 1;
        queue.open.push(Arc::clone(&split));
        task::Poll::Ready(Some(split))
    }

    /// A snapshot's part becomes the whole of a file of its own, which is not yet opened.
    fn split_of(&self, UnreadPart { file, part }: UnreadPart) -> Arc<Split> {
        let origins = file.files[file.index].origins(&self.request.table);
        let fields = own_fields(&origins, &self.request.columns);
        let bytes = part_bytes(&*file.source, &part);
        let piece = match (file.source.snapshot(), &part) {
            (Some(snapshot), &FilePart::RowGroup(number)) => Some(snapshot.piece(number)),
            _ => None,
        };
        let (file, part, state) = match piece {
            None => (file, part, SplitState::Unopened),
            Some(Ok(source)) => {
                let files = Arc::clone(&file.files);
                let piece = FileInUse {
                    files,
                    index: file.index,
                    source,
                    footer: Mutex::default(),
                    keeps_footer: true,
                };
                (Arc::new(piece), FilePart::Whole, SplitState::Unopened)
            }
            Some(Err(error)) => (file, part, SplitState::Failed(error)),
        };
        Arc::new(Split { file, part, bytes, origins, fields, state: state.into(), fetched: Mutex::default() })
    }

    /// Has some row groups of a split's file read next, in its place.
    fn replace(&self, split: &Split, groups: Range<usize>) {
        let own = |group| {
            self.split_of(UnreadPart { file: Arc::clone(&split.file), part: FilePart::RowGroup(group) })
        };
        let splits: Vec<_> = groups.map(own).collect();
        if let Some(first) = splits.first() {
            *lock(&first.fetched) = lock(&split.fetched).take();
        }
        let theirs: u64 = splits.iter().filter_map(|own| own.bytes).sum();
        self.read_bytes.fetch_add(split.bytes.unwrap_or(0).saturating_sub(theirs), Relaxed);
        let mut queue = lock(&self.queue);
        splits.into_iter().rev().for_each(|own| queue.ahead.push_front(own));
    }

    /// Gives a worker a reader of a split, and opens that if it is the first. A split is not read if the sieve's key
    /// filters pass none of its rows.
    pub(crate) fn enter(&self, split: &Split, page_bytes: u64, sieve: &mut Sieve) -> Result<Entered, Error> {
        let mut state = lock(&split.state);
        if let SplitState::Open(reader) = &*state {
            return Ok(Entered::Reader(reader.fork()));
        }
        // A failure leaves the split ended, so that only one worker reports it.
        match std::mem::replace(&mut *state, SplitState::Ended) {
            SplitState::Unopened => {}
            SplitState::Failed(error) => return Err(error),
            SplitState::Open(_) | SplitState::Ended => return Ok(Entered::Ended),
        }
        let pass_over = || {
            self.guess_check.iter().for_each(GuessCheck::pass_over_split);
            self.read_bytes.fetch_add(split.bytes.unwrap_or(0), Relaxed)
        };
        if !self.may_have_rows(split, prune::Evidence::Statistics) {
            pass_over();
            return Ok(Entered::Pruned);
        }
        if let Some((predicate, rows)) = self.ruled_out_by_keys(split, sieve) {
            pass_over();
            sieve.count_ruled_out(predicate, rows);
            return Ok(Entered::Ended);
        }
        if let (FilePart::Whole, Some(groups)) = (&split.part, split.file.source.row_groups()) {
            self.replace(split, groups?);
            return Ok(Entered::Ended);
        }
        self.fetch(split, sieve);
        match self.open(split, page_bytes) {
            Ok(reader) => {
                *state = SplitState::Open(reader.fork());
                Ok(Entered::Reader(reader))
            }
            Err(Error::Input { cause: InputError::NeedsMemory(more), .. })
                if page_bytes + more.0 <= self.share.limit.pages =>
            {
                *state = SplitState::Unopened;
                Ok(Entered::Needs(Allowance { row: 0, pages: page_bytes + more.0 }))
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn columns_of<'a>(&'a self, split: &'a Split) -> SplitColumns<'a> {
        SplitColumns {
            table: &self.request.table,
            types: &self.types,
            origins: &split.origins,
            options: &self.options,
            file: split.file.source.file(),
            fields: &split.fields,
        }
    }

    fn open(&self, split: &Split, page_bytes: u64) -> Result<Box<dyn BatchReader>, Error> {
        let table = &self.request.table;
        for &key in &self.request.keys {
            if split.file.files[split.file.index].lacks(&table.columns[key], &split.origins[key]) {
                return Err(InputError::MissingKey.at(split.location().column(&table.columns[key].name)));
            }
        }
        split.file.source.open(ReadRequest {
            part: &split.part,
            fields: &split.fields,
            table,
            guessed: self.guess_check.as_ref().map(|check| &check.guess.candidates[..]),
            page_bytes,
            row_limit: self.share.limit.row as usize,
            progress: Arc::clone(&self.read_bytes),
        })
    }
}

fn part_bytes(source: &dyn FileSource, part: &FilePart) -> Option<u64> {
    match (part, source.division()) {
        (FilePart::Bytes(range), _) => Some(range.end - range.start),
        (FilePart::RowGroup(group), Division::RowGroups(groups)) => Some(groups[*group]),
        _ => source.file().size,
    }
}

/// The parts in a stretch of the input. What cannot be cut goes to the stretch that has its middle.
fn divide(files: &Arc<[TableFile]>, mine: Range<u64>, workers: usize) -> VecDeque<UnreadPart> {
    let mut parts = VecDeque::new();
    let first = files.partition_point(|file| file.start <= mine.start).saturating_sub(1);
    for (index, file) in files.iter().enumerate().skip(first).take_while(|(_, file)| file.start < mine.end) {
        let in_use = Arc::new(FileInUse {
            files: Arc::clone(files),
            index,
            source: Arc::clone(&file.source),
            footer: Mutex::default(),
            keeps_footer: file.keeps_footer,
        });
        let mut add = |part| parts.push_back(UnreadPart { file: Arc::clone(&in_use), part });
        let mut start = file.start;
        for (number, length) in file.piece_lengths().into_iter().enumerate() {
            match file.source.division() {
                Division::Bytes => {
                    // The added byte is left out, so that only one range reaches the end.
                    let within = |offset: u64| offset.saturating_sub(start).min(length - 1);
                    for range in cut(within(mine.start)..within(mine.end), workers) {
                        add(FilePart::Bytes(range));
                    }
                }
                _ if !mine.contains(&(start + length / 2)) => {}
                Division::RowGroups(_) => add(FilePart::RowGroup(number)),
                Division::Whole => add(FilePart::Whole),
            }
            start += length;
        }
    }
    parts
}

/// Cuts a range of bytes into at most one piece for each worker.
fn cut(range: Range<u64>, workers: usize) -> impl Iterator<Item = Range<u64>> {
    let length = range.end - range.start;
    let pieces = (length / LEAST_RANGE).clamp(1, workers as u64).min(length);
    let edge = move |number: u64| range.start + length * number / pieces;
    (0..pieces).map(move |number| edge(number)..edge(number + 1))
}
