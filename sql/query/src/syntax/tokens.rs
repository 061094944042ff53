//! What is checked or changed token by token, where the parser's tree would not do.

use spilljoin_expr::{Mistake, Sql};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

/// The most parentheses that may be open in `from` at once. The parser tries each in two ways.
const MAX_OPENED_TABLES: usize = 8;

/// The aggregates and window functions of other engines that are missing here. Any other unknown name is refused when
/// it is bound.
const MISSING_FUNCTIONS: [&str; 19] = [
    "approx_count_distinct",
    "array_agg",
    "corr",
    "covar_pop",
    "covar_samp",
    "cume_dist",
    "first",
    "group_concat",
    "last",
    "list",
    "median",
    "mode",
    "nth_value",
    "ntile",
    "percent_rank",
    "percentile_cont",
    "quantile",
    "quantile_cont",
    "string_agg",
];

pub(super) fn refusal(sql: Sql, at: Location, name: &str) -> Mistake {
    let advice =
        "a query has only the SQL around a join; pipe its result to a tool such as DuckDB for the rest";
    sql.mistake(at, format!("{name} is not supported: {advice}"))
}

fn word(token: &TokenWithSpan) -> Option<&str> {
    match &token.token {
        Token::Word(word) if word.quote_style.is_none() => Some(&word.value),
        _ => None,
    }
}

fn is(token: &TokenWithSpan, keyword: &str) -> bool {
    word(token).is_some_and(|word| word.eq_ignore_ascii_case(keyword))
}

/// The first place from `after` on that has the first word of a name, or else `after` itself.
pub(super) fn find(tokens: &[TokenWithSpan], after: Location, name: &str) -> Location {
    let first = name.split(' ').next().unwrap_or(name);
    let found = tokens.iter().find(|token| token.span.start >= after && is(token, first));
    found.map_or(after, |token| token.span.start)
}

/// The tokens of one select statement, in a form that the parser takes.
pub(super) fn for_parser(sql: Sql, tokens: &[TokenWithSpan]) -> Result<Vec<TokenWithSpan>, Mistake> {
    let end = tokens.iter().rposition(|token| token.token != Token::SemiColon).map_or(0, |last| last + 1);
    let mut tokens = tokens[..end].to_vec();
    let Some(first) = tokens.first() else { return Err(sql.mistake(Location::empty(), "it is empty")) };
    if let Token::Word(word) = &first.token
        && !matches!(
            word.keyword,
            Keyword::SELECT | Keyword::WITH | Keyword::FROM | Keyword::VALUES | Keyword::NoKeyword
        )
    {
        return Err(refusal(sql, first.span.start, &word.value.to_ascii_uppercase()));
    }
    if let Some(end) = tokens.iter().find(|token| token.token == Token::SemiColon) {
        return Err(sql.mistake(end.span.start, "it has more than one statement"));
    }
    refuse_deep_tables(sql, &tokens)?;
    for index in 0..tokens.len() {
        let mut rest = tokens[index + 1..].iter().skip_while(|token| {
            ["left", "right", "full", "inner", "outer", "semi", "anti"].iter().any(|kind| is(token, kind))
        });
        if !rest.next().is_some_and(|token| is(token, "join")) {
            continue;
        }
        let token = &mut tokens[index];
        if let Some(name) = ["GLOBAL", "POSITIONAL"].into_iter().find(|name| is(token, name)) {
            return Err(refusal(sql, token.span.start, &format!("{name} JOIN")));
        }
        // The parser knows only Snowflake's as-of join. It does take GLOBAL before any join, and records that.
        if is(token, "asof") {
            token.token = Token::make_keyword("GLOBAL");
        }
    }
    Ok(with_implied_selects(tokens))
}

