//! TPC-H, from the `tpchgen` crate. The specification fixes its values, so it takes no seed.

use arrow_array::RecordBatchReader;
use strum::{EnumString, VariantNames};
use tpchgen::generators as rows;
use tpchgen_arrow as arrow;

use super::{GeneratedTable, Part};

/// One of TPC-H's tables.
#[derive(Clone, Copy, Debug, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
#[allow(missing_docs)]
pub enum TpchTable {
    Customer,
    Lineitem,
    Nation,
    Orders,
    Part,
    Partsupp,
    Region,
    Supplier,
}

/// One table at one scale.
#[derive(Clone, Copy, Debug)]
pub struct Tpch {
    /// The table.
    pub table: TpchTable,
    /// The scale factor.
    pub scale: f64,
}

impl Tpch {
    /// The rows of one part.
    pub fn batches(self, part: Part) -> GeneratedTable {
        let scale = self.scale;
        let number = part.index as i32 + 1;
        let count = part.count as i32;
        let reader: Box<dyn RecordBatchReader> = match self.table {
            TpchTable::Customer => {
                Box::new(arrow::CustomerArrow::new(rows::CustomerGenerator::new(scale, number, count)))
            }
            TpchTable::Lineitem => {
                Box::new(arrow::LineItemArrow::new(rows::LineItemGenerator::new(scale, number, count)))
            }
            TpchTable::Nation => {
                Box::new(arrow::NationArrow::new(rows::NationGenerator::new(scale, number, count)))
            }
            TpchTable::Orders => {
                Box::new(arrow::OrderArrow::new(rows::OrderGenerator::new(scale, number, count)))
            }
            TpchTable::Part => {
                Box::new(arrow::PartArrow::new(rows::PartGenerator::new(scale, number, count)))
            }
            TpchTable::Partsupp => {
                Box::new(arrow::PartSuppArrow::new(rows::PartSuppGenerator::new(scale, number, count)))
            }
            TpchTable::Region => {
                Box::new(arrow::RegionArrow::new(rows::RegionGenerator::new(scale, number, count)))
            }
            TpchTable::Supplier => {
                Box::new(arrow::SupplierArrow::new(rows::SupplierGenerator::new(scale, number, count)))
            }
        };
        // The two tiny tables are not divided, so the first part has all of them.
        let repeated = matches!(self.table, TpchTable::Nation | TpchTable::Region) && part.index > 0;
        (reader.schema().as_ref().clone(), Box::new(reader.take(if repeated { 0 } else { usize::MAX })))
    }
}
