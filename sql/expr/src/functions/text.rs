//! Functions of text. They count code points, and change case one character for one.

use std::sync::Arc;

use arrow_array::Array;
use arrow_string::like;
use spilljoin_types::views::parts_of_texts;

use super::rows::{Values, shown};
use crate::eval::kernels::common_nulls;
use crate::kernel::Arguments;

/// Where a text is trimmed or padded.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edge {
    Start,
    End,
    Both,
}

/// The first `count` characters, and the rest.
#[inline(always)]
fn split(text: &str, count: i64) -> (&str, &str) {
    let count = usize::try_from(count.max(0)).unwrap_or(usize::MAX);
    if count >= text.len() {
        (text, "")
    } else if text.as_bytes()[..count].is_ascii() {
        text.split_at(count)
    } else {
        text.split_at(text.char_indices().nth(count).map_or(text.len(), |(at, _)| at))
    }
}

fn characters(text: &str) -> i64 {
    text.chars().count() as i64
}

/// For a function whose result is a part of its first argument.
#[inline]
fn map_part(call: &Arguments, part: impl Fn(usize, &str) -> &str) -> Values {
    let nulls = common_nulls(&Vec::from_iter(call.values));
    Ok(Arc::new(parts_of_texts(call.texts(0), nulls, part)))
}

/// `||`, for which a null makes the whole null.
pub(super) fn concat_or_null(call: &Arguments) -> Values {
    join(call, call.values.len(), false)
}

pub(super) fn concat(call: &Arguments) -> Values {
    join(call, 0, false)
}

pub(super) fn concat_with(call: &Arguments) -> Values {
    join(call, 1, true)
}

/// Joins the arguments that are not null, where the first `needed` are not. Any separator is the first argument.
fn join(call: &Arguments, needed: usize, has_separator: bool) -> Values {
    let separators = has_separator.then(|| call.texts(0));
    let parts: Vec<_> =
        (usize::from(has_separator)..call.values.len()).map(|index| call.texts(index)).collect();
    call.map_text_given(needed, |row, out| {
        for (index, part) in parts.iter().filter(|part| part.is_valid(row)).enumerate() {
            if let Some(separators) = separators.filter(|_| index > 0) {
                out.push(separators.value(row));
            }
            out.push(part.value(row));
        }
        Ok(Some(()))
    })
}

pub(super) fn change_case(call: &Arguments, to_upper: bool) -> Values {
    let texts = call.texts(0);
    call.map_text(|row, out| {
        let text = texts.value(row);
        if text.is_ascii() {
            out.push(text);
            if to_upper {
                out.as_mut_str().make_ascii_uppercase()
            } else {
                out.as_mut_str().make_ascii_lowercase()
            }
        } else {
            for c in text.chars() {
                out.push_char(if to_upper { upper(c) } else { c.to_lowercase().next().unwrap_or(c) });
            }
        }
        Ok(Some(()))
    })
}

/// Rust has only the mappings that may give several characters. These are the single ones that those hide.
fn upper(c: char) -> char {
    let mut full = c.to_uppercase();
    let shifted = |by| char::from_u32(u32::from(c) + by).unwrap_or(c);
    match c {
        _ if full.len() == 1 => full.next().unwrap_or(c),
        'ß' => 'ẞ',
        '\u{1f80}'..='\u{1f87}' | '\u{1f90}'..='\u{1f97}' | '\u{1fa0}'..='\u{1fa7}' => shifted(8),
        '\u{1fb3}' | '\u{1fc3}' | '\u{1ff3}' => shifted(9),
        _ => c,
    }
}

/// Without a second argument, it removes Unicode's spaces, which tabs and line breaks are not.
pub(super) fn trim(call: &Arguments, edge: Edge) -> Values {
    let is_space = |c: char| c.is_whitespace() && !c.is_control() && !matches!(c, '\u{2028}' | '\u{2029}');
    let given = (call.values.len() > 1).then(|| call.texts(1));
    map_part(call, |row, text| {
        let goes = |c: char| given.map_or_else(|| is_space(c), |given| given.value(row).contains(c));
        let text = if edge == Edge::End { text } else { text.trim_start_matches(goes) };
        if edge == Edge::Start { text } else { text.trim_end_matches(goes) }
    })
}

