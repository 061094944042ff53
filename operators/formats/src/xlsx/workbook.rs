//! Opening a workbook, once it is known to fit in memory.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use calamine::{Reader, SheetType, XlsxError};
use spilljoin_storage::{Counted, RangeReader, read_full};
use spilljoin_types::{InputError, excerpt};
use zip::ZipArchive;
use zip::result::ZipError;

use crate::failure::{Diagnose, in_decoder};

pub(super) type Workbook = calamine::Xlsx<BufReader<Counted<RangeReader>>>;

/// A shared string's place in a list that grows by doubling, and what the allocator adds to its text.
const STRING_OVERHEAD: u64 = 64;
/// The XML around the shortest shared string, `<si><t></t></si>`.
const STRING_MARKUP: u64 = 16;
/// Styles are decoded into structures that are several times the size of their XML.
const STYLE_GROWTH: u64 = 4;

/// What a workbook's archive tells about its size.
#[derive(Debug, Default)]
pub(super) struct WorkbookSize {
    /// The memory that it holds while it is open.
    pub held: u64,
    /// The XML of its largest sheet and of its shared strings.
    pub text: u64,
}

/// Checks and measures a workbook. One that would hold more than `limit` is measured only that far.
pub(super) fn measure(bytes: RangeReader, limit: u64) -> Result<WorkbookSize, InputError> {
    let mut archive = in_decoder(|| ZipArchive::new(BufReader::new(bytes)))?;
    let mut size = WorkbookSize::default();
    let mut largest_sheet = 0;
    let mut is_workbook = false;
    for index in 0..archive.len() {
        let entry = in_decoder(|| archive.by_index_raw(index))?;
        let name = String::from_utf8_lossy(entry.name_raw()).to_ascii_lowercase();
        let declared = entry.size().min(1 << 50);
        drop(entry);
        is_workbook |= name.contains("workbook") && name.ends_with(".xml");
        if !name.ends_with("sharedstrings.xml") && (name.ends_with(".xml") || name.ends_with(".rels")) {
            // An entry's checksum is checked only at its very end, and `calamine` stops short of that.
            let mut entry = in_decoder(|| archive.by_index(index))?;
            io::copy(&mut entry, &mut io::sink()).map_err(Diagnose::diagnose)?;
        }
        if name.ends_with("sharedstrings.xml") {
            size.held +=
                strings_bytes(in_decoder(|| archive.by_index(index))?, limit).map_err(Diagnose::diagnose)?;
            size.text += declared;
        } else if name.ends_with("styles.xml") {
            size.held += STYLE_GROWTH * declared;
        } else if name.contains("worksheets") {
            largest_sheet = declared.max(largest_sheet);
        }
    }
    if !is_workbook {
        return Err(InputError::unsupported(
            "a zip archive, but no .xlsx workbook",
            "unzip it, or save the sheet as .xlsx or CSV, and join that",
        ));
    }
    size.text += largest_sheet;
    Ok(size)
}

/// The memory of the shared strings. Their XML is read, since the sizes that it declares may be wrong.
fn strings_bytes(xml: impl Read, limit: u64) -> io::Result<u64> {
    let mut xml = xml.take(limit.saturating_mul(2));
    let mut block = vec![0; 64 << 10];
    let mut length = 0;
    let mut tags = 0;
    while let read @ 1.. = read_full(&mut xml, &mut block)? {
        length += read as u64;
        tags += memchr::memmem::find_iter(&block[..read], b"si>").count() as u64;
    }
    // Each string has an opening and a closing tag.
    Ok(length + tags / 2 * (STRING_OVERHEAD - STRING_MARKUP))
}

pub(super) fn open(bytes: RangeReader, progress: Arc<AtomicU64>) -> Result<Workbook, InputError> {
    in_decoder(|| Workbook::new(BufReader::new(Counted(bytes, progress))))
}

/// The names of the sheets that have cells, unlike those that are charts.
pub(super) fn sheet_names(workbook: &Workbook) -> Vec<&str> {
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    sheets.map(|sheet| sheet.name.as_str()).collect()
}

impl Diagnose for ZipError {
    fn diagnose(self) -> InputError {
        match self {
            ZipError::Io(error) => error.diagnose(),
            ZipError::InvalidArchive(cause) => InputError::damaged(cause),
            other => InputError::Undecodable(other.to_string()),
        }
    }
}

impl Diagnose for XlsxError {
    fn diagnose(self) -> InputError {
        match self {
            XlsxError::Io(error) => error.diagnose(),
            XlsxError::Zip(error) => error.diagnose(),
            other => InputError::Undecodable(excerpt(other.to_string().as_bytes())),
        }
    }
}
