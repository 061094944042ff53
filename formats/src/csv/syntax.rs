//! What can be wrong with a record, and which flag might read it.

use spilljoin_types::InputError;

use super::{Dialect, Escape};
use crate::text::COMMENT_PREFIXES;

/// A bad row with at most so many lines after it may be a footer.
const FOOTER_LINES: usize = 5;
/// How far from a fault its cause is sought.
const NEAR_BYTES: usize = 4096;

/// What is wrong with a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Syntax {
    #[error("the row has {found} fields, not {expected}")]
    FieldCount { found: usize, expected: usize },
    #[error("a quote opens here and never closes")]
    UnclosedQuote,
    #[error("text follows the closing quote of a field that opens here")]
    TextAfterQuote,
    #[error("a quoted field spans lines that each look like a row")]
    StrayQuotes,
    /// The parser disagrees with itself.
    #[error("rows cannot be told apart")]
    Inseparable,
}

impl Syntax {
    /// The problem with the record or field at `offset`, with advice that suits the text there.
    pub(super) fn explain(self, text: &[u8], offset: usize, dialect: &Dialect) -> InputError {
        let rest = &text[offset..];
        let near = &rest[..rest.len().min(NEAR_BYTES)];
        let line = &near[..memchr::memchr2(b'\n', b'\r', near).unwrap_or(near.len())];
        let is_escaped = |text: &[u8], byte: u8| text.windows(2).any(|pair| pair == [b'\\', byte]);
        let may_escape = dialect.escape == Escape::None
            && (is_escaped(line, dialect.delimiter)
                || line.ends_with(b"\\")
                || dialect.quote.is_some_and(|quote| is_escaped(near, quote)));
        let has_quote = dialect.quote.is_some_and(|quote| line.contains(&quote));

        let mut advice = Vec::new();
        if may_escape && self != Syntax::StrayQuotes {
            advice.push(r"--escape '\' if a backslash escapes the next character".to_owned());
        }
        if has_quote && (dialect.is_often_unquoted() || !matches!(self, Syntax::FieldCount { .. })) {
            advice.push("--no-quoting if quotes are plain text".into());
        }
        match self {
            Syntax::StrayQuotes => advice.push(r#"--quote '"' if the lines are one value"#.into()),
            Syntax::FieldCount { found, expected } => {
                let is_last = memchr::memchr_iter(dialect.newline, rest).nth(FOOTER_LINES).is_none();
                advice.extend(width_advice(found, expected, line, is_last, dialect));
            }
            Syntax::UnclosedQuote | Syntax::TextAfterQuote => {}
            Syntax::Inseparable => return InputError::Bug(self.to_string()),
        }
        let advice = match &advice[..] {
            [] => "repair it".into(),
            flags => format!("repair it, or pass {}", flags.join(", or ")),
        };
        InputError::Syntax { cause: self.to_string(), advice, quoting_in_doubt: may_escape || has_quote }
    }
}

fn width_advice(found: usize, expected: usize, line: &[u8], is_last: bool, dialect: &Dialect) -> Vec<String> {
    let mut advice = Vec::new();
    let prefix = COMMENT_PREFIXES.iter().find(|prefix| line.starts_with(prefix.as_bytes()));
    if let Some(prefix) = prefix.filter(|_| dialect.comment.is_none()) {
        advice.push(format!("--comment='{prefix}' if it is a comment"));
    }
    if is_last {
        advice.push("--skip-footer with the number of lines in a footer".into());
    }
    if found < expected {
        advice.push("--pad-rows to fill short rows with nulls".into());
    } else if dialect.quote == Some(b'"') && line.iter().filter(|&&byte| byte == b'\'').count() >= 2 {
        advice.push(r#"--quote "'" if fields are in single quotes"#.into());
    } else {
        advice.push("--skip-rows and --names if the header lacks a name".into());
    }
    advice
}
