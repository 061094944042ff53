//! The values of a dictionary column, over all the dictionaries of its row groups, batches and files.

use std::collections::HashSet;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Field};
use serde::{Deserialize, Serialize};

use super::{Fact, is_string, plain_field};

/// The values that a dictionary column can have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Categories {
    /// There are at most so many.
    count: u64,
    /// All of them, used or not, if they are text and few enough to list.
    values: Option<Vec<String>>,
    /// Whether `values` is in an order that every dictionary declares.
    ordered: bool,
}

impl Fact for Categories {
    const KEY: &str = "spilljoin:categories";
}

impl Categories {
    /// The most values that are listed.
    pub const MAX_LISTED: usize = i16::MAX as usize;
    /// The most bytes that they may have, as a plain Parquet page holds them.
    pub const MAX_LISTED_BYTES: usize = 512 << 10;

    /// Arrow output has no dictionaries. An ordered column's field lists its categories under this key, as JSON.
    pub const LISTING_KEY: &str = "spilljoin.ordered_categories";

    /// Whether the output depends on a field's categories: it is ordered, or its indices may overflow.
    pub fn concern(field: &Field) -> bool {
        matches!(field.data_type(), DataType::Dictionary(index, _)
            if field.dict_is_ordered() == Some(true) || capacity(index) < capacity(&DataType::Int32))
    }

    /// These values, or only their number if they are too many.
    pub fn listed(values: Vec<String>, ordered: bool) -> Self {
        let count = values.len() as u64;
        if values.len() > Self::MAX_LISTED || plain_bytes(&values) > Self::MAX_LISTED_BYTES {
            return Self::at_most(count);
        }
        Self { count, values: Some(values), ordered }
    }

    /// The categories of one array, if it is a dictionary.
    pub fn of_array(array: &ArrayRef, field: &Field) -> Option<Self> {
        let entries = array.as_any_dictionary_opt()?.values();
        if !is_string(entries.data_type()) || entries.len() > Self::MAX_LISTED {
            return Some(Self::at_most(entries.len() as u64));
        }
        let entries = arrow_cast::cast(entries, &DataType::Utf8View).ok()?;
        let values = entries.as_string_view().iter().flatten().map(String::from);
        Some(Self::listed(values.collect(), field.dict_is_ordered() == Some(true)))
    }

    /// The categories that a field of plain text lists under [`Self::LISTING_KEY`].
    pub fn of_listing(field: &Field) -> Option<Self> {
        let is_plain_text =
            matches!(field.data_type(), DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
        let listing = field.metadata().get(Self::LISTING_KEY).filter(|_| is_plain_text)?;
        Some(Self::listed(serde_json::from_str(listing).ok()?, true))
    }

    /// The plain field, with a listing of its categories if they are ordered.
    pub fn with_listing(field: &Field) -> Field {
        let mut plain = plain_field(field);
        let ordered = Self::of(field).filter(|categories| categories.ordered && is_string(field.data_type()));
        if let Some(listing) = ordered.and_then(|ordered| serde_json::to_string(&ordered.values?).ok()) {
            plain.metadata_mut().insert(Self::LISTING_KEY, listing);
        }
        plain
    }

    /// The reverse of [`Self::with_listing`]: an ordered dictionary with its categories.
    pub fn without_listing(field: Field) -> Field {
        let Some(categories) = Self::of_listing(&field) else { return field };
        let dictionary = DataType::Dictionary(Box::new(DataType::Int8), Box::new(field.data_type().clone()));
        let mut field = field.with_data_type(dictionary).with_dict_is_ordered(true);
        field.metadata_mut().retain(|key, _| key.as_str() != Self::LISTING_KEY);
        categories.attach(&mut field);
        Self::fit_indices(field)
    }

    /// Values of which only an upper bound on their number is known.
    pub fn at_most(count: u64) -> Self {
        Self { count, values: None, ordered: false }
    }

    /// The values, if they are listed.
    pub fn values(&self) -> Option<&[String]> {
        self.values.as_deref()
    }

    /// Whether their order has a meaning.
    pub fn is_ordered(&self) -> bool {
        self.ordered
    }

    /// The same, with only their number.
    pub fn unlisted(&self) -> Self {
        Self::at_most(self.count)
    }

    /// The categories of both. They stay ordered only if one order has the other within it.
    pub fn union(self, other: Self) -> Self {
        let ordered = self.ordered && other.ordered;
        let (Some(mut these), Some(those)) = (self.values, other.values) else {
            return Self::at_most(self.count.saturating_add(other.count));
        };
        if is_subsequence(&those, &these) {
            return Self::listed(these, ordered);
        }
        if is_subsequence(&these, &those) {
            return Self::listed(those, ordered);
        }
        let known: HashSet<_> = these.iter().collect();
        let new: Vec<_> = those.into_iter().filter(|value| !known.contains(value)).collect();
        these.extend(new);
        Self::listed(these, false)
    }

    /// The field with indices that are known to hold its categories.
    pub fn fit_indices(field: Field) -> Field {
        let DataType::Dictionary(index, values) = field.data_type() else { return field };
        let most = capacity(&DataType::Int32);
        let count = Self::of(&field).map_or(most, |categories| categories.count.min(most));
        if count <= capacity(index) {
            return field;
        }
        let wider = if count <= capacity(&DataType::Int16) { DataType::Int16 } else { DataType::Int32 };
        let data_type = DataType::Dictionary(Box::new(wider), values.clone());
        field.with_data_type(data_type)
    }
}

/// The most values that every reader takes with this index type. Some need the length itself to fit.
pub(super) fn capacity(index: &DataType) -> u64 {
    let bits = 8 * index.primitive_width().unwrap_or(8).min(8) as u32 - u32::from(index.is_signed_integer());
    u64::MAX >> (u64::BITS - bits)
}

fn plain_bytes(values: &[String]) -> usize {
    values.iter().map(|value| size_of::<u32>() + value.len()).sum()
}

fn is_subsequence(part: &[String], whole: &[String]) -> bool {
    let mut rest = whole.iter();
    part.iter().all(|value| rest.any(|other| other == value))
}
