//! How to read the inputs. In a join, each flag has three forms: for both inputs, for the left and for the right.

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use spilljoin_frames::Side;
use spilljoin_runtime::ColumnList;

use super::values::{choice, input_format};
use crate::characters::{delimiter, quote};
use crate::{DateOrder, Input};

#[derive(Debug)]
pub struct ReadFlags<const HAS_SIDES: bool = true>(ArgMatches);

/// The flags in one of their forms: `prefix` is empty, `left-` or `right-`.
fn flags(prefix: &str) -> Vec<Arg> {
    let flag = |name: &str, help: &'static str| {
        Arg::new(format!("{prefix}{name}")).long(format!("{prefix}{name}")).help(help)
    };
    vec![
        flag("format", "The files' format [default: detected from their content and extension]")
            .value_name("FORMAT")
            .value_parser(input_format()),
        flag("snapshot", "A Delta table's version, or an Iceberg table's snapshot id [default: the current one]")
            .value_name("N")
            .allow_negative_numbers(true)
            .value_parser(value_parser!(i64)),
        flag("sheet", "The sheet of a workbook [default: the first that is not hidden]").value_name("NAME"),
        flag(
            "delimiter",
            "The character between fields: itself, `tab`, or a code such as \\x01 [default: detected]",
        )
        .value_name("CHAR")
        .value_parser(delimiter),
        flag("encoding", "The text's encoding, such as utf-16le or windows-1252 [default: detected]")
            .value_name("NAME"),
        flag("skip-rows", "Skip N lines above the header [default: detected]")
            .value_name("N")
            .value_parser(value_parser!(u32)),
        flag("no-header", "Read the first line as data, and name the columns 1, 2, …")
            .action(ArgAction::SetTrue),
        flag("names", "The columns' names, for a file that has no header").value_name("NAME[,NAME…]"),
        flag("skip-footer", "Skip the last N lines of each file, not counting empty ones")
            .value_name("N")
            .value_parser(value_parser!(u32)),
        flag("comment", "Skip lines that start with PREFIX").value_name("PREFIX").allow_hyphen_values(true),
        flag("pad-rows", "Fill rows that have too few fields with nulls").action(ArgAction::SetTrue),
        flag("quote", "The character around quoted fields [default: \"]")
            .value_name("CHAR")
            .value_parser(quote),
        flag("escape", "The character that makes the next one plain text [default: detected]")
            .value_name("CHAR")
            .value_parser(quote),
        flag("no-quoting", "Read quotes as plain text").action(ArgAction::SetTrue),
        flag("null", "Also read this text as null, such as NA. May be repeated")
            .value_name("TOKEN")
            .action(ArgAction::Append)
            .allow_hyphen_values(true),
        flag("decimal-mark", "The decimal separator in text that is read as numbers [default: what a sample of each column shows]")
            .value_name("CHAR")
            .value_parser([".", ","]),
        flag("date-order", "The order of day and month in dates such as 01/02/2024 [default: what a sample of each column shows]")
            .value_name("ORDER")
            .value_parser(choice::<DateOrder>()),
    ]
}

impl<const HAS_SIDES: bool> ReadFlags<HAS_SIDES> {
    /// Gives an input the options that the flags set for all inputs, and for any side that it is.
    pub fn apply(&self, side: Option<Side>, mut input: Input) -> Input {
        if let Some(name) = self.value::<String>(side, "format") {
            input = input.format(name);
        }
        if let Some(&number) = self.value(side, "snapshot") {
            input = input.snapshot(number);
        }
        if let Some(name) = self.value::<String>(side, "sheet") {
            input = input.sheet(name);
        }
        if let Some(&byte) = self.value(side, "delimiter") {
            input = input.delimiter(byte);
        }
        if let Some(name) = self.value::<String>(side, "encoding") {
            input = input.encoding(name);
        }
        if let Some(&lines) = self.value::<u32>(side, "skip-rows") {
            input = input.skip_rows(lines as usize);
        }
        if self.is_set(side, "no-header") {
            input = input.no_header();
        }
        if let Some(names) = self.value::<String>(side, "names") {
            input = input.names(ColumnList::split(names));
        }
        if let Some(&lines) = self.value::<u32>(side, "skip-footer") {
            input = input.skip_footer(lines as usize);
        }
        if let Some(prefix) = self.value::<String>(side, "comment") {
            input = input.comment(prefix);
        }
        if self.is_set(side, "pad-rows") {
            input = input.pad_rows();
        }
        if let Some(&byte) = self.value(side, "quote") {
            input = input.quote(byte);
        }
        if let Some(&byte) = self.value(side, "escape") {
            input = input.escape(byte);
        }
        if self.is_set(side, "no-quoting") {
            input = input.no_quoting();
        }
        for token in self.values(side, "null") {
            input = input.null(token);
        }
        if let Some(&[separator]) = self.value::<String>(side, "decimal-mark").map(String::as_bytes) {
            input = input.decimal_mark(separator);
        }
        if let Some(&order) = self.value(side, "date-order") {
            input = input.date_order(order);
        }
        input
    }

    /// A flag's value. The form for one side overrides the form for both.
    fn value<T: Clone + Send + Sync + 'static>(&self, side: Option<Side>, name: &str) -> Option<&T> {
        side.and_then(|side| self.0.get_one(&format!("{side}-{name}"))).or(self.0.get_one(name))
    }

    /// The values of a flag that may be repeated, from both of its forms.
    fn values(&self, side: Option<Side>, name: &str) -> Vec<&String> {
        let for_both = self.0.get_many(name).unwrap_or_default();
        let for_this_side =
            side.and_then(|side| self.0.get_many(&format!("{side}-{name}"))).unwrap_or_default();
        for_both.chain(for_this_side).collect()
    }

    fn is_set(&self, side: Option<Side>, name: &str) -> bool {
        self.0.get_flag(name) || side.is_some_and(|side| self.0.get_flag(&format!("{side}-{name}")))
    }
}

impl<const HAS_SIDES: bool> clap::Args for ReadFlags<HAS_SIDES> {
    fn augment_args(command: Command) -> Command {
        if !HAS_SIDES {
            return command
                .next_help_heading("Reading (for one input only, write read('path', delimiter = ';'))")
                .args(flags(""));
        }
        let one_sided = ["left-", "right-"].into_iter().flat_map(flags).map(|flag| flag.hide(true));
        command
            .next_help_heading("Reading (for one input only, write --left-… or --right-…)")
            .args(flags(""))
            .args(one_sided)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const HAS_SIDES: bool> clap::FromArgMatches for ReadFlags<HAS_SIDES> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}
