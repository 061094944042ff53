//! Bounds the text that expressions make for some rows at once.

use std::cell::Cell;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};

use crate::error::{Cause, Fault};
use crate::tree::Function;
use crate::types::Type;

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

    /// Takes room for a call's result, before that is made. `to` is the result's type.
    pub(super) fn take_for(
        &self,
        function: &Function,
        arguments: &[ArrayRef],
        to: &Type,
    ) -> Result<(), Fault> {
        use Function::*;
        let bytes = |values: &ArrayRef| -> usize {
            let views = values.as_string_view_opt().map(|texts| texts.views());
            let views = views.or_else(|| values.as_binary_view_opt().map(|bytes| bytes.views()));
            let lengths = views.into_iter().flatten().map(|&view| view as u32 as usize);
            lengths.enumerate().filter(|&(row, _)| values.is_valid(row)).map(|(_, length)| length).sum()
        };
        let needed = match function {
            Concat => arguments.iter().map(bytes).sum(),
            Lower
            | Upper
            | Trim { .. }
            | Substring
            | KeyForm(_)
            | JsonField(_)
            | JsonText
            | JsonNumberText(_) => bytes(&arguments[0]),
            // A byte may be spelled with four characters.
            Cast(_) if to.is_text() && arguments[0].as_binary_view_opt().is_some() => {
                4 * bytes(&arguments[0])
            }
            _ => return Ok(()),
        };
        let used = self.used.get().saturating_add(needed);
        self.used.set(used);
        if used <= self.most {
            return Ok(());
        }
        let problem = "it makes more text for one row than there is memory for".into();
        Err(Fault { cause: Cause::NoRoom(used), ..Fault::new(0, problem) })
    }
}
