//! What users can say about types and keys.

use serde::{Deserialize, Serialize};
use spilljoin_frames::Sides;
use strum::{Display, EnumString, VariantNames};

use crate::KeyForm;

/// The lists of column names that one value of `--on` may stand for, on one side.
pub type KeyCandidates = Vec<Vec<String>>;

/// When a text column gets a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Inference {
    /// If writing each value back would give the same text.
    Spelling,
    /// If every value survives, even though its spelling may not.
    Values,
}

/// The order of day and month in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

/// How two text keys compare.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames,
)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum KeyType {
    /// As text.
    #[default]
    Text,
    /// As exact decimal numbers.
    Number,
    /// As days.
    Date,
    /// As instants.
    Timestamp,
}

/// The keys, and how they compare.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeyOptions {
    /// Each key's column name, on the left and on the right.
    pub names: Vec<Sides<String>>,
    /// None, one for all keys, or one for each.
    pub types: Vec<KeyType>,
    /// Null keys match each other.
    pub nulls_equal: bool,
    /// Text compares after Unicode case folding.
    pub ignore_case: bool,
    /// Text compares without outer white space.
    pub trim: bool,
    /// Text compares in Unicode's form NFKC.
    pub normalize: bool,
}

impl KeyOptions {
    /// The form in which text keys are compared.
    pub fn form(&self) -> KeyForm {
        KeyForm { trim: self.trim, ignore_case: self.ignore_case, normalize: self.normalize }
    }

    /// The type that the key with this number is compared as.
    pub fn type_of(&self, key: usize) -> KeyType {
        self.types.get(key).or(self.types.first()).copied().unwrap_or_default()
    }
}
