//! Parsers for the values of flags.

use std::ffi::{OsStr, OsString};
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::error::{ContextKind, ContextValue};
use spilljoin_formats::Format;
use strum::VariantNames;

use crate::choices::Choice;
use crate::{Error, How};

/// Parses one of the library's enums, and lists its names in the help.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: Choice + FromStr<Err = Error> + Send + Sync,
{
    PossibleValuesParser::new(T::names()).try_map(|name| name.parse())
}

/// Parses one of an inner crate's enums, and lists its names in the help.
pub fn variant<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantNames + FromStr<Err = strum::ParseError> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| name.parse())
}

/// Accepts the name of a format that can be read, and lists those in the help.
pub fn input_format() -> PossibleValuesParser {
    PossibleValuesParser::new(Format::names())
}

/// The same, for those that can be written.
pub fn output_format() -> PossibleValuesParser {
    PossibleValuesParser::new(Format::output_names())
}

/// Parses a number within a range.
pub fn number_in(range: RangeInclusive<f64>) -> impl TypedValueParser<Value = f64> {
    move |text: &str| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

/// Parses `--how`. For a name that another tool uses, such as `left_outer`, the error suggests ours.
#[derive(Clone)]
pub struct HowParser;

impl TypedValueParser for HowParser {
    type Value = How;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<How, clap::Error> {
        choice::<How>().parse_ref(command, flag, value).map_err(|mut error| {
            if let Some(meant) = likely_kind(&value.to_string_lossy().to_lowercase()) {
                error.insert(ContextKind::SuggestedValue, ContextValue::String(meant.to_string()));
            }
            error
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(How::names().into_iter().map(PossibleValue::new)))
    }
}

fn likely_kind(name: &str) -> Option<How> {
    if name == "outer" {
        return Some(How::Full);
    }
    // Semi and anti come first, because `left_anti` is not a left join.
    let kinds = [How::Semi, How::Anti, How::Left, How::Right, How::Inner, How::Full];
    kinds.into_iter().find(|kind| name.contains(&kind.to_string()))
}

/// Reads `NAME=PATH`.
pub fn named_path(value: OsString) -> Result<(String, PathBuf), &'static str> {
    const EXPECTED: &str = "expected a name, =, and a path";
    let mut name = value.into_vec();
    let at = name
        .iter()
        .position(|&byte| byte == b'=')
        .filter(|&at| at > 0 && at + 1 < name.len())
        .ok_or(EXPECTED)?;
    let path = OsString::from_vec(name.split_off(at + 1));
    name.pop();
    Ok((String::from_utf8(name).or(Err(EXPECTED))?, path.into()))
}
