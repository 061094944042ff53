//! Reading a sheet as records of text. A thread of its own holds the workbook, and workers take its batches.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use arrow_schema::{DataType, Field};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use spilljoin_frames::ByteSize;
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, POLL_INTERVAL, RangeReader};
use spilljoin_types::batch::RecordsBuilder;
use spilljoin_types::schema::loosely_equal;
use spilljoin_types::{Error, InputError, Location, excerpt};

use super::sheet::{self, SheetRow, SheetTable};
use super::{XLSX, workbook};
use crate::format::{
    Allowance, BatchReader, FileBatch, FileDescription, FileSource, OpenOptions, Poll, ReadOptions,
    ReadRequest,
};

const BATCH_BYTES: usize = 128 << 10;
/// The decompressor, the XML parser, and the batches on their way to the workers.
const BUFFER_BYTES: u64 = 3 << 20;
/// A guess at how much larger XML is than the values in it, to compare the sizes of two inputs.
const XML_GROWTH: u64 = 4;
/// The most rows that are held back as a footer.
const LONGEST_FOOTER: usize = 100;

#[derive(Debug)]
struct SheetFile {
    file: InputFile,
    layout: Arc<SheetLayout>,
    /// The memory of the open workbook.
    held_bytes: u64,
}

#[derive(Debug)]
struct SheetLayout {
    sheet: String,
    table: SheetTable,
    footer_rows: usize,
}

pub(super) fn describe(file: InputFile, options: OpenOptions) -> Result<FileDescription, Error> {
    let explain = |cause: InputError| cause.at(file.location());
    if options.read.skip_footer > LONGEST_FOOTER {
        let what = format!("a workbook, whose footer can have at most {LONGEST_FOOTER} rows");
        return Err(explain(InputError::unsupported(what, "lower --skip-footer")));
    }
    let bytes = file.range().map_err(|source| file.unreadable(source))?;
    // The rest of the cap is for the process itself, and later for the join.
    let limit = options.memory_cap / 2;
    let size = workbook::measure(bytes.clone(), limit).map_err(explain)?;
    if size.held > limit {
        return Err(explain(InputError::SharedStrings(ByteSize(size.held))));
    }
    let mut workbook = workbook::open(bytes, Arc::default()).map_err(explain)?;
    let sheet = choose_sheet(&workbook::sheet_names(&workbook), options.read, &file).map_err(explain)?;
    let table = sheet::find_table(&mut workbook, &sheet, options).map_err(explain)?;
    if table.titles > 0 {
        file.note(format!("skipped {} row(s) above the header", table.titles));
    }
    let fields = table.names.iter().map(|name| Field::new(name, DataType::Utf8, true)).collect();
    let layout = Arc::new(SheetLayout { sheet, table, footer_rows: options.read.skip_footer });
    let source = Arc::new(SheetFile { file, layout, held_bytes: size.held });
    Ok(FileDescription {
        format: XLSX,
        fields,
        bytes: Some(size.text / XML_GROWTH),
        field_weights: Vec::new(),
        source,
    })
}

fn choose_sheet(sheets: &[&str], options: &ReadOptions, file: &InputFile) -> Result<String, InputError> {
    let Some(name) = &options.sheet else {
        let first = sheets.first().ok_or(InputError::Empty)?;
        if sheets.len() > 1 {
            file.note(format!("read the sheet {first:?}, the first of {} (--sheet chooses)", sheets.len()));
        }
        return Ok((*first).to_owned());
    };
    let exact = sheets.iter().find(|sheet| *sheet == name);
    match exact.or_else(|| sheets.iter().find(|sheet| loosely_equal(sheet, name))) {
        Some(sheet) => Ok((*sheet).to_owned()),
        None => {
            let listed: Vec<_> = sheets.iter().map(|sheet| format!("{sheet:?}")).collect();
            Err(InputError::UnknownSheet { name: name.clone(), sheets: listed.join(", ") })
        }
    }
}

