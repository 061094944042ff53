//! Every function: its names, its parameters, the type of its result, and how it is evaluated.

use super::entry::Body::{Direct, Operator, Prepared};
use super::entry::Parameter::*;
use super::entry::{Entry, entry, gives};
use super::text::Edge::{Both, End, Start};
use super::{choice, digest, json, number, pattern, strftime, strptime, text, time, zone};
use crate::tree::{Comparison, Function, TimeField};

/// `year(x)` and its like are short for `extract`.
macro_rules! field {
    ($names:expr, $field:ident) => {
        entry($names, &[Temporal], gives::bigint, Operator(|values| time::extract(TimeField::$field, values)))
    };
}

/// One entry on a line reads as a table, which the formatter would break up.
#[rustfmt::skip]
pub(super) static FUNCTIONS: &[Entry] = &[
    // Choices
    entry(&["coalesce"], &[Common], gives::first, Operator(|values| Ok((Function::Coalesce, values)))).variadic(),
    entry(&["ifnull"], &[Common, Common], gives::first, Operator(|values| Ok((Function::Coalesce, values)))),
    entry(&["if"], &[Boolean, Common, Common], gives::last, Operator(|values| Ok((Function::Case, values)))),
    entry(&["nullif"], &[Any, EqualToFirst], gives::first, Operator(choice::null_if)),
    entry(&["least"], &[Ordered], gives::first, Direct(|call| choice::extreme(call, Comparison::Less)))
        .variadic().skips_nulls().keeps_sample(),
    entry(&["greatest"], &[Ordered], gives::first, Direct(|call| choice::extreme(call, Comparison::Greater)))
        .variadic().skips_nulls().keeps_sample(),

    // Numbers
    entry(&["abs"], &[NumberOrInterval], gives::first, Operator(|values| Ok((Function::Abs, values)))),
    entry(&["round"], &[Number, Integer], number::rounded_type, Prepared(number::round))
        .optional(1).can_fail().most_decimals(number::rounded_decimals),
    entry(&["floor"], &[Fractional], number::rounded_type, Direct(|call| number::whole(call, false)))
        .most_decimals(|_| Some(0)),
    entry(&["ceil", "ceiling"], &[Fractional], number::rounded_type, Direct(|call| number::whole(call, true)))
        .most_decimals(|_| Some(0)),
    entry(&["//"], &[CommonNumber, CommonNumber], number::quotient_type, Direct(number::quotient))
        .can_fail().most_decimals(|_| Some(0)),
    entry(&["sqrt"], &[Double], gives::double, Direct(|call| number::of_double(call, f64::sqrt))),
    entry(&["ln"], &[Double], gives::double, Direct(|call| number::of_double(call, f64::ln))),
    entry(&["power", "pow"], &[Double, Double], gives::double, Direct(number::power)),

    // Text
    entry(&["||"], &[Spelled], gives::text, Direct(text::concat_or_null)).variadic(),
    entry(&["concat"], &[Spelled], gives::text, Direct(text::concat)).variadic().skips_nulls(),
    entry(&["concat_ws"], &[Text, Spelled], gives::text, Direct(text::concat_with)).variadic().skips_nulls(),
    entry(&["lower", "lcase"], &[Text], gives::text, Direct(|call| text::change_case(call, false))),
    entry(&["upper", "ucase"], &[Text], gives::text, Direct(|call| text::change_case(call, true))),
    entry(&["trim"], &[Text, Text], gives::first, Direct(|call| text::trim(call, Both))).optional(1).keeps_sample(),
    entry(&["ltrim"], &[Text, Text], gives::first, Direct(|call| text::trim(call, Start))).optional(1).keeps_sample(),
    entry(&["rtrim"], &[Text, Text], gives::first, Direct(|call| text::trim(call, End))).optional(1).keeps_sample(),
    entry(&["length", "len", "char_length"], &[Text], gives::bigint, Direct(text::length)),
    entry(&["substring", "substr"], &[Text, Integer, Integer], gives::text, Direct(text::substring)).optional(1),
    entry(&["left"], &[Text, Integer], gives::text, Direct(text::left)),
    entry(&["right"], &[Text, Integer], gives::text, Direct(text::right)),
    entry(&["lpad"], &[Text, Integer, Text], gives::text, Direct(|call| text::pad(call, Start))).can_fail(),
    entry(&["rpad"], &[Text, Integer, Text], gives::text, Direct(|call| text::pad(call, End))).can_fail(),
    entry(&["replace"], &[Text, Text, Text], gives::text, Direct(text::replace)),
    entry(&["split_part"], &[Text, Text, Integer], gives::text, Direct(text::split_part)),
    entry(&["starts_with"], &[Text, Text], gives::boolean, Direct(text::starts_with)),
    entry(&["ends_with"], &[Text, Text], gives::boolean, Direct(text::ends_with)),
    entry(&["contains"], &[Text, Text], gives::boolean, Direct(text::contains)),
    entry(&["strpos", "instr"], &[Text, Text], gives::bigint, Direct(text::position)),
    entry(&["md5"], &[Bytes], gives::text, Direct(digest::hexadecimal::<md5::Md5>)),
    entry(&["sha256"], &[Bytes], gives::text, Direct(digest::hexadecimal::<sha2::Sha256>)),

    // Regular expressions
    entry(&["regexp_matches"], &[Text, Text, Text], gives::boolean, Prepared(pattern::matches))
        .optional(1).can_fail_if(pattern::varies),
    entry(&["regexp_extract"], &[Text, Text, Any, Text], gives::text, Prepared(pattern::extract))
        .optional(2).can_fail_if(pattern::varies),
    entry(&["regexp_replace"], &[Text, Text, Text, Text], gives::text, Prepared(pattern::replace))
        .optional(1).can_fail(),

    // Dates and times
    entry(&["date_part", "datepart", "extract"], &[Text, Temporal], time::part_type, Operator(time::date_part)),
    field!(&["century"], Century),
    field!(&["decade"], Decade),
    field!(&["year"], Year),
    field!(&["isoyear"], IsoYear),
    field!(&["quarter"], Quarter),
    field!(&["month"], Month),
    field!(&["week", "weekofyear"], Week),
    field!(&["day", "dayofmonth"], Day),
    field!(&["dayofweek", "weekday"], DayOfWeek),
    field!(&["isodow"], IsoDayOfWeek),
    field!(&["dayofyear"], DayOfYear),
    field!(&["hour"], Hour),
    field!(&["minute"], Minute),
    field!(&["second"], Second),
    field!(&["millisecond"], Millisecond),
    field!(&["microsecond"], Microsecond),
    entry(&["epoch"], &[Temporal], gives::double, Operator(|values| time::extract(TimeField::Epoch, values))),
    entry(&["dayname"], &[Instant], gives::text, Prepared(|_| strftime::with_format("%A"))),
    entry(&["monthname"], &[Instant], gives::text, Prepared(|_| strftime::with_format("%B"))),
    entry(&["date_trunc", "datetrunc"], &[Text, Instant], gives::last, Prepared(time::truncate)),
    entry(&["date_diff", "datediff"], &[Text, Temporal, Temporal], gives::bigint, Prepared(time::difference))
        .can_fail(),
    entry(&["to_timestamp"], &[Double], gives::zoned_timestamp, Direct(time::from_epoch)).can_fail(),
    entry(&["strftime"], &[Instant, Text], gives::text, Prepared(strftime::prepare)).can_fail(),
    entry(&["strptime"], &[Text, Text], strptime::result_type, Prepared(|values| strptime::prepare(values, false)))
        .can_fail(),
    entry(&["try_strptime"], &[Text, Text], strptime::result_type, Prepared(|values| strptime::prepare(values, true))),
    entry(&["timezone"], &[Text, ZonedInstant], zone::result_type, Direct(zone::convert)).can_fail(),
    entry(&["current_date", "today"], &[JobStart], gives::date, Direct(time::day_of)),
    entry(&["current_timestamp", "now"], &[JobStart], gives::first, Direct(|call| Ok(call.values[0].clone()))),

    // JSON
    entry(&["json_extract", "->"], &[Json, Any], gives::json, Prepared(|values| json::extract(values, false)))
        .can_fail(),
    entry(&["json_extract_string", "->>"], &[Json, Any], gives::text, Prepared(|values| json::extract(values, true)))
        .can_fail(),
];
