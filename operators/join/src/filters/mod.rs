//! What is known of a join's build keys, and how probe keys are tested with it.

mod key_predicate;
mod runtime_filter;
mod sifting;

pub use self::key_predicate::KeyPredicate;
pub use self::runtime_filter::RuntimeFilter;
pub(crate) use self::sifting::known_integers;
