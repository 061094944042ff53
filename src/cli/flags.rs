//! The flags that several subcommands share.

use std::path::PathBuf;

use spilljoin_frames::Side;
use spilljoin_runtime::{ColumnList, KeyList};
use spilljoin_sink::Destination;

use super::read_flags::ReadFlags;
use super::values::{HowParser, choice, output_format};
use crate::{Compression, How, Input, Join, KeyType};

/// What is joined, and how.
#[derive(clap::Args, Debug)]
pub struct JoinFlags {
    /// The left input: a file, a directory, a quoted glob, a named pipe, or - for standard input
    left: PathBuf,
    /// The right input, in any of the same forms
    right: PathBuf,
    /// Which rows to return; semi and anti return left rows, each at most once
    #[arg(long, value_name = "KIND", default_value_t = How::Inner, value_parser = HowParser)]
    how: How,
    #[command(flatten)]
    keys: KeyFlags,
}

impl JoinFlags {
    /// The join, with every other option left at its default.
    pub fn join(self, reading: &ReadFlags) -> Join {
        let left = reading.apply(Side::Left, Input::path(self.left));
        let right = reading.apply(Side::Right, Input::path(self.right));
        self.keys.apply(Join::of(left, right).how(self.how))
    }
}

/// Which columns the result has.
#[derive(clap::Args, Debug)]
pub struct ColumnFlags {
    /// The columns to return, by the names that they have in the output
    #[arg(long, value_name = "COL[,COL…]")]
    select: Vec<String>,
    /// The text to add to a right column's name if the left input has the same name
    #[arg(long, default_value = "_right", allow_hyphen_values = true)]
    suffix: String,
}

impl ColumnFlags {
    pub fn apply(self, join: Join) -> Join {
        let lists = self.select.iter().map(|names| ColumnList::parse(names));
        join.select_lists(lists).suffix(self.suffix)
    }
}

/// Which columns are the key, and how they compare.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Keys")]
struct KeyFlags {
    /// The key columns: NAME, LEFT_NAME=RIGHT_NAME, or '*' for all that both inputs have. May be repeated
    #[arg(long, required = true, value_name = "KEY[,KEY…]")]
    on: Vec<String>,
    /// Let null keys match each other
    #[arg(long)]
    nulls_equal: bool,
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
            join = join.on_list(KeyList::parse(keys));
        }
        if self.nulls_equal {
            join = join.nulls_equal();
        }
        if self.ignore_case {
            join = join.ignore_case();
        }
        if self.trim {
            join = join.trim();
        }
        if self.normalize {
            join = join.normalize();
        }
        join.key_types(self.key_type)
    }
}

/// Where a table is written, and in what format.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The file to write, in the format that its extension names, or a directory (ending in `/`) for part
    /// files [default: CSV on standard output]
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

    pub fn apply(self, mut join: Join) -> Join {
        if let Some(name) = self.output_format {
            join = join.output_format(name);
        }
        if let Some(compression) = self.compression {
            join = join.compression(compression);
        }
        join
    }
}
