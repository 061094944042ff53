//! Exact numbers as key bytes.
//!
//! An integer that fits 64 bits is its eight bytes. Any other number is a sign, a power of ten and
//! its significant digits, which is always longer. Infinities and NaN are one byte.

use arrow_array::types::{ArrowPrimitiveType, Float16Type};

use super::Unreadable;

type Half = <Float16Type as ArrowPrimitiveType>::Native;

const DECIMAL_MARK: Unreadable = Unreadable::Doubtful("--decimal-mark");

/// Writes `digits × 10^exponent`.
pub fn write_decimal(negative: bool, digits: &[u8], exponent: i64, key: &mut Vec<u8>) {
    let digits = &digits[digits.iter().take_while(|&&digit| digit == b'0').count()..];
    let zeros = digits.iter().rev().take_while(|&&digit| digit == b'0').count();
    let digits = &digits[..digits.len() - zeros];
    let exponent = exponent + zeros as i64;
    if digits.is_empty() {
        return key.extend_from_slice(&0i64.to_le_bytes());
    }
    if exponent >= 0 && digits.len() as i64 + exponent <= 19 {
        let whole = digits.iter().fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'))
            * 10i128.pow(exponent as u32);
        if let Ok(integer) = i64::try_from(if negative { -whole } else { whole }) {
            return key.extend_from_slice(&integer.to_le_bytes());
        }
    }
    key.push(u8::from(negative));
    key.extend_from_slice(&exponent.to_le_bytes());
    key.extend_from_slice(digits);
}

/// Writes `value × 10^-scale`.
#[inline]
pub fn write_scaled(value: i128, scale: i8, key: &mut Vec<u8>) {
    match i64::try_from(value) {
        Ok(integer) if scale == 0 => key.extend_from_slice(&integer.to_le_bytes()),
        _ => write_decimal(
            value < 0,
            itoa::Buffer::new().format(value.unsigned_abs()).as_bytes(),
            -i64::from(scale),
            key,
        ),
    }
}

/// Writes a float's exact value, so that the double nearest to 0.1 does not equal the decimal 0.1.
pub fn write_exact_float(value: f64, key: &mut Vec<u8>) {
    if !value.is_finite() {
        key.push(if value.is_nan() { 0 } else { 1 + u8::from(value < 0.0) });
    } else if value.fract() == 0.0 && value.abs() < 9e18 {
        key.extend_from_slice(&(value as i64).to_le_bytes());
    } else {
        // No double has more significant digits than this.
        key.extend(canonical_number(&format!("{value:.767e}")).unwrap_or_default());
    }
}

/// Writes a float to be compared with other floats: the zeros are equal, and so are all NaNs.
pub fn write_float(value: f64, key: &mut Vec<u8>) {
    key.extend_from_slice(&(if value.is_nan() { f64::NAN } else { value + 0.0 }).to_le_bytes());
}

/// The key bytes of a number in a programming language's spelling.
pub fn canonical_number(text: &str) -> Option<Vec<u8>> {
    let mut key = Vec::new();
    write_text(text, Marks::Named(b'.'), &mut key).ok().map(|()| key)
}

/// What is known about the decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marks {
    /// The user named it.
    Named(u8),
    /// The column's sample fits it. A number that fits only the other mark is an error that names the flag.
    Sampled(u8),
    /// There is no sample. `1.234` has a fraction and `1,234` has none; other spellings speak for themselves.
    Usual,
    /// Either mark is likely, so both of those numbers are errors.
    Doubtful,
}

/// Writes the number that a text spells.
pub fn write_text(text: &str, marks: Marks, key: &mut Vec<u8>) -> Result<(), Unreadable> {
    match text.parse::<i64>() {
        Ok(integer) => key.extend_from_slice(&integer.to_le_bytes()),
        Err(_) => match spelled(text, marks)? {
            Spelled::Finite { negative, digits, exponent } => {
                write_decimal(negative, digits.as_bytes(), exponent, key)
            }
            Spelled::Other(value) => write_exact_float(value, key),
        },
    }
    Ok(())
}

/// The float of so many bits that is nearest to a text.
pub fn parse_float(text: &str, marks: Marks, bits: u8) -> Result<f64, Unreadable> {
    match spelled(text, marks)? {
        Spelled::Finite { negative, digits, exponent } => {
            let plain = format!("{}{digits}e{exponent}", if negative { "-" } else { "" });
            let float = match bits {
                16 => plain.parse().map(|double| Half::from_f64(double).to_f64()),
                32 => plain.parse::<f32>().map(f64::from),
                _ => plain.parse(),
            };
            float.map_err(|_| Unreadable::Invalid)
        }
        Spelled::Other(value) => Ok(value),
    }
}

/// The number that a text spells.
#[allow(missing_docs)]
pub enum Spelled {
    /// `digits × 10^exponent`.
    Finite { negative: bool, digits: String, exponent: i64 },
    /// An infinity or NaN.
    Other(f64),
}

