//! Text output. Each block is compressed alone: gzip and zstd both allow a file of many members.

use std::io::{self, Write};

use spilljoin_frames::{Side, Sides};

use super::{Block, BlockWriter, Envelope};
use crate::payload::{Template, write_cell};
use crate::{Compression, Error, Layout};

/// A block ends here if the file is free, and at three times this even if it is not.
const BLOCK_BYTES: usize = 256 << 10;

/// Lines on their way to the file.
pub(super) struct Lines {
    pub text: Vec<u8>,
    zstd: Option<zstd::bulk::Compressor<'static>>,
    gzip: bool,
    next_try: usize,
}

impl Lines {
    pub fn new(compression: Compression) -> io::Result<Self> {
        let zstd = (compression == Compression::Zstd).then(|| zstd::bulk::Compressor::new(0)).transpose()?;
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

/// Writes delimited text by copying payloads.
pub(super) struct TextSink {
    pair: Template,
    alone: Sides<Template>,
    lines: Lines,
}

impl TextSink {
    pub fn new(layout: &Layout, delimiter: u8) -> io::Result<Self> {
        Ok(Self {
            pair: Template::new(layout, Sides { left: true, right: true }, delimiter),
            alone: Sides::from_fn(|side| {
                Template::new(layout, Sides::oriented(side, true, false), delimiter)
            }),
            lines: Lines::new(layout.output.compression)?,
        })
    }

    pub fn write(
        &mut self,
        payloads: Sides<Option<&[&[u8]]>>,
        rows: usize,
        writer: &dyn BlockWriter,
    ) -> Result<(), Error> {
        let absent = Side::BOTH.into_iter().find(|&side| payloads[side].is_none());
        let template = absent.map_or(&self.pair, |side| &self.alone[side.other()]);
        (0..rows).try_for_each(|row| {
            template.write(
                Sides::from_fn(|side| payloads[side].map_or(&[][..], |rows| rows[row])),
                &mut self.lines.text,
            );
            self.lines.offer(writer)
        })
    }

    pub fn flush(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.lines.flush(writer)
    }
}

/// The header line, if the output has one. Compressed, it also keeps an empty file valid.
pub(super) struct Header(Vec<u8>);

impl Header {
    pub fn new(layout: &Layout) -> io::Result<Self> {
        let mut lines = Lines::new(layout.output.compression)?;
        let has_header = layout.tables.left.has_header || layout.tables.right.has_header;
        if let Some(delimiter) = layout.output.format.delimiter().filter(|_| has_header) {
            for (index, column) in layout.columns.iter().enumerate() {
                lines.text.extend((index > 0).then_some(delimiter));
                write_cell(
                    column.field.name().as_bytes(),
                    delimiter,
                    layout.output.escape_formulas,
                    &mut lines.text,
                );
            }
            lines.text.extend_from_slice(if lines.text.is_empty() { b"\"\"\n" } else { b"\n" });
        }
        Ok(Self(lines.compress()?.unwrap_or(lines.text)))
    }
}

impl Envelope for Header {
    fn head(&self) -> &[u8] {
        &self.0
    }
}
