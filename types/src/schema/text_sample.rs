//! Finds the kind of a column of text, and how it spells its values.
//!
//! A [`TextSample`] tallies some of a column's values. Samples merge in any order, so every node gets the same kind.

use serde::{Deserialize, Serialize};

use super::{Digits, Kind, Kinds};
use crate::DateOrder;
use crate::parse::number::{self, Marks, Spelled};
use crate::parse::{DayOrder, Spelling, Unreadable, plain, time};

/// A column has a kind if at most one sampled value in so many is of another. Those values are then errors.
const VALUES_PER_MISFIT: u64 = 10;
/// No longer text is tried as a number or a date.
const LONGEST_VALUE: usize = 128;
/// Stand-ins for a missing value, which say nothing about a column's kind.
const PLACEHOLDERS: [&str; 16] = [
    "",
    "-",
    "--",
    "?",
    ".",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "nil",
    "none",
    "null",
    "\\n",
    "infinity",
    "-infinity",
];
/// Eight digits are also a date only within these years.
const COMPACT_YEARS: std::ops::RangeInclusive<i64> = 1900..=2199;

/// Ways to write values, one bit for each. Two values that are equal and written in the same way have the same text.
mod style {
    /// The bits below this one stand for a fixed number of decimals.
    pub const SHORTEST: u64 = 1 << 20;
    /// As the shortest, but a whole number ends in `.0`.
    pub const SHORTEST_FLOAT: u64 = 1 << 21;
    pub const FRACTIONS: u64 = (1 << 22) - 1;
    pub const UNPADDED: u64 = 1 << 22;
    /// The bits above that one stand for a fixed number of digits before the point.
    pub const WHOLE_PARTS: u64 = !FRACTIONS;
}

/// What some of a column's values show, and what the user has said about their spelling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextSample {
    named_mark: Option<u8>,
    named_order: Option<DateOrder>,
    /// Whether any rows were looked at, even if the column was null in all of them.
    is_taken: bool,
    /// Whether a file has semicolons between its fields, which suggests a decimal comma.
    has_semicolons: bool,
    values: u64,
    /// For each kind, the values that fit it.
    fitting: [u64; Kind::ALL.len()],
    /// Whether a number fits only a decimal point, and whether one fits only a decimal comma.
    needs_mark: [bool; 2],
    /// Whether a date fits only the day first, and whether one fits only the month first.
    needs_order: [bool; 2],
    /// The styles that some number is not written in.
    unfit_styles: u64,
    /// Hashes of the layouts of the dates and times, combined with `|`, and their complements likewise.
    layouts: [u32; 2],
    has_other_than_iso: bool,
    has_zones: bool,
    digits: Digits,
}

const MARKS: [u8; 2] = [b'.', b','];
const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];

/// Whether a text stands for a missing value, or is a spreadsheet's error such as `#DIV/0!`.
fn is_placeholder(text: &str) -> bool {
    let is_error = text.starts_with('#') && text.ends_with(['!', '?']);
    is_error || PLACEHOLDERS.iter().any(|placeholder| placeholder.eq_ignore_ascii_case(text))
}

impl TextSample {
    /// That of a column which has not been looked at, with the user's `--decimal-mark` and `--date-order`.
    pub fn named(mark: Option<u8>, order: Option<DateOrder>) -> Self {
        Self { named_mark: mark, named_order: order, ..Self::default() }
    }

    /// That of numbers which were computed, and which are therefore spelled in the usual way.
    pub fn of_computed(digits: Option<Digits>) -> Self {
        let values = u64::from(digits.is_some());
        let fitting = [values, 0, 0, 0, 0];
        Self { values, fitting, digits: digits.unwrap_or_default(), ..Self::named(Some(b'.'), None) }
    }

    /// The same spelling, for a column that is text whatever its values spell.
    pub fn as_text(self) -> Self {
        Self { values: 1, ..self.without_values() }
    }

    /// Whether it tells nothing at all.
    pub fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    /// The same spelling, for text that is made from the column's and may be of any kind.
    pub fn without_values(self) -> Self {
        let Self { has_semicolons, needs_mark, needs_order, .. } = self;
        Self { has_semicolons, needs_mark, needs_order, ..Self::named(self.named_mark, self.named_order) }
    }

    /// Notes that the next values are from a file with this delimiter, or with none.
    pub fn enter_file(&mut self, delimiter: Option<u8>) {
        self.is_taken = true;
        self.has_semicolons |= delimiter == Some(b';');
    }

