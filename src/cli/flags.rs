//! Parsers for flag values, and the flags that several subcommands share.

use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::error::{ContextKind, ContextValue};
use spilljoin_formats::{Compression, Destination, Format, KeyOptions, KeyType};
use spilljoin_frames::JoinKind;
use spilljoin_runtime::{ColumnList, Job, KeyList};
use strum::VariantNames;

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
    #[arg(long, value_name = "KIND", default_value_t, value_parser = JoinKindParser)]
    how: JoinKind,
    #[command(flatten)]
    keys: KeyFlags,
}

impl JoinFlags {
    /// The job, with every other choice left to its default.
    pub fn job(self, ColumnFlags { select, suffix }: ColumnFlags, ReadFlags(options): ReadFlags) -> Job {
        let on = self.keys.on.iter().map(|keys| KeyList::parse(keys)).collect();
        let mut job = Job {
            keys: self.keys.options(),
            kind: self.how,
            select: select.iter().map(|names| ColumnList::parse(names)).collect(),
            suffix,
            ..Job::new(self.left, self.right, on)
        };
        job.inputs.left.options = options.left;
        job.inputs.right.options = options.right;
        job
    }
}

/// Parses `--how`, and points from the names that other tools use to ours.
#[derive(Clone)]
struct JoinKindParser;

impl TypedValueParser for JoinKindParser {
    type Value = JoinKind;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<JoinKind, clap::Error> {
        choice::<JoinKind>().parse_ref(command, flag, value).map_err(|mut error| {
            let name = value.to_string_lossy().to_lowercase();
            let kinds = ["semi", "anti", "left", "right", "inner", "full"];
            let meant = kinds.into_iter().find(|kind| name.contains(kind));
            if let Some(meant) = meant.or((name == "outer").then_some("full")) {
                error.insert(ContextKind::SuggestedValue, ContextValue::String(meant.into()));
            }
            error
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(JoinKind::VARIANTS.iter().map(PossibleValue::new)))
    }
}

/// Which columns the result has.
#[derive(clap::Args, Debug)]
pub struct ColumnFlags {
    /// The output's columns, by their output names
    #[arg(long, value_name = "COL[,COL…]")]
    select: Vec<String>,
    /// Added to a right column's name until it is unique
    #[arg(long, default_value = "_right", allow_hyphen_values = true)]
    suffix: String,
}

/// Which columns are the key, and how they compare.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Keys")]
struct KeyFlags {
    /// The key columns: NAME, LEFT_NAME=RIGHT_NAME, or '*' for all that both sides have. May repeat
    #[arg(long, required = true, value_name = "KEY[,KEY…]")]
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
    /// Compare text keys in one Unicode form, NFKC
    #[arg(long)]
    normalize: bool,
}

impl KeyFlags {
    fn options(self) -> KeyOptions {
        let Self { nulls_equal, key_type: types, ignore_case, trim, normalize, .. } = self;
        KeyOptions { names: Vec::new(), types, nulls_equal, ignore_case, trim, normalize }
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
