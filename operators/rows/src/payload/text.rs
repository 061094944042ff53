//! Payloads for delimited output.
//!
//! A *segment* is a run of adjacent output columns from one input, as they will be written. A payload is its input's
//! segments, each but the last after its length. Without `--select` an input usually has one segment, and for CSV
//! input that is the record's own bytes.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::{ArrowError, Field};
use spilljoin_frames::RowBuffer;
use spilljoin_types::InputError;
use spilljoin_types::batch::{Origin, TextBatch};
use spilljoin_types::delimited::{CellStyle, write_cell};
use spilljoin_types::render::Renderer;

use super::Payloads;
use crate::layout::RowLayout;
use crate::prefix;

pub struct TextCodec {
    /// The stored columns' positions in the table, and their types.
    columns: Vec<(usize, Field)>,
    segments: Vec<Range<usize>>,
    style: CellStyle,
}

impl TextCodec {
    pub fn new(layout: &RowLayout, part: usize, style: CellStyle) -> Self {
        let columns =
            layout.parts[part].stored.iter().map(|stored| (stored.column, stored.source.clone())).collect();
        Self { columns, segments: layout.segments(part), style }
    }

    /// The stored columns of a batch, cut to a window.
    pub fn slice(&self, arrays: &[ArrayRef], window: Range<usize>) -> Vec<ArrayRef> {
        self.columns.iter().map(|(column, _)| arrays[*column].slice(window.start, window.len())).collect()
    }

    /// Writes a payload. `write` writes one piece of a segment, such as a cell.
    #[inline(always)]
    fn assemble<E>(
        &self,
        segments: &[Range<usize>],
        payload: &mut Vec<u8>,
        mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        payload.clear();
        for (index, pieces) in segments.iter().enumerate() {
            let start = payload.len();
            let last = index + 1 == segments.len();
            if !last {
                payload.push(0);
            }
            for piece in pieces.clone() {
                write(piece, payload)?;
                payload.push(self.style.delimiter);
            }
            payload.pop();
            if !last {
                prefix::fill_in(payload.len() - start - 1, start, payload);
            }
        }
        Ok(())
    }
}

/// Payloads from text, by copying the record's bytes wherever they are already right.
pub struct CopiedText<'a> {
    codec: &'a TextCodec,
    batch: TextBatch<'a>,
    pieces: Vec<Piece>,
    /// Ranges of `pieces`.
    segments: Vec<Range<usize>>,
    payload: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Piece {
    /// Adjacent fields of the file, first and last.
    Span(usize, usize),
    /// A column whose value must be written anew.
    Cell(usize),
}

impl<'a> CopiedText<'a> {
    pub fn new(codec: &'a TextCodec, batch: TextBatch<'a>) -> Self {
        let verbatim = batch.delimiter == codec.style.delimiter && !codec.style.escape_formulas;
        let mut pieces = Vec::new();
        let mut segments = Vec::new();
        for slots in &codec.segments {
            let start = pieces.len();
            for &(column, _) in &codec.columns[slots.clone()] {
                match (&batch.origins[column], pieces[start..].last_mut()) {
                    (&Origin::Field(field), Some(Piece::Span(_, last))) if *last + 1 == field => {
                        *last = field
                    }
                    (&Origin::Field(field), _) if verbatim => pieces.push(Piece::Span(field, field)),
                    _ => pieces.push(Piece::Cell(column)),
                }
            }
            segments.push(start..pieces.len());
        }
        Self { codec, batch, pieces, segments, payload: Vec::new() }
    }
}

impl Payloads for CopiedText<'_> {
    #[inline(always)]
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        _: usize,
    ) -> Result<usize, InputError> {
        let codec = self.codec;
        let batch = self.batch;
        let payload = if let [Piece::Span(first, last)] = self.pieces[..] {
            batch.records.raw(row, first, last)
        } else {
            codec.assemble(&self.segments, &mut self.payload, |piece, out| {
                match self.pieces[piece] {
                    Piece::Span(first, last) => out.extend_from_slice(batch.records.raw(row, first, last)),
                    Piece::Cell(column) => write_cell(&batch.value(row, column), codec.style, out),
                }
                Ok::<_, InputError>(())
            })?;
            &self.payload
        };
        into.push(hash, key, payload);
        Ok(payload.len())
    }
}

/// Payloads from typed columns, by writing each value as text.
pub struct RenderedText<'a> {
    codec: &'a TextCodec,
    columns: Vec<Renderer<'a>>,
    first_row: usize,
    payload: Vec<u8>,
    cell: Vec<u8>,
}

impl<'a> RenderedText<'a> {
    /// `arrays` come from [`TextCodec::slice`], for a window that starts at `first_row`.
    pub fn new(codec: &'a TextCodec, arrays: &'a [ArrayRef], first_row: usize) -> Result<Self, ArrowError> {
        let columns =
            arrays.iter().zip(&codec.columns).map(|(array, (_, field))| Renderer::new(array, field));
        Ok(Self {
            codec,
            columns: columns.collect::<Result<_, _>>()?,
            first_row,
            payload: Vec::new(),
            cell: Vec::new(),
        })
    }
}

impl Payloads for RenderedText<'_> {
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        _: usize,
    ) -> Result<usize, InputError> {
        let codec = self.codec;
        let row = row - self.first_row;
        codec.assemble(&codec.segments, &mut self.payload, |slot, out| {
            self.columns[slot].write_cell(row, codec.style, &mut self.cell, out)
        })?;
        into.push(hash, key, &self.payload);
        Ok(self.payload.len())
    }
}