    /// Takes a value that is not null into account.
    pub fn see(&mut self, text: &str) {
        let text = text.trim();
        // Three decimals could be a group of thousands.
        let kinds = if let Some(number) = plain::number(text.as_bytes()).filter(|number| number.scale != 3) {
            self.needs_mark[0] |= number.scale > 0;
            self.tally_number(text, b'.', Digits::of(number.unscaled as f64, -i64::from(number.scale)));
            self.see_compact_date(text, number)
        } else if is_placeholder(text) {
            return;
        } else if text.len() > LONGEST_VALUE || !text.bytes().any(|byte| byte.is_ascii_digit()) {
            Kinds::TEXT
        } else if text.bytes().any(|byte| !byte.is_ascii_digit())
            && let Some(kinds) = self.see_time(text)
        {
            self.tally_layout(text);
            kinds
        } else {
            self.see_number(text)
        };
        self.values += 1;
        for kind in Kind::ALL {
            self.fitting[kind as usize] += u64::from(kinds.has(kind));
        }
    }

    fn see_compact_date(&mut self, text: &str, number: plain::PlainNumber) -> Kinds {
        let is_date = matches!((number.whole_digits, number.scale), (8 | 14, 0))
            && COMPACT_YEARS.contains(&(number.unscaled / 10i64.pow(u32::from(number.whole_digits) - 4)));
        let as_time = is_date.then(|| self.see_time(text)).flatten();
        as_time.inspect(|_| self.tally_layout(text)).map_or(Kinds::NUMBER, |kinds| kinds | Kinds::NUMBER)
    }

    fn see_number(&mut self, text: &str) -> Kinds {
        // An amount of money cannot be read, but to order it as text would be wrong without a word.
        let bare = text.trim_matches(['$', '€', '£', '¥', '%', ' ', '\u{a0}']);
        let readings = MARKS.map(|mark| match number::spelled(bare, Marks::Named(mark)) {
            Ok(Spelled::Finite { digits, exponent, .. }) => Some(Digits::of(digits.parse().ok()?, exponent)),
            _ => None,
        });
        let preferred =
            usize::from(self.named_mark == Some(b',') && readings[1].is_some() || readings[0].is_none());
        let Some(digits) = readings[preferred] else { return Kinds::TEXT };
        self.needs_mark[preferred] |= readings[1 - preferred].is_none();
        self.tally_number(bare, MARKS[preferred], digits);
        // A mark that the other values settle may be either.
        self.digits = readings.into_iter().flatten().fold(self.digits, Digits::max);
        if bare.contains(['e', 'E']) {
            self.digits = Digits::FLOAT;
        }
        Kinds::NUMBER
    }

    fn tally_number(&mut self, text: &str, mark: u8, digits: Digits) {
        self.digits = self.digits.max(digits);
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (whole, fraction) = unsigned.split_once(char::from(mark)).unwrap_or((unsigned, ""));
        let bit = |bit: u64, holds: bool| if holds { bit } else { 0 };
        let is_plain = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        let styles = 1 << fraction.len().min(19)
            | bit(style::SHORTEST, !fraction.ends_with('0'))
            | bit(
                style::SHORTEST_FLOAT,
                fraction.len() == 1 || !fraction.is_empty() && !fraction.ends_with('0'),
            )
            | bit(style::UNPADDED, whole.len() == 1 || !whole.starts_with('0'))
            | style::UNPADDED << whole.len().clamp(1, 40);
        self.unfit_styles |= !bit(styles, is_plain);
    }

    /// The kinds of a date or a time, if the text is one.
    fn see_time(&mut self, text: &str) -> Option<Kinds> {
        if plain::date(text.as_bytes()).is_some() {
            return Some(Kinds::DATE);
        }
        // A date with a short year cannot be read, but to take it for text or for a time would be wrong without a word.
        let as_date = if time::has_short_year(text) { Kinds::DATE } else { Kinds::TEXT };
        let as_time = match (time::time_of_day(text), time::elapsed(text)) {
            (Ok(_), _) => Kinds::of(&[Kind::TimeOfDay, Kind::ElapsedTime]),
            (_, Ok(_)) => Kinds::of(&[Kind::ElapsedTime]),
            _ => Kinds::TEXT,
        };
        if as_date != as_time {
            self.has_other_than_iso |= as_date != Kinds::TEXT || text.ends_with(char::is_alphabetic);
            return Some(as_date | as_time);
        }
        let readings = ORDERS.map(|order| time::local(text, Some(order)));
        let fits = readings.map(|reading| !matches!(reading, Err(Unreadable::Invalid)));
        let fitting = fits.iter().position(|&fits| fits)?;
        self.needs_order[fitting] |= !fits[1 - fitting];
        let local = readings[fitting].ok();
        let has_zone = local.is_none_or(|local| local.offset.is_some());
        self.has_zones |= has_zone;
        self.has_other_than_iso |= has_zone || text.as_bytes().get(..10).and_then(plain::date).is_none();
        let is_date =
            !has_zone && !text.contains(':') && local.is_some_and(|local| local.nanos % time::DAY == 0);
        Some(if is_date { Kinds::DATE } else { Kinds::of(&[Kind::Timestamp]) })
    }

