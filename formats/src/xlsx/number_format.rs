//! What a number format says that a number is: an amount, a date, an elapsed time or a code.
//!
//! An amount's format rounds and decorates it, so an amount is read as it is stored. A code's format is part of
//! the code: the postal code 02134 is stored as 2134, with the format `00000`.

use std::cmp::Ordering;

/// The longest format that Excel takes. A longer one is no code.
const LONGEST_CODE: usize = 255;
/// Excel allows two conditions, and a section for all other numbers.
const CODE_SECTIONS: usize = 3;
/// In a pattern, these stand for the placeholders `0` and `#`. No XML text has them.
const DIGIT_OR_ZERO: char = '\0';
const DIGIT_OR_NOTHING: char = '\u{1}';

#[derive(Debug, PartialEq)]
pub(super) enum NumberFormat {
    Plain,
    /// A date, a time of day, or both.
    Instant,
    /// Hours that go on past a day, as in `[h]:mm`.
    Elapsed,
    Code(Vec<Section>),
}

/// The part of a format between two semicolons.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Section {
    /// The bound in a condition such as `[<=99999]`, and how a number may compare with it.
    condition: Option<(f64, Vec<Ordering>)>,
    /// Placeholders and literal text.
    pattern: String,
    /// Whether it has decimals, separators of thousands, a currency or the like.
    is_amount: bool,
}

impl NumberFormat {
    /// The memory that one may take, with its place in a map.
    pub const MOST_BYTES: usize = 768;

    /// The formats that have only an id. Those from 27 to 36, and from 50 on, are East Asian and Thai.
    pub fn built_in(id: u32) -> &'static Self {
        match id {
            46 | 79 => &Self::Elapsed,
            14..=22 | 27..=36 | 45 | 47 | 50..=58 | 71..=81 => &Self::Instant,
            _ => &Self::Plain,
        }
    }

    pub fn parse(format: &str) -> Self {
        let mut rest = format;
        let mut sections = Vec::new();
        while !rest.is_empty() && sections.len() < CODE_SECTIONS {
            match Section::parse(&mut rest) {
                Ok(section) => sections.push(section),
                Err(time) if sections.is_empty() => return time,
                Err(_) => break,
            }
        }
        let is_code = format.len() <= LONGEST_CODE && sections.iter().any(Section::is_code);
        if is_code { Self::Code(sections) } else { Self::Plain }
    }
}

/// An integer as a code's format shows it, unless the section for that integer is no code.
pub(super) fn code_text(sections: &[Section], integer: &str) -> Option<String> {
    let digits = integer.strip_prefix('-').unwrap_or(integer);
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let number: f64 = integer.parse().ok()?;
    let section =
        sections.iter().find(|section| section.takes(number)).filter(|section| section.is_code())?;
    let sign = &integer[..integer.len() - digits.len()];
    Some(format!("{sign}{}", section.fill(digits.trim_start_matches('0')).trim()))
}

impl Section {
    /// Takes a section from the start of a format. If that shows a time, the error says which kind.
    fn parse(rest: &mut &str) -> Result<Self, NumberFormat> {
        let mut section = Self::default();
        let mut has_placeholder = false;
        while let Some(symbol) = take_char(rest) {
            let is_general = symbol.eq_ignore_ascii_case(&'g') && starts_with_letters(rest, "eneral");
            // The letters of eras, and those of the day of the week in East Asia.
            let is_calendar = matches!(symbol.to_ascii_lowercase(), 'b' | 'e' | 'g')
                || symbol.eq_ignore_ascii_case(&'a') && starts_with_letters(rest, "aa");
            match symbol.to_ascii_lowercase() {
                ';' => break,
                '"' => section.pattern.push_str(take_until(rest, '"')),
                '\\' => section.pattern.extend(take_char(rest)),
                // These leave room for the next character, or fill the cell with it.
                '_' | '*' => _ = take_char(rest),
                '[' => section.read_brackets(take_until(rest, ']'))?,
                '0' | '#' => {
                    section.pattern.push(if symbol == '0' { DIGIT_OR_ZERO } else { DIGIT_OR_NOTHING });
                    has_placeholder = true;
                }
                '.' | ',' | '%' | '/' | '?' | '@' => section.is_amount = true,
                'e' if rest.starts_with(['+', '-']) => section.is_amount = true,
                _ if is_general => {
                    *rest = &rest["eneral".len()..];
                    section.is_amount = true;
                    has_placeholder = true;
                }
                'y' | 'm' | 'd' | 'h' | 's' if !has_placeholder => return Err(NumberFormat::Instant),
                _ if is_calendar && !has_placeholder => return Err(NumberFormat::Instant),
                _ => section.pattern.push(symbol),
            }
        }
        section.is_amount |= section.pattern.contains(['$', '€', '£', '¥']);
        section.pattern.shrink_to_fit();
        Ok(section)
    }

    /// Brackets hold a condition, a currency, a locale, a colour, or the unit of an elapsed time.
    fn read_brackets(&mut self, inside: &str) -> Result<(), NumberFormat> {
        let repeats = |unit: char| inside.chars().all(|own| own.eq_ignore_ascii_case(&unit));
        if !inside.is_empty() && ['h', 'm', 's'].into_iter().any(repeats) {
            return Err(NumberFormat::Elapsed);
        }
        self.is_amount |= inside.starts_with('$') && !inside.starts_with("$-");
        let bound = inside.trim_start_matches(['<', '=', '>']);
        let operator = &inside[..inside.len() - bound.len()];
        if let (false, Ok(bound)) = (operator.is_empty(), bound.trim().parse()) {
            let all = [('<', Ordering::Less), ('=', Ordering::Equal), ('>', Ordering::Greater)];
            let named = all.into_iter().filter(|(symbol, _)| operator.contains(*symbol));
            self.condition = Some((bound, named.map(|(_, ordering)| ordering).collect()));
        }
        Ok(())
    }

    fn takes(&self, number: f64) -> bool {
        self.condition.as_ref().is_none_or(|(bound, orderings)| orderings.contains(&number.total_cmp(bound)))
    }

    /// Whether it pads with zeros, or has a hyphen between digits.
    fn is_code(&self) -> bool {
        let (Some(first), Some(last)) =
            (self.pattern.find(is_placeholder), self.pattern.rfind(is_placeholder))
        else {
            return false;
        };
        !self.is_amount && self.pattern[first..last].contains([DIGIT_OR_ZERO, '-'])
    }

    /// Fills the placeholders from the right. The first takes all the digits that are left.
    fn fill(&self, digits: &str) -> String {
        let first = self.pattern.find(is_placeholder);
        let mut digits = digits.chars().rev();
        let mut reversed = String::new();
        for (at, symbol) in self.pattern.char_indices().rev() {
            match symbol {
                DIGIT_OR_ZERO => reversed.push(digits.next().unwrap_or('0')),
                DIGIT_OR_NOTHING => reversed.extend(digits.next()),
                literal => reversed.push(literal),
            }
            if Some(at) == first {
                reversed.extend(&mut digits);
            }
        }
        reversed.chars().rev().collect()
    }
}

fn is_placeholder(symbol: char) -> bool {
    matches!(symbol, DIGIT_OR_ZERO | DIGIT_OR_NOTHING)
}

fn starts_with_letters(text: &str, letters: &str) -> bool {
    text.get(..letters.len()).is_some_and(|start| start.eq_ignore_ascii_case(letters))
}

fn take_char(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}

fn take_until<'a>(rest: &mut &'a str, end: char) -> &'a str {
    let (taken, after) = rest.split_once(end).unwrap_or((rest, ""));
    *rest = after;
    taken
}
