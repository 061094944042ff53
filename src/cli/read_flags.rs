//! How to read the inputs. Each flag has three forms: for both, for the left and for the right.

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use spilljoin_formats::{DateOrder, Format, ReadOptions};
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::ColumnList;

use super::flags::choice;

#[derive(Debug)]
pub struct ReadFlags(pub Sides<ReadOptions>);

fn flags(prefix: &str) -> [Arg; 15] {
    let flag = |name: &str, help: &'static str| {
        Arg::new(format!("{prefix}{name}")).long(format!("{prefix}{name}")).help(help)
    };
    [
        flag("format", "The files' format [default: by content and extension]")
            .value_name("FORMAT")
            .value_parser(choice::<Format>()),
        flag(
            "delimiter",
            "The character between fields: itself, `tab`, or a code such as \\x01 [default: detected]",
        )
        .value_name("CHAR")
        .value_parser(character),
        flag("encoding", "The text's encoding, such as utf-16le or windows-1252 [default: detected]")
            .value_name("NAME"),
        flag("skip-rows", "The lines above the header [default: detected]")
            .value_name("N")
            .value_parser(value_parser!(u32)),
        flag("no-header", "There is no header; the columns are named 1, 2, …").action(ArgAction::SetTrue),
        flag("names", "The columns' names, for a file that has no header").value_name("NAME[,NAME…]"),
        flag("skip-footer", "Drop each file's last N lines that are not empty")
            .value_name("N")
            .value_parser(value_parser!(u32)),
        flag("comment", "Skip lines that start with this").value_name("PREFIX").allow_hyphen_values(true),
        flag("pad-rows", "Fill short rows with nulls").action(ArgAction::SetTrue),
        flag("quote", "The character around quoted fields [default: \"]")
            .value_name("CHAR")
            .value_parser(quote),
        flag("escape", "The character that makes the next one plain text [default: detected]")
            .value_name("CHAR")
            .value_parser(quote),
        flag("no-quoting", "Quotes are plain text").action(ArgAction::SetTrue),
        flag("null", "A further spelling of null, such as NA. May repeat")
            .value_name("TOKEN")
            .action(ArgAction::Append)
            .allow_hyphen_values(true),
        flag("decimal-mark", "The decimal mark of keys that are read as numbers")
            .value_name("CHAR")
            .value_parser([".", ","]),
        flag("date-order", "The order of day and month in keys such as 01/02/2024")
            .value_name("ORDER")
            .value_parser(choice::<DateOrder>()),
    ]
}

fn character(text: &str) -> Result<u8, &'static str> {
    let byte = match text.as_bytes() {
        b"tab" | br"\t" => Some(b'\t'),
        br"\\" => Some(b'\\'),
        &[byte] => Some(byte),
        [b'\\', b'x' | b'u', ..] => u8::from_str_radix(&text[2..], 16).ok(),
        [b'\\', ..] => u8::from_str_radix(&text[1..], 8).ok(),
        _ => None,
    };
    byte.filter(|&byte| ReadOptions::can_delimit(byte)).ok_or(
        r"expected one ASCII character other than a quote or a line break, `tab`, or a code such as \x01",
    )
}

fn quote(text: &str) -> Result<u8, &'static str> {
    if text == "\"" {
        Ok(b'"')
    } else {
        character(text).or(Err("expected one ASCII character other than a line break"))
    }
}

impl clap::Args for ReadFlags {
    fn augment_args(command: Command) -> Command {
        let one_sided = ["left-", "right-"].into_iter().flat_map(flags).map(|flag| flag.hide(true));
        command
            .next_help_heading("Reading (each also as --left-… and --right-…)")
            .args(flags(""))
            .args(one_sided)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for ReadFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        fn one<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, side: Side, name: &str) -> Option<T> {
            matches.get_one::<T>(&format!("{side}-{name}")).or(matches.get_one(name)).cloned()
        }
        Ok(Self(Sides::from_fn(|side| {
            let both = |name: &str| [name.to_owned(), format!("{side}-{name}")];
            let is_set = |name| both(name).iter().any(|id| matches.get_flag(id));
            let mut options = ReadOptions::default();
            options.format = one(matches, side, "format");
            options.delimiter = one(matches, side, "delimiter");
            options.encoding = one(matches, side, "encoding");
            options.skip_rows = one::<u32>(matches, side, "skip-rows").map(|lines| lines as usize);
            (options.no_header, options.no_quoting) = (is_set("no-header"), is_set("no-quoting"));
            options.names =
                one::<String>(matches, side, "names").map_or(Vec::new(), |names| ColumnList::split(&names));
            options.skip_footer = one::<u32>(matches, side, "skip-footer").unwrap_or(0) as usize;
            options.comment = one(matches, side, "comment");
            options.pad_rows = is_set("pad-rows");
            options.quote = one(matches, side, "quote");
            options.escape = one(matches, side, "escape");
            options.nulls = both("null")
                .iter()
                .filter_map(|id| matches.get_many::<String>(id))
                .flatten()
                .cloned()
                .collect();
            options.decimal_mark =
                one::<String>(matches, side, "decimal-mark").and_then(|mark| mark.bytes().next());
            options.date_order = one(matches, side, "date-order");
            options
        })))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}