    fn tally_layout(&mut self, text: &str) {
        let layout = text.bytes().fold(0u32, |hash, byte| {
            (hash ^ u32::from(if byte.is_ascii_digit() { b'0' } else { byte })).wrapping_mul(0x0100_0193)
        });
        self.layouts = [self.layouts[0] | layout, self.layouts[1] | !layout];
    }

    /// Adds another sample of the same column, or that of another column whose values mix with this one's.
    pub fn merge(&mut self, other: &TextSample) {
        // Where the user has named two spellings, each value must speak for itself.
        let both =
            |differ: bool, own: [bool; 2], more: [bool; 2]| [0, 1].map(|at| differ || own[at] || more[at]);
        let marks_differ = self.named_mark.zip(other.named_mark).is_some_and(|(own, more)| own != more);
        let orders_differ = self.named_order.zip(other.named_order).is_some_and(|(own, more)| own != more);
        *self = Self {
            named_mark: self.named_mark.or(other.named_mark).filter(|_| !marks_differ),
            named_order: self.named_order.or(other.named_order).filter(|_| !orders_differ),
            is_taken: self.is_taken || other.is_taken,
            has_semicolons: self.has_semicolons || other.has_semicolons,
            values: self.values + other.values,
            fitting: std::array::from_fn(|kind| self.fitting[kind] + other.fitting[kind]),
            needs_mark: both(marks_differ, self.needs_mark, other.needs_mark),
            needs_order: both(orders_differ, self.needs_order, other.needs_order),
            unfit_styles: self.unfit_styles | other.unfit_styles,
            layouts: [0, 1].map(|at| self.layouts[at] | other.layouts[at]),
            has_other_than_iso: self.has_other_than_iso || other.has_other_than_iso,
            has_zones: self.has_zones || other.has_zones,
            digits: self.digits.max(other.digits),
        }
    }

    /// The kinds that the column has, unless no value was sampled.
    pub fn kinds(&self) -> Option<Kinds> {
        let misfits = |kind: Kind| self.values - self.fitting[kind as usize];
        let fewest = Kind::ALL.into_iter().map(misfits).min()?;
        let kinds: Vec<_> = Kind::ALL.into_iter().filter(|&kind| misfits(kind) == fewest).collect();
        (self.values > 0)
            .then(|| if fewest * VALUES_PER_MISFIT <= self.values { Kinds::of(&kinds) } else { Kinds::TEXT })
    }

    /// The kind of at least half of the sampled values, if there is one.
    pub fn commonest_kind(&self) -> Option<Kind> {
        Kind::ALL.into_iter().find(|&kind| self.values > 0 && 2 * self.fitting[kind as usize] >= self.values)
    }

    /// How the column spells numbers and dates.
    pub fn spelling(&self) -> Spelling {
        let marks = match (self.named_mark, self.needs_mark) {
            (Some(mark), _) => Marks::Named(mark),
            (None, [true, true]) => Marks::Doubtful,
            (None, [false, true]) => Marks::Sampled(b','),
            (None, [false, false]) if self.has_semicolons => Marks::Doubtful,
            (None, [false, false]) if !self.is_taken => Marks::Usual,
            (None, _) => Marks::Sampled(b'.'),
        };
        let order = match (self.named_order, self.needs_order) {
            (Some(order), _) => DayOrder::Named(order),
            (None, [true, false]) => DayOrder::Sampled(DateOrder::Dmy),
            (None, [false, true]) => DayOrder::Sampled(DateOrder::Mdy),
            (None, _) => DayOrder::Doubtful,
        };
        Spelling { marks, order }
    }

