//! The operations that joins cannot move through, as the planner sees them. Each implements `Operation`.

mod aggregate;
mod sort;
mod union;
mod values;
mod window;

pub(crate) use self::aggregate::{Aggregate, GroupKey};
pub(crate) use self::sort::Sort;
pub(crate) use self::union::Union;
pub(crate) use self::values::Values;
pub(crate) use self::window::{Window, WindowFunction};
