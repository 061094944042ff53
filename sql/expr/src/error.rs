//! What can be wrong with an expression, and with the values that it meets.

use spilljoin_types::{with_secrets_masked, without_secrets};

use crate::column_id::ColumnId;

/// The most characters that an error quotes from where the mistake is.
const QUOTED_CHARS: usize = 30;

/// A mistake in the text of an expression.
#[derive(Debug, thiserror::Error)]
#[error("{flag}{place}: {problem}")]
pub struct Mistake {
    flag: &'static str,
    place: String,
    /// What is wrong, without the place.
    pub problem: String,
    /// Whether it is a mistake only for the inputs' columns.
    pub depends_on_columns: bool,
}

/// A problem, and the number of the character at which it is, from 0.
#[derive(Debug)]
pub(crate) struct Problem {
    pub at: Option<usize>,
    pub what: String,
}

impl From<String> for Problem {
    fn from(what: String) -> Self {
        Self { at: None, what }
    }
}

impl From<&str> for Problem {
    fn from(what: &str) -> Self {
        what.to_owned().into()
    }
}

impl Mistake {
    pub(crate) fn new(flag: &'static str, text: &str, problem: Problem, depends_on_columns: bool) -> Self {
        let place = problem.at.map_or(String::new(), |at| {
            let masked = with_secrets_masked(text);
            let mut rest = masked.chars().skip(at).map(|c| if c.is_control() { ' ' } else { c });
            let quoted: String = rest.by_ref().take(QUOTED_CHARS).collect();
            match (quoted.is_empty(), rest.next()) {
                (true, _) => ", at its end".into(),
                (false, more) => format!(", {} (`{quoted}{}`)", position(text, at), more.map_or("", |_| "…")),
            }
        });
        Self { flag, place, problem: without_secrets(&problem.what), depends_on_columns }
    }
}

/// Where the character with this number is, for a person to find it.
fn position(text: &str, at: usize) -> String {
    if !text.trim_end().contains('\n') {
        return format!("character {}", at + 1);
    }
    let before: String = text.chars().take(at).collect();
    let on_its_line = before.chars().rev().take_while(|&character| character != '\n').count();
    format!("line {}, character {}", before.matches('\n').count() + 1, on_its_line + 1)
}

/// A row for which an expression has no value.
#[derive(Debug)]
pub struct Fault {
    /// Its position among the rows that were evaluated.
    pub row: usize,
    /// The column that the value came from, if it came from one.
    pub column: Option<ColumnId>,
    /// What is wrong.
    pub problem: String,
    /// Whether anything but the value is to blame.
    pub cause: Cause,
}

/// Why a row has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The row's own values allow none.
    Value,
    /// The value does not fit the type that a sample of the input chose for it.
    Unsampled,
    /// The rows need at least so many bytes for the text that they make. Fewer rows at once may have room.
    NoRoom(usize),
}

impl Fault {
    pub(crate) fn new(row: usize, problem: String) -> Self {
        Self { row, column: None, problem, cause: Cause::Value }
    }
}

impl From<arrow_schema::ArrowError> for Fault {
    fn from(error: arrow_schema::ArrowError) -> Self {
        Self::new(0, error.to_string())
    }
}
