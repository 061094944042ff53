//! The options that are given by name, because their values grow in number: formats and policies.

use std::borrow::Borrow;
use std::str::FromStr;

use spilljoin_formats::Format;
use strum::VariantNames;

use crate::Error;

pub(crate) fn format(name: &str) -> Result<Format, Error> {
    name.parse().map_err(|_| unknown("format", name, &Format::names().collect::<Vec<_>>()))
}

/// The variant of an inner crate's enum that has this name. `what` names the option in an error.
pub(crate) fn variant<T: FromStr + VariantNames>(what: &str, name: &str) -> Result<T, Error> {
    name.parse().map_err(|_| unknown(what, name, T::VARIANTS))
}

pub(crate) fn unknown(what: &str, name: &str, known: &[impl Borrow<str>]) -> Error {
    Error::usage(format!("unknown {what} {name:?}; expected one of {}", known.join(", ")))
}
