//! `spilljoin generate`.

use clap::Subcommand;
use spilljoin_formats::Format;
use spilljoin_workloads::generate::{self, Keys, Part, Records, Tpch, TpchTable, Wisconsin};

use super::flags::{OutputFlags, choice, number_in};
use super::{Failure, signals};

#[derive(Subcommand, Debug)]
pub enum Args {
    /// The Wisconsin benchmark's table, with a join attribute `key` and records of varying size
    Wisconsin {
        /// The rows in the whole table
        #[arg(long, default_value_t = 985_000, value_parser = clap::value_parser!(u64).range(..1 << 48))]
        rows: u64,
        /// Small records have 700 to 1,500 bytes; 3-large ones 8 to 10 KiB; 1-large ones 18 to 20 KiB
        #[arg(long, default_value = "small", value_parser = choice::<Records>())]
        records: Records,
        /// The share of large records, from 0 to 1
        #[arg(long, value_name = "SHARE", default_value_t = 0.1, value_parser = number_in(0.0..=1.0))]
        large_share: f64,
        /// How `key` is distributed
        #[arg(long, default_value = "unique", value_parser = choice::<Keys>())]
        keys: Keys,
        /// The exponent of Zipf keys
        #[arg(long, default_value_t = 1.0, value_parser = number_in(0.0..=10.0))]
        exponent: f64,
        /// Chooses the shuffle, the sizes and the filler
        #[arg(long, value_name = "N", default_value_t = 0)]
        seed: u64,
        #[command(flatten)]
        share: Share,
    },
    /// One of TPC-H's tables
    Tpch {
        /// The table
        #[arg(value_parser = choice::<TpchTable>())]
        table: TpchTable,
        /// The scale factor
        #[arg(long, default_value_t = 1.0, value_parser = number_in(0.0001..=100_000.0))]
        scale: f64,
        #[command(flatten)]
        share: Share,
    },
}

#[derive(clap::Args, Debug)]
pub struct Share {
    /// Write only this node's share, counting from 0
    #[arg(long, value_name = "I", default_value_t = 0, requires = "nodes")]
    node: u32,
    /// The number of shares
    #[arg(long, value_name = "N", default_value_t = 1, requires = "node", value_parser = clap::value_parser!(u32).range(1..100_000))]
    nodes: u32,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let (Args::Wisconsin { share, .. } | Args::Tpch { share, .. }) = &args;
    let (part, destination) = (Part { index: share.node, count: share.nodes }, share.output.destination());
    if part.index >= part.count {
        return Err(Failure::usage("--node counts from 0, so it must be less than --nodes"));
    }
    let options = destination
        .options(share.output.output_format, share.output.compression, Format::Csv)
        .map_err(Failure::usage)?;
    signals::exit_on_signal(Default::default())?;
    let batches = match args {
        Args::Wisconsin { rows, records, large_share, keys, exponent, seed, .. } => {
            Wisconsin { rows, records, large_share, keys, exponent, seed }.batches(part)
        }
        Args::Tpch { table, scale, .. } => Tpch { table, scale }.batches(part),
    };
    Ok(generate::write(batches, part, &destination, options)?)
}
