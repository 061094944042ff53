//! `spilljoin generate`.

use clap::Subcommand;
use spilljoin_formats::Format;
use spilljoin_workloads::generate::{self, Keys, Part, Tpch, TpchTable, Wisconsin, WisconsinRecords};

use super::failure::Failure;
use super::flags::OutputFlags;
use super::signals;
use super::values::{number_in, variant};
use crate::{Compression, Error, names};

#[derive(Subcommand, Debug)]
pub enum Args {
    /// The Wisconsin benchmark's table, with a join attribute `key` and records of varying size
    Wisconsin {
        /// The number of rows in the whole table
        #[arg(long, default_value_t = 985_000, value_parser = clap::value_parser!(u64).range(..1 << 48))]
        rows: u64,
        /// The records' sizes. Small records have 700 to 1,500 bytes. `3-large` mixes in records of 8 to
        /// 10 KiB, and `1-large` records of 18 to 20 KiB
        #[arg(long, default_value = "small", value_parser = variant::<WisconsinRecords>())]
        records: WisconsinRecords,
        /// The share of large records, from 0 to 1
        #[arg(long, value_name = "SHARE", default_value_t = 0.1, value_parser = number_in(0.0..=1.0))]
        large_share: f64,
        /// How `key` is distributed
        #[arg(long, default_value = "unique", value_parser = variant::<Keys>())]
        keys: Keys,
        /// The exponent of the Zipf distribution
        #[arg(long, default_value_t = 1.0, value_parser = number_in(0.0..=10.0))]
        exponent: f64,
        /// The seed for the rows' order, their sizes and their filler text
        #[arg(long, value_name = "N", default_value_t = 0)]
        seed: u64,
        #[command(flatten)]
        share: PartFlags,
    },
    /// One of TPC-H's tables
    Tpch {
        /// The table
        #[arg(value_parser = variant::<TpchTable>())]
        table: TpchTable,
        /// The scale factor
        #[arg(long, default_value_t = 1.0, value_parser = number_in(0.0001..=100_000.0))]
        scale: f64,
        #[command(flatten)]
        share: PartFlags,
    },
}

#[derive(clap::Args, Debug)]
pub struct PartFlags {
    /// Write only share I of the table, counting from 0
    #[arg(long, value_name = "I", default_value_t = 0, requires = "nodes")]
    node: u32,
    /// The number of shares that the table is divided into
    #[arg(long, value_name = "N", default_value_t = 1, requires = "node", value_parser = clap::value_parser!(u32).range(1..100_000))]
    nodes: u32,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let (Args::Wisconsin { share, .. } | Args::Tpch { share, .. }) = &args;
    let part = Part { index: share.node, count: share.nodes };
    if part.index >= part.count {
        return Err(Error::usage("--node counts from 0, so it must be less than --nodes").into());
    }
    let destination = share.output.destination();
    let format = share.output.output_format.as_deref().map(names::format).transpose()?;
    let compression = share.output.compression.map(Compression::inner);
    let options = destination.options(format, compression, Format::CSV).map_err(Error::usage)?;
    signals::exit_on_signal(Default::default())?;
    let batches = match args {
        Args::Wisconsin { rows, records, large_share, keys, exponent, seed, .. } => {
            Wisconsin { rows, records, large_share, keys, exponent, seed }.batches(part)
        }
        Args::Tpch { table, scale, .. } => Tpch { table, scale }.batches(part),
    };
    Ok(generate::write(batches, part, &destination, options)?)
}
