//! Writing JSON Lines. Every line has every field, null or not.

use std::collections::VecDeque;
use std::path::Path;

use arrow_array::ArrayRef;
use arrow_schema::{ArrowError, DataType, Field, FieldRef};
use spilljoin_frames::row::word;
use spilljoin_types::Error;
use spilljoin_types::cells::{ArrayBuilder, Cells};
use spilljoin_types::json::{self, write_json_string};
use spilljoin_types::render::Renderer;
use spilljoin_types::schema::{is_json, is_string, plain_type};

use super::JsonLines;
use crate::format::{
    BlockWriter, ColumnBuilders, ColumnEncoder, Compression, Encoder, FileFraming, FormatWriter, LineBuffer,
    OutputSpec, SinkLimits,
};

/// Up to three blocks of lines, and one step of rows as values.
const BUFFER_BYTES: u64 = 3 << 20;
/// The room for values that all the fields together keep from one step to the next.
const KEPT_BYTES: usize = 1 << 20;
/// Escapes can make a value six times as long, so a cell longer than this is rendered only once, into its line.
const LONG_CELL_BYTES: usize = 64 << 10;

impl FormatWriter for JsonLines {
    fn compressions(&self) -> &'static [Compression] {
        LineBuffer::COMPRESSIONS
    }

    fn memory(&self, output: &OutputSpec) -> Result<SinkLimits, Error> {
        let columns = ColumnBuilders::BYTES_PER_COLUMN * output.schema.fields().len() as u64;
        Ok(SinkLimits::exactly(BUFFER_BYTES + output.compressor_bytes() + columns))
    }

    fn encoder(&self, output: &OutputSpec, _: usize) -> Result<Encoder, Error> {
        Ok(Encoder::Columns(Box::new(ObjectEncoder::new(output)?)))
    }

    fn framing(&self, output: &OutputSpec, _: &Path) -> Result<Box<dyn FileFraming>, Error> {
        LineBuffer::framing(Vec::new(), output.options.compression)
    }
}

struct ObjectEncoder {
    fields: Vec<FieldText>,
    lines: LineBuffer,
}

/// One field of the rows at hand, as it will stand in their lines.
struct FieldText {
    field: Field,
    /// The text that comes before each value.
    label: Vec<u8>,
    /// Turns cells into an array, for the types that are not written straight from them.
    builder: ArrayBuilder,
    text: Values,
    /// The rows that are not rendered yet, each as an array. Each stands in `text` as an empty value.
    deferred: VecDeque<ArrayRef>,
}

/// Values end to end, and where each starts and the last ends.
struct Values {
    values: Vec<u8>,
    offsets: Vec<usize>,
}

impl ObjectEncoder {
    fn new(output: &OutputSpec) -> Result<Self, Error> {
        let field_text = |(index, field): (usize, &FieldRef)| {
            let mut label = vec![if index == 0 { b'{' } else { b',' }];
            write_json_string(field.name().as_bytes(), &mut label);
            label.push(b':');
            let builder = ArrayBuilder::new(plain_type(field.data_type())).map_err(Error::encode)?;
            Ok(FieldText {
                field: field.as_ref().clone(),
                label,
                builder,
                text: Values { values: Vec::new(), offsets: vec![0] },
                deferred: VecDeque::new(),
            })
        };
        Ok(Self {
            fields: output
                .schema
                .fields()
                .iter()
                .enumerate()
                .map(field_text)
                .collect::<Result<_, Error>>()?,
            lines: LineBuffer::new(output.options.compression)?,
        })
    }
}

impl Values {
    #[inline(always)]
    fn write_each(&mut self, cells: Cells, write: impl Fn(usize, &mut Vec<u8>)) {
        // The lengths stay in registers only while nothing else can see them.
        let mut values = std::mem::take(&mut self.values);
        self.offsets.extend((0..cells.rows).map(|row| {
            if cells.valid.is_none_or(|valid| valid[row]) {
                write(row, &mut values)
            } else {
                values.extend_from_slice(b"null")
            }
            values.len()
        }));
        self.values = values;
    }
}

impl FieldText {
    fn append(&mut self, cells: Cells) -> Result<(), ArrowError> {
        let is_valid = |row: usize| cells.valid.is_none_or(|valid| valid[row]);
        let is_number = |row: usize| !is_valid(row) || json::is_number(cells.bytes[row]);
        let text = &mut self.text;
        match self.field.data_type() {
            _ if cells.bytes.iter().any(|cell| cell.len() > LONG_CELL_BYTES) => {
                self.builder.append(cells);
                let array = self.builder.finish()?;
                self.deferred.extend((0..cells.rows).map(|row| array.slice(row, 1)));
                text.offsets.extend(std::iter::repeat_n(text.values.len(), cells.rows));
            }
            DataType::Int64 if self.field.extension_type_name().is_none() => {
                text.write_each(cells, |row, out| json::write_integer(word(cells.fixed, 8 * row) as i64, out))
            }
            strings if is_string(strings) && !is_json(&self.field) => text.write_each(cells, |row, out| {
                json::write_json_string_within(cells.bytes[row], cells.surroundings[row], out)
            }),
            strings if is_string(strings) && (0..cells.rows).all(is_number) => {
                text.write_each(cells, |row, out| out.extend_from_slice(cells.bytes[row]))
            }
            _ => {
                self.builder.append(cells);
                let array = self.builder.finish()?;
                let renderer = Renderer::new(&array, &self.field)?;
                for row in 0..cells.rows {
                    renderer.write_json(row, &mut text.values)?;
                    text.offsets.push(text.values.len());
                }
            }
        }
        Ok(())
    }

    /// Appends the field of one row to its line. The rows must come in order.
    #[inline(always)]
    fn write(&mut self, row: usize, line: &mut Vec<u8>) -> Result<(), ArrowError> {
        let value = &self.text.values[self.text.offsets[row]..self.text.offsets[row + 1]];
        line.extend_from_slice(&self.label);
        line.extend_from_slice(value);
        if value.is_empty() { self.write_deferred(line) } else { Ok(()) }
    }

    #[cold]
    fn write_deferred(&mut self, line: &mut Vec<u8>) -> Result<(), ArrowError> {
        let Some(array) = self.deferred.pop_front() else { return Ok(()) };
        Renderer::new(&array, &self.field)?.write_json(0, line)
    }
}

impl ColumnEncoder for ObjectEncoder {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        self.fields[column].append(cells).map_err(Error::encode)
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        for row in 0..rows {
            for field in &mut self.fields {
                field.write(row, &mut self.lines.text).map_err(Error::encode)?;
            }
            self.lines.text.extend_from_slice(b"}\n");
            self.lines.offer(writer)?;
        }
        let keep = ColumnBuilders::BYTES_PER_COLUMN as usize + KEPT_BYTES / self.fields.len();
        for field in &mut self.fields {
            field.text.values.clear();
            field.text.values.shrink_to(keep);
            field.text.offsets.truncate(1);
        }
        Ok(())
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.lines.flush(writer)
    }
}
