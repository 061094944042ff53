//! Writing delimited text. Its lines come finished, so that records can be copied from input to output.

use std::path::Path;

use spilljoin_types::Error;
use spilljoin_types::delimited::{CellStyle, end_line, write_cell};

use super::Delimited;
use crate::format::{Compression, Encoder, FileFraming, FormatWriter, LineBuffer, OutputSpec, SinkLimits};

/// Up to three blocks of lines, and room for the buffer to grow.
const BUFFER_BYTES: u64 = 1 << 20;

impl Delimited {
    fn style(&self, output: &OutputSpec) -> CellStyle {
        CellStyle { delimiter: self.delimiter, escape_formulas: output.options.escape_formulas }
    }
}

impl FormatWriter for Delimited {
    fn compressions(&self) -> &'static [Compression] {
        LineBuffer::COMPRESSIONS
    }

    fn delimiter(&self) -> Option<u8> {
        Some(self.delimiter)
    }

    fn memory(&self, output: &OutputSpec) -> Result<SinkLimits, Error> {
        Ok(SinkLimits::exactly(BUFFER_BYTES + output.compressor_bytes()))
    }

    fn encoder(&self, output: &OutputSpec, _: usize) -> Result<Encoder, Error> {
        Ok(Encoder::Lines(LineBuffer::new(output.options.compression)?, self.style(output)))
    }

    fn framing(&self, output: &OutputSpec, _: &Path) -> Result<Box<dyn FileFraming>, Error> {
        let style = self.style(output);
        let mut header = Vec::new();
        if output.has_header {
            for (index, field) in output.schema.fields().iter().enumerate() {
                if index > 0 {
                    header.push(self.delimiter);
                }
                write_cell(field.name().as_bytes(), style, &mut header);
            }
            end_line(0, &mut header);
        }
        LineBuffer::framing(header, output.options.compression)
    }
}
