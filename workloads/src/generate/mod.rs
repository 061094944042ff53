//! Seeded tables of any size, made as they are written.

mod permutation;
mod tpch;
mod wisconsin;

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, Schema};
use spilljoin_formats::OutputOptions;
use spilljoin_sink::{Destination, TableWriter};

use crate::Error;

pub use tpch::{Tpch, TpchTable};
pub use wisconsin::{Keys, Record, Wisconsin, WisconsinRecords};

/// One of several equal shares of a table. Together they are the whole, row for row.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// Which share, from 0.
    pub index: u32,
    /// How many there are.
    pub count: u32,
}

impl Part {
    /// The whole table.
    pub const WHOLE: Part = Part { index: 0, count: 1 };
}

/// A table's columns, and its rows in batches.
pub type GeneratedTable = (Schema, Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>>>);

/// Writes a table. In a directory it is the file of its part, beside any others.
pub fn write(
    (schema, batches): GeneratedTable,
    part: Part,
    destination: &Destination,
    options: OutputOptions,
) -> Result<(), Error> {
    if let Destination::Directory(dir) = destination
        && destination.remote_path().is_none()
    {
        std::fs::create_dir_all(dir).map_err(Error::file(dir))?;
    }
    let mut writer = TableWriter::create(
        &schema,
        destination,
        options,
        part.index as usize,
        &spilljoin_platform::default_spill_dir(),
    )?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(writer.finish()?)
}
