//! Lists of column names as a flag spells them.
//!
//! A name may itself hold a comma, an equals sign or quotes, so a value has several readings. The first
//! whose columns all exist is meant: split at every separator, split outside SQL's double quotes, or whole.

use serde::{Deserialize, Serialize};

use spilljoin_frames::{Side, Sides};
use spilljoin_types::KeyCandidates;
use spilljoin_types::schema::Table;

use super::JoinMistake;

/// Stands for every column that both sides have.
const SHARED: &str = "*";

/// One column of `--select`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Selected {
    /// The name that it would have among all the columns.
    pub name: String,
    /// The name that it has instead.
    pub new_name: Option<String>,
}

/// One value of `--select`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ColumnList {
    readings: Vec<Vec<Selected>>,
    /// What the user most likely meant, for when no reading fits.
    likeliest: Vec<Selected>,
}

/// One value of `--on`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyList {
    /// The flag's value, unless the names were given one by one.
    text: Option<String>,
    readings: Vec<Vec<Sides<String>>>,
    /// What the user most likely meant, unless a name is missing from it.
    likeliest: Option<Vec<Sides<String>>>,
}

impl ColumnList {
    /// One name, whatever it holds, and any that the column is to have instead.
    pub fn exact(name: String, new_name: Option<String>) -> Self {
        Self { readings: Vec::new(), likeliest: vec![Selected { name, new_name }] }
    }

    /// Names between commas, each of which may be `NAME as NEW_NAME`.
    pub fn parse(text: &str) -> Self {
        let kept = |name: String| Selected { name, new_name: None };
        let plain = text.split(',').map(String::from).collect();
        let readings =
            [plain, Self::split(text), vec![text.into()]].map(|names| names.into_iter().map(kept).collect());
        let selected = |item: &str| renamed(item).unwrap_or_else(|| kept(unquote(item)));
        Self {
            readings: readings.into(),
            likeliest: split_outside_quotes(text, ',').into_iter().map(selected).collect(),
        }
    }

    /// The names between commas, each of which may be in double quotes.
    pub fn split(text: &str) -> Vec<String> {
        split_outside_quotes(text, ',').into_iter().map(unquote).collect()
    }

    pub(super) fn resolve(&self, exist: impl Fn(&[Selected]) -> bool) -> &[Selected] {
        self.readings.iter().find(|names| exist(names)).unwrap_or(&self.likeliest)
    }
}

impl KeyList {
    /// One key, whatever its names hold.
    pub fn exact(names: Sides<String>) -> Self {
        Self { text: None, readings: vec![vec![names.clone()]], likeliest: Some(vec![names]) }
    }

    /// Keys between commas, each `NAME` or `LEFT=RIGHT`.
    pub fn parse(text: &str) -> Self {
        let key = |(left, right): (&str, &str)| {
            (!left.is_empty() && !right.is_empty())
                .then(|| Sides { left: left.to_owned(), right: right.to_owned() })
        };
        let plain = text.split(',').map(|part| key(part.split_once('=').unwrap_or((part, part)))).collect();
        let quoted_key = |part: &str| {
            let left = split_outside_quotes(part, '=')[0];
            let names = key((left, part.get(left.len() + 1..).unwrap_or(left)))?;
            Some(Sides::from_fn(|side| unquote(&names[side])))
        };
        let likeliest: Option<Vec<_>> = split_outside_quotes(text, ',').into_iter().map(quoted_key).collect();
        let pairs = text.match_indices('=').map(|(at, _)| (&text[..at], &text[at + 1..]));
        let single = [(text, text)].into_iter().chain(pairs).map(|names| Some(vec![key(names)?]));
        let mut readings: Vec<_> = [plain, likeliest.clone()].into_iter().chain(single).flatten().collect();
        readings.dedup();
        Self { text: Some(text.into()), readings, likeliest }
    }

    fn is_star(&self) -> bool {
        self.text.as_deref() == Some(SHARED)
    }

    /// The number of keys, if that does not depend on the inputs.
    pub fn known_length(&self) -> Option<usize> {
        let length = self.readings.first()?.len();
        (!self.is_star() && self.readings.iter().all(|keys| keys.len() == length)).then_some(length)
    }

    /// The names that a side's header may have for these keys, unless any will do.
    pub fn candidates(&self, side: Side) -> Option<KeyCandidates> {
        let names = |keys: &Vec<Sides<String>>| keys.iter().map(|names| names[side].clone()).collect();
        (!self.is_star()).then(|| self.readings.iter().map(names).collect())
    }

    pub(super) fn resolve(&self, tables: &Sides<Table>) -> Result<Vec<Sides<String>>, JoinMistake> {
        // An input without rows or a header has whatever columns are asked of it.
        let is_blank = |side: Side| tables[side].column_names().next().is_none();
        let has = |side: Side, name: &str| is_blank(side) || tables[side].find_column(name).is_ok();
        let exists = |names: &Sides<String>| Side::BOTH.into_iter().all(|side| has(side, &names[side]));
        if let Some(keys) = self.readings.iter().find(|keys| keys.iter().all(exists)) {
            return Ok(keys.clone());
        }
        if self.is_star() {
            let names = tables[if is_blank(Side::Left) { Side::Right } else { Side::Left }].column_names();
            return Ok(names.map(|name| Sides::from_fn(|_| name.to_owned())).filter(exists).collect());
        }
        self.likeliest.clone().ok_or_else(|| {
            let text = self.text.as_deref().unwrap_or_default();
            JoinMistake::Invalid(format!(
                "--on {text:?} lacks a column name; a key is NAME or LEFT_NAME=RIGHT_NAME"
            ))
        })
    }
}

/// The two names on either side of the last `as` outside quotes.
fn renamed(item: &str) -> Option<Selected> {
    let words = split_outside_quotes(item.trim(), ' ');
    let at = words[..words.len() - 1]
        .iter()
        .rposition(|word| word.eq_ignore_ascii_case("as"))
        .filter(|&at| at > 0)?;
    let [name, new_name] = [&words[..at], &words[at + 1..]].map(|words| unquote(words.join(" ").trim()));
    (!new_name.is_empty()).then_some(Selected { name, new_name: Some(new_name) })
}

fn split_outside_quotes(text: &str, separator: char) -> Vec<&str> {
    let mut is_quoted = false;
    let is_balanced = text.matches('"').count().is_multiple_of(2);
    let splits = move |c: char| {
        is_quoted ^= c == '"' && is_balanced;
        c == separator && !is_quoted
    };
    text.split(splits).collect()
}

fn unquote(name: &str) -> String {
    let inner = name.trim().strip_prefix('"').and_then(|name| name.strip_suffix('"'));
    inner.map_or_else(|| name.to_owned(), |inner| inner.replace("\"\"", "\""))
}
