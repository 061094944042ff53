//! How a column spells numbers and dates, where spellings differ from place to place.

use super::Unreadable;
use super::number::Marks;
use super::time::{self, LocalTime};
use crate::DateOrder;

/// A column's decimal mark, and its order of day and month.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Spelling {
    pub marks: Marks,
    pub order: DayOrder,
}

/// What is known about the order of day and month.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DayOrder {
    /// The user named it.
    Named(DateOrder),
    /// The column's sample fits only this one.
    Sampled(DateOrder),
    /// Each date must speak for itself.
    Doubtful,
}

impl Spelling {
    /// That of SQL's literals.
    pub const SQL: Spelling = Spelling { marks: Marks::Named(b'.'), order: DayOrder::Doubtful };

    /// Reads a date or a timestamp.
    #[inline]
    pub fn local_time(self, text: &str) -> Result<LocalTime, Unreadable> {
        match self.order {
            DayOrder::Named(order) => time::local(text, Some(order)),
            DayOrder::Doubtful => time::local(text, None),
            DayOrder::Sampled(order) => time::local(text, Some(order)).map_err(|why| {
                let other = if order == DateOrder::Dmy { DateOrder::Mdy } else { DateOrder::Dmy };
                if time::local(text, Some(other)).is_ok() { Unreadable::Unlike("--date-order") } else { why }
            }),
        }
    }
}
