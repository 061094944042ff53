//! A column chunk's pages for the `parquet` crate's decoders, with the huge ones in slices.

use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use spilljoin_platform::lock;
use spilljoin_storage::RangeReader;
use spilljoin_types::InputError;

use super::headers::{PageHeaders, chunk_range};
use super::slices::{Slices, Slicing};
use super::snappy;
use super::source::SourceFile;
use crate::failure::{Diagnose, in_decoder, in_own_code};

/// The first problem that some pages met. The decoders above them pass on only an error's text.
#[derive(Clone, Default)]
pub(super) struct FirstError(Arc<Mutex<Option<InputError>>>);

impl FirstError {
    fn keep(&self, problem: InputError) -> ParquetError {
        let error = ParquetError::General(problem.to_string());
        lock(&self.0).get_or_insert(problem);
        error
    }

    /// Calls a decoder that reads those pages.
    pub fn decode<T, E: Diagnose>(&self, call: impl FnOnce() -> Result<T, E>) -> Result<T, InputError> {
        in_decoder(call).map_err(|problem| lock(&self.0).take().unwrap_or(problem))
    }
}

pub(super) fn miscounted() -> InputError {
    InputError::damaged("its pages and its footer count different rows")
}

/// The pages of a chunk, or of some of its bytes, whole and decompressed.
pub(super) struct WholePages {
    stored: SerializedPageReader<WatchedFile>,
    /// Whether `stored` leaves them compressed, for the faster decoder of Snappy here.
    is_snappy: bool,
}

impl WholePages {
    fn new(
        file: &RangeReader,
        chunk: &ColumnChunkMetaData,
        bytes: Range<u64>,
        problem: &FirstError,
    ) -> Result<Self, ParquetError> {
        let is_snappy = chunk.compression() == Compression::SNAPPY;
        let some = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
            .set_compression(if is_snappy { Compression::UNCOMPRESSED } else { chunk.compression() })
            .set_data_page_offset(bytes.start as i64)
            .set_total_compressed_size((bytes.end - bytes.start) as i64)
            .build()?;
        let watched = Arc::new(WatchedFile { range: file.clone(), problem: problem.clone() });
        Ok(Self { stored: SerializedPageReader::new(watched, &some, 0, None)?, is_snappy })
    }

    /// The one page that a file has in these bytes, with its header.
    pub fn only(
        file: &RangeReader,
        chunk: &ColumnChunkMetaData,
        bytes: Range<u64>,
    ) -> Result<Page, InputError> {
        let problem = FirstError::default();
        problem
            .decode(|| Self::new(file, chunk, bytes, &problem).map_err(Diagnose::diagnose)?.next())?
            .ok_or_else(miscounted)
    }

    fn next(&mut self) -> Result<Option<Page>, InputError> {
        let mut page = in_decoder(|| self.stored.get_next_page())?;
        let (body, levels) = match page.as_mut().filter(|_| self.is_snappy) {
            None | Some(Page::DataPageV2 { is_compressed: false, .. }) => return Ok(page),
            Some(Page::DataPageV2 { buf, rep_levels_byte_len, def_levels_byte_len, .. }) => {
                (buf, *rep_levels_byte_len as usize + *def_levels_byte_len as usize)
            }
            Some(Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) => (buf, 0),
        };
        *body = snappy::decompress(body, levels).map_err(Diagnose::diagnose)?;
        Ok(page)
    }
}

/// The pages of a chunk, none of them huge if that can be helped.
pub(super) struct Pages {
    whole: WholePages,
    /// In step with `whole`, if the chunk is large enough to have a huge page.
    headers: Option<PageHeaders>,
    chunk: ColumnChunkMetaData,
    slicing: Slicing,
    slices: Option<Slices>,
    scratch_dir: Arc<Path>,
    problem: FirstError,
}

impl Pages {
    pub fn new(
        file: &SourceFile,
        chunk: &ColumnChunkMetaData,
        slicing: Slicing,
        problem: &FirstError,
    ) -> Result<Self, ParquetError> {
        let large = chunk.uncompressed_size() as u64 > slicing.huge_page(chunk)
            && chunk.column_descr().max_rep_level() == 0;
        Ok(Self {
            whole: WholePages::new(&file.range, chunk, chunk_range(chunk), problem)?,
            headers: large.then(|| PageHeaders::new(&file.range, chunk)),
            chunk: chunk.clone(),
            slicing,
            slices: None,
            scratch_dir: Arc::clone(&file.scratch_dir),
            problem: problem.clone(),
        })
    }

    fn next_page(&mut self) -> Result<Option<Page>, InputError> {
        loop {
            let slice = self.slices.as_mut().map(Slices::next).transpose().map_err(Diagnose::diagnose)?;
            if let Some(page) = slice.flatten() {
                return Ok(Some(page));
            }
            self.slices = None;
            let next =
                self.headers.as_mut().map(PageHeaders::next).transpose().map_err(Diagnose::diagnose)?;
            match next.flatten() {
                Some((header, body)) if self.slicing.is_used_for(&header, &self.chunk) => {
                    // Peeking passes over any index page, as the headers do.
                    in_decoder(|| {
                        self.whole.stored.peek_next_page().and_then(|_| self.whole.stored.skip_next_page())
                    })?;
                    let slices = Slices::new(&header, body, &self.chunk, self.slicing, &self.scratch_dir);
                    self.slices = Some(slices.map_err(Diagnose::diagnose)?);
                }
                _ => return self.whole.next(),
            }
        }
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        let page = in_own_code(|| self.next_page());
        page.map_err(|problem| self.problem.keep(problem))
    }

    // Only skipping rows and repeated columns use the next three, and neither meets a sliced page.

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        self.whole.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.get_next_page().map(drop)
    }

    fn at_record_boundary(&mut self) -> Result<bool, ParquetError> {
        if self.headers.is_some() { Ok(true) } else { self.whole.stored.at_record_boundary() }
    }
}

impl Iterator for Pages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// A file whose failed reads are kept as they are, whatever the `parquet` crate makes of them.
struct WatchedFile {
    range: RangeReader,
    problem: FirstError,
}

impl Read for WatchedFile {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.range.read(into).map_err(|error| io::Error::other(self.problem.keep(error.diagnose())))
    }
}

impl Length for WatchedFile {
    fn len(&self) -> u64 {
        self.range.end
    }
}

impl ChunkReader for WatchedFile {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let rest = Self { range: self.range.slice(start, self.range.end), problem: self.problem.clone() };
        Ok(BufReader::with_capacity(1024, rest))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.range.end {
            return Err(ParquetError::EOF("a page lies past the end of the file".into()));
        }
        let mut bytes = vec![0; length];
        self.range.read_at(&mut bytes, start).map_err(|error| self.problem.keep(error.diagnose()))?;
        Ok(bytes.into())
    }
}
