//! Parses SQL, within limits that keep every later step quick and off the end of the stack.

use std::collections::BTreeSet;

use sqlparser::ast;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::dialect::{SpilljoinDialect, release_keywords};
use crate::error::{Mistake, Problem};

const MAX_BYTES: usize = 100_000;
/// Names, keywords and operators. A chain of operators is a tree as deep as it is long.
const MAX_WORDS: usize = 4000;
pub(crate) const MAX_DEPTH: usize = 64;

/// The usual words of a query that are never the name of a column, unless they are quoted.
const RESERVED: [Keyword; 16] = {
    use Keyword::*;
    [AND, AS, FALSE, FROM, IN, IS, JOIN, LIKE, NOT, NULL, ON, OR, SELECT, TRUE, USING, WHERE]
};

/// Some SQL, and what errors call it.
#[derive(Clone, Copy, Debug)]
pub struct Sql<'a> {
    /// A flag, or a description.
    pub name: &'static str,
    /// The SQL.
    pub text: &'a str,
}

/// An expression whose names have not been looked up.
pub struct Syntax<'a> {
    pub(crate) sql: Sql<'a>,
    pub(crate) tree: ast::Expr,
}

impl<'a> Syntax<'a> {
    /// `flag` names the text in errors.
    pub fn parse(flag: &'static str, text: &'a str) -> Result<Self, Mistake> {
        let sql = Sql { name: flag, text };
        let leftover = "expected an operator here; put a name that has spaces in double quotes";
        Ok(Self { sql, tree: sql.parse(sql.tokens()?, |parser| parser.parse_expr(), leftover)? })
    }
}

impl Sql<'_> {
    /// Its tokens, without white space, unless it passes a limit.
    pub fn tokens(self) -> Result<Vec<TokenWithSpan>, Mistake> {
        tokenize(self.text).map_err(|problem| self.explain(problem, false))
    }

    /// The words in it that may be names of columns, each once. There are none if it cannot be read.
    pub fn names(self) -> Vec<String> {
        let tokens = self.tokens().unwrap_or_default();
        let is_as =
            |token: &TokenWithSpan| matches!(&token.token, Token::Word(word) if word.keyword == Keyword::AS);
        let name = |(index, token): (usize, &TokenWithSpan)| match (&token.token, tokens.get(index + 1)) {
            (_, Some(next)) if next.token == Token::LParen => None,
            _ if tokens[..index].last().is_some_and(is_as) => None,
            (Token::Word(word), _) if !RESERVED.contains(&word.keyword) => Some(word.value.clone()),
            _ => None,
        };
        tokens.iter().enumerate().filter_map(name).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Has `read` parse all of the tokens. `leftover` is the problem if it stops short.
    pub fn parse<T>(
        self,
        tokens: Vec<TokenWithSpan>,
        read: impl FnOnce(&mut Parser) -> Result<T, ParserError>,
        leftover: &str,
    ) -> Result<T, Mistake> {
        let mut parser = Parser::new(&SpilljoinDialect)
            .with_recursion_limit(MAX_DEPTH + 1)
            .with_tokens_with_locations(tokens);
        let tree = read(&mut parser).map_err(|error| self.explain(explain(self.text, error), false))?;
        match parser.peek_token() {
            end if end.token == Token::EOF => Ok(tree),
            extra => Err(self.mistake(extra.span.start, leftover)),
        }
    }

    /// A mistake at a place, whatever the inputs hold.
    pub fn mistake(self, at: Location, what: impl Into<String>) -> Mistake {
        self.explain(Problem { at: offset(self.text, at), what: what.into() }, false)
    }

    /// A mistake that is one only for the inputs' columns.
    pub fn misfit(self, at: Location, what: impl Into<String>) -> Mistake {
        self.explain(Problem { at: offset(self.text, at), what: what.into() }, true)
    }

    pub(crate) fn explain(self, problem: Problem, depends_on_columns: bool) -> Mistake {
        Mistake::new(self.name, self.text, problem, depends_on_columns)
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

fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>, Problem> {
    if text.len() > MAX_BYTES {
        return Err(format!("it is longer than {MAX_BYTES} bytes, which is the limit").into());
    }
    let tokens = Tokenizer::new(&SpilljoinDialect, text).tokenize_with_location();
    let mut tokens = tokens
        .map_err(|error| Problem { at: offset(text, error.location), what: lowered(&error.message) })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    tokens.shrink_to_fit();
    release_keywords(&mut tokens);
    let is_word =
        |token: &Token| !matches!(token, Token::Comma | Token::Number(..) | Token::SingleQuotedString(_));
    // No tree reaches across a comma outside all brackets, so a query's columns are counted one by one.
    let mut brackets = 0_usize;
    let mut words = 0;
    for TokenWithSpan { token, .. } in &tokens {
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => brackets += 1,
            Token::RParen | Token::RBracket | Token::RBrace => brackets = brackets.saturating_sub(1),
            Token::Comma if brackets == 0 => words = 0,
            _ => {}
        }
        words += usize::from(is_word(token));
        if words > MAX_WORDS {
            return Err(
                format!("it has more than {MAX_WORDS} names and operators, which is the limit").into()
            );
        }
    }
    // At its own limit, the parser would take a `not` for a name.
    let is_not = |token: &Token| matches!(token, Token::Word(word) if word.keyword == Keyword::NOT);
    let runs = tokens.split(|token| is_word(&token.token) && !is_not(&token.token));
    if runs.map(|run| run.iter().filter(|token| is_not(&token.token)).count()).any(|nots| nots >= MAX_DEPTH) {
        return Err(too_deep());
    }
    Ok(tokens)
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
