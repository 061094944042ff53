//! Writing JSON Lines. Every line has every field, null or not.

use arrow_schema::Field;

use super::text::Lines;
use super::typed::Arrays;
use super::{BlockWriter, TableEncoder};
use crate::payload::Cells;
use crate::render::{Renderer, write_json_string};
use crate::{Error, Layout};

pub(super) struct LineWriter {
    /// Each field, and the text that comes before its value.
    fields: Vec<(Field, Vec<u8>)>,
    arrays: Arrays,
    lines: Lines,
}

impl LineWriter {
    pub fn new(layout: &Layout) -> Result<Self, Error> {
        let fields = layout.columns.iter().enumerate().map(|(index, column)| {
            let mut label = vec![if index == 0 { b'{' } else { b',' }];
            write_json_string(column.field.name().as_bytes(), &mut label);
            label.push(b':');
            (column.field.clone(), label)
        });
        let (arrays, lines) =
            (Arrays::new(layout).map_err(Error::encode)?, Lines::new(layout.output.compression));
        Ok(Self { fields: fields.collect(), arrays, lines: lines.map_err(Error::encode)? })
    }
}

impl TableEncoder for LineWriter {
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
