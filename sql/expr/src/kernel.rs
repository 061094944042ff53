//! A call of a function from the table in `functions`, as a bound expression holds it.

use std::fmt;
use std::sync::Arc;

use arrow_array::ArrayRef;

use crate::error::Fault;
use crate::room::TextRoom;
use crate::types::Type;

/// What a function is evaluated on.
pub(crate) struct Arguments<'a> {
    /// An array for each argument. A row that is closed is null in all of them.
    pub values: &'a [ArrayRef],
    /// The type of the first argument.
    pub first_type: &'a Type,
    pub result_type: &'a Type,
    pub room: &'a TextRoom,
}

pub(crate) type Evaluate = Arc<dyn Fn(&Arguments) -> Result<ArrayRef, Fault> + Send + Sync>;

/// How one call is evaluated, and what the planner may assume of it.
#[derive(Clone)]
pub(crate) struct Kernel {
    pub name: &'static str,
    pub evaluate: Evaluate,
    /// Whether some value makes it fail. Lack of room for its text does not count.
    pub can_fail: bool,
    /// Whether a null in any argument makes the result null.
    pub propagates_nulls: bool,
    /// Whether the result has the kind and the spelling of the first argument's column.
    pub keeps_sample: bool,
    /// If the result is the first argument rounded or divided, the most digits after its point.
    pub most_decimals: Option<u16>,
}

/// Everything else follows from the name and from the call's arguments, which are compared beside the kernel.
impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name)
    }
}
