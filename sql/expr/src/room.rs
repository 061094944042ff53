//! Bounds the text that expressions make for some rows at once.

use std::cell::Cell;
use std::fmt;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};

use crate::error::{Cause, Fault};

/// The bytes of text that may be made for one window of rows. Nothing is given back before the window ends.
pub struct TextRoom {
    most: usize,
    used: Cell<usize>,
}

impl TextRoom {
    /// Room for so many bytes.
    pub fn new(most: usize) -> Self {
        Self { most, used: Cell::new(0) }
    }

    /// Takes room for text, or fails with the bytes that the window needs so far.
    pub fn take(&self, bytes: usize) -> Result<(), Fault> {
        let used = self.used.get().saturating_add(bytes);
        self.used.set(used);
        if used <= self.most {
            return Ok(());
        }
        let problem = "it makes more text for one row than there is memory for".into();
        Err(Fault { cause: Cause::NoRoom(used), ..Fault::new(0, problem) })
    }

    /// A writer that appends to `text` only what this room could still take.
    pub(crate) fn writer<'a>(&self, text: &'a mut String) -> BoundedText<'a> {
        BoundedText { text, needed: 0, most: self.most.saturating_sub(self.used.get()) }
    }
}

/// One row's text. Past its bound it only counts bytes, so that a fault can say how much room the row needs.
pub(crate) struct BoundedText<'a> {
    text: &'a mut String,
    needed: usize,
    most: usize,
}

impl BoundedText<'_> {
    #[inline]
    pub fn push(&mut self, part: &str) {
        self.needed = self.needed.saturating_add(part.len());
        if self.needed <= self.most {
            self.text.push_str(part);
        }
    }

    pub fn push_char(&mut self, character: char) {
        self.push(character.encode_utf8(&mut [0; 4]));
    }

    /// Takes no time for copies that have no room.
    pub fn push_repeated(&mut self, part: &str, copies: usize) {
        self.needed = self.needed.saturating_add(part.len().saturating_mul(copies));
        if self.needed <= self.most && !part.is_empty() {
            self.text.extend(std::iter::repeat_n(part, copies));
        }
    }

    /// Lets `write!` be used without a result, since appending cannot fail.
    pub fn write_fmt(&mut self, arguments: fmt::Arguments) {
        let _ = fmt::write(self, arguments);
    }

    /// The text that has had room, for a change that keeps its length.
    pub fn as_mut_str(&mut self) -> &mut str {
        self.text
    }

    /// The bytes of all that was pushed.
    pub fn needed(&self) -> usize {
        self.needed
    }
}

impl fmt::Write for BoundedText<'_> {
    fn write_str(&mut self, part: &str) -> fmt::Result {
        self.push(part);
        Ok(())
    }
}

/// The bytes of the values that are not null, if they are text or binary.
pub(crate) fn text_bytes(values: &ArrayRef) -> usize {
    let views = values.as_string_view_opt().map(|texts| texts.views());
    let views = views.or_else(|| values.as_binary_view_opt().map(|bytes| bytes.views()));
    let lengths = views.into_iter().flatten().map(|&view| view as u32 as usize);
    lengths.enumerate().filter(|&(row, _)| values.is_valid(row)).map(|(_, length)| length).sum()
}
