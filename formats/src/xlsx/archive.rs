//! The zip archive of a workbook, whose entries are its parts.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use spilljoin_storage::{ByteStream, Counted, RangeReader};
use spilljoin_types::InputError;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::past_limit;
use crate::failure::{Diagnose, in_decoder};

/// The archive's directory is held whole, in several times its stored size.
const MAX_DIRECTORY_BYTES: u64 = 1 << 20;
/// The end of the file that is searched for the directory.
const SEARCHED_BYTES: u64 = 128 << 10;

pub(super) struct Archive {
    zip: ZipArchive<Rationed>,
    /// The entries' names in lower case, sorted, with their numbers.
    names: Vec<(String, usize)>,
}

/// Where a part is stored. It can be read without the archive's directory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Part {
    start: u64,
    end: u64,
    is_deflated: bool,
    checksum: u32,
}

impl Archive {
    pub fn open(bytes: RangeReader) -> Result<Self, InputError> {
        let ration = Arc::new(AtomicU64::new(MAX_DIRECTORY_BYTES + SEARCHED_BYTES));
        let reader = Rationed { bytes: BufReader::new(bytes), ration: Arc::clone(&ration) };
        let zip = in_decoder(|| ZipArchive::new(reader));
        if ration.swap(u64::MAX, Relaxed) == 0 {
            return Err(past_limit("a list of parts longer than 1MiB"));
        }
        let zip = zip?;
        let mut names: Vec<_> =
            zip.file_names_raw().map(|name| comparable(&String::from_utf8_lossy(name))).zip(0..).collect();
        names.sort_unstable();
        Ok(Self { zip, names })
    }

    /// The part with this name, if there is one.
    pub fn part(&mut self, name: &str) -> Result<Option<Part>, InputError> {
        let name = comparable(name);
        let Ok(found) = self.names.binary_search_by(|(own, _)| own.cmp(&name)) else { return Ok(None) };
        let entry = in_decoder(|| self.zip.by_index_raw(self.names[found].1))?;
        let is_deflated = entry.compression() == CompressionMethod::Deflated;
        if entry.encrypted() || !is_deflated && entry.compression() != CompressionMethod::Stored {
            let what = "a zip archive that is encrypted, or compressed in an unusual way";
            return Err(InputError::unsupported(what, "save it again as .xlsx, without a password"));
        }
        let start = entry.data_start().ok_or_else(|| InputError::damaged("a part has no data"))?;
        let end = start.saturating_add(entry.compressed_size());
        Ok(Some(Part { start, end, is_deflated, checksum: entry.crc32() }))
    }
}

/// Names of parts ignore case, and some writers use Windows's separator.
fn comparable(name: &str) -> String {
    name.replace('\\', "/").trim_start_matches('/').to_ascii_lowercase()
}

impl Part {
    /// The part's bytes. Their checksum is verified at their end. `progress` counts the stored bytes.
    pub fn read(self, file: &RangeReader, progress: Arc<AtomicU64>) -> ByteStream {
        let stored = Counted(file.slice(self.start, self.end), progress);
        let bytes: ByteStream =
            if self.is_deflated { Box::new(DeflateDecoder::new(stored)) } else { Box::new(stored) };
        Box::new(Verified { bytes: CrcReader::new(bytes), checksum: self.checksum })
    }

    /// Verifies the part and gives its length, since the length that an archive declares may be wrong.
    pub fn measure(self, file: &RangeReader) -> Result<u64, InputError> {
        io::copy(&mut self.read(file, Arc::default()), &mut io::sink()).map_err(Diagnose::diagnose)
    }
}

struct Verified {
    bytes: CrcReader<ByteStream>,
    checksum: u32,
}

impl Read for Verified {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(into)?;
        if length == 0 && !into.is_empty() && self.bytes.crc().sum() != self.checksum {
            return Err(io::Error::other("a part has the wrong checksum"));
        }
        Ok(length)
    }
}

/// A file of which only so many bytes may be read.
struct Rationed {
    bytes: BufReader<RangeReader>,
    ration: Arc<AtomicU64>,
}

impl Read for Rationed {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let ration = self.ration.load(Relaxed);
        let length = self.bytes.by_ref().take(ration).read(into)?;
        self.ration.store(ration - length as u64, Relaxed);
        Ok(length)
    }
}

impl Seek for Rationed {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.bytes.seek(to)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.bytes.stream_position()
    }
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
