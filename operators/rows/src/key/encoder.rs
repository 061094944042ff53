//! Assembles one row's key from its parts.
//!
//! In a composite key each part follows its length plus one, and a null part is a lone zero, so
//! that `("ab", "c")` and `("a", "bc")` differ.

use spilljoin_expr::StoredCells;
use spilljoin_formats::ReadOptions;

use spilljoin_types::parse::{Spelling, Unreadable, boolean, number, time, uuid};
use spilljoin_types::{InputError, KeyForm, excerpt};

use super::typed::write_nanos;
use super::{KeyColumn, KeyKind, KeyValues, NullKeys};
use crate::prefix;

/// The bytes of an integer in a composite key, with its length before it.
const INTEGER_PART: usize = 1 + size_of::<i64>();

/// One part of a composite key, if that has eight bytes, read as an integer.
#[inline]
pub fn integer_part(mut key: &[u8], part: usize) -> Option<i64> {
    for _ in 0..part {
        let (length, rest) = prefix::read(key);
        key = rest.get(length.saturating_sub(1)..)?;
    }
    let [length, integer @ ..] = *key.first_chunk::<INTEGER_PART>()?;
    (usize::from(length) == INTEGER_PART).then_some(i64::from_le_bytes(integer))
}

/// A value that is not of its key's kind.
pub struct KeyFault {
    /// The part of the key that has the value.
    pub part: usize,
    /// What is wrong with it.
    pub problem: InputError,
}

/// How one input's keys are encoded.
#[derive(Clone, Debug, Default)]
pub struct KeyLayout {
    /// For each part that is a column: its kind, and how the column spells numbers and dates.
    pub parts: Vec<(KeyKind, Spelling)>,
    /// Whether the values of expressions follow those parts.
    pub has_computed_parts: bool,
    /// Whether a null is a value like any other. Otherwise a row with a null part has no key.
    pub nulls_equal: bool,
    /// How text is trimmed, folded and normalised.
    pub text: KeyForm,
}

impl KeyLayout {
    /// Whether the key is just its one part's bytes, with nothing to delimit and no null to mark.
    pub fn is_bare(&self) -> bool {
        self.parts.len() == 1 && !self.nulls_equal && !self.has_computed_parts
    }
}

/// Encodes the keys of one input.
pub struct KeyEncoder {
    layout: KeyLayout,
    options: ReadOptions,
    key: Vec<u8>,
    /// The keys of several parts that matched nothing because one was null.
    pub null_keys: NullKeys,
}

impl KeyEncoder {
    /// An encoder for an input that is read with these options.
    pub fn new(layout: KeyLayout, options: &ReadOptions) -> Self {
        Self { layout, options: options.clone(), key: Vec::new(), null_keys: NullKeys::default() }
    }

    /// Whether any text other than the empty one is its own key.
    pub fn is_verbatim(&self) -> bool {
        let is_text = self.layout.is_bare() && self.layout.parts[0].0 == KeyKind::Text;
        is_text && self.layout.text == KeyForm::EXACT && self.options.nulls.is_empty()
    }

    /// The key of a row of text, or `None` if it can match nothing. `part` gives each part's text.
    #[inline]
    pub fn of_text<T: AsRef<[u8]>>(&mut self, part: impl Fn(usize) -> T) -> Result<Option<&[u8]>, KeyFault> {
        self.assemble(|this, index| {
            let text = part(index);
            let text = this.layout.text.trimmed(text.as_ref());
            if text.is_empty() { Ok(false) } else { this.write_text(index, text) }
        })
    }

