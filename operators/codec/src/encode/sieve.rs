//! The filter of build keys, in a form that a reader can apply before it decodes the other columns.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_formats::{KeySieve, ReadOptions};
use spilljoin_frames::{BloomFilter, KeyHasher, Side};
use spilljoin_types::arrays::convert;
use spilljoin_types::schema::{is_json, is_string, plain_type};

use super::sifting::known_integers;
use crate::key::{KeyColumn, KeyEncoder};
use crate::plan::{JoinPlan, KeyKind};

pub(super) struct BloomSieve {
    plan: Arc<JoinPlan>,
    side: Side,
    options: ReadOptions,
    hasher: KeyHasher,
    filter: Arc<BloomFilter>,
}

impl BloomSieve {
    /// A sieve, if the key is one column and a row without a partner is not wanted.
    pub fn new(
        plan: &Arc<JoinPlan>,
        side: Side,
        options: &ReadOptions,
        hasher: KeyHasher,
        filter: &Arc<BloomFilter>,
    ) -> Option<Self> {
        let part = plan.key.parts.first().filter(|part| part.kind != KeyKind::Nested)?;
        let column = &plan.tables[side].columns[part.columns[side]];
        let suits = plan.key.is_bare() && plan.may_skip_unmatched(side) && !is_json(&column.field());
        let options = options.clone();
        suits.then(|| Self { plan: Arc::clone(plan), side, options, hasher, filter: Arc::clone(filter) })
    }
}

impl KeySieve for BloomSieve {
    fn sift(&self, keys: &ArrayRef) -> Option<BooleanBuffer> {
        let part = &self.plan.key.parts[0];
        let wanted =
            plain_type(self.plan.tables[self.side].columns[part.columns[self.side]].field().data_type());
        let is_text = is_string(keys.data_type()) && is_string(&wanted);
        let keys = if is_text { Arc::clone(keys) } else { convert(keys, &wanted).ok()? };
        let column = [KeyColumn::new(&keys, part.kind).ok()?];
        let passes = |key: &[u8]| self.filter.may_contain(self.hasher.hash(key));
        if let Some(integers) = column[0].plain_integers() {
            return Some(known_integers(
                integers,
                &BooleanBuffer::new_set(integers.len()),
                self.hasher,
                &self.filter,
            ));
        }
        let mut encoder = KeyEncoder::new(&self.plan, self.side, &self.options);
        // A key that cannot be read passes, so that the scan reports it.
        let sift = |row| encoder.of_typed(&column, row).map_or(true, |key| key.is_some_and(passes));
        Some(BooleanBuffer::collect_bool(keys.len(), sift))
    }
}
