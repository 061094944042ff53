//! Reading a sheet as records of text. A thread of its own holds the workbook, and workers take its batches.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use spilljoin_frames::ByteSize;
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, POLL_INTERVAL, RangeReader};
use spilljoin_types::batch::RecordsBuilder;
use spilljoin_types::{Error, InputError, Location, excerpt};

use super::cell::{Content, SheetRow};
use super::merges::Merges;
use super::sheet::SheetParts;
use super::uncalculated;
use crate::format::{Allowance, BatchReader, FileBatch, FileSource, Poll, ReadRequest};

const BATCH_BYTES: usize = 128 << 10;
/// The decompressors, the XML parsers, and the batches on their way to the workers.
const BUFFER_BYTES: u64 = 3 << 20;
/// The most memory for the rows that are held back as a footer.
const FOOTER_BYTES: usize = 1 << 20;
const DOUBTFUL_FORMULAS: &str = "formulas have the result 0, and may never have been calculated; \
    if so, open and save the workbook in Excel or LibreOffice";

#[derive(Debug)]
pub(super) struct SheetFile {
    pub layout: Arc<SheetLayout>,
    /// The memory of its shared strings, styles and merged ranges while it is read.
    pub held_bytes: u64,
}

#[derive(Debug)]
pub(super) struct SheetLayout {
    pub parts: SheetParts,
    /// The ranges are found again for each reading, since an input may have many workbooks.
    pub has_merges: bool,
    /// The first row below the header.
    pub first_row: u32,
    pub columns: Range<u32>,
    pub footer_rows: usize,
}

impl SheetLayout {
    fn location(&self) -> Location {
        self.parts.file.location()
    }

    fn locate(&self, row: u32) -> Location {
        self.location().row(u64::from(row) + 1)
    }
}

impl FileSource for SheetFile {
    fn file(&self) -> &InputFile {
        &self.layout.parts.file
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        let footer = if self.layout.footer_rows > 0 { FOOTER_BYTES as u64 } else { 0 };
        Ok(self.held_bytes + BUFFER_BYTES + footer)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let unreadable = |source| self.file().unreadable(source);
        let bytes = self.file().unchanged_range().map_err(unreadable)?;
        let (sender, batches) = crossbeam_channel::bounded(1);
        let ReadRequest { fields, row_limit, progress, .. } = request;
        let producer = BatchProducer {
            layout: Arc::clone(&self.layout),
            wanted_fields: fields.to_vec(),
            row_limit,
            batch: SheetBatch::new(&self.layout),
        };
        let thread = std::thread::Builder::new().name("workbook".into());
        thread
            .spawn(move || _ = sender.send(producer.run(&bytes, &progress, &sender).map(|()| None)))
            .map_err(unreadable)?;
        let batches = Arc::new(Mutex::new(Some(batches)));
        let layout = Arc::clone(&self.layout);
        let batch = SheetBatch::new(&layout);
        Ok(Box::new(SheetReader { layout, batches, batch, is_waiting: false }))
    }
}

struct SheetBatch {
    records: RecordsBuilder,
    /// Each record's row in the sheet, counting from 0.
    numbers: Vec<u32>,
}

impl SheetBatch {
    fn new(layout: &SheetLayout) -> Self {
        Self { records: RecordsBuilder::new(layout.columns.len().max(1)), numbers: Vec::new() }
    }
}

/// A batch, or nothing at the sheet's end.
type Produced = Result<Option<SheetBatch>, Error>;

struct BatchProducer {
    layout: Arc<SheetLayout>,
    /// The fields that the job needs, in order.
    wanted_fields: Vec<usize>,
    row_limit: usize,
    batch: SheetBatch,
}

impl BatchProducer {
    /// Sends batches until the sheet ends, or until nobody takes them.
    fn run(
        mut self,
        bytes: &RangeReader,
        progress: &Arc<AtomicU64>,
        sender: &Sender<Produced>,
    ) -> Result<(), Error> {
        let layout = Arc::clone(&self.layout);
        let explain = |cause: InputError| cause.at(layout.location());
        let merges = if layout.has_merges {
            layout.parts.find_merges(bytes).map_err(explain)?.0
        } else {
            Merges::default()
        };
        let mut rows = layout.parts.rows(bytes, merges, self.row_limit, progress).map_err(explain)?;
        let mut footer = VecDeque::new();
        let mut footer_bytes = 0;
        while let Some(row) = rows.next().map_err(explain)? {
            if row.number >= layout.first_row {
                footer_bytes += row.memory_bytes();
                footer.push_back(row);
            }
            if footer.len() > layout.footer_rows
                && let Some(row) = footer.pop_front()
            {
                footer_bytes -= row.memory_bytes();
                self.add(&row).map_err(|cause| cause.at(layout.locate(row.number)))?;
            }
            if footer.len() > 1 && footer_bytes > FOOTER_BYTES {
                let what = "a workbook whose rows are too long to hold back a footer of at most 1MiB";
                return Err(explain(InputError::unsupported(what, "lower --skip-footer")));
            }
            if self.batch.records.text_bytes() >= BATCH_BYTES {
                let batch = std::mem::replace(&mut self.batch, SheetBatch::new(&layout));
                if sender.send(Ok(Some(batch))).is_err() {
                    return Ok(());
                }
            }
        }
        _ = sender.send(Ok(Some(self.batch)));
        Ok(())
    }

