//! Functions of text. They count code points, and change case one character for one.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Scalar};
use spilljoin_types::{KeyForm, excerpt};

use super::kernels::{integers, map, map_text, texts};
use crate::error::Fault;

pub(super) fn concat(parts: &[ArrayRef]) -> Result<ArrayRef, Fault> {
    let each: Vec<_> = parts.iter().map(texts).collect();
    map_text(&parts.iter().collect::<Vec<_>>(), |row, out| {
        out.extend(each.iter().map(|part| part.value(row)));
        Ok(Some(()))
    })
}

/// A key of only white space becomes null if `has_no_empty_text`, as in a CSV column.
pub(super) fn key_form(values: &ArrayRef, form: KeyForm, has_no_empty_text: bool) -> Result<ArrayRef, Fault> {
    let each = texts(values);
    let mut key = Vec::new();
    map_text(&[values], |row, out| {
        key.clear();
        form.write(form.trimmed(each.value(row).as_bytes()), &mut key);
        out.push_str(&String::from_utf8_lossy(&key));
        Ok((!has_no_empty_text || !key.is_empty()).then_some(()))
    })
}

pub(super) fn rank(values: &ArrayRef, ranks: &HashMap<String, i64>) -> Result<ArrayRef, Fault> {
    let each = texts(values);
    map(&[values], |row| {
        let unknown = || {
            let value = excerpt(each.value(row).as_bytes());
            format!("{value:?} is not one of the ordered categories; to order text, cast them with ::varchar")
        };
        ranks.get(each.value(row)).map(|&rank| Some(rank)).ok_or_else(unknown)
    })
}

pub(super) fn change_case(values: &ArrayRef, to_upper: bool) -> Result<ArrayRef, Fault> {
    let each = texts(values);
    map_text(&[values], |row, out| {
        let text = each.value(row);
        if text.is_ascii() {
            out.push_str(text);
            if to_upper { out.make_ascii_uppercase() } else { out.make_ascii_lowercase() }
        } else {
            out.extend(
                text.chars().map(|c| if to_upper { upper(c) } else { c.to_lowercase().next().unwrap_or(c) }),
            );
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

/// Without `characters`, it removes Unicode's spaces, which tabs and line breaks are not.
pub(super) fn trim(
    values: &ArrayRef,
    characters: Option<&ArrayRef>,
    start: bool,
    end: bool,
) -> Result<ArrayRef, Fault> {
    let is_space = |c: char| c.is_whitespace() && !c.is_control() && !matches!(c, '\u{2028}' | '\u{2029}');
    map_text(&[values, characters.unwrap_or(values)], |row, out| {
        let goes =
            |c: char| characters.map_or_else(|| is_space(c), |given| texts(given).value(row).contains(c));
        let text = texts(values).value(row);
        let text = if start { text.trim_start_matches(goes) } else { text };
        out.push_str(if end { text.trim_end_matches(goes) } else { text });
        Ok(Some(()))
    })
}

pub(super) fn length(values: &ArrayRef) -> Result<ArrayRef, Fault> {
    let each = texts(values);
    map(&[values], |row| Ok(Some(each.value(row).chars().count() as i64)))
}

/// A negative start counts from the end, and a negative length goes backwards.
pub(super) fn substring(
    values: &ArrayRef,
    starts: &ArrayRef,
    lengths: Option<&ArrayRef>,
) -> Result<ArrayRef, Fault> {
    map_text(&[values, starts, lengths.unwrap_or(starts)], |row, out| {
        let text = texts(values).value(row);
        let start = match integers(starts)[row] {
            from_end @ ..0 => from_end + text.chars().count() as i64,
            from_one => from_one - 1,
        };
        let other = lengths.map_or(i64::MAX, |lengths| start.saturating_add(integers(lengths)[row]));
        let [first, end] = [start.min(other), start.max(other)].map(|edge| edge.max(0) as usize);
        out.extend(text.chars().take(end).skip(first));
        Ok(Some(()))
    })
}

pub(super) fn like(
    values: &ArrayRef,
    patterns: &ArrayRef,
    constant: Option<&ArrayRef>,
    escape: Option<char>,
) -> Result<ArrayRef, Fault> {
    Ok(Arc::new(match constant.filter(|pattern| pattern.is_valid(0)) {
        Some(pattern) => arrow_string::like::like(values, &Scalar::new(with_backslashes(pattern, escape)?))?,
        None => arrow_string::like::like(values, &with_backslashes(patterns, escape)?)?,
    }))
}

/// Arrow's patterns always escape with a backslash. SQL's have no escape unless they name one.
fn with_backslashes(patterns: &ArrayRef, escape: Option<char>) -> Result<ArrayRef, Fault> {
    map_text(&[patterns], |row, out| {
        let mut chars = texts(patterns).value(row).chars();
        while let Some(c) = chars.next() {
            let is_escape = Some(c) == escape;
            let c =
                if is_escape { chars.next().ok_or("a pattern ends with its escape character")? } else { c };
            if c == '\\' || is_escape && matches!(c, '%' | '_') {
                out.push('\\');
            }
            out.push(c);
        }
        Ok(Some(()))
    })
}