    /// What a user should hear if the column is read as numbers, or else as dates. It follows the column's name.
    pub fn note_on_reading(&self, as_numbers: bool) -> Option<&'static str> {
        let is_named = if as_numbers { self.named_mark.is_some() } else { self.named_order.is_some() };
        Some(match (as_numbers, self.needs_mark, self.needs_order) {
            _ if is_named => return None,
            (true, [false, true], _) => "is read with a decimal comma (--decimal-mark overrides)",
            (true, [true, true], _) => {
                "has both decimal points and decimal commas (--decimal-mark chooses one)"
            }
            (false, _, [true, false]) => "is read with the day before the month (--date-order overrides)",
            (false, _, [false, true]) => "is read with the month before the day (--date-order overrides)",
            (false, _, [true, true]) => {
                "has dates with the day first and with the month first (--date-order chooses one)"
            }
            _ => return None,
        })
    }

    /// The size of the sampled numbers, if there were any.
    pub fn digits(&self) -> Option<Digits> {
        (self.fitting[Kind::Number as usize] > 0).then_some(self.digits)
    }

    /// Whether a sampled timestamp has an offset or a zone.
    pub fn has_zones(&self) -> bool {
        self.has_zones
    }

    /// The layout that every sampled date or time has, if there is one.
    fn layout(&self) -> Option<u32> {
        (self.layouts[0] == !self.layouts[1]).then_some(self.layouts[0])
    }

    /// Whether its values are dates or times that have the same order as text.
    pub fn sorts_as_text(&self) -> bool {
        self.layout().is_some() && !self.has_other_than_iso
    }

    /// Whether its dates or times all have the layout that all of another sample's have.
    pub fn has_layout_of(&self, other: &TextSample) -> bool {
        self.layout().is_some() && self.layout() == other.layout()
    }

    /// The kind of both samples, if they show that equal values of that kind may differ as text.
    pub fn differs_in_spelling(&self, other: &TextSample) -> Option<Kind> {
        let kind = (self.kinds()? & other.kinds()?).first()?;
        let differs = if kind == Kind::Number {
            let shared = !(self.unfit_styles | other.unfit_styles);
            let have_no_style = self.unfit_styles == u64::MAX && other.unfit_styles == u64::MAX;
            let have_two_marks = [0, 1].iter().all(|&mark| self.needs_mark[mark] || other.needs_mark[mark]);
            have_two_marks
                || !have_no_style && (shared & style::FRACTIONS == 0 || shared & style::WHOLE_PARTS == 0)
        } else {
            self.layout() != other.layout()
        };
        differs.then_some(kind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(values: &str) -> TextSample {
        let mut sample = TextSample::default();
        sample.enter_file(None);
        values.split('|').for_each(|value| sample.see(value));
        sample
    }

    #[test]
    fn a_column_has_the_kind_of_nearly_all_its_values() {
        let cases = [
            ("9|100|-2.5|1e3|1,234|007", Some(Kind::Number)),
            ("9|NA|n/a|#DIV/0!|100", Some(Kind::Number)),
            ("$5|7 €", Some(Kind::Number)),
            ("1|2|3|4|5|6|7|8|9|many", Some(Kind::Number)),
            ("5|many", None),
            ("2024-03|2024-04", None),
            ("20240301|20240229", Some(Kind::Number)),
            ("20240301|2024-02-29|5 Jan 2024", Some(Kind::Date)),
            ("01.03.24|13.12.23", Some(Kind::Date)),
            ("2024-02-29|2024-02-29|1/15/2024 13:30", Some(Kind::Timestamp)),
            ("09:30|1:30 PM", Some(Kind::TimeOfDay)),
            ("06:00:00|36:00:00", Some(Kind::ElapsedTime)),
        ];
        for (values, kind) in cases {
            assert_eq!(sample(values).kinds().unwrap().first(), kind, "{values}");
        }
        assert_eq!(sample("NA").kinds(), None);
    }

    #[test]
    fn one_telling_value_settles_the_spelling_of_all() {
        assert_eq!(sample("1,125|0,5").spelling().marks, Marks::Sampled(b','));
        assert_eq!(sample("1,125|7").spelling().marks, Marks::Sampled(b'.'));
        assert_eq!(sample("0.5|0,5").spelling().marks, Marks::Doubtful);
        assert_eq!(sample("01/02/2024|1/15/2024").spelling().order, DayOrder::Sampled(DateOrder::Mdy));
        assert_eq!(sample("01/02/2024|5 Jan 2024").spelling().order, DayOrder::Doubtful);
        let mut halves = sample("1,125");
        halves.merge(&sample("0,5"));
        assert_eq!(halves, sample("0,5|1,125"));
    }

    #[test]
    fn two_columns_differ_in_spelling_only_if_no_one_style_fits_both() {
        let differ = |a, b| sample(a).differs_in_spelling(&sample(b)).is_some();
        assert!(differ("10.0", "10.00") && differ("007|010", "7|10") && differ("1|2", "1.0|2.5"));
        assert!(differ("0,5", "0.5") && differ("2024-01-15", "1/15/2024|11/3/2024"));
        assert!(!differ("1|20", "2.5|3") && !differ("1.50|2.25", "3.00") && !differ("02134", "60601"));
        assert!(!differ("2024-01-15", "2023-12-31") && !differ("a", "b"));
    }
}