    fn add(&mut self, row: &SheetRow) -> Result<(), InputError> {
        let columns = self.layout.columns.clone();
        if let Some(stray) = row.cells.iter().find(|cell| !columns.contains(&cell.column)) {
            return Err(InputError::Syntax {
                cause: format!(
                    "the cell {:?} lies outside the table's columns",
                    excerpt(stray.text.as_bytes())
                ),
                advice: "give its column a name in the header, or clear it".into(),
                quoting_in_doubt: false,
            });
        }
        // A row of one cell is a heading or a remark. Merging gives it room, and does not make it every value.
        let spreads = row.cells.len() > 1;
        let mut cells = row.cells.iter().peekable();
        let mut row_bytes = 0;
        for (field, column) in columns.enumerate() {
            cells.next_if(|cell| column > if spreads { cell.last_column } else { cell.column });
            let Some(cell) = cells.peek().filter(|cell| cell.column <= column) else {
                self.batch.records.push(b"");
                continue;
            };
            let is_wanted = || self.wanted_fields.binary_search(&field).is_ok();
            match cell.content {
                Content::Uncalculated if is_wanted() => {
                    let otherwise = "leave its column out with --select, or a total with --skip-footer";
                    return Err(uncalculated(row.number, cell.column, otherwise));
                }
                Content::PerhapsUncalculated if is_wanted() => self.layout.parts.file.note(DOUBTFUL_FORMULAS),
                _ => {}
            }
            row_bytes += cell.text.len();
            if row_bytes > self.row_limit {
                return Err(InputError::RowTooLong(ByteSize(self.row_limit as u64)));
            }
            self.batch.records.push(cell.text.as_bytes());
        }
        self.batch.numbers.push(row.number);
        Ok(())
    }
}

struct SheetReader {
    layout: Arc<SheetLayout>,
    /// Gone once the sheet has ended or failed.
    batches: Arc<Mutex<Option<Receiver<Produced>>>>,
    batch: SheetBatch,
    /// Whether the batch waits for the worker to make room for a long row.
    is_waiting: bool,
}

impl BatchReader for SheetReader {
    fn fork(&self) -> Box<dyn BatchReader> {
        Box::new(Self {
            layout: Arc::clone(&self.layout),
            batches: Arc::clone(&self.batches),
            batch: SheetBatch::new(&self.layout),
            is_waiting: false,
        })
    }

    fn advance(&mut self, allowance: Allowance) -> Result<Poll, Error> {
        if std::mem::take(&mut self.is_waiting) {
            return Ok(Poll::Ready);
        }
        let mut shared = lock(&self.batches);
        let Some(batches) = shared.take() else { return Ok(Poll::Done) };
        let poll = match batches.recv_timeout(POLL_INTERVAL) {
            Ok(produced) => {
                let Some(batch) = produced? else { return Ok(Poll::Done) };
                self.batch = batch;
                // Only a batch's last row can take it far past the usual size.
                let excess = self.batch.records.text_bytes().saturating_sub(BATCH_BYTES) as u64;
                self.is_waiting = excess > allowance.row;
                if self.is_waiting { Poll::Needs(Allowance { row: excess, pages: 0 }) } else { Poll::Ready }
            }
            Err(RecvTimeoutError::Timeout) => Poll::Pending,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(InputError::Bug("its reader stopped".into()).at(self.layout.location()));
            }
        };
        *shared = Some(batches);
        Ok(poll)
    }

    fn batch(&self) -> FileBatch<'_> {
        FileBatch::Text { records: self.batch.records.records(), delimiter: RecordsBuilder::DELIMITER }
    }

    fn locate(&self, row: usize) -> Location {
        match self.batch.numbers.get(row) {
            Some(&number) => self.layout.locate(number),
            None => self.layout.location(),
        }
    }
}
