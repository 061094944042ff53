//! The loops over a call's rows that kernels are written with.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, StringViewArray};

use crate::error::Fault;
use crate::eval::kernels::{self, Fixed, Outcome};
use crate::kernel::Arguments;
use crate::room::BoundedText;
use crate::tree::Expr;

pub(super) type Values = Result<ArrayRef, Fault>;

impl Arguments<'_> {
    pub(super) fn texts(&self, index: usize) -> &StringViewArray {
        kernels::texts(&self.values[index])
    }

    pub(super) fn integers(&self, index: usize) -> &[i64] {
        kernels::integers(&self.values[index])
    }

    pub(super) fn floats(&self, index: usize) -> &[f64] {
        kernels::floats(&self.values[index])
    }

    pub(super) fn wides(&self, index: usize) -> &[i128] {
        kernels::wides(&self.values[index])
    }

    /// Calls `value` for each row that has no null argument. The other rows are null.
    #[inline]
    pub(super) fn map<T: Fixed>(&self, value: impl FnMut(usize) -> Outcome<T>) -> Values {
        kernels::map(&self.values.iter().collect::<Vec<_>>(), value)
    }

    /// The same for text, within the room that the rows have.
    pub(super) fn map_text(&self, write: impl FnMut(usize, &mut BoundedText) -> Outcome<()>) -> Values {
        self.map_text_given(self.values.len(), write)
    }

    /// The same, where only a null among the first `needed` arguments makes the result null.
    pub(super) fn map_text_given(
        &self,
        needed: usize,
        mut write: impl FnMut(usize, &mut BoundedText) -> Outcome<()>,
    ) -> Values {
        let given = kernels::common_nulls(&self.values[..needed].iter().collect::<Vec<_>>());
        kernels::build_text(self.values[0].len(), given, |row, text| {
            let mut out = self.room.writer(text);
            let written = write(row, &mut out).map_err(|problem| Fault::new(row, problem))?;
            self.room.take(out.needed())?;
            Ok(written)
        })
    }
}

/// The text of an argument that must be a literal. A null stands for `if_null`, which no row is then evaluated with.
pub(super) fn literal<'a>(argument: &'a Expr, if_null: &'a str) -> Option<&'a str> {
    if argument.constant()?.is_null(0) { Some(if_null) } else { argument.literal() }
}

/// The same for an integer, where a null stands for zero.
pub(super) fn literal_integer(argument: &Expr) -> Option<i64> {
    let constant = argument.constant()?;
    if constant.is_null(0) { Some(0) } else { Some(constant.as_primitive_opt::<Int64Type>()?.value(0)) }
}

/// A value, short enough for a message.
pub(super) fn shown(text: &str) -> String {
    format!("{:?}", spilljoin_types::excerpt(text.as_bytes()))
}
