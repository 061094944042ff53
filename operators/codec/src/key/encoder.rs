//! Assembles one row's key from its parts.
//!
//! In a composite key each part follows its length plus one, and a null part is a lone zero, so
//! that `("ab", "c")` and `("a", "bc")` differ.

use spilljoin_expr::StoredCells;
use spilljoin_formats::ReadOptions;
use spilljoin_types::parse::number::{self, Marks};
use spilljoin_types::parse::{Unreadable, boolean, time, uuid};
use spilljoin_types::{InputError, excerpt};

use super::typed::write_nanos;
use super::{KeyColumn, NullKeys};
use crate::plan::{KeyKind, KeySpec, TextRules};
use crate::prefix;

/// A value that is not of its key's kind.
pub(crate) struct KeyFault {
    pub part: usize,
    pub problem: InputError,
}

pub(crate) struct KeyEncoder {
    spec: KeySpec,
    options: ReadOptions,
    marks: Marks,
    key: Vec<u8>,
    /// The keys of several parts that matched nothing because one was null.
    pub null_keys: NullKeys,
}

impl KeyEncoder {
    pub fn new(spec: &KeySpec, options: &ReadOptions) -> Self {
        Self {
            spec: spec.clone(),
            options: options.clone(),
            marks: Marks::Usual,
            key: Vec::new(),
            null_keys: NullKeys::default(),
        }
    }

    /// Takes note of the delimiter of the file being read, if it has one.
    pub fn enter_file(&mut self, delimiter: Option<u8>) {
        self.marks = Marks::of_file(self.options.decimal_mark, delimiter);
    }

    pub fn has_no_columns(&self) -> bool {
        self.spec.parts.is_empty()
    }

    /// Whether any text other than the empty one is its own key.
    pub fn is_verbatim(&self) -> bool {
        let spec = &self.spec;
        let is_text = spec.is_bare() && spec.parts[0].kind == KeyKind::Text;
        is_text && spec.text == TextRules::EXACT && self.options.nulls.is_empty()
    }

    /// The key of a row of text, or `None` if it can match nothing. `part` gives each part's text.
    #[inline]
    pub fn of_text<T: AsRef<[u8]>>(&mut self, part: impl Fn(usize) -> T) -> Result<Option<&[u8]>, KeyFault> {
        self.assemble(|this, index| {
            let text = part(index);
            let text = this.spec.text.trimmed(text.as_ref());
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
            match column.values.write(row, this.spec.parts[index].kind, &mut this.key) {
                Some(text) => this.write_text(index, this.spec.text.trimmed(text)),
                None => Ok(true),
            }
        })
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
        let bare = self.spec.is_bare();
        let mut matches_nothing = false;
        for part in 0..self.spec.parts.len() {
            let start = self.key.len();
            if !bare {
                self.key.push(0);
            }
            if !write(self, part).map_err(|problem| KeyFault { part, problem })? {
                matches_nothing = !self.spec.nulls_equal;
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
        match self.spec.parts[part].kind {
            KeyKind::Text => self.spec.text.write(bytes, &mut self.key),
            KeyKind::Bytes => self.key.extend_from_slice(bytes),
            kind => {
                let text = std::str::from_utf8(bytes).map_err(|_| Unreadable::Invalid);
                text.and_then(|text| self.parse(kind, text)).map_err(|why| match why {
                    Unreadable::Invalid => {
                        InputError::KeyValue { value: excerpt(bytes), kind: kind.description() }
                    }
                    Unreadable::Doubtful(flag) => InputError::DoubtfulKey { value: excerpt(bytes), flag },
                })?;
            }
        }
        Ok(true)
    }

    fn parse(&mut self, kind: KeyKind, text: &str) -> Result<(), Unreadable> {
        let key = &mut self.key;
        match kind {
            KeyKind::Number => number::write_text(text, self.marks, key)?,
            KeyKind::Float { bits } => number::write_float(number::parse_float(text, self.marks, bits)?, key),
            KeyKind::Date | KeyKind::Timestamp => match time::instant(text, self.options.date_order)? {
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
