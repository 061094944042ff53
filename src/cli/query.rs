//! `spilljoin query`.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::{OsStringValueParser, TypedValueParser};
use spilljoin_storage::{Stores, split_secret};
use spilljoin_types::schema::loosely_equal;

use super::failure::Failure;
use super::flags::KeyComparisonFlags;
use super::read_flags::ReadFlags;
use super::running::{EngineFlags, JobFlags, ResultFlags, Running};
use super::values::named_path;
use super::{signals, terminal};
use crate::options::Options;
use crate::{Error, Input, Query};

pub const EXAMPLES: &str = r#"Examples:
  spilljoin query "select * from 'orders.csv' join 'customers.csv' using (customer_id)"
  spilljoin query "select f.flight, p.model, a.name from 'flights.csv' f
                   left join 'planes.csv' p using (tailnum)
                   join 'airports/*.parquet' a on f.origin = a.faa" -o out.parquet --memory 256MiB
  spilljoin query --file report.sql --table sales=sales/ --table shops=shops.csv --explain"#;

/// A file is read only so far, which is beyond the limit on a query's length.
const MOST_FILE_BYTES: u64 = 1 << 20;

#[derive(clap::Args, Debug)]
#[command( mut_arg("build", |flag| flag.hide(true)))]
pub struct Args {
    /// One SELECT. A path in single quotes is an input: a file, a directory, a glob, a named pipe, or '-'
    #[arg(required_unless_present = "file", conflicts_with = "file")]
    sql: Option<String>,
    /// Read the query from a file, or from standard input if that is -
    #[arg(long, value_name = "QUERY.sql")]
    file: Option<PathBuf>,
    /// Give an input a name that the query can use. May be repeated
    #[arg(long, value_name = "NAME=PATH", value_parser = OsStringValueParser::new().try_map(named_path))]
    table: Vec<(String, PathBuf)>,
    /// Print the plan with its estimates, and run nothing
    #[arg(long, conflicts_with_all = ["stats", "report"])]
    explain: bool,
    #[command(flatten)]
    keys: KeyComparisonFlags,
    #[command(flatten)]
    result: ResultFlags,
    #[command(flatten)]
    job: JobFlags,
    #[command(flatten)]
    reading: ReadFlags<false>,
    #[command(flatten)]
    engine: EngineFlags,
}

fn read_sql(stores: &Stores, file: &Path) -> Result<String, Failure> {
    let (path, _) = split_secret(file);
    let mut bytes = Vec::new();
    let read = stores.stream(file)?.take(MOST_FILE_BYTES).read_to_end(&mut bytes);
    read.map_err(|source| spilljoin_types::Error::unreadable(&path, source))?;
    let text = match String::from_utf8(bytes) {
        Ok(text) => text,
        // It has been cut in the middle of a character, and is refused for its length.
        Err(cut) if cut.as_bytes().len() as u64 == MOST_FILE_BYTES => {
            String::from_utf8_lossy(cut.as_bytes()).into()
        }
        Err(_) => {
            return Err(Error::usage(format!("the query in {} is not UTF-8 text", path.display())).into());
        }
    };
    Ok(text.trim_start_matches('\u{feff}').into())
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut options = Options::default();
    args.keys.apply(&mut options.job);
    let running = Running::new(args.result, args.job, args.engine, &mut options)?;
    let stores = options.job.leader_stores(&Arc::default());
    let sql = args
        .file
        .as_deref()
        .map(|file| read_sql(&stores, file))
        .transpose()?
        .or(args.sql)
        .unwrap_or_default();
    let mut query = Query::new(sql).reading_like(args.reading.apply(None, Input::path("")));
    query.options = options;
    for (index, (name, path)) in args.table.iter().enumerate() {
        if args.table[..index].iter().any(|(earlier, _)| loosely_equal(earlier, name)) {
            return Err(Error::usage(format!("--table gives the name {name:?} twice")).into());
        }
        query = query.table(name, args.reading.apply(None, Input::path(path)));
    }
    if args.explain {
        query.options.monitor.iter().try_for_each(signals::cancel_on_signal)?;
        writeln!(io::stdout(), "{}", query.explain_for(running.output)?)?;
        return Ok(terminal::check_stdout()?);
    }
    let run = query.prepare(running.output.clone())?;
    if let Some(file) = &args.file {
        if file == "-" && run.job.inputs.iter().any(|input| input.path == *file) {
            return Err(Error::usage("standard input cannot be both the query and an input").into());
        }
        running.check_against(&stores, file)?;
    }
    running.execute(run)
}
