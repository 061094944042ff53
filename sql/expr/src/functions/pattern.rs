//! The functions of regular expressions. The text is their first argument, and the pattern their second.

use std::rc::Rc;
use std::sync::Arc;

use regex::{CaptureLocations, Regex};

use super::re2::{Options, compiled};
use super::rows::{literal, literal_integer, shown};
use crate::kernel::{Arguments, Evaluate};
use crate::room::BoundedText;
use crate::tree::Expr;

/// One search is linear, but may read to the text's end. So replacing every match may take quadratic time, and is
/// given up once the searches of one row could have read so many bytes.
const MAX_SEARCHED_BYTES: u64 = 1 << 36;

/// Whether the pattern comes from the rows. A literal is checked before any row is read.
pub(super) fn varies(arguments: &[Expr]) -> bool {
    arguments[1].constant().is_none()
}

/// Reads the options at `index`, and checks a literal pattern with them.
fn options(arguments: &[Expr], index: usize, may_be_global: bool) -> Result<Options, String> {
    let letters = arguments.get(index).map_or(Some(""), |letters| literal(letters, ""));
    let options =
        Options::parse(letters.ok_or("the options of a pattern are letters in quotes, such as 'i'")?)?;
    if options.is_global && !may_be_global {
        return Err("only regexp_replace takes the option g".into());
    }
    arguments[1].literal().map(|pattern| compiled(pattern, options)).transpose()?;
    Ok(options)
}

/// A compiled pattern, with room for the places of its groups.
struct Matcher {
    regex: Rc<Regex>,
    groups: CaptureLocations,
}

/// Gives each row's matcher, and looks a pattern up only when it differs from that of the row before.
struct Matchers<'a> {
    call: &'a Arguments<'a>,
    options: Options,
    last: Option<(&'a str, Matcher)>,
}

impl<'a> Matchers<'a> {
    fn new(call: &'a Arguments, options: Options) -> Self {
        Self { call, options, last: None }
    }

    fn of(&mut self, row: usize) -> Result<&mut Matcher, String> {
        let pattern = self.call.texts(1).value(row);
        let current = match self.last.take() {
            Some(last) if last.0 == pattern => last,
            _ => {
                let regex = compiled(pattern, self.options)?;
                (pattern, Matcher { groups: regex.capture_locations(), regex })
            }
        };
        Ok(&mut self.last.insert(current).1)
    }
}

impl Matcher {
    /// The start and the end of the first match from `start` on.
    fn search(&mut self, text: &str, start: usize) -> Option<(usize, usize)> {
        self.regex.captures_read_at(&mut self.groups, text, start).map(|found| (found.start(), found.end()))
    }

    /// A group of the last match. One that took no part in it is empty.
    fn group<'t>(&self, text: &'t str, group: usize) -> &'t str {
        self.groups.get(group).and_then(|(start, end)| text.get(start..end)).unwrap_or("")
    }

    /// Writes a replacement, in which `\1` stands for a group of the last match and `\\` for a backslash.
    fn expand(&self, replacement: &str, text: &str, out: &mut BoundedText) -> Result<(), String> {
        let mut rest = replacement;
        while let Some((plain, after)) = rest.split_once('\\') {
            out.push(plain);
            match after.as_bytes().first() {
                Some(b'\\') => out.push("\\"),
                Some(digit @ b'0'..=b'9') if usize::from(digit - b'0') < self.groups.len() => {
                    out.push(self.group(text, (digit - b'0').into()));
                }
                _ => {
                    let rule = "a backslash comes before another, or before the number of one of the pattern's groups";
                    return Err(format!("the replacement {} is not valid: {rule}", shown(replacement)));
                }
            }
            rest = &after[1..];
        }
        out.push(rest);
        Ok(())
    }
}

pub(super) fn matches(arguments: &[Expr]) -> Result<Evaluate, String> {
    let options = options(arguments, 2, false)?;
    Ok(Arc::new(move |call| {
        let (texts, mut matchers) = (call.texts(0), Matchers::new(call, options));
        call.map(|row| Ok(Some(matchers.of(row)?.regex.is_match(texts.value(row)))))
    }))
}

/// The third argument is the number of a group, or else the options. Without a match, the result is empty.
pub(super) fn extract(arguments: &[Expr]) -> Result<Evaluate, String> {
    let has_group = arguments.len() == 4 || arguments.get(2).is_some_and(|third| !third.ty.is_text());
    let group = if has_group { literal_integer(&arguments[2]) } else { Some(0) };
    let group =
        group.filter(|group| (0..=9).contains(group)).ok_or("the group is a literal number from 0 to 9")?;
    let options = options(arguments, 2 + usize::from(has_group), false)?;
    Ok(Arc::new(move |call| {
        let (texts, mut matchers) = (call.texts(0), Matchers::new(call, options));
        call.map_text(|row, out| {
            let (text, matcher) = (texts.value(row), matchers.of(row)?);
            if matcher.search(text, 0).is_some() {
                out.push(matcher.group(text, group as usize));
            }
            Ok(Some(()))
        })
    }))
}

pub(super) fn replace(arguments: &[Expr]) -> Result<Evaluate, String> {
    let options = options(arguments, 3, true)?;
    Ok(Arc::new(move |call| {
        let (texts, replacements, mut matchers) =
            (call.texts(0), call.texts(2), Matchers::new(call, options));
        call.map_text(|row, out| {
            replace_in(texts.value(row), matchers.of(row)?, replacements.value(row), options.is_global, out)
                .map(Some)
        })
    }))
}

fn replace_in(
    text: &str,
    matcher: &mut Matcher,
    replacement: &str,
    is_global: bool,
    out: &mut BoundedText,
) -> Result<(), String> {
    let (mut from, mut last_end, mut searched) = (0, None, 0);
    while let Some((start, end)) = matcher.search(text, from) {
        searched += (text.len() - from + replacement.len()) as u64;
        if searched > MAX_SEARCHED_BYTES {
            return Err(format!("{} is too long to replace so many matches in it; use replace", shown(text)));
        }
        // An empty match right after another is none.
        if last_end != Some(end) {
            out.push(&text[last_end.unwrap_or(0)..start]);
            matcher.expand(replacement, text, out)?;
            last_end = Some(end);
        }
        match text[end..].chars().next() {
            Some(next) if is_global => from = if start == end { end + next.len_utf8() } else { end },
            _ => break,
        }
    }
    out.push(&text[last_end.unwrap_or(0)..]);
    Ok(())
}
