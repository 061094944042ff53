//! Payloads as lines of delimited text, which takes only copying.

use spilljoin_sink::{LineBatch, LineSink};
use spilljoin_types::Error;

use super::{Labels, Values};
use crate::layout::RowLayout;
use crate::prefix;

pub(super) struct LineDecoder {
    /// One for each set of parts that a row may have, with a bit for each part.
    templates: Vec<LineTemplate>,
    delimiter: u8,
    has_columns: bool,
}

/// How to make a line from the payloads of the parts that a row has.
struct LineTemplate {
    copies: Vec<SegmentCopy>,
    /// The delimiters after the last copy.
    trailing: usize,
}

#[derive(Clone, Copy)]
struct SegmentCopy {
    /// The delimiters before the segment: one, and one for each null column.
    leading: usize,
    part: usize,
    segment: usize,
    is_last: bool,
}

impl LineDecoder {
    pub fn new(layout: &RowLayout, delimiter: u8) -> Self {
        let templates =
            (0..1 << layout.parts.len()).map(|present| LineTemplate::new(layout, present)).collect();
        Self { templates, delimiter, has_columns: !layout.columns.is_empty() }
    }

    pub fn write(
        &self,
        sink: &mut LineSink,
        parts: &[Values],
        rows: usize,
        labels: Labels,
    ) -> Result<(), Error> {
        let payloads =
            |part: usize| if let Values::Payloads(payloads) = parts[part] { Some(payloads) } else { None };
        let present =
            (0..parts.len()).filter(|&part| payloads(part).is_some()).map(|part| 1 << part).sum::<usize>();
        let template = &self.templates[present];
        let copies = template.copies.iter().filter_map(|&copy| Some((copy, payloads(copy.part)?))).collect();
        let trailing = template.trailing + usize::from(labels.is_some() && self.has_columns);
        sink.write(Lines { copies, trailing, delimiter: self.delimiter, labels, rows })
    }
}

impl LineTemplate {
    fn new(layout: &RowLayout, present: usize) -> Self {
        let segments: Vec<_> = (0..layout.parts.len()).map(|part| layout.segments(part)).collect();
        let mut copies = Vec::new();
        let mut pending = 0;
        for column in &layout.columns {
            let mut sources = [(column.part, column.slot)].into_iter().chain(column.fill);
            let Some((part, slot)) = sources.find(|(part, _)| present >> part & 1 == 1) else {
                pending += 1;
                continue;
            };
            if let Some(segment) = segments[part].iter().position(|segment| segment.start == slot) {
                copies.push(SegmentCopy {
                    leading: pending,
                    part,
                    segment,
                    is_last: segment + 1 == segments[part].len(),
                });
                pending = 1;
            }
        }
        Self { copies, trailing: pending.saturating_sub(1) }
    }
}

struct Lines<'a> {
    copies: Vec<(SegmentCopy, &'a [&'a [u8]])>,
    trailing: usize,
    delimiter: u8,
    labels: Labels<'a>,
    rows: usize,
}

impl LineBatch for Lines<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error> {
        for (copy, payloads) in &self.copies {
            (0..copy.leading).for_each(|_| out.push(self.delimiter));
            let mut rest = payloads[row];
            (0..copy.segment).for_each(|_| _ = prefix::take(&mut rest));
            out.extend_from_slice(if copy.is_last { rest } else { prefix::take(&mut rest) });
        }
        (0..self.trailing).for_each(|_| out.push(self.delimiter));
        if let Some(labels) = self.labels {
            out.extend_from_slice(labels[row]);
        }
        Ok(())
    }
}
