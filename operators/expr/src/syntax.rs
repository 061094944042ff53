//! Parses an expression, within limits that keep every later step quick and off the end of the stack.

use sqlparser::ast;
use sqlparser::dialect::DuckDbDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::error::{Mistake, Problem};

const MAX_BYTES: usize = 100_000;
/// Names, keywords and operators. A chain of operators is a tree as deep as it is long.
const MAX_WORDS: usize = 4000;
pub(crate) const MAX_DEPTH: usize = 64;

/// An expression whose names have not been looked up.
pub struct Syntax<'a> {
    pub(crate) flag: &'static str,
    pub(crate) text: &'a str,
    pub(crate) tree: ast::Expr,
}

impl<'a> Syntax<'a> {
    /// `flag` names the text in errors.
    pub fn parse(flag: &'static str, text: &'a str) -> Result<Self, Mistake> {
        let tree = parse(text).map_err(|problem| Mistake::new(flag, text, problem, false))?;
        Ok(Self { flag, text, tree })
    }
}

/// The number of the character at a line and column.
pub(crate) fn offset(text: &str, Location { line, column }: Location) -> Option<usize> {
    let before = text.split_inclusive('\n').take(line.checked_sub(1)? as usize);
    Some(before.map(|line| line.chars().count()).sum::<usize>() + column.checked_sub(1)? as usize)
}

pub(crate) fn too_deep() -> Problem {
    format!("it is nested more than {MAX_DEPTH} levels deep, which is the limit").into()
}

fn parse(text: &str) -> Result<ast::Expr, Problem> {
    if text.len() > MAX_BYTES {
        return Err(format!("it is longer than {MAX_BYTES} bytes, which is the limit").into());
    }
    let tokens = Tokenizer::new(&DuckDbDialect, text).tokenize_with_location();
    let tokens = tokens
        .map_err(|error| Problem { at: offset(text, error.location), what: lowered(&error.message) })?;
    let is_word = |token: &Token| {
        !matches!(
            token,
            Token::Whitespace(_) | Token::Comma | Token::Number(..) | Token::SingleQuotedString(_)
        )
    };
    if tokens.iter().filter(|token| is_word(&token.token)).count() > MAX_WORDS {
        return Err(format!("it has more than {MAX_WORDS} names and operators, which is the limit").into());
    }
    // At its own limit, the parser would take a `not` for a name.
    let is_not = |token: &Token| matches!(token, Token::Word(word) if word.keyword == Keyword::NOT);
    let runs = tokens.split(|token| is_word(&token.token) && !is_not(&token.token));
    if runs.map(|run| run.iter().filter(|token| is_not(&token.token)).count()).any(|nots| nots >= MAX_DEPTH) {
        return Err(too_deep());
    }
    let mut parser =
        Parser::new(&DuckDbDialect).with_recursion_limit(MAX_DEPTH + 1).with_tokens_with_locations(tokens);
    let tree = parser.parse_expr().map_err(|error| explain(text, error))?;
    match parser.peek_token() {
        end if end.token == Token::EOF => Ok(tree),
        extra => Err(Problem {
            at: offset(text, extra.span.start),
            what: "expected an operator here; put a name that has spaces in double quotes".into(),
        }),
    }
}

/// The parser gives its place only as the end of its message.
fn explain(text: &str, error: ParserError) -> Problem {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return too_deep();
    };
    let located = message.rsplit_once(" at Line: ").and_then(|(what, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((what, offset(text, Location { line: line.parse().ok()?, column: column.parse().ok()? })?))
    });
    let (what, at) = located.unwrap_or((&message, text.chars().count()));
    let what = what.replacen("Expected:", "expected", 1).replacen("found:", "found", 1);
    Problem { at: Some(at), what: lowered(&what.replace("found EOF", "found nothing")) }
}

/// One short line that can follow a colon.
fn lowered(message: &str) -> String {
    let message = spilljoin_types::excerpt(message.as_bytes()).replace(char::is_control, " ");
    let mut chars = message.chars();
    chars.next().map(|first| first.to_ascii_lowercase()).into_iter().chain(chars).collect()
}