    /// The key of a row of an Arrow batch, or `None` if it can match nothing.
    #[inline]
    pub fn of_typed(&mut self, columns: &[KeyColumn], row: usize) -> Result<Option<&[u8]>, KeyFault> {
        self.assemble(|this, index| {
            let column = &columns[index];
            if column.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                return Ok(false);
            }
            match column.values.write(row, this.layout.parts[index].0, &mut this.key) {
                Some(text) => this.write_text(index, this.layout.text.trimmed(text)),
                None => Ok(true),
            }
        })
    }

    /// An encoder for one part of the key, as if that were all of it.
    pub fn for_part(&self, part: usize) -> Self {
        let layout = KeyLayout {
            parts: vec![self.layout.parts[part]],
            text: self.layout.text,
            ..KeyLayout::default()
        };
        Self::new(layout, &self.options)
    }

    /// The keys of the first rows of an Arrow batch, one after another, if each is several integers. They are written
    /// a column at a time. That of a row with a null part means nothing.
    pub fn of_integers(columns: &[KeyColumn], rows: usize) -> Option<Vec<u8>> {
        let integers = |column: &'_ KeyColumn| match &column.values {
            KeyValues::Integers(integers) => Some(integers.clone()),
            _ => None,
        };
        let parts =
            columns.iter().map(integers).collect::<Option<Vec<_>>>().filter(|parts| parts.len() > 1)?;
        let mut keys = vec![INTEGER_PART as u8; rows * parts.len() * INTEGER_PART];
        for (part, integers) in parts.iter().enumerate() {
            for (key, integer) in keys.chunks_exact_mut(parts.len() * INTEGER_PART).zip(integers) {
                key[part * INTEGER_PART + 1..][..size_of::<i64>()].copy_from_slice(&integer.to_le_bytes());
            }
        }
        Some(keys)
    }

    /// The latest key, with a row's computed parts after its own.
    #[inline]
    pub fn with_computed(&mut self, parts: &[StoredCells], row: usize) -> &[u8] {
        for part in parts {
            let start = self.key.len();
            self.key.push(0);
            if let Some(cell) = part.get(row) {
                self.key.extend_from_slice(cell);
                prefix::fill_in(cell.len() + 1, start, &mut self.key);
            }
        }
        &self.key
    }

    /// `write` appends one part, or gives false for a null.
    #[inline]
    fn assemble(
        &mut self,
        write: impl Fn(&mut Self, usize) -> Result<bool, InputError>,
    ) -> Result<Option<&[u8]>, KeyFault> {
        self.key.clear();
        let bare = self.layout.is_bare();
        let mut matches_nothing = false;
        for part in 0..self.layout.parts.len() {
            let start = self.key.len();
            if !bare {
                self.key.push(0);
            }
            if !write(self, part).map_err(|problem| KeyFault { part, problem })? {
                matches_nothing = !self.layout.nulls_equal;
            } else if !bare {
                prefix::fill_in(self.key.len() - start, start, &mut self.key);
            }
        }
        if matches_nothing && !bare {
            self.null_keys.add(&self.key);
        }
        Ok((!matches_nothing).then_some(&self.key))
    }

    #[inline]
    fn write_text(&mut self, part: usize, bytes: &[u8]) -> Result<bool, InputError> {
        if self.options.nulls.iter().any(|token| token.as_bytes() == bytes) {
            return Ok(false);
        }
        match self.layout.parts[part].0 {
            KeyKind::Text => self.layout.text.write(bytes, &mut self.key),
            KeyKind::Bytes => self.key.extend_from_slice(bytes),
            kind => {
                let text = std::str::from_utf8(bytes).map_err(|_| Unreadable::Invalid);
                text.and_then(|text| self.parse(kind, self.layout.parts[part].1, text))
                    .map_err(|why| explain(bytes, kind, why))?;
            }
        }
        Ok(true)
    }

    fn parse(&mut self, kind: KeyKind, spelling: Spelling, text: &str) -> Result<(), Unreadable> {
        let key = &mut self.key;
        match kind {
            KeyKind::Number => number::write_text(text, spelling.marks, key)?,
            KeyKind::Float { bits } => {
                number::write_float(number::parse_float(text, spelling.marks, bits)?, key)
            }
            KeyKind::Date | KeyKind::Timestamp => match spelling.local_time(text)?.instant() {
                nanos if kind == KeyKind::Date && nanos % time::DAY != 0 => return Err(Unreadable::Invalid),
                nanos => write_nanos(nanos, key),
            },
            KeyKind::Time => write_nanos(time::time_of_day(text)?, key),
            KeyKind::Boolean => {
                key.extend_from_slice(&i64::from(boolean(text).ok_or(Unreadable::Invalid)?).to_le_bytes())
            }
            KeyKind::Uuid => key.extend_from_slice(&uuid(text).ok_or(Unreadable::Invalid)?),
            KeyKind::Text | KeyKind::Bytes | KeyKind::Duration | KeyKind::Nested => {
                return Err(Unreadable::Invalid);
            }
        }
        Ok(())
    }
}

#[cold]
fn explain(key: &[u8], kind: KeyKind, why: Unreadable) -> InputError {
    let problem = why.explain(&String::from_utf8_lossy(key), &kind.description());
    InputError::Value(match why {
        Unreadable::Invalid => {
            format!(
                "the key {problem}; repair it, or pass --null {:?} if it means a missing value",
                excerpt(key)
            )
        }
        _ => format!("the key {problem}"),
    })
}
