//! `spilljoin join`.

use super::failure::Failure;
use super::flags::{ColumnFlags, JoinFlags};
use super::read_flags::ReadFlags;
use super::running::{EngineFlags, JobFlags, ResultFlags, Running};
use super::values::choice;
use crate::Cardinality;

pub const EXAMPLES: &str = "\
Examples:
  spilljoin join orders.csv customers.csv --on customer_id
  spilljoin join 'events/*.parquet' users.csv.gz --on user=id --how left -o out.parquet
  spilljoin join sales.parquet rates.csv --on currency --condition 'day between since and until'
  spilljoin join trades.parquet quotes.parquet --on symbol --asof time --tolerance 5s --how left
  spilljoin join a.parquet b.parquet --on k --memory 1GiB --processes 4 -o out/";

#[derive(clap::Args, Debug)]
pub struct Args {
    #[command(flatten)]
    join: JoinFlags,
    /// Fail if keys are not unique: in both inputs (1:1), in the left (1:m) or in the right (m:1)
    #[arg(long, value_name = "RULE", value_parser = choice::<Cardinality>())]
    validate: Option<Cardinality>,

    #[command(flatten)]
    result: ResultFlags,
    #[command(flatten)]
    columns: ColumnFlags,
    #[command(flatten)]
    job: JobFlags,
    #[command(flatten)]
    reading: ReadFlags,
    #[command(flatten)]
    engine: EngineFlags,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut join = args.columns.apply(args.join.join(&args.reading));
    if let Some(rule) = args.validate {
        join = join.validate(rule);
    }
    let running = Running::new(args.result, args.job, args.engine, &mut join.options)?;
    let run = join.prepare(running.output.clone())?;
    running.execute(run)
}
