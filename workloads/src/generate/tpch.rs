//! TPC-H, from the `tpchgen` crate. The specification fixes its values, so it takes no seed.

use std::fmt::{Display, Write};
use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{ArrayRef, Date32Array, Decimal128Array, Int32Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use strum::{EnumString, VariantNames};
use tpchgen::dates::TPCHDate;
use tpchgen::decimal::TPCHDecimal;
use tpchgen::generators as rows;

use super::{GeneratedTable, Part};

const BATCH_ROWS: usize = 8000;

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
        /// A generator's table. Each column is a field of its rows, and the function that makes an array of those.
        macro_rules! table {
            ($generator:ident, $($column:ident: $array:ident),*) => {
                table(
                    rows::$generator::new(self.scale, part.index as i32 + 1, part.count as i32).iter(),
                    |rows| vec![$((stringify!($column), $array(rows.iter().map(|row| &row.$column)))),*],
                )
            };
        }
        let (schema, batches) = match self.table {
            TpchTable::Customer => table!(
                CustomerGenerator, c_custkey: bigint, c_name: text, c_address: text, c_nationkey: bigint,
                c_phone: text, c_acctbal: decimal, c_mktsegment: text, c_comment: text
            ),
            TpchTable::Lineitem => table!(
                LineItemGenerator, l_orderkey: bigint, l_partkey: bigint, l_suppkey: bigint,
                l_linenumber: integer, l_quantity: whole_decimal, l_extendedprice: decimal,
                l_discount: decimal, l_tax: decimal, l_returnflag: text, l_linestatus: text,
                l_shipdate: date, l_commitdate: date, l_receiptdate: date, l_shipinstruct: text,
                l_shipmode: text, l_comment: text
            ),
            TpchTable::Nation => table!(
                NationGenerator, n_nationkey: bigint, n_name: text, n_regionkey: bigint, n_comment: text
            ),
            TpchTable::Orders => table!(
                OrderGenerator, o_orderkey: bigint, o_custkey: bigint, o_orderstatus: text,
                o_totalprice: decimal, o_orderdate: date, o_orderpriority: text, o_clerk: text,
                o_shippriority: integer, o_comment: text
            ),
            TpchTable::Part => table!(
                PartGenerator, p_partkey: bigint, p_name: text, p_mfgr: text, p_brand: text, p_type: text,
                p_size: integer, p_container: text, p_retailprice: decimal, p_comment: text
            ),
            TpchTable::Partsupp => table!(
                PartSuppGenerator, ps_partkey: bigint, ps_suppkey: bigint, ps_availqty: integer,
                ps_supplycost: decimal, ps_comment: text
            ),
            TpchTable::Region => table!(RegionGenerator, r_regionkey: bigint, r_name: text, r_comment: text),
            TpchTable::Supplier => table!(
                SupplierGenerator, s_suppkey: bigint, s_name: text, s_address: text, s_nationkey: bigint,
                s_phone: text, s_acctbal: decimal, s_comment: text
            ),
        };
        // The two tiny tables are not divided, so the first part has all of them.
        let repeated = matches!(self.table, TpchTable::Nation | TpchTable::Region) && part.index > 0;
        (schema, Box::new(batches.take(if repeated { 0 } else { usize::MAX })))
    }
}

/// The named arrays of some rows.
type Columns = Vec<(&'static str, ArrayRef)>;

fn table<R: 'static>(
    mut rows: impl Iterator<Item = R> + 'static,
    columns: fn(&[R]) -> Columns,
) -> GeneratedTable {
    let field = |(name, array): (_, ArrayRef)| Field::new(name, array.data_type().clone(), false);
    let schema = Schema::new(columns(&[]).into_iter().map(field).collect::<Vec<_>>());
    let shared = Arc::new(schema.clone());
    let batches = std::iter::from_fn(move || {
        let some: Vec<_> = rows.by_ref().take(BATCH_ROWS).collect();
        let arrays = || columns(&some).into_iter().map(|(_, array)| array).collect();
        (!some.is_empty()).then(|| RecordBatch::try_new(Arc::clone(&shared), arrays()))
    });
    (schema, Box::new(batches))
}

fn bigint<'a>(values: impl Iterator<Item = &'a i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values.copied()))
}

fn integer<'a>(values: impl Iterator<Item = &'a i32>) -> ArrayRef {
    Arc::new(Int32Array::from_iter_values(values.copied()))
}

fn date<'a>(values: impl Iterator<Item = &'a TPCHDate>) -> ArrayRef {
    Arc::new(Date32Array::from_iter_values(values.map(TPCHDate::to_unix_epoch)))
}

fn decimal<'a>(values: impl Iterator<Item = &'a TPCHDecimal>) -> ArrayRef {
    hundredths(values.map(|value| value.into_inner()))
}

fn whole_decimal<'a>(values: impl Iterator<Item = &'a i64>) -> ArrayRef {
    hundredths(values.map(|value| value * 100))
}

fn hundredths(values: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(
        Decimal128Array::from_iter_values(values.map(i128::from)).with_data_type(DataType::Decimal128(15, 2)),
    )
}

fn text(values: impl ExactSizeIterator<Item = impl Display>) -> ArrayRef {
    let mut array = StringViewBuilder::with_capacity(values.len());
    let mut spelled = String::new();
    for value in values {
        spelled.clear();
        // Writing to a string cannot fail.
        _ = write!(spelled, "{value}");
        array.append_value(&spelled);
    }
    Arc::new(array.finish())
}
