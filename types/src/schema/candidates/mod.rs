//! What a pass over a whole column of text or JSON shows about its type.

mod by_value;

use arrow_schema::{DataType, TimeUnit};
use serde::{Deserialize, Serialize};

use self::by_value::ValueTypes;
use crate::parse::{TextColumn, canonical_number, is_iso_date, is_iso_timestamp, plain};

const STRING: u8 = 1;
const INTEGER: u8 = 1 << 1;
const BOOLEAN: u8 = 1 << 2;
const FLOAT: u8 = 1 << 3;
const DECIMAL: u8 = 1 << 4;
const DATE: u8 = 1 << 5;
const TIMESTAMP: u8 = 1 << 6;
const NUMBER: u8 = 1 << 7;

/// The types that would hold every value seen so far, unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TypeCandidates {
    fits: u8,
    scale: Option<u8>,
    by_value: ValueTypes,
    /// Whether a type may change how a text is spelled.
    gives_up_spelling: bool,
}

impl TypeCandidates {
    /// No value has been seen.
    pub const NONE: TypeCandidates =
        TypeCandidates { fits: u8::MAX, scale: None, by_value: ValueTypes::ALL, gives_up_spelling: false };
    /// The column is text and nothing else.
    pub const TEXT: TypeCandidates = TypeCandidates { fits: 0, by_value: ValueTypes::TEXT, ..Self::NONE };

    /// JSON numbers that need not be whole.
    pub const NUMBERS: TypeCandidates = TypeCandidates { fits: NUMBER | FLOAT, ..Self::NONE };

    /// Keeps only the types that other values of the column allow too.
    #[inline(always)]
    pub fn merge(&mut self, other: TypeCandidates) {
        self.fits &= other.fits;
        if self.scale.zip(other.scale).is_some_and(|(a, b)| a != b) {
            self.fits &= !DECIMAL;
        }
        self.scale = self.scale.max(other.scale);
        self.by_value.merge(other.by_value);
        self.gives_up_spelling |= other.gives_up_spelling;
    }

    /// Lets the column have a type that keeps its values but not their spelling.
    pub fn give_up_spelling(&mut self) {
        self.gives_up_spelling = *self != Self::NONE;
    }

    /// Whether only its spelling keeps the column from having a type.
    pub fn is_text_by_spelling(self) -> bool {
        self.text_type() == DataType::Utf8 && self != Self::NONE && self.by_value.best().is_some()
    }

    /// Whether the column is text, whatever its other values are.
    pub fn is_text(self) -> bool {
        self.fits == 0 && self.by_value.best().is_none()
    }

    /// Whether a job would treat a column with the other candidates just as one with these.
    pub fn decides_as(self, other: Self) -> bool {
        let decisions = |own: Self| {
            (
                own.text_type(),
                own.is_text_by_spelling(),
                own.json_type(),
                own.all_numbers(),
                own.all_doubles(),
            )
        };
        self == other || decisions(self) == decisions(other)
    }

    /// Takes some rows of a column into account.
    pub fn see_column(&mut self, column: &TextColumn) {
        column.for_each(
            #[inline(always)]
            |value| value.into_iter().for_each(|value| self.see_text(value)),
        );
    }

    /// Takes a text value into account. A type fits if writing the value back gives the same text.
    #[inline(always)]
    pub fn see_text(&mut self, value: &[u8]) {
        match Self::of_plain(value) {
            Some(own) => self.merge(own),
            None => self.see_any_text(value),
        }
    }

    /// The types that hold a short number or a date in its usual spelling.
    #[inline(always)]
    fn of_plain(value: &[u8]) -> Option<Self> {
        if plain::date(value).is_some() {
            return Some(Self { fits: DATE, by_value: ValueTypes::of_date(value), ..Self::NONE });
        }
        let number = plain::number(value).filter(ValueTypes::survives_as_double)?;
        let by_value = ValueTypes::of_short_number(number);
        if number.scale == 0 {
            return Some(Self { fits: INTEGER, by_value, ..Self::NONE });
        }
        // A double is written with its fewest digits, and with an exponent if it is tiny.
        let is_shortest = number.scale == 1 || number.unscaled % 10 != 0;
        let is_tiny = value.strip_prefix(b"-").unwrap_or(value).starts_with(b"0.0000");
        let float = if is_shortest && !is_tiny { FLOAT } else { 0 };
        Some(Self { fits: DECIMAL | float, scale: Some(number.scale), by_value, ..Self::NONE })
    }