/// Puts `select *` into a query that starts with `from` and goes on to a further clause. The parser needs it there.
fn with_implied_selects(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    #[derive(Clone, Copy, PartialEq)]
    enum Clause {
        None,
        FirstFrom,
        Select,
    }
    let is_among = |token: &TokenWithSpan, words: &[&str]| words.iter().any(|word| is(token, word));
    let follows_set_operator = |before: &[TokenWithSpan]| {
        let mut before =
            before.iter().rev().skip_while(|token| is_among(token, &["all", "distinct", "by", "name"]));
        before.next().is_some_and(|token| is_among(token, &["union", "intersect", "except"]))
    };
    // One for the text outside all parentheses, and one for each that is open.
    let mut clauses = vec![Clause::None];
    let mut all: Vec<TokenWithSpan> = Vec::new();
    for token in tokens {
        let depth = clauses.len() - 1;
        let starts_query = clauses[depth] == Clause::None
            && all.last().is_none_or(|last| matches!(last.token, Token::LParen | Token::RParen));
        match token.token {
            Token::LParen => clauses.push(Clause::None),
            Token::RParen if depth > 0 => _ = clauses.pop(),
            _ if is(&token, "select") => clauses[depth] = Clause::Select,
            _ if is(&token, "from") && (starts_query || follows_set_operator(&all)) => {
                clauses[depth] = Clause::FirstFrom
            }
            _ if clauses[depth] == Clause::FirstFrom
                && is_among(&token, &["where", "group", "having", "qualify"])
                && all.last().is_some_and(|last| last.token != Token::Period) =>
            {
                clauses[depth] = Clause::Select;
                all.extend(
                    [Token::make_keyword("SELECT"), Token::Mul]
                        .map(|own| TokenWithSpan::new(own, token.span)),
                );
            }
            _ => {}
        }
        all.push(token);
    }
    all
}

fn refuse_deep_tables(sql: Sql, tokens: &[TokenWithSpan]) -> Result<(), Mistake> {
    // For each open parenthesis, and for the text outside all: whether a table may come next.
    let mut expects_table = vec![false];
    let mut opened_tables = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        let is_in_from = expects_table[expects_table.len() - 1];
        match &token.token {
            Token::LParen => {
                let follows = |keyword| index > 0 && is(&tokens[index - 1], keyword);
                let is_table = follows("from")
                    || follows("join")
                    || is_in_from && matches!(tokens[index - 1].token, Token::Comma | Token::LParen);
                expects_table.push(is_table);
                opened_tables.push(is_table);
                if opened_tables.iter().filter(|&&is_table| is_table).count() > MAX_OPENED_TABLES {
                    let problem = format!(
                        "its tables are nested more than {MAX_OPENED_TABLES} deep, which is the limit"
                    );
                    return Err(
                        sql.mistake(token.span.start, format!("{problem}; name some of them in a WITH"))
                    );
                }
            }
            Token::RParen if opened_tables.pop().is_some() => _ = expects_table.pop(),
            _ if is(token, "from") || is(token, "select") || is(token, "where") => {
                expects_table.pop();
                expects_table.push(is(token, "from"));
            }
            _ => {}
        }
    }
    Ok(())
}

pub(super) fn refuse_functions(sql: Sql, tokens: &[TokenWithSpan]) -> Result<(), Mistake> {
    for pair in tokens.windows(2).filter(|pair| pair[1].token == Token::LParen) {
        if let Some(name) = MISSING_FUNCTIONS.into_iter().find(|name| is(&pair[0], name)) {
            return Err(refusal(
                sql,
                pair[0].span.start,
                &format!("the function {}", name.to_ascii_uppercase()),
            ));
        }
    }
    Ok(())
}

/// Takes away a leading `describe`, and tells whether there was one. A table after it stands for all of its columns.
pub(super) fn take_describe(tokens: &mut Vec<TokenWithSpan>) -> bool {
    if !tokens.first().is_some_and(|first| is(first, "describe")) {
        return false;
    }
    let starts_query = |next: &TokenWithSpan| {
        next.token == Token::LParen || ["select", "with", "from", "values"].iter().any(|word| is(next, word))
    };
    match tokens.get(1).is_none_or(starts_query) {
        true => _ = tokens.remove(0),
        false => tokens[0].token = Token::make_keyword("FROM"),
    }
    true
}
