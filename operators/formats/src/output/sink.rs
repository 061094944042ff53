//! One worker's sink: payloads in, blocks out.

use std::sync::Arc;

use spilljoin_frames::{Side, Sides};

use super::text::TextSink;
use super::typed::TypedSink;
use super::{BlockWriter, TableEncoder, arrow, jsonl};
use crate::parquet::{RowGroupWriter, writing_bytes};
use crate::{Compression, Error, Format, Layout};

/// The memory that a sink needs, and the most that it has a use for.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct SinkLimits {
    pub least: u64,
    pub most: u64,
}

impl SinkLimits {
    /// The limits for a layout's output.
    pub fn of(layout: &Layout) -> Result<Self, Error> {
        let compressor = if layout.output.compression == Compression::None { 0 } else { 3 << 20 };
        let (least, most) = match layout.output.format {
            _ if layout.columns.is_empty() => (0, 0),
            Format::Parquet => (writing_bytes(&layout.schema())?, 128 << 20),
            Format::Arrow | Format::ArrowStream => {
                ((4 << 20) + compressor + 2048 * layout.columns.len() as u64, 32 << 20)
            }
            Format::Jsonl => ((3 << 20) + compressor + 2048 * layout.columns.len() as u64, 0),
            Format::Csv | Format::Tsv => ((1 << 20) + compressor, 0),
        };
        Ok(Self { least, most: most.max(least) })
    }
}

/// Encodes one worker's part of the result.
pub struct Sink {
    kind: Kind,
    writer: Arc<dyn BlockWriter>,
}

enum Kind {
    Text(TextSink),
    Typed(TypedSink),
}

impl Sink {
    /// A sink that holds at most `memory` bytes, besides one long row.
    pub fn new(layout: &Layout, writer: Arc<dyn BlockWriter>, memory: u64) -> Result<Self, Error> {
        let typed = |encoder: Box<dyn TableEncoder>| TypedSink::new(layout, encoder).map(Kind::Typed);
        let kind = match (layout.output.format, layout.output.format.delimiter()) {
            (_, Some(delimiter)) => Kind::Text(TextSink::new(layout, delimiter).map_err(Error::encode)?),
            (Format::Parquet, _) => {
                let groups =
                    RowGroupWriter::new(&layout.schema(), layout.output.compression, memory as usize);
                typed(Box::new(groups.map_err(Error::encode)?))?
            }
            (Format::Arrow | Format::ArrowStream, _) => {
                typed(Box::new(arrow::BatchWriter::new(layout, memory as usize).map_err(Error::encode)?))?
            }
            _ => typed(Box::new(jsonl::LineWriter::new(layout)?))?,
        };
        Ok(Self { kind, writer })
    }

    /// Writes pairs: `left[i]` goes with `right[i]`.
    pub fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Error> {
        self.write(Sides { left: Some(left), right: Some(right) }, left.len())
    }

    /// Writes rows of one side, with nulls for the other.
    pub fn alone(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Error> {
        self.write(Sides::oriented(side, Some(rows), None), rows.len())
    }

    fn write(&mut self, payloads: Sides<Option<&[&[u8]]>>, rows: usize) -> Result<(), Error> {
        match &mut self.kind {
            Kind::Text(sink) => sink.write(payloads, rows, &*self.writer),
            Kind::Typed(sink) => sink.write(payloads, rows, &*self.writer),
        }
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        match &mut self.kind {
            Kind::Text(sink) => sink.flush(&*self.writer),
            Kind::Typed(sink) => sink.flush(&*self.writer),
        }
    }
}
