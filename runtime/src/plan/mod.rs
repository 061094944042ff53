//! The plan: what all processes must agree on, and how each divides its own memory.

mod decision;
mod memory;

pub(crate) use decision::Routing;
pub use decision::{Decision, Offer};
pub use memory::default_memory;
pub(crate) use memory::{Budget, Needs, most_memory, survey_limits};