pub(super) fn length(call: &Arguments) -> Values {
    let texts = call.texts(0);
    call.map(|row| Ok(Some(characters(texts.value(row)))))
}

/// A negative start counts from the end, and a negative length goes backwards.
pub(super) fn substring(call: &Arguments) -> Values {
    let (starts, lengths) = (call.integers(1), (call.values.len() > 2).then(|| call.integers(2)));
    map_part(call, |row, text| {
        let start = match starts[row] {
            from_end @ ..0 => from_end + characters(text),
            from_one => from_one - 1,
        };
        let other = lengths.map_or(i64::MAX, |lengths| start.saturating_add(lengths[row]));
        split(split(text, start.max(other)).0, start.min(other)).1
    })
}

/// A negative count leaves out so many characters at the end.
pub(super) fn left(call: &Arguments) -> Values {
    let counts = call.integers(1);
    map_part(call, |row, text| {
        split(text, if counts[row] < 0 { characters(text) + counts[row] } else { counts[row] }).0
    })
}

/// A negative count leaves out so many characters at the start.
pub(super) fn right(call: &Arguments) -> Values {
    let counts = call.integers(1);
    map_part(call, |row, text| {
        split(
            text,
            if counts[row] < 0 { counts[row].saturating_neg() } else { characters(text) - counts[row] },
        )
        .1
    })
}

/// A text that is longer than the wanted length loses its end.
pub(super) fn pad(call: &Arguments, edge: Edge) -> Values {
    let (texts, lengths, fillers) = (call.texts(0), call.integers(1), call.texts(2));
    call.map_text(|row, out| {
        let (text, filler) = (split(texts.value(row), lengths[row]).0, fillers.value(row));
        let (missing, period) = (lengths[row].max(0) - characters(text), characters(filler).max(1));
        if missing > 0 && filler.is_empty() {
            return Err(format!("{} cannot be padded with empty text", shown(text)));
        }
        let (before, after) = if edge == Edge::End { (text, "") } else { ("", text) };
        out.push(before);
        out.push_repeated(filler, usize::try_from(missing / period).unwrap_or(usize::MAX));
        out.push(split(filler, missing % period).0);
        out.push(after);
        Ok(Some(()))
    })
}

pub(super) fn replace(call: &Arguments) -> Values {
    let (texts, needles, replacements) = (call.texts(0), call.texts(1), call.texts(2));
    call.map_text(|row, out| {
        let (text, needle, mut copied) = (texts.value(row), needles.value(row), 0);
        if !needle.is_empty() {
            for (at, _) in text.match_indices(needle) {
                out.push(&text[copied..at]);
                out.push(replacements.value(row));
                copied = at + needle.len();
            }
        }
        out.push(&text[copied..]);
        Ok(Some(()))
    })
}

/// Parts count from 1, or from -1 at the end. An empty separator splits into characters.
pub(super) fn split_part(call: &Arguments) -> Values {
    let (separators, places) = (call.texts(1), call.integers(2));
    map_part(call, |row, text| {
        let separator = separators.value(row);
        // Separators may overlap, so even a part that is counted from the end is found from the start.
        let parts = || text.split(separator).filter(|part| !separator.is_empty() || !part.is_empty());
        let index = if places[row] < 0 { parts().count() as i64 + places[row] } else { places[row] - 1 };
        usize::try_from(index).ok().and_then(|index| parts().nth(index)).unwrap_or("")
    })
}

pub(super) fn starts_with(call: &Arguments) -> Values {
    Ok(Arc::new(like::starts_with(&call.values[0], &call.values[1])?))
}

pub(super) fn ends_with(call: &Arguments) -> Values {
    Ok(Arc::new(like::ends_with(&call.values[0], &call.values[1])?))
}

pub(super) fn contains(call: &Arguments) -> Values {
    Ok(Arc::new(like::contains(&call.values[0], &call.values[1])?))
}

/// The place of the first match, from 1, or else 0.
pub(super) fn position(call: &Arguments) -> Values {
    let (texts, needles) = (call.texts(0), call.texts(1));
    call.map(|row| {
        let text = texts.value(row);
        Ok(Some(text.find(needles.value(row)).map_or(0, |at| characters(&text[..at]) + 1)))
    })
}
