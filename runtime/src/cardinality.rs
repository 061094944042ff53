//! The rule that `--validate` checks.

use serde::{Deserialize, Serialize};
use spilljoin_frames::Side;
use strum::{Display, EnumString, VariantNames};

/// Which sides must have each key at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
pub enum Cardinality {
    /// Both.
    #[strum(serialize = "1:1")]
    OneToOne,
    /// The left.
    #[strum(serialize = "1:m")]
    OneToMany,
    /// The right.
    #[strum(serialize = "m:1")]
    ManyToOne,
}

impl Cardinality {
    pub(crate) fn is_unique(self, side: Side) -> bool {
        match self {
            Cardinality::OneToOne => true,
            Cardinality::OneToMany => side == Side::Left,
            Cardinality::ManyToOne => side == Side::Right,
        }
    }
}
