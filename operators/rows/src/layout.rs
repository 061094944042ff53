//! Which columns a payload stores, and where each goes in the result.

use std::ops::Range;

use arrow_schema::Field;
use spilljoin_types::delimited::CellStyle;

/// How the payloads of one or more inputs make up the rows of a result.
#[derive(Clone, Debug, Default)]
pub struct RowLayout {
    /// One for each input: a sort has one, and a join two.
    pub parts: Vec<Part>,
    /// The result's columns.
    pub columns: Vec<ResultColumn>,
    /// Present if the result is delimited text. A payload is then its stretches of the output line.
    pub style: Option<CellStyle>,
}

/// What the payloads of one input store.
#[derive(Clone, Debug, Default)]
pub struct Part {
    /// The columns, in the order of their slots.
    pub stored: Vec<StoredColumn>,
    /// The input's column whose bytes are also the row's key, and so need to be stored only once.
    pub key_column: Option<usize>,
    /// Whether JSON text is stored in one spelling, so that equal values have equal payloads.
    pub compacts_json: bool,
}

/// A column that a payload stores.
#[derive(Clone, Debug)]
pub struct StoredColumn {
    /// Its position in the input's table.
    pub column: usize,
    /// Its type as it is read.
    pub source: Field,
    /// Its type in the payload and in the result.
    pub field: Field,
}

/// A column of the result.
#[derive(Clone, Debug)]
pub struct ResultColumn {
    /// The part that stores it.
    pub part: usize,
    /// Its position among that part's stored columns.
    pub slot: usize,
    /// The part and the slot that stand in for it, in a row that lacks its own part.
    pub fill: Option<(usize, usize)>,
}

impl RowLayout {
    /// The layout of a result that is just the stored columns of one input.
    pub fn of_columns(stored: Vec<StoredColumn>, style: Option<CellStyle>) -> Self {
        let columns = (0..stored.len()).map(|slot| ResultColumn { part: 0, slot, fill: None }).collect();
        Self { parts: vec![Part { stored, ..Part::default() }], columns, style }
    }

    /// A column's type in the result.
    pub fn field(&self, column: &ResultColumn) -> &Field {
        &self.parts[column.part].stored[column.slot].field
    }

    /// A part's *segments*, as ranges of its slots. A segment is a run of adjacent columns of the result.
    pub fn segments(&self, part: usize) -> Vec<Range<usize>> {
        let runs = self.columns.chunk_by(|a, b| a.part == b.part).filter(|run| run[0].part == part);
        let fills = self.columns.iter().filter_map(|column| column.fill).filter(|fill| fill.0 == part);
        let runs = runs.map(|run| run[0].slot..run[0].slot + run.len());
        runs.chain(fills.map(|(_, slot)| slot..slot + 1)).collect()
    }
}