/// Reads a number in any of its spellings.
pub fn spelled(text: &str, marks: Marks) -> Result<Spelled, Unreadable> {
    read(text, marks).map_err(|why| match marks {
        Marks::Sampled(_) if read(text, Marks::Doubtful).is_ok() => Unreadable::Unlike("--decimal-mark"),
        _ => why,
    })
}

fn read(text: &str, marks: Marks) -> Result<Spelled, Unreadable> {
    let text = text.trim();
    let accounting = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    let minus = accounting.or_else(|| text.strip_prefix(['-', '−']));
    let unsigned = minus.or_else(|| text.strip_prefix('+')).unwrap_or(text);
    if unsigned.starts_with(char::is_alphabetic) {
        return text.parse().map(Spelled::Other).map_err(|_| Unreadable::Invalid);
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| Unreadable::Invalid)?;
    let mark = char::from(decimal_mark(mantissa, marks)?);
    let (whole, fraction) = mantissa.rsplit_once(mark).unwrap_or((mantissa, ""));
    let groups: Vec<_> = whole.split(|c| c != mark && ".,'’_ \u{a0}\u{202f}".contains(c)).collect();
    // Groups have three digits, or two before the last as in India.
    let grouped = match &groups[..] {
        [first, middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3
        }
        _ => true,
    };
    let digits = groups.concat() + fraction;
    if !grouped || digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Unreadable::Invalid);
    }
    Ok(Spelled::Finite {
        negative: minus.is_some(),
        digits,
        exponent: i64::from(exponent) - fraction.len() as i64,
    })
}

fn decimal_mark(mantissa: &str, marks: Marks) -> Result<u8, Unreadable> {
    let Some(at) = mantissa.rfind(['.', ',']) else { return Ok(b'.') };
    let last = mantissa.as_bytes()[at];
    let before = &mantissa[..at];
    let other = if last == b'.' { b',' } else { b'.' };
    let could_group = mantissa.len() - at == 4 && (1..=3).contains(&before.len()) && !before.starts_with('0');
    match marks {
        Marks::Named(mark) | Marks::Sampled(mark) => Ok(mark),
        _ if before.contains(char::from(last)) => Ok(other),
        Marks::Usual if could_group => Ok(b'.'),
        Marks::Doubtful if could_group => Err(DECIMAL_MARK),
        _ => Ok(last),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(text: &str, marks: Marks) -> Result<Vec<u8>, Unreadable> {
        let mut key = Vec::new();
        write_text(text, marks, &mut key).map(|()| key)
    }

    #[test]
    fn spellings_of_one_number_are_equal_and_of_two_are_not() {
        let numbers: [&[&str]; 8] = [
            &[
                "1234",
                "01234",
                "+1234",
                " 1234 ",
                "1234.0",
                "1234.",
                "1.234e3",
                "1,234",
                "1 234",
                "1'234",
                "123400E-2",
            ],
            &["-1234.5", "(1,234.50)", "-1.234,5", "−1234,50"],
            &["0", "-0", "0.000", "0e9"],
            &["0.5", ".5", "0,500", "5e-1"],
            &["1234567", "1,234,567", "1.234.567", "12,34,567"],
            &["9223372036854775808", "9.223372036854775808e18"],
            &["-9223372036854775808", "-9223372036854775808.0"],
            &["NaN", "nan"],
        ];
        let mut seen = std::collections::HashSet::new();
        for spellings in numbers {
            let first = key(spellings[0], Marks::Usual).unwrap();
            for text in spellings.iter() {
                assert_eq!(key(text, Marks::Usual).as_ref(), Ok(&first), "{text}");
            }
            assert!(seen.insert(first));
        }
    }

    #[test]
    fn what_is_no_number_or_could_be_two_is_refused() {
        for text in ["NA", "-", ".", "1e", "1.2.3", "12 34", "1,2,3", "0x10", "--1", "1e99999999999", "é"] {
            assert_eq!(key(text, Marks::Usual), Err(Unreadable::Invalid), "{text}");
        }
        assert_eq!(key("0,500", Marks::Sampled(b'.')), Err(Unreadable::Unlike("--decimal-mark")));
        assert_eq!(key("1.234", Marks::Doubtful), Err(DECIMAL_MARK));
        assert_eq!(key("1.234", Marks::Named(b',')), key("1234", Marks::Usual));
    }

    #[test]
    fn a_float_equals_only_its_exact_value() {
        let float = |value| {
            let mut key = Vec::new();
            write_exact_float(value, &mut key);
            Some(key)
        };
        assert_eq!(float(0.25), canonical_number("0.25"));
        assert_eq!(float(1e19), canonical_number("10000000000000000000"));
        assert_ne!(float(0.1), canonical_number("0.1"));
        assert_ne!(float(9_007_199_254_740_992.0), canonical_number("9007199254740993"));
    }
}
