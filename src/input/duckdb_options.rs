//! The options of DuckDB's `read_csv`, `read_parquet`, `delta_scan` and their like, as our own.
//!
//! An option that would change the rows in a way that we cannot follow is refused by name, and never ignored.

use spilljoin_formats::Format;
use spilljoin_query::ReadOption;
use spilljoin_types::excerpt;

use super::read_options;
use crate::Input;

/// These tune DuckDB's reading, or tell it what we detect, and so change no row.
const HINTS: [&str; 11] = [
    "buffer_size",
    "compression",
    "files_to_sniff",
    "max_line_size",
    "maximum_line_size",
    "maximum_object_size",
    "maximum_sample_files",
    "new_line",
    "parallel",
    "sample_size",
    "strict_mode",
];

/// The switches that have only one setting here, and what to know if the other is asked for.
const FIXED_SWITCHES: [(&str, bool, &str); 9] = [
    ("allow_quoted_nulls", true, "a null token is null in quotes too"),
    ("auto_detect", true, "whatever no option sets is detected"),
    ("binary_as_string", false, "columns keep the types that their files declare"),
    ("file_row_number", false, "rows do not carry their numbers"),
    ("filename", false, "rows do not carry the names of their files"),
    ("ignore_errors", false, "a row that cannot be read is always an error"),
    ("normalize_names", false, "rename the columns in the select"),
    ("store_rejects", false, "a row that cannot be read is always an error"),
    ("union_by_name", true, "the columns of several files are always matched by name"),
];

/// Has an input read as DuckDB's function for a format reads it, before any of that function's options.
pub(super) fn start(mut input: Input, format: &str) -> Input {
    input.options.partition_columns = Some(true);
    if format != "csv" {
        return input.format(format);
    }
    input.options.positional_names = Some(Vec::new());
    // The format decides which delimiter is tried first.
    let by_extension = input.paths.first().and_then(|path| Format::of_path(path)).map(|format| format.name());
    input.format(by_extension.filter(|&name| name == "tsv").unwrap_or(format))
}

/// Applies one of the options of a call, which has `all` of them.
pub(super) fn apply(
    mut input: Input,
    format: &str,
    option: &ReadOption,
    all: &[ReadOption],
) -> Result<Input, String> {
    let (name, values) = (option.name.as_str(), option.values.as_slice());
    let other =
        |name: &str| all.iter().find(|option| option.name == name)?.values.first().map(String::as_str);
    let text = || match values {
        [value] => Ok(value.as_str()),
        _ => Err(format!("{name} takes one value")),
    };
    let truth = || match text()?.to_ascii_lowercase().as_str() {
        "true" | "t" | "1" => Ok(true),
        "false" | "f" | "0" => Ok(false),
        _ => Err(format!("{name} takes true or false")),
    };
    let refuse = |advice: &str| {
        let value = excerpt(values.join(", ").as_bytes());
        Err(format!("DuckDB's option {name} is not supported with the value {value:?}: {advice}"))
    };
    let as_own = |input, own: &str| read_options::apply(input, own, values);
    if let Some(&(_, setting, advice)) = FIXED_SWITCHES.iter().find(|(switch, ..)| *switch == name) {
        return if truth() == Ok(setting) { Ok(input) } else { refuse(advice) };
    }
    match (format, name) {
        _ if HINTS.contains(&name) => {}
        (_, "hive_partitioning") => input.options.partition_columns = Some(truth()?),
        ("delta", "version" | "snapshot") | ("iceberg", "snapshot_from_id" | "snapshot") => {
            return as_own(input, "snapshot");
        }
        // A table is always read where it is, and its metadata in whatever compression that has.
        ("iceberg", "allow_moved_paths" | "metadata_compression_codec") => {}
        ("csv", "delim" | "sep" | "delimiter" | "separator") => return as_own(input, "delimiter"),
        ("csv", "header") => input.options.no_header = !truth()?,
        ("csv", "names" | "column_names") => {
            input.options.positional_names = Some(values.to_vec());
            input.options.no_header |= other("header").is_none();
        }
        ("csv", "nullstr" | "null") => return as_own(input, "null"),
        ("csv", "skip") => return as_own(input, "skip_rows"),
        ("csv", "quote") if text()?.is_empty() => input.options.no_quoting = true,
        // A doubled quote is always read as one.
        ("csv", "escape") if ["", other("quote").unwrap_or("\"")].contains(&text()?) => {
            input.options.escape = None
        }
        ("csv", "comment") if text()?.is_empty() => input.options.comment = None,
        ("csv", "quote" | "escape" | "comment" | "encoding") => return as_own(input, name),
        ("csv", "null_padding") => input.options.pad_rows = truth()?,
        ("csv", "decimal_separator") => return as_own(input, "decimal_mark"),
        ("csv", "all_varchar") => input.options.is_all_text = truth()?,
        ("csv" | "jsonl", "dateformat" | "date_format") => match text()?.replace(['/', '.'], "-").as_str() {
            "%d-%m-%Y" => return Ok(input.date_order(crate::DateOrder::Dmy)),
            "%m-%d-%Y" => return Ok(input.date_order(crate::DateOrder::Mdy)),
            "%Y-%m-%d" | "iso" => {}
            _ => return refuse("read the column with strptime in the select"),
        },
        ("jsonl", "format") => match text()?.to_ascii_lowercase().as_str() {
            "auto" | "newline_delimited" | "nd" | "array" | "unstructured" => {}
            _ => return refuse("it takes 'auto', 'newline_delimited', 'array' or 'unstructured'"),
        },
        ("jsonl", "records") if text()? == "auto" || truth() == Ok(true) => {}
        (_, "columns" | "types" | "dtypes" | "column_types" | "hive_types" | "auto_type_candidates") => {
            return Err(format!("DuckDB's option {name} is not supported: cast the columns in the select"));
        }
        _ => {
            let name = excerpt(name.as_bytes());
            return Err(format!(
                "DuckDB's option {name:?} is not supported for this format; read('path', …) takes our own reading flags"
            ));
        }
    }
    Ok(input)
}
