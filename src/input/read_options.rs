//! The options of `read('path', …)`. They are the reading flags, with `_` for `-`.

use spilljoin_runtime::ColumnList;

use crate::characters::{delimiter, quote};
use crate::{Error, Input, names};

const NAMES: &str = "format, snapshot, sheet, delimiter, encoding, skip_rows, no_header, names, skip_footer, comment, \
    pad_rows, quote, escape, no_quoting, null, decimal_mark and date_order";

/// An option takes the place of whatever the input had for it.
pub(super) fn apply(mut input: Input, name: &str, values: &[String]) -> Result<Input, String> {
    let text = || match values {
        [value] => Ok(value.as_str()),
        _ => Err(format!("{name} takes one value")),
    };
    let lines = || {
        text()?.parse::<u32>().map(|lines| lines as usize).or(Err(format!("{name} takes a number of lines")))
    };
    let truth = || text()?.parse::<bool>().or(Err(format!("{name} takes true or false")));
    let message = |error: Error| error.to_string();
    let options = &mut input.options;
    match name {
        "format" => {
            return names::format(text()?).map_err(message).and(text()).map(|format| input.format(format));
        }
        "date_order" => return Ok(input.date_order(text()?.parse().map_err(message)?)),
        "snapshot" => {
            options.snapshot = Some(text()?.parse().or(Err(format!("{name} takes a whole number")))?)
        }
        "sheet" => options.sheet = Some(text()?.into()),
        "delimiter" => options.delimiter = Some(delimiter(text()?)?),
        "encoding" => options.encoding = Some(text()?.into()),
        "skip_rows" => options.skip_rows = Some(lines()?),
        "no_header" => options.no_header = truth()?,
        "names" => options.names = text().map_or_else(|_| values.to_vec(), ColumnList::split),
        "skip_footer" => options.skip_footer = lines()?,
        "comment" => options.comment = Some(text()?.into()),
        "pad_rows" => options.pad_rows = truth()?,
        "quote" => options.quote = Some(quote(text()?)?),
        "escape" => options.escape = Some(quote(text()?)?),
        "no_quoting" => options.no_quoting = truth()?,
        "null" => options.nulls = values.to_vec(),
        "decimal_mark" => match text()?.as_bytes() {
            &[mark @ (b'.' | b',')] => options.decimal_mark = Some(mark),
            _ => return Err("decimal_mark takes '.' or ','".into()),
        },
        _ => return Err(format!("read has no option {name:?}; it has {NAMES}")),
    }
    Ok(input)
}
