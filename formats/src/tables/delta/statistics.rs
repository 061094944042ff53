//! A Delta file's statistics. Writers round and cut some bounds, so those are widened until they are sure to hold.

use std::collections::HashMap;

use arrow_schema::DataType;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::schema::Schema;
use crate::tables::entry::Statistics;
use crate::tables::literal::Literal;

/// Timestamps are cut to milliseconds.
const LOST_MICROSECONDS: i128 = 999;
/// Some writers pass decimals through doubles, which keep numbers below this to their last digit.
const EXACT_DIGITS: f64 = 1e15;
/// Spark ends a text that it has cut with one of these, which is not above every character.
const TIE_BREAKERS: [char; 2] = ['\u{7f}', '\u{fffd}'];

type ByColumn<'a> = Option<HashMap<String, &'a RawValue>>;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Json<'a> {
    num_records: Option<u64>,
    #[serde(borrow)]
    min_values: ByColumn<'a>,
    #[serde(borrow)]
    max_values: ByColumn<'a>,
    #[serde(borrow)]
    null_count: ByColumn<'a>,
}

/// The file's rows, and what is known of its columns. Statistics that make no sense tell nothing.
pub(super) fn parse(json: &str, schema: &Schema) -> Option<(Option<u64>, Vec<Statistics>)> {
    let json: Json = serde_json::from_str(json).ok()?;
    let mut statistics = Vec::new();
    for (column, declared) in schema.columns.iter().enumerate() {
        let text = |all: &ByColumn| {
            let raw = all.as_ref()?.get(&declared.stored_names[0])?.get();
            if raw.starts_with('"') {
                serde_json::from_str(raw).ok()
            } else {
                (raw != "null").then(|| raw.to_owned())
            }
        };
        // The text of a narrower type's bound may not be that of the wider one's.
        let is_comparable = !schema.is_widened[column] || declared.data_type().is_integer();
        let both = text(&json.min_values).zip(text(&json.max_values)).filter(|_| is_comparable);
        let extremes = both.and_then(|(least, most)| extremes(&least, &most, declared.data_type()));
        let nulls = text(&json.null_count).and_then(|count| count.parse().ok());
        if extremes.is_some() || nulls.is_some() {
            statistics.push(Statistics { column, extremes, nulls });
        }
    }
    Some((json.num_records, statistics))
}

fn extremes(least: &str, most: &str, data_type: &DataType) -> Option<(Literal, Literal)> {
    let parse = |text| Literal::parse(text, data_type);
    match *data_type {
        DataType::Binary => None,
        // The greatest text may be only the start of the real one.
        DataType::Utf8 => {
            parse(least).zip(parse(&format!("{}{}", most.trim_end_matches(TIE_BREAKERS), char::MAX)))
        }
        DataType::Decimal128(_, scale) => {
            let digits = |text: &str| {
                Some(text.parse::<f64>().ok()? * 10f64.powi(scale.into()))
                    .filter(|own| own.abs() < EXACT_DIGITS)
            };
            let [least, most] = [digits(least)?.round() - 1.0, digits(most)?.round() + 1.0];
            Some((Literal::Integer(least as i128), Literal::Integer(most as i128)))
        }
        DataType::Timestamp(..) => match (parse(least)?, parse(most)?) {
            // Before 1970, cutting may have moved the least one up.
            (Literal::Integer(least), Literal::Integer(most)) => Some((
                Literal::Integer(if least > 0 { least } else { least - LOST_MICROSECONDS }),
                Literal::Integer(most + LOST_MICROSECONDS),
            )),
            _ => None,
        },
        _ => parse(least).zip(parse(most)),
    }
}
