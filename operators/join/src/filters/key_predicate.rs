//! A join's filter of build keys, as a predicate of a scan that its probe keys come from.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{KeyFilter, KeyHasher, Side};
use spilljoin_platform::lock;
use spilljoin_rows::{KeyColumn, KeyEncoder, KeyKind, KeyValues};
use spilljoin_scan::KeyTest;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Batch;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::schema::is_json;

use super::RuntimeFilter;
use super::sifting::{known_bytes, known_integers, narrowed};
use crate::key::{KeySample, text_cell};
use crate::plan::JoinPlan;

/// What testing one key takes, where comparing two integers takes 1: an integer in a set, an integer in a Bloom
/// filter, and each part of any other key.
const EXACT_COST: f64 = 1.5;
const BLOOM_COST: f64 = 3.5;
const PART_COST: f64 = 15.0;

/// What one scan knows of one join.
pub struct KeyPredicate {
    /// The scan's column for each part of the key, and that part's kind.
    parts: Vec<(usize, KeyKind)>,
    /// Whether the key is one number and nothing else.
    is_number: bool,
    nulls_equal: bool,
    encoder: KeyEncoder,
    hasher: KeyHasher,
    known: RuntimeFilter,
    /// The first keys that were tested, for a join that sees only the rows that are left.
    sample: Option<Arc<Mutex<KeySample>>>,
}

impl KeyPredicate {
    /// The predicates for single parts of a later join's key, and then one for all of it. `columns` are the scan's own for the
    /// [`JoinPlan::key_columns`]. Those are integers or text without null tokens, so no option of the input bears on them.
    pub fn of_later_join(
        later: &JoinPlan,
        columns: &[usize],
        hasher: KeyHasher,
        known: &RuntimeFilter,
    ) -> Vec<Self> {
        Self::all(
            later,
            columns,
            KeyEncoder::new(later.key_layout(Side::Left), &ReadOptions::default()),
            hasher,
            known,
        )
    }

    /// The predicates for the scan's own join, as far as its key is flat columns.
    pub(crate) fn of_own_join(
        (plan, side): (&JoinPlan, Side),
        options: &ReadOptions,
        hasher: KeyHasher,
        known: &RuntimeFilter,
    ) -> Vec<Self> {
        let columns: Vec<_> = plan.key.parts.iter().map(|part| part.columns[side]).collect();
        let is_flat = |&(column, kind): &(usize, KeyKind)| {
            kind != KeyKind::Nested && !is_json(&plan.tables[side].columns[column].field())
        };
        let mut all =
            Self::all(plan, &columns, KeyEncoder::new(plan.key_layout(side), options), hasher, known);
        all.retain(|predicate| predicate.parts.iter().all(is_flat));
        all
    }

    fn all(
        plan: &JoinPlan,
        columns: &[usize],
        encoder: KeyEncoder,
        hasher: KeyHasher,
        known: &RuntimeFilter,
    ) -> Vec<Self> {
        let of_part = |(part, known): &(usize, RuntimeFilter)| Self {
            parts: vec![(columns[*part], KeyKind::Number)],
            is_number: true,
            nulls_equal: false,
            encoder: encoder.for_part(*part),
            hasher,
            known: known.clone(),
            sample: None,
        };
        let mut all: Vec<_> = known.parts.iter().map(of_part).collect();
        if !columns.is_empty() && !plan.key.has_computed_parts {
            let parts = columns.iter().copied().zip(plan.key.parts.iter().map(|part| part.kind)).collect();
            let is_number = plan.key.is_bare() && plan.key.parts[0].kind == KeyKind::Number;
            let nulls_equal = plan.key.nulls_equal;
            all.push(Self {
                parts,
                is_number,
                nulls_equal,
                encoder,
                hasher,
                known: known.clone(),
                sample: None,
            });
        }
        all.retain(|predicate| !predicate.known.is_empty());
        all
    }

    /// Has it keep its first keys, and gives them as they come.
    pub fn sample(&mut self) -> Arc<Mutex<KeySample>> {
        Arc::clone(self.sample.insert(Arc::default()))
    }
}

impl KeyTest for KeyPredicate {
    fn columns(&self) -> Vec<usize> {
        self.parts.iter().map(|&(column, _)| column).collect()
    }

    fn tests_rows(&self) -> bool {
        self.known.filter.is_some()
    }

    fn cost(&self) -> f64 {
        match self.known.filter.as_deref() {
            Some(KeyFilter::Exact(_)) if self.is_number => EXACT_COST,
            _ if self.is_number => BLOOM_COST,
            _ if self.parts.iter().all(|&(_, kind)| kind == KeyKind::Number) => {
                BLOOM_COST * 2.0 * self.parts.len() as f64
            }
            _ => PART_COST * self.parts.len() as f64,
        }
    }

    fn test(&mut self, batch: Batch, window: Range<usize>, open: &BooleanBuffer) -> BooleanBuffer {
        let Self { parts, encoder, hasher, .. } = self;
        let Some(filter) = self.known.filter.as_deref() else { return open.clone() };
        if let Some(sample) = &self.sample {
            lock(sample).add_rows(open.set_indices(), parts.len(), |row, part| {
                text_cell(batch, parts[part].0, window.start + row).filter(|_| parts[part].1 == KeyKind::Text)
            });
        }
        let is_known = |key: Option<&[u8]>| key.is_some_and(|key| filter.may_contain(key, hasher.hash(key)));
        let arrays = match batch {
            Batch::Typed(arrays) => arrays,
            Batch::Text(text) => {
                return narrowed(open, |row| {
                    encoder
                        .of_text(|part| text.value(window.start + row, parts[part].0))
                        .map_or(true, is_known)
                });
            }
        };
        let column = |&(column, kind): &(usize, KeyKind)| {
            KeyColumn::new(&arrays[column].slice(window.start, window.len()), kind)
        };
        match parts.iter().map(column).collect::<Result<Vec<_>, _>>().as_deref() {
            Ok([KeyColumn { values: KeyValues::Integers(integers), nulls }]) if self.is_number => {
                let open = nulls.as_ref().map_or_else(|| open.clone(), |nulls| open & nulls.inner());
                known_integers(integers, &open, *hasher, filter)
            }
            Ok(columns) => match KeyEncoder::of_integers(columns, window.len()).filter(|_| !self.nulls_equal)
            {
                Some(keys) => {
                    let nulls = columns.iter().filter_map(|column| column.nulls.as_ref());
                    known_bytes(
                        &keys,
                        &nulls.fold(open.clone(), |open, nulls| &open & nulls.inner()),
                        *hasher,
                        filter,
                    )
                }
                None => narrowed(open, |row| encoder.of_typed(columns, row).map_or(true, is_known)),
            },
            Err(_) => open.clone(),
        }
    }

    fn may_hold(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> bool {
        let Some(bounds) = self.is_number.then(|| bounds(self.parts[0].0)).flatten() else { return true };
        let extremes = bounds.extremes.filter(|both| both.data_type().is_integer() && both.null_count() == 0);
        let Some(Ok(extremes)) = extremes.map(|both| convert(&both, &DataType::Int64)) else { return true };
        let extremes = extremes.as_primitive::<Int64Type>();
        let range = extremes.value(0)..=extremes.value(1);
        match (&self.known.listed, bounds.filter) {
            (Some(keys), Some(filter)) => {
                keys.iter().any(|key| range.contains(key) && filter.may_have_integer(*key))
            }
            _ => self.known.may_have_any(&range),
        }
    }
}
