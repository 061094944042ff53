//! The flags that several subcommands share.

use std::path::PathBuf;

use spilljoin_frames::Side;
use spilljoin_runtime::Job;
use spilljoin_sink::Destination;

use super::condition_flags::ConditionFlags;
use super::read_flags::ReadFlags;
use super::values::{HowParser, choice, output_format};
use crate::{Compression, How, Input, Join, KeyType};

/// What is joined, and how.
#[derive(clap::Args, Debug)]
pub struct JoinFlags {
    /// The left input: a file, a directory, a quoted glob, a Delta or Iceberg table, an s3:// or https:// URL, a named pipe, or - for standard input
    left: PathBuf,
    /// The right input, in any of the same forms
    right: PathBuf,
    /// Which rows to return; semi and anti return left rows, each at most once
    #[arg(long, value_name = "KIND", default_value_t = How::Inner, value_parser = HowParser)]
    how: How,
    #[command(flatten)]
    keys: KeyFlags,
    #[command(flatten)]
    conditions: ConditionFlags,
}

impl JoinFlags {
    /// The join, with every other option left at its default.
    pub fn join(self, reading: &ReadFlags) -> Join {
        let left = reading.apply(Some(Side::Left), Input::path(self.left));
        let right = reading.apply(Some(Side::Right), Input::path(self.right));
        self.conditions.apply(self.keys.apply(Join::of(left, right).how(self.how)))
    }
}

/// Which columns the result has, and in what order its rows come.
#[derive(clap::Args, Debug)]
pub struct ColumnFlags {
    /// The columns to return, by the names that they have in the output. 'a as b' gives one a new name
    #[arg(long, value_name = "COL[,COL…]")]
    select: Vec<String>,
    /// The text to add to a right column's name if the left input has the same name
    #[arg(long, default_value = "_right", allow_hyphen_values = true)]
    suffix: String,
    /// Add a last column that says whether each row is of `both` inputs, `left_only` or `right_only`
    #[arg(long, value_name = "NAME", num_args = 0..=1, require_equals = true, default_missing_value = "_merge")]
    indicator: Option<String>,
    /// Return the rows in the left input's order, and lone right rows last
    #[arg(long)]
    keep_order: bool,
}

impl ColumnFlags {
    pub fn apply(self, mut join: Join) -> Join {
        if let Some(name) = self.indicator {
            join = join.indicator(name);
        }
        if self.keep_order {
            join = join.keep_order();
        }
        join.select_text(self.select).suffix(self.suffix)
    }
}

/// Which columns are the key, and how they compare.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Keys")]
struct KeyFlags {
    /// The key columns: NAME, LEFT_NAME=RIGHT_NAME, or '*' for all that both inputs have. May be repeated
    #[arg(long, required_unless_present_any = ["condition", "asof"], value_name = "KEY[,KEY…]")]
    on: Vec<String>,
    /// Let null keys match each other
    #[arg(long)]
    nulls_equal: bool,
    #[command(flatten)]
    comparison: KeyComparisonFlags,
}

/// How text keys compare.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Keys")]
pub struct KeyComparisonFlags {
    /// Compare text keys as this type. Give one type for all keys, or one for each [default: text]
    #[arg(long, value_name = "TYPE", value_delimiter = ',', value_parser = choice::<KeyType>())]
    key_type: Vec<KeyType>,
    /// Ignore upper and lower case in text keys
    #[arg(long)]
    ignore_case: bool,
    /// Ignore white space at the start and the end of text keys
    #[arg(long)]
    trim: bool,
    /// Compare text keys after Unicode normalization (NFKC)
    #[arg(long)]
    normalize: bool,
}

impl KeyFlags {
    fn apply(self, mut join: Join) -> Join {
        for keys in &self.on {
            join = join.on_text(keys);
        }
        if self.nulls_equal {
            join = join.nulls_equal();
        }
        self.comparison.apply(&mut join.options.job);
        join
    }
}

impl KeyComparisonFlags {
    pub fn apply(self, job: &mut Job) {
        job.keys.types = self.key_type.into_iter().map(KeyType::inner).collect();
        job.keys.ignore_case = self.ignore_case;
        job.keys.trim = self.trim;
        job.keys.normalize = self.normalize;
    }
}

/// How requests to buckets are signed.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Object stores")]
pub struct AccessFlags {
    /// Sign no request to an s3:// bucket, which must then be public [default: use the keys in the AWS_* variables or ~/.aws]
    #[arg(long)]
    anonymous: bool,
    /// If there are no keys, ask the machine's metadata service for some
    #[arg(long, conflicts_with = "anonymous")]
    instance_credentials: bool,
}

impl AccessFlags {
    pub fn apply(self, job: &mut Job) {
        job.access.is_anonymous = self.anonymous;
        job.access.uses_instance_credentials = self.instance_credentials;
    }
}

/// Where a table is written, and in what format.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The file to write, in the format that its extension names, or a directory (ending in `/`) for part
    /// files. Either may be an s3:// URL [default: CSV on standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// The output's format, whatever its extension
    #[arg(long, value_name = "FORMAT", value_parser = output_format())]
    pub output_format: Option<String>,
    /// The output's compression [default: snappy for Parquet; for text, what .gz or .zst names]
    #[arg(long, value_name = "CODEC", value_parser = choice::<Compression>())]
    pub compression: Option<Compression>,
}

impl OutputFlags {
    pub fn destination(&self) -> Destination {
        self.output.clone().map_or(Destination::Stdout, Destination::of_path)
    }
}
