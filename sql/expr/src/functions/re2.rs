//! Compiles patterns in the syntax of RE2, which DuckDB uses, within a fixed amount of memory.
//!
//! A bound expression holds no compiled pattern. Each thread keeps the last few that it used, so the memory does not
//! grow with the patterns of a query or of a column, and threads do not share a matcher's scratch space.

use std::cell::RefCell;
use std::rc::Rc;

use regex::{Regex, RegexBuilder};

use super::rows::shown;

const MAX_PATTERN_BYTES: usize = 4096;
/// The limit for the states that a search caches, and for a compiled pattern that counts as small.
const SMALL_BYTES: usize = 64 << 10;
/// The limit for any compiled pattern. `[^,]{1,255}` takes about half of it. A thread keeps only one large pattern.
const LARGE_BYTES: usize = 512 << 10;
/// A search keeps the places of all groups for each state, so groups multiply its memory.
const MAX_GROUPS_IF_SMALL: usize = 32;
const MAX_GROUPS_IF_LARGE: usize = 9;
const KEPT_PATTERNS: usize = 8;

/// The letters of a function's last argument.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Options {
    ignores_case: bool,
    is_literal: bool,
    dot_matches_newline: bool,
    pub is_global: bool,
}

impl Options {
    pub fn parse(letters: &str) -> Result<Self, String> {
        letters.chars().try_fold(Self::default(), |options, letter| match letter {
            'c' | 'i' => Ok(Self { ignores_case: letter == 'i', ..options }),
            'l' => Ok(Self { is_literal: true, ..options }),
            'm' | 'n' | 'p' | 's' => Ok(Self { dot_matches_newline: letter == 's', ..options }),
            'g' => Ok(Self { is_global: true, ..options }),
            ' ' | '\t' | '\n' => Ok(options),
            _ => Err(format!(
                "{letter:?} is no option of a pattern; the options are c, i, l, m, n, p, s and g"
            )),
        })
    }
}

struct Compiled {
    pattern: String,
    options: Options,
    regex: Rc<Regex>,
    is_large: bool,
}

thread_local! {
    /// The most recently used comes last.
    static RECENT: RefCell<Vec<Compiled>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn compiled(pattern: &str, options: Options) -> Result<Rc<Regex>, String> {
    RECENT.with_borrow_mut(|recent| {
        let wanted =
            match recent.iter().rposition(|kept| kept.pattern == pattern && kept.options == options) {
                Some(at) => recent.remove(at),
                None => compile(pattern, options)
                    .map_err(|why| format!("the pattern {} {why}", shown(pattern)))?,
            };
        recent.retain(|kept| !(kept.is_large && wanted.is_large));
        if recent.len() == KEPT_PATTERNS {
            recent.remove(0);
        }
        let regex = Rc::clone(&wanted.regex);
        recent.push(wanted);
        Ok(regex)
    })
}

fn compile(pattern: &str, options: Options) -> Result<Compiled, String> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(format!("is longer than {MAX_PATTERN_BYTES} bytes, which is the limit"));
    }
    let mut builder =
        RegexBuilder::new(&if options.is_literal { regex::escape(pattern) } else { translated(pattern) });
    builder
        .case_insensitive(options.ignores_case)
        .dot_matches_new_line(options.dot_matches_newline)
        .dfa_size_limit(SMALL_BYTES)
        .nest_limit(50);
    let small = builder.size_limit(SMALL_BYTES).build();
    let is_large = matches!(small, Err(regex::Error::CompiledTooBig(_)));
    let most_groups = if is_large { MAX_GROUPS_IF_LARGE } else { MAX_GROUPS_IF_SMALL };
    match if is_large { builder.size_limit(LARGE_BYTES).build() } else { small } {
        Ok(regex) if regex.captures_len() > most_groups + 1 => {
            Err(format!("has more than {most_groups} groups; write (?:…) for those that are not needed"))
        }
        Ok(regex) => Ok(Compiled { pattern: pattern.into(), options, regex: Rc::new(regex), is_large }),
        // The message draws the pattern first, and its last line says what is wrong.
        Err(regex::Error::Syntax(message)) => Err(format!(
            "is not valid: {}",
            message.lines().last().unwrap_or("").trim_start_matches("error: ")
        )),
        Err(_) => Err(format!("needs more than {} KiB; use smaller counts in it", LARGE_BYTES >> 10)),
    }
}

/// The pattern in the syntax of the `regex` crate. In RE2, `\d`, `\s`, `\w` and `\b` know only ASCII, `\Q` quotes,
/// classes do not nest, and a brace that starts no count is itself.
fn translated(pattern: &str) -> String {
    let (mut out, mut rest, mut is_in_class) = (String::new(), pattern, false);
    while let Some(first) = rest.chars().next() {
        let through = |end: &str| rest.find(end).map_or(rest.len(), |at| at + end.len());
        let escaped = rest.strip_prefix('\\').and_then(|after| after.chars().next());
        let mut taken = first.len_utf8() + escaped.map_or(0, char::len_utf8);
        let quoted;
        let replacement = match (first, escaped) {
            (_, Some('d')) => Some("[0-9]"),
            (_, Some('D')) => Some("[^0-9]"),
            (_, Some('s')) => Some(r"[\t\n\f\r ]"),
            (_, Some('S')) => Some(r"[^\t\n\f\r ]"),
            (_, Some('w')) => Some("[0-9A-Za-z_]"),
            (_, Some('W')) => Some("[^0-9A-Za-z_]"),
            (_, Some('b')) if !is_in_class => Some(r"(?-u:\b)"),
            (_, Some('B')) if !is_in_class => Some(r"(?-u:\B)"),
            (_, Some('<')) => Some("<"),
            (_, Some('>')) => Some(">"),
            (_, Some('Q')) => {
                taken = through(r"\E");
                quoted = regex::escape(rest[2..].split(r"\E").next().unwrap_or(""));
                Some(quoted.as_str())
            }
            (_, Some('p' | 'P' | 'x')) if rest[2..].starts_with('{') => {
                taken = through("}");
                None
            }
            ('[', _) if !is_in_class => {
                is_in_class = true;
                // A bracket that comes first in a class does not close it.
                taken = ["[^]", "[]"].into_iter().find(|start| rest.starts_with(start)).map_or(1, str::len);
                None
            }
            ('[', _) if rest.starts_with("[:") && rest.contains(":]") => {
                taken = through(":]");
                None
            }
            ('[', _) => Some(r"\["),
            ('&', _) => Some(r"\&"),
            ('~', _) => Some(r"\~"),
            (']', _) => {
                is_in_class = false;
                None
            }
            ('{', _) if !starts_with_count(rest) => Some(r"\{"),
            _ => None,
        };
        out.push_str(replacement.unwrap_or(&rest[..taken]));
        rest = &rest[taken..];
    }
    out
}

/// Whether a text that starts with a brace starts with `{2}`, `{2,}` or `{2,5}`.
fn starts_with_count(text: &str) -> bool {
    text[1..].split_once('}').is_some_and(|(count, _)| {
        count.starts_with(|c: char| c.is_ascii_digit())
            && count.chars().all(|c| c.is_ascii_digit() || c == ',')
    })
}
