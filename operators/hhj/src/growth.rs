//! Growth policies: how many frames a spilled partition may hold.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

/// How many frames a spilled partition may hold.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Growth {
    /// One, which it writes whenever it is full.
    #[default]
    NoGrowNoSteal,
    /// Any that are free, and it is the first to give them up.
    GrowSteal,
}

impl Growth {
    /// Whether a spilled partition whose frames are full asks for another.
    pub(crate) fn grows(self) -> bool {
        self == Growth::GrowSteal
    }

    /// The spilled partition that gives up its frames before any resident one has to.
    /// `spilled` has each spilled partition's index and the number of frames that it holds.
    pub(crate) fn steal_from(self, spilled: impl Iterator<Item = (usize, usize)>) -> Option<usize> {
        match self {
            Growth::NoGrowNoSteal => None,
            Growth::GrowSteal => {
                let (largest, frames) = spilled.max_by_key(|&(_, frames)| frames)?;
                // One frame is the partition's output buffer, which it keeps.
                (frames > 1).then_some(largest)
            }
        }
    }
}
