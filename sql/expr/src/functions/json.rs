//! `->` and `->>`, which follow a path into a JSON value without building a tree of it.

use std::sync::Arc;

use serde_json::value::RawValue;
use spilljoin_types::json;

use super::rows::{literal, literal_integer, shown};
use crate::kernel::Evaluate;
use crate::tree::Expr;

/// One step of a path. It leads into an object by its key, and into an array by its index.
struct Step {
    key: Option<String>,
    /// A negative one counts from the end.
    index: Option<i64>,
}

/// With `as_text`, a string loses its quotes, and JSON's null is SQL's.
pub(super) fn extract(arguments: &[Expr], as_text: bool) -> Result<Evaluate, String> {
    let path = match (literal(&arguments[1], ""), literal_integer(&arguments[1])) {
        (Some(path), _) => parse(path).ok_or_else(|| {
            format!("{} is no path to one value; write one as '$.user.tags[0]'", shown(path))
        })?,
        (_, index @ Some(_)) => vec![Step { key: None, index }],
        _ => return Err("the path into JSON is a literal, such as 'id', 0 or '$.user.tags[0]'".into()),
    };
    Ok(Arc::new(move |call| {
        let documents = call.texts(0);
        call.map_text(|row, out| {
            let document = documents.value(row);
            let whole: &RawValue = serde_json::from_str(document)
                .map_err(|error| format!("{} is not JSON: {}", shown(document), json::describe(&error)))?;
            let Some(value) = path.iter().try_fold(whole.get(), follow) else { return Ok(None) };
            match value.as_bytes().first() {
                Some(b'n') if as_text => return Ok(None),
                Some(b'"') if as_text => out.push(&json::unescape(value).unwrap_or(value.into())),
                Some(b'{' | b'[') => out.push(&String::from_utf8_lossy(&json::compact(value.as_bytes()))),
                _ => out.push(value),
            }
            Ok(Some(()))
        })
    }))
}

/// Reads `$.a[0]`, a pointer such as `/a/0`, or else one key.
fn parse(path: &str) -> Option<Vec<Step>> {
    let key = |key: &str| Step { key: Some(key.into()), index: None };
    if let Some(pointer) = path.strip_prefix('/') {
        let step = |part: &str| Step {
            index: part.parse().ok().filter(|&index| index >= 0),
            ..key(&part.replace("~1", "/").replace("~0", "~"))
        };
        return Some(pointer.split('/').map(step).collect());
    }
    let Some(mut rest) = path.strip_prefix('$') else { return Some(vec![key(path)]) };
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let (step, after) = if let Some(quoted) = rest.strip_prefix(".\"") {
            quoted.split_once('"').map(|(name, after)| (key(name), after))?
        } else if let Some(dotted) = rest.strip_prefix('.') {
            let (name, after) = dotted.split_at(dotted.find(['.', '[']).unwrap_or(dotted.len()));
            (!["", "*", "**"].contains(&name)).then(|| (key(name), after))?
        } else {
            let (index, after) = rest.strip_prefix('[')?.split_once(']')?;
            let index = if index.starts_with("#-") { &index[1..] } else { index };
            (Step { key: None, index: Some(index.parse().ok()?) }, after)
        };
        steps.push(step);
        rest = after;
    }
    Some(steps)
}

/// `value` is valid JSON, without white space around it.
fn follow<'a>(value: &'a str, step: &Step) -> Option<&'a str> {
    match value.as_bytes().first()? {
        b'{' => {
            let (key, mut found) = (step.key.as_deref()?, None);
            json::visit_fields(value.as_bytes(), |name, field| {
                found = found.or((name == key).then_some(field))
            })
            .ok()?;
            found
        }
        b'[' => {
            let index = step.index?;
            let index = if index < 0 { elements(value).count() as i64 + index } else { index };
            elements(value).nth(index.try_into().ok()?)
        }
        _ => None,
    }
}

fn elements(array: &str) -> impl Iterator<Item = &str> {
    let mut rest = array;
    std::iter::from_fn(move || {
        let next = rest.trim_ascii_start().strip_prefix(['[', ','])?;
        let mut values = serde_json::Deserializer::from_str(next).into_iter::<&RawValue>();
        let element = values.next()?.ok()?;
        rest = next.get(values.byte_offset()..)?;
        Some(element.get())
    })
}