impl FileSource for SheetFile {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(self.held_bytes + BUFFER_BYTES)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let unreadable = |source| self.file.unreadable(source);
        let bytes = self.file.unchanged_range().map_err(unreadable)?;
        let (sender, batches) = crossbeam_channel::bounded(1);
        let producer = BatchProducer {
            file: self.file.location(),
            layout: Arc::clone(&self.layout),
            batch: SheetBatch::new(&self.layout),
            sender,
        };
        let ReadRequest { row_limit, progress, .. } = request;
        let thread = std::thread::Builder::new().name("workbook".into());
        thread.spawn(move || producer.run(bytes, row_limit, progress)).map_err(unreadable)?;
        let batches = Arc::new(Mutex::new(Some(batches)));
        let layout = Arc::clone(&self.layout);
        let batch = SheetBatch::new(&layout);
        Ok(Box::new(SheetReader { file: self.file.location(), layout, batches, batch, is_waiting: false }))
    }
}

struct SheetBatch {
    records: RecordsBuilder,
    /// Each record's row in the sheet, counting from 0.
    numbers: Vec<u32>,
}

impl SheetBatch {
    fn new(layout: &SheetLayout) -> Self {
        Self { records: RecordsBuilder::new(layout.table.names.len().max(1)), numbers: Vec::new() }
    }
}

/// A batch, or nothing at the sheet's end.
type Produced = Result<Option<SheetBatch>, Error>;

struct BatchProducer {
    file: Location,
    layout: Arc<SheetLayout>,
    batch: SheetBatch,
    sender: Sender<Produced>,
}

impl BatchProducer {
    fn run(mut self, bytes: RangeReader, row_limit: usize, progress: Arc<AtomicU64>) {
        let layout = Arc::clone(&self.layout);
        let mut held_back = VecDeque::new();
        let mut flow = ControlFlow::Continue(());
        let read = workbook::open(bytes, progress).and_then(|mut workbook| {
            sheet::visit_rows(&mut workbook, &layout.sheet, row_limit, |row| {
                if row.number >= layout.table.first_row {
                    held_back.push_back(row);
                }
                if held_back.len() > layout.footer_rows
                    && let Some(row) = held_back.pop_front()
                {
                    flow = self.add(&row);
                }
                flow
            })
        });
        if let Err(cause) = read {
            _ = self.sender.send(Err(cause.at(self.file)));
        } else if flow.is_continue() && self.send_batch().is_continue() {
            _ = self.sender.send(Ok(None));
        }
    }

    /// Breaks off at a row that does not fit the table, or once nobody takes the batches.
    fn add(&mut self, row: &SheetRow) -> ControlFlow<()> {
        let table = &self.layout.table;
        let columns = table.first_column..table.first_column + table.names.len() as u32;
        if let Some(stray) = row.cells.iter().find(|cell| !columns.contains(&cell.column)) {
            let cause = InputError::Syntax {
                cause: format!(
                    "the cell {:?} lies outside the table's columns",
                    excerpt(stray.text.as_bytes())
                ),
                advice: "give its column a name in the header, or clear it".into(),
                quoting_in_doubt: false,
            };
            _ = self.sender.send(Err(cause.at(self.file.clone().row(u64::from(row.number) + 1))));
            return ControlFlow::Break(());
        }
        let mut cells = row.cells.iter().peekable();
        for column in columns {
            let cell = cells.next_if(|cell| cell.column == column);
            self.batch.records.push(cell.map_or(b"", |cell| cell.text.as_bytes()));
        }
        self.batch.numbers.push(row.number);
        if self.batch.records.text_bytes() < BATCH_BYTES {
            ControlFlow::Continue(())
        } else {
            self.send_batch()
        }
    }

    fn send_batch(&mut self) -> ControlFlow<()> {
        let batch = std::mem::replace(&mut self.batch, SheetBatch::new(&self.layout));
        if self.sender.send(Ok(Some(batch))).is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

struct SheetReader {
    file: Location,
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
            file: self.file.clone(),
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
                return Err(InputError::Bug("its reader stopped".into()).at(self.file.clone()));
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
            Some(&number) => self.file.clone().row(u64::from(number) + 1),
            None => self.file.clone(),
        }
    }
}
