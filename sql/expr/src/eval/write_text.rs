//! Values as text, as DuckDB spells them.

use std::fmt::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};

use super::Interval;
use super::calendar::date_of;
use super::kernels::{floats, integers, wides};
use crate::number::Number;
use crate::types::Type;

/// The text of one value, which is not null.
pub(crate) fn spell(values: &ArrayRef, row: usize, ty: &Type) -> String {
    match *ty {
        Type::Boolean => values.as_boolean().value(row).to_string(),
        Type::Integer { .. } => integers(values)[row].to_string(),
        Type::Decimal { scale } => decimal(wides(values)[row], -i64::from(scale)),
        Type::Number => {
            let number = Number(wides(values)[row]);
            number
                .parts()
                .map_or_else(|| float(number.to_f64(), 64), |(digits, exponent)| decimal(digits, exponent))
        }
        Type::Float { bits } => float(floats(values)[row], bits),
        Type::Date | Type::Timestamp { .. } => instant(wides(values)[row], ty),
        Type::Time => clock(wides(values)[row]),
        Type::Interval => Interval::unpacked(wides(values)[row]).to_string(),
        Type::Uuid => {
            let hex: String =
                values.as_binary_view().value(row).iter().map(|byte| format!("{byte:02x}")).collect();
            [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| hex.get(group).unwrap_or_default()).join("-")
        }
        Type::Bytes => {
            let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) && !b"\\'\"".contains(&byte);
            let byte =
                |&byte: &u8| if is_plain(byte) { char::from(byte).into() } else { format!("\\x{byte:02X}") };
            values.as_binary_view().value(row).iter().map(byte).collect()
        }
        Type::Text | Type::Untyped | Type::Json => values.as_string_view().value(row).into(),
        Type::Null | Type::Arrow(_) => String::new(),
    }
}

fn decimal(digits: i128, exponent: i64) -> String {
    let scale = (-exponent).max(0) as usize;
    let mut text =
        format!("{:01$}{2}", digits.unsigned_abs(), scale + 1, "0".repeat(exponent.max(0) as usize));
    if scale > 0 {
        text.insert(text.len() - scale, '.');
    }
    if digits < 0 { format!("-{text}") } else { text }
}

fn float(value: f64, bits: u8) -> String {
    let text = if bits == 32 { format!("{:?}", value as f32) } else { format!("{value:?}") };
    match text.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None => text.to_lowercase(),
    }
}

fn instant(nanos: i128, ty: &Type) -> String {
    let Some(date) = date_of(nanos) else {
        let sign = if nanos < 0 { "-" } else { "" };
        return if nanos.abs() >= INFINITY {
            format!("{sign}infinity")
        } else {
            format!("day {}", nanos / DAY)
        };
    };
    let day = date.to_string();
    let day = day.trim_start_matches('+');
    match ty {
        Type::Timestamp { has_zone } => {
            format!("{day} {}{}", clock(nanos.rem_euclid(DAY)), if *has_zone { "+00" } else { "" })
        }
        _ => day.into(),
    }
}

pub(super) fn clock(nanos: i128) -> String {
    let (seconds, fraction) = (nanos.abs() / SECOND, nanos.abs() % SECOND);
    let sign = if nanos < 0 { "-" } else { "" };
    let mut text = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if fraction > 0 {
        // Writing to a string cannot fail.
        let _ = write!(text, ".{}", format!("{fraction:09}").trim_end_matches('0'));
    }
    text
}