    fn see_any_text(&mut self, value: &[u8]) {
        if self.is_text() {
            return;
        }
        let text = std::str::from_utf8(value).unwrap_or("?");
        let scale = decimal_scale(text);
        let checks: [(u8, &dyn Fn() -> bool); 6] = [
            (INTEGER, &|| is_integer(text)),
            (BOOLEAN, &|| matches!(text, "true" | "false")),
            (FLOAT, &|| {
                scale.is_some() && text.parse::<f64>().is_ok_and(|float| format!("{float:?}") == text)
            }),
            (DECIMAL, &|| scale.is_some()),
            (DATE, &|| is_iso_date(text)),
            (TIMESTAMP, &|| is_iso_timestamp(text)),
        ];
        let passed = checks.iter().filter(|(bit, check)| self.fits & bit != 0 && check());
        let fits = passed.fold(0, |fits, (bit, _)| fits | bit);
        let by_value = ValueTypes::of(text);
        self.merge(TypeCandidates { fits, scale, by_value, gives_up_spelling: false });
    }

    /// Takes a JSON value, other than null, into account.
    #[inline]
    pub fn see_json(&mut self, raw: &str) {
        let same_value = |float: f64| canonical_number(&format!("{float:e}")) == canonical_number(raw);
        self.fits &= match raw.as_bytes().first() {
            Some(b'"') => STRING,
            Some(b't' | b'f') => BOOLEAN,
            Some(b'{' | b'[') | None => 0,
            _ if let Some(number) = plain::number(raw.as_bytes()).filter(ValueTypes::survives_as_double) => {
                match number.scale {
                    0 => NUMBER | INTEGER | if raw.len() < 16 { FLOAT } else { 0 },
                    _ => NUMBER | FLOAT,
                }
            }
            _ if is_integer(raw) => NUMBER | INTEGER | if raw.len() < 16 { FLOAT } else { 0 },
            _ if self.fits & FLOAT != 0 && raw.parse().is_ok_and(same_value) => NUMBER | FLOAT,
            _ => NUMBER,
        };
    }

    /// The type of a text column.
    pub fn text_type(self) -> DataType {
        let types = [
            (INTEGER, DataType::Int64),
            (BOOLEAN, DataType::Boolean),
            (DATE, DataType::Date32),
            (TIMESTAMP, DataType::Timestamp(TimeUnit::Microsecond, None)),
            (FLOAT, DataType::Float64),
            (DECIMAL, DataType::Decimal128(18, self.scale.unwrap_or(0) as i8)),
        ];
        let fitting = types.into_iter().find(|(bit, _)| self != Self::NONE && self.fits & bit != 0);
        let by_value = || self.by_value.best().filter(|_| self.gives_up_spelling);
        fitting.map(|(_, data_type)| data_type).or_else(by_value).unwrap_or(DataType::Utf8)
    }

    /// The type of a JSON column, unless its values must stay as JSON text.
    pub fn json_type(self) -> Option<DataType> {
        let types = [(STRING, DataType::Utf8), (INTEGER, DataType::Int64), (BOOLEAN, DataType::Boolean)];
        types.into_iter().find(|(bit, _)| self.fits & bit != 0).map(|(_, data_type)| data_type)
    }

    /// Whether every JSON value is a number.
    pub fn all_numbers(self) -> bool {
        self != Self::NONE && self.fits & NUMBER != 0
    }

    /// Whether every JSON value is a number that a double gives back with the same value.
    pub fn all_doubles(self) -> bool {
        self.all_numbers() && self.fits & FLOAT != 0
    }
}

fn is_integer(text: &str) -> bool {
    text.parse::<i64>().is_ok_and(|integer| itoa::Buffer::new().format(integer) == text)
}

