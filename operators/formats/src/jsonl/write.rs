//! Writing JSON Lines. Every line has every field, null or not.

use std::path::Path;

use arrow_schema::Field;
use spilljoin_types::Error;
use spilljoin_types::cells::Cells;
use spilljoin_types::json::write_json_string;
use spilljoin_types::render::Renderer;

use super::JsonLines;
use crate::format::{
    BlockWriter, ColumnBuilders, ColumnEncoder, Compression, Encoder, FileFraming, FormatWriter, LineBuffer,
    OutputSpec, SinkLimits,
};

/// Up to three blocks of lines, and one step of rows as arrays.
const BUFFER_BYTES: u64 = 3 << 20;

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
    /// Each field, and the text that comes before its value.
    fields: Vec<(Field, Vec<u8>)>,
    arrays: ColumnBuilders,
    lines: LineBuffer,
}

impl ObjectEncoder {
    fn new(output: &OutputSpec) -> Result<Self, Error> {
        let fields = output.schema.fields().iter().enumerate().map(|(index, field)| {
            let mut label = vec![if index == 0 { b'{' } else { b',' }];
            write_json_string(field.name().as_bytes(), &mut label);
            label.push(b':');
            (field.as_ref().clone(), label)
        });
        Ok(Self {
            fields: fields.collect(),
            arrays: ColumnBuilders::new(&output.schema).map_err(Error::encode)?,
            lines: LineBuffer::new(output.options.compression)?,
        })
    }
}

impl ColumnEncoder for ObjectEncoder {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        self.arrays.builders[column].append(cells);
        Ok(())
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        let arrays = self.arrays.finish().map_err(Error::encode)?;
        let columns = arrays.iter().zip(&self.fields).map(|(array, (field, _))| Renderer::new(array, field));
        let columns = columns.collect::<Result<Vec<_>, _>>().map_err(Error::encode)?;
        for row in 0..rows {
            for (column, (_, label)) in columns.iter().zip(&self.fields) {
                self.lines.text.extend_from_slice(label);
                column.write_json(row, &mut self.lines.text).map_err(Error::encode)?;
            }
            self.lines.text.extend_from_slice(b"}\n");
            self.lines.offer(writer)?;
        }
        Ok(())
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.lines.flush(writer)
    }
}
