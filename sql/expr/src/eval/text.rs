//! The operators on text: `like`, the forms of keys, and the ranks of categories.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Scalar};
use spilljoin_types::{KeyForm, excerpt};

use super::kernels::{map, map_text, texts};
use crate::error::Fault;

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
