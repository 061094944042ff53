//! The usual spellings of numbers and dates, read quickly. Any other text is left to the full parsers.

/// So many digits fit both a 64-bit integer and a decimal of that size.
const MOST_DIGITS: usize = 18;
const WORD_BYTES: usize = size_of::<u64>();

/// In a common year. The last is the year's length.
const DAYS_BEFORE_MONTH: [u32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
/// Its number, if the first day of the year 1 has the number 1.
const FIRST_DAY_OF_1970: i32 = 719_163;

/// A number as programs write it: no plus, no leading zero, no exponent and no negative zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlainNumber {
    /// Its digits without the point, and its sign.
    pub unscaled: i64,
    /// The digits before the point.
    pub whole_digits: u8,
    /// The digits after it.
    pub scale: u8,
}

impl PlainNumber {
    /// The digits, if so many of them follow the point.
    #[inline(always)]
    pub fn with_scale(self, scale: u8) -> Option<i64> {
        (self.scale == scale).then_some(self.unscaled)
    }
}

/// Reads a number of up to 18 digits.
#[inline(always)]
pub fn number(text: &[u8]) -> Option<PlainNumber> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let (value, point) = if (1..=WORD_BYTES).contains(&unsigned.len()) {
        word_of_digits(unsigned)?
    } else {
        digits(unsigned)?
    };
    let whole_digits = point.unwrap_or(unsigned.len());
    let scale = point.map_or(0, |point| unsigned.len() - point - 1);
    let is_negative = unsigned.len() < text.len();
    let is_plain = whole_digits > 0
        && (whole_digits == 1 || unsigned[0] != b'0')
        && (point.is_none() || scale > 0)
        && whole_digits + scale <= MOST_DIGITS
        && !(is_negative && value == 0);
    let unscaled = if is_negative { value.wrapping_neg() } else { value };
    is_plain.then_some(PlainNumber { unscaled, whole_digits: whole_digits as u8, scale: scale as u8 })
}

/// The value of some digits, and the place of the one point that may be among them.
#[inline(always)]
fn digits(text: &[u8]) -> Option<(i64, Option<usize>)> {
    let (mut value, mut point) = (0i64, None);
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'0'..=b'9' => value = value.wrapping_mul(10).wrapping_add((byte - b'0').into()),
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    Some((value, point))
}

/// The same for one to eight bytes. It takes them as one word, since the end of a loop could not be predicted.
#[inline(always)]
fn word_of_digits(text: &[u8]) -> Option<(i64, Option<usize>)> {
    const EACH: u64 = u64::from_le_bytes([1; WORD_BYTES]);
    let length = text.len();
    let word = match (text.first_chunk(), text.last_chunk()) {
        (Some(first), Some(last)) => {
            u64::from(u32::from_le_bytes(*first)) | u64::from(u32::from_le_bytes(*last)) << (8 * (length - 4))
        }
        _ => [0, length / 2, length - 1].iter().fold(0, |word, &at| word | u64::from(text[at]) << (8 * at)),
    };
    // The last digit goes to the highest byte, and zeros lead the first.
    let padding = WORD_BYTES - length;
    let mut digits = (word ^ (EACH * u64::from(b'0'))) << (8 * padding);
    let others = (((digits & (EACH * 0x7f)) + EACH * (0x7f - 9)) | digits) & (EACH * 0x80);
    let mut point = None;
    if others != 0 {
        let at = others.trailing_zeros() as usize / 8;
        if !others.is_power_of_two() || text[at - padding] != b'.' {
            return None;
        }
        digits = digits & (u64::MAX << 8 << (8 * at)) | (digits & ((1 << (8 * at)) - 1)) << 8;
        point = Some(at - padding);
    }
    let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff) as i64, point))
}

/// The days from 1970 to a date that is written as `YYYY-MM-DD`, from the year 1 on.
#[inline(always)]
pub fn date(text: &[u8]) -> Option<i32> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = text else { return None };
    let digits = [a, b, c, d, e, f, g, h].map(|byte| u32::from(byte.wrapping_sub(b'0')));
    let pair = |at: usize| 10 * digits[at] + digits[at + 1];
    let year = 100 * pair(0) + pair(2);
    if digits.iter().fold(false, |any, &digit| any | (digit > 9)) || year == 0 {
        return None;
    }
    let (month, day) = (pair(4) as usize, pair(6));
    let before_month = *DAYS_BEFORE_MONTH.get(month.wrapping_sub(1))?;
    let is_leap = year.is_multiple_of(4) & (!year.is_multiple_of(100) | year.is_multiple_of(400));
    let month_days = DAYS_BEFORE_MONTH.get(month)? - before_month + u32::from(is_leap & (month == 2));
    let earlier_years = year - 1;
    let before_year = 365 * earlier_years + earlier_years / 4 - earlier_years / 100 + earlier_years / 400;
    let days = before_year + before_month + u32::from(is_leap & (month > 2)) + day;
    (1..=month_days).contains(&day).then_some(days as i32 - FIRST_DAY_OF_1970)
}

#[cfg(test)]
mod tests {
    use chrono::NaiveDate;

    use super::*;

    #[test]
    fn dates_are_the_calendars() {
        for year in [1, 4, 100, 1600, 1900, 1969, 1970, 2000, 2023, 2024, 9999] {
            for (month, day) in (0..=13).flat_map(|month| (0..=32).map(move |day| (month, day))) {
                let text = format!("{year:04}-{month:02}-{day:02}");
                let expected = NaiveDate::from_ymd_opt(year, month, day).map(|date| date.to_epoch_days());
                assert_eq!(super::date(text.as_bytes()), expected, "{text}");
            }
        }
    }

    #[test]
    fn a_word_of_digits_reads_as_its_bytes_do() {
        let mut rng = fastrand::Rng::with_seed(28);
        for _ in 0..50_000 {
            let byte = |_| match rng.u8(..20) {
                0 => rng.u8(..),
                1 | 2 => b'.',
                _ => rng.u8(b'0'..=b'9'),
            };
            let text: Vec<_> = (0..WORD_BYTES).map(byte).collect();
            for text in (1..=WORD_BYTES).map(|length| &text[..length]) {
                assert_eq!(word_of_digits(text), digits(text), "{text:?}");
            }
        }
    }
}
