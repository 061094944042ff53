//! Parsers for flag values, and the flags that several subcommands share.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use spilljoin_formats::{Compression, Destination, Format, KeyOptions, KeyType};
use spilljoin_frames::{JoinKind, Sides};
use spilljoin_runtime::Job;
use strum::VariantNames;

use super::Failure;
use super::read_flags::ReadFlags;

/// Parses one of an enum's names, and lists them in the help.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantNames + FromStr<Err = strum::ParseError> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| name.parse())
}

/// Parses a number within a range.
pub fn number_in(range: RangeInclusive<f64>) -> impl TypedValueParser<Value = f64> {
    move |text: &str| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

/// What is joined, and how.
#[derive(clap::Args, Debug)]
pub struct JoinFlags {
    /// A file, a directory, a quoted glob, a named pipe, or - for standard input
    left: PathBuf,
    /// The same, for the other side
    right: PathBuf,
    /// Which rows to return; semi and anti return left rows, each at most once
    #[arg(long, value_name = "KIND", default_value_t, value_parser = choice::<JoinKind>())]
    how: JoinKind,
    #[command(flatten)]
    keys: KeyFlags,
}

impl JoinFlags {
    /// The job, with every other choice left to its default.
    pub fn job(
        self,
        ColumnFlags { select, suffix }: ColumnFlags,
        ReadFlags(options): ReadFlags,
    ) -> Result<Job, Failure> {
        let mut job = Job {
            keys: self.keys.options()?,
            kind: self.how,
            select,
            suffix,
            ..Job::new(self.left, self.right, Vec::new())
        };
        (job.inputs.left.options, job.inputs.right.options) = (options.left, options.right);
        Ok(job)
    }
}

/// Which columns the result has.
#[derive(clap::Args, Debug)]
pub struct ColumnFlags {
    /// The output's columns, by their output names
    #[arg(long, value_name = "COL[,COL…]", value_delimiter = ',')]
    select: Vec<String>,
    /// Added to a right column's name until it is unique
    #[arg(long, default_value = "_right", allow_hyphen_values = true)]
    suffix: String,
}

/// Which columns are the key, and how they compare.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Keys")]
struct KeyFlags {
    /// The key columns: NAME, or LEFT_NAME=RIGHT_NAME. May repeat
    #[arg(long, required = true, value_name = "KEY[,KEY…]", value_delimiter = ',')]
    on: Vec<String>,
    /// Null keys match each other
    #[arg(long)]
    nulls_equal: bool,
    /// How text keys compare: one value for all keys, or one for each [default: text]
    #[arg(long, value_name = "TYPE", value_delimiter = ',', value_parser = choice::<KeyType>())]
    key_type: Vec<KeyType>,
    /// Compare text keys after Unicode case folding
    #[arg(long)]
    ignore_case: bool,
    /// Compare text keys without outer white space
    #[arg(long)]
    trim: bool,
}

impl KeyFlags {
    fn options(self) -> Result<KeyOptions, Failure> {
        let names = self.on.iter().map(|key| match key.split_once('=').unwrap_or((key, key)) {
            ("", _) | (_, "") => Err(Failure::usage(format!(
                "--on {key:?} lacks a column name; a key is NAME or LEFT_NAME=RIGHT_NAME"
            ))),
            (left, right) => Ok(Sides { left: left.to_owned(), right: right.to_owned() }),
        });
        let Self { nulls_equal, key_type: types, ignore_case, trim, .. } = self;
        Ok(KeyOptions { names: names.collect::<Result<_, _>>()?, types, nulls_equal, ignore_case, trim })
    }
}

/// Where a table is written, and in what format.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The file, whose extension tells the format; or a directory, ending in `/`, for part files
    /// [default: CSV on standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// The output's format, if its extension does not tell
    #[arg(long, value_name = "FORMAT", value_parser = choice::<Format>())]
    pub output_format: Option<Format>,
    /// The output's compression [default: snappy for Parquet; for text, by .gz or .zst]
    #[arg(long, value_name = "CODEC", value_parser = choice::<Compression>())]
    pub compression: Option<Compression>,
}

impl OutputFlags {
    pub fn destination(&self) -> Destination {
        self.output.clone().map_or(Destination::Stdout, Destination::of_path)
    }
}
