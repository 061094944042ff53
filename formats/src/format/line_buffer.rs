//! Text output. Each block is compressed alone: gzip and zstd both allow a file of many members.

use std::io::{self, Write};

use spilljoin_types::Error;

use super::{Block, BlockWriter, Compression, FileFraming};

/// A block ends here if the file is free, and at three times this even if it is not.
const BLOCK_BYTES: usize = 256 << 10;

/// Lines on their way to the file.
pub struct LineBuffer {
    /// Whole lines, each with its newline.
    pub text: Vec<u8>,
    zstd: Option<zstd::bulk::Compressor<'static>>,
    gzip: bool,
    next_try: usize,
}

impl LineBuffer {
    /// The compressions that text can have.
    pub(crate) const COMPRESSIONS: &[Compression] =
        &[Compression::None, Compression::Gzip, Compression::Zstd];

    /// The framing of a file that starts with `header`. Compressed, even an empty one keeps an empty file valid.
    pub(crate) fn framing(header: Vec<u8>, compression: Compression) -> Result<Box<dyn FileFraming>, Error> {
        let mut lines = Self { text: header, ..Self::new(compression)? };
        let compressed = lines.compress().map_err(Error::encode)?;
        Ok(Box::new(TextStart(compressed.unwrap_or(lines.text))))
    }

    pub(crate) fn new(compression: Compression) -> Result<Self, Error> {
        let zstd = (compression == Compression::Zstd).then(|| zstd::bulk::Compressor::new(0));
        let zstd = zstd.transpose().map_err(Error::encode)?;
        Ok(Self { text: Vec::new(), zstd, gzip: compression == Compression::Gzip, next_try: BLOCK_BYTES })
    }

    /// Writes the lines if there are enough. While another worker writes, this one goes on working.
    #[inline]
    pub fn offer(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        if self.text.len() < self.next_try {
            Ok(())
        } else if self.text.len() < 3 * BLOCK_BYTES && writer.is_busy() {
            self.next_try = self.text.len() + BLOCK_BYTES / 16;
            Ok(())
        } else {
            self.flush(writer)
        }
    }

    /// Writes the lines, however few.
    pub fn flush(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        if !self.text.is_empty() {
            let packed = self.compress().map_err(Error::encode)?;
            writer.write(Block { index: &[], parts: &[packed.as_ref().unwrap_or(&self.text)] })?;
        }
        self.text.clear();
        self.text.shrink_to(8 * BLOCK_BYTES);
        self.next_try = BLOCK_BYTES;
        Ok(())
    }

    fn compress(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.gzip {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(4));
            encoder.write_all(&self.text)?;
            return encoder.finish().map(Some);
        }
        self.zstd.as_mut().map(|zstd| zstd.compress(&self.text)).transpose()
    }
}

/// The bytes that a file of text starts with.
struct TextStart(Vec<u8>);

impl FileFraming for TextStart {
    fn head(&self) -> &[u8] {
        &self.0
    }
}