/// The digits after the point, if the text is how a decimal of 18 digits is written.
fn decimal_scale(text: &str) -> Option<u8> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.')?;
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let negative_zero = text.starts_with('-') && unsigned.bytes().all(|byte| matches!(byte, b'0' | b'.'));
    let padded = whole.len() > 1 && whole.starts_with('0');
    let plain = digits(whole) && digits(fraction) && !padded && !negative_zero;
    (plain && whole.len() + fraction.len() <= 18).then_some(fraction.len() as u8)
}

#[cfg(test)]
mod tests {
    use DataType::*;

    use super::*;

    #[test]
    fn a_text_column_is_typed_only_if_no_value_would_change() {
        let cases = [
            ("1 -20", Int64),
            ("1 007", Utf8),
            ("1 +2", Utf8),
            ("1 -0", Utf8),
            ("1 99999999999999999999", Utf8),
            ("1.5 2.25", Float64),
            ("1.50 2.25", Decimal128(18, 2)),
            ("1.50 2.5", Utf8),
            ("1 2.5", Utf8),
            ("1e3", Utf8),
            ("true false", Boolean),
            ("true TRUE", Utf8),
            ("2024-02-29", Date32),
            ("2023-02-29", Utf8),
            ("2024-02-29T10:00:00", Timestamp(TimeUnit::Microsecond, None)),
            ("", Utf8),
        ];
        for (values, expected) in cases {
            let mut candidates = TypeCandidates::NONE;
            for value in values.split_whitespace() {
                candidates.see_text(value.as_bytes());
            }
            assert_eq!(candidates.text_type(), expected, "{values}");
        }
    }

    #[test]
    fn the_quick_reading_of_a_value_allows_the_same_types_as_the_full_one() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut quick = 0;
        for _ in 0..200_000 {
            let shape =
                ["0000-00-00", "0.0000000", "-0.00", "00000000.0000000", "000", "-000000000000000", ".0"];
            let shape = shape[rng.usize(..shape.len())];
            let zeros = rng.u8(..);
            let text: Vec<_> = (shape.bytes().take(shape.len() + 1 - rng.usize(..3)))
                .map(|byte| if byte == b'0' && rng.u8(..) > zeros { rng.u8(b'0'..=b'9') } else { byte })
                .collect();
            let Some(found) = TypeCandidates::of_plain(&text) else { continue };
            let mut expected = TypeCandidates::NONE;
            expected.see_any_text(&text);
            assert_eq!(found, expected, "{}", text.escape_ascii());
            quick += 1;
        }
        assert!(quick > 50_000, "{quick}");
    }

    #[test]
    fn by_value_a_column_is_typed_if_only_its_spelling_would_change() {
        let micros = TimeUnit::Microsecond;
        let cases = [
            ("1|2.5|1e3|.5|NaN", Float64),
            ("1.50|2.25", Decimal128(18, 2)),
            ("1|007", Utf8),
            ("+4420|+4421", Utf8),
            ("1.5|00.5", Utf8),
            ("1|99999999999999999999", Decimal128(38, 0)),
            ("9007199254740993|2.5", Decimal128(38, 1)),
            ("9007199254740993|1e3", Utf8),
            ("1e999", Utf8),
            ("true|FALSE|True", Boolean),
            ("2024-02-29 10:00:00|2024-03-01|2024-03-01T10:00:00.5", Timestamp(micros, None)),
            ("2024-02-29T10:00:00Z|2024-02-29T10:00:00+02:00", Timestamp(micros, Some("UTC".into()))),
            ("2024-02-29T10:00:00.123456789", Timestamp(TimeUnit::Nanosecond, None)),
            ("2024-02-29T10:00:00.123456789|9999-12-31", Utf8),
            ("2024-02-29T10:00:00Z|2024-02-29T10:00:00", Utf8),
            ("2016-12-31T23:59:60Z", Utf8),
        ];
        for (values, expected) in cases {
            let mut candidates = TypeCandidates::NONE;
            for value in values.split('|') {
                candidates.see_text(value.as_bytes());
            }
            candidates.give_up_spelling();
            assert_eq!(candidates.text_type(), expected, "{values}");
        }
    }
}
