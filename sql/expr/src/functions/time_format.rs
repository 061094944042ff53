//! The formats of `strftime` and `strptime`. DuckDB's differ from chrono's in `%f`, `%g`, `%n`, `%z` and `%c`, and in
//! the fields that a text may leave out.

use super::rows::{literal, shown};
use crate::tree::Expr;

pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub(super) const WEEKDAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A part of a format.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Item {
    Literal(char),
    /// `%d` is padded with zeros, and `%-d` is not.
    Field {
        letter: char,
        is_padded: bool,
    },
}

/// The format, which is a function's second argument.
pub(super) fn format_argument(arguments: &[Expr]) -> Result<&str, String> {
    literal(&arguments[1], "")
        .ok_or_else(|| "the second argument is a format in quotes, such as '%Y-%m-%d'".into())
}

pub(super) fn parse(format: &str) -> Result<Vec<Item>, String> {
    let (mut items, mut characters) = (Vec::new(), format.chars().peekable());
    while let Some(character) = characters.next() {
        if character != '%' {
            items.push(Item::Literal(character));
            continue;
        }
        let is_padded = characters.next_if_eq(&'-').is_none();
        match characters.next() {
            Some('%') if is_padded => items.push(Item::Literal('%')),
            Some('c') if is_padded => items.extend(parse("%Y-%m-%d %H:%M:%S")?),
            Some('x') if is_padded => items.extend(parse("%Y-%m-%d")?),
            Some('X' | 'T') if is_padded => items.extend(parse("%H:%M:%S")?),
            Some(letter)
                if "dmyHIMSj".contains(letter) || is_padded && "aAwubhBYGpfgnzZUWV".contains(letter) =>
            {
                items.push(Item::Field { letter, is_padded });
            }
            other => {
                let (dash, letter) =
                    (if is_padded { "" } else { "-" }, other.map(String::from).unwrap_or_default());
                return Err(format!(
                    "the format {} has %{dash}{letter}, which stands for no field",
                    shown(format)
                ));
            }
        }
    }
    Ok(items)
}
