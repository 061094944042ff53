//! DuckDB's SQL, where the parser's own dialect of that name reads it otherwise.

use sqlparser::ast::Expr;
use std::any::TypeId;

use sqlparser::dialect::{Dialect, DuckDbDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

/// Has DuckDB's precedence, takes `f(a = b)` for a comparison, and `a -> b` for a path into JSON and never a lambda.
#[derive(Debug)]
pub(crate) struct SpilljoinDialect;

/// Answers each of these questions as the parser's DuckDB dialect does.
macro_rules! as_in_duckdb {
    ($($method:ident($($argument:ident: $type:ty)?),)*) => {
        $(fn $method(&self $(, $argument: $type)?) -> bool {
            DuckDbDialect.$method($($argument)?)
        })*
    };
}

impl Dialect for SpilljoinDialect {
    fn dialect(&self) -> TypeId {
        DuckDbDialect.dialect()
    }

    /// From the weakest: `or`, `and`, `not`, `is`, comparisons, then `between`, `in` and `like`, then `||`, then sums.
    fn prec_value(&self, precedence: Precedence) -> u8 {
        match precedence {
            Precedence::Eq => DuckDbDialect.prec_value(Precedence::Is) + 1,
            Precedence::Like => DuckDbDialect.prec_value(Precedence::Between),
            other => DuckDbDialect.prec_value(other),
        }
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        match &parser.peek_token_ref().token {
            Token::StringConcat => Some(Ok(self.prec_value(Precedence::PgOther))),
            token => is_isnull(token).then(|| Ok(self.prec_value(Precedence::Is))),
        }
    }

    fn parse_infix(&self, parser: &mut Parser, operand: &Expr, _: u8) -> Option<Result<Expr, ParserError>> {
        is_isnull(&parser.peek_token_ref().token).then(|| {
            parser.advance_token();
            Ok(Expr::IsNull(Box::new(operand.clone())))
        })
    }

    fn supports_window_function_null_treatment_arg(&self) -> bool {
        true
    }

    as_in_duckdb! {
        allow_extract_single_quotes(),
        is_identifier_part(character: char),
        is_identifier_start(character: char),
        support_map_literal_syntax(),
        supports_aggregate_order_by_with_empty_args(),
        supports_array_typedef_with_brackets(),
        supports_bitwise_shift_operators(),
        supports_comma_separated_trim(),
        supports_comparison_in_between_low_bound(),
        supports_cte_materialization(),
        supports_dictionary_syntax(),
        supports_filter_during_aggregation(),
        supports_from_first_select(),
        supports_group_by_expr(),
        supports_named_fn_args_with_assignment_operator(),
        supports_nested_comments(),
        supports_notnull_operator(),
        supports_numeric_literal_underscores(),
        supports_order_by_all(),
        supports_select_wildcard_exclude(),
        supports_select_wildcard_replace(),
        supports_string_literal_column_alias(is_explicit: bool),
        supports_string_literal_table_alias(is_explicit: bool),
        supports_tilde_like_match_operator(),
        supports_trailing_commas(),
    }
}

fn is_isnull(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("isnull"))
}

/// Makes plain names of the words that the parser reserves and DuckDB does not, unless they start their clause.
pub(crate) fn release_keywords(tokens: &mut [TokenWithSpan]) {
    use Keyword::*;
    for index in 0..tokens.len() {
        let Token::Word(word) = &tokens[index].token else { continue };
        let next = tokens.get(index + 1).map_or(&Token::EOF, |next| &next.token);
        let precedes = |keyword| matches!(next, Token::Word(next) if next.keyword == keyword);
        let previous = index.checked_sub(1).map(|previous| &tokens[previous].token);
        let is_name = match word.keyword {
            CLUSTER | DISTRIBUTE | SORT => !precedes(BY),
            TOP => !matches!(next, Token::Number(..) | Token::LParen),
            EXCLUDE => previous != Some(&Token::Mul),
            EXPLAIN => previous.is_some(),
            MINUS => !precedes(SELECT),
            VIEW => !matches!(previous, Some(Token::Word(previous)) if previous.keyword == LATERAL),
            CUBE | ROLLUP | EXISTS | STRUCT | TRIM | VALUES | MATCH_CONDITION | MATCH_RECOGNIZE
            | OPERATOR => *next != Token::LParen,
            // These are plain functions in DuckDB, with no syntax of their own.
            CEIL | FLOOR => true,
            INTERVAL => ends_operand(next),
            // A statement's first word stays a keyword, so that the statement is refused by name.
            _ if previous.is_none() => false,
            DIV | FORMAT | MATCH | MEMBER | OPEN | OUTPUT | PREWHERE | REGEXP | RLIKE | SETTINGS | XOR => {
                true
            }
            CONNECT | PARTITION => !precedes(BY),
            GLOBAL => !precedes(JOIN),
            START => !precedes(WITH),
            SAMPLE => !matches!(next, Token::Number(..) | Token::LParen),
            SET => tokens.get(index + 2).is_none_or(|after| after.token != Token::Eq),
            _ => false,
        };
        if is_name && let Token::Word(word) = &mut tokens[index].token {
            word.keyword = NoKeyword;
        }
    }
}

/// Whether a token can follow an operand, and cannot start the count of an interval.
fn ends_operand(token: &Token) -> bool {
    use Keyword::*;
    match token {
        Token::Word(word) => [
            AND, AS, ASC, BETWEEN, DESC, ELSE, END, FROM, GROUP, HAVING, ILIKE, IN, IS, JOIN, LIKE, LIMIT,
            NOT, ON, OR, ORDER, THEN, UNION, WHEN, WHERE,
        ]
        .contains(&word.keyword),
        Token::Number(..) | Token::SingleQuotedString(_) | Token::LParen | Token::Minus | Token::Plus => {
            false
        }
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use crate::Sql;

    #[test]
    fn keywords_that_duckdb_does_not_reserve_name_columns_and_tables() {
        let words = "year date value returns rank key time zone day first start format output open match div floor \
                     sample set partition member global settings cluster top";
        for word in words.split(' ') {
            let text = format!("select {word}, a {word}, {word}.{word} + 1 from t {word} where {word} > 1");
            let sql = Sql { name: "the query", text: &text };
            let query = sql.parse(sql.tokens().unwrap(), |parser| parser.parse_query(), "leftover").unwrap();
            let expected = text.replace(" a ", " a as ");
            assert_eq!(query.to_string().to_lowercase(), expected);
        }
    }
}
