//! A sort that gives only its first N rows need keep no others.
//!
//! Whenever a worker has half as many again, it keeps the best N. The last of those is the *threshold*: no later row that is
//! not before it can matter. The workers of a process share the best threshold, and their scans skip rows and files by it.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_buffer::BooleanBuffer;
use spilljoin_expr::TextRoom;
use spilljoin_formats::ReadOptions;
use spilljoin_platform::lock;
use spilljoin_query::SortOperator;
use spilljoin_rows::{ENCODED_BYTES, SortKey, SortKeys};
use spilljoin_scan::{KeyTest, Purpose, WindowColumns};
use spilljoin_spill::RowStore;
use spilljoin_types::batch::Batch;
use spilljoin_types::bounds::ColumnBounds;

use crate::error::Error;
use crate::pipeline::{Held, Input, Task};

/// A small N would otherwise have the rows pruned after every few.
const LEAST_NEW_ROWS: u64 = 32;
/// What making a sort key of one column costs, in the unit of `Expr::cost`.
const KEY_COST: f64 = 8.0;

type Threshold = Arc<Mutex<Option<Arc<[u8]>>>>;

pub(super) struct TopN {
    /// N, with any rows that an offset skips.
    rows: u64,
    threshold: Threshold,
    /// The rows that have been stored since the last pruning, and those after which the next is due.
    new_rows: Cell<u64>,
    due_rows: u64,
}

impl TopN {
    /// One for a sort that has a limit. It adds its threshold to the input's sieve.
    pub fn new(task: &Task, sort: &SortOperator, input: &mut Input) -> Result<Option<Self>, Error> {
        let Some(rows) = sort.limit.filter(|limit| limit.rows.is_some()).map(|limit| limit.positions().end)
        else {
            return Ok(None);
        };
        let threshold = Arc::clone(task.shared(Threshold::default)?);
        let is_scan = task.stage().inputs[0].feeder().is_none();
        if let Some(key) = sort.keys.first().filter(|key| is_scan && key.value.is_bounded_by_statistics()) {
            let test = ThresholdTest {
                key: key.clone(),
                options: input.batches.options().clone(),
                threshold: Arc::clone(&threshold),
            };
            input.batches.sieve().add_keys(Box::new(test), Purpose::TopN);
        }
        Ok(Some(Self {
            rows: rows.max(1),
            threshold,
            new_rows: 0.into(),
            due_rows: (rows / 2).max(LEAST_NEW_ROWS),
        }))
    }

    pub fn threshold(&self) -> Option<Arc<[u8]>> {
        lock(&self.threshold).clone()
    }

    /// Takes note of so many more rows in the store.
    pub fn prune_if_due(&self, task: &Task, store: &Held<RowStore>, rows: u64) -> Result<(), Error> {
        self.new_rows.update(|new| new + rows);
        if self.new_rows.get() >= self.due_rows { self.prune(task, store) } else { Ok(()) }
    }

    /// Keeps the best N of the rows that are in memory, if there is room for a list of their keys.
    pub fn prune(&self, task: &Task, held: &Held<RowStore>) -> Result<(), Error> {
        self.new_rows.set(0);
        let count = held.lock(task).resident_rows().count();
        if (count as u64) < self.rows {
            return Ok(());
        }
        let list_bytes = count * size_of::<&[u8]>();
        let mut store = held.with_room(task, list_bytes)?;
        if (store.resident_bytes() + list_bytes.saturating_sub(ENCODED_BYTES)) as u64 > held.budget() {
            return Ok(());
        }
        let mut keys = Vec::with_capacity(count);
        keys.extend(store.resident_rows().map(|row| row.key()));
        let (before, &mut last, _) = keys.select_nth_unstable(self.rows as usize - 1);
        let mut ties_left = 1 + before.iter().filter(|&&key| key == last).count();
        let last = Arc::<[u8]>::from(last);
        drop(keys);
        store.retain_resident(|row| {
            let is_kept_tie = ties_left > 0 && *row.key() == *last;
            ties_left -= usize::from(is_kept_tie);
            is_kept_tie || *row.key() < *last
        });
        let mut threshold = lock(&self.threshold);
        if threshold.as_ref().is_none_or(|known| last < *known) {
            *threshold = Some(last);
        }
        Ok(())
    }
}

/// Tests the first sort key, which is a column. Its bytes are the start of the whole key's.
struct ThresholdTest {
    key: SortKey,
    options: ReadOptions,
    threshold: Threshold,
}

impl ThresholdTest {
    /// The `open` rows that are not behind the threshold. A key that cannot be read is left for the sort to report.
    fn passing(&self, batch: Batch, window: Range<usize>, open: &BooleanBuffer) -> Option<BooleanBuffer> {
        let threshold = lock(&self.threshold).clone()?;
        let columns = WindowColumns::new(batch, window, &self.options, TextRoom::new(ENCODED_BYTES));
        let values = self.key.value.evaluate_to_sort(&columns, open).ok()?;
        Some(open & &SortKeys::not_after(values, self.key.options, &threshold).ok()?)
    }
}

impl KeyTest for ThresholdTest {
    fn columns(&self) -> Vec<usize> {
        self.key.value.columns().iter().map(|column| column.index).collect()
    }

    fn tests_rows(&self) -> bool {
        true
    }

    fn cost(&self) -> f64 {
        KEY_COST
    }

    fn test(&mut self, batch: Batch, window: Range<usize>, open: &BooleanBuffer) -> BooleanBuffer {
        self.passing(batch, window, open).unwrap_or_else(|| open.clone())
    }

    fn may_hold(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> bool {
        let [column] = self.columns()[..] else { return true };
        let bounds = bounds(column).filter(|bounds| !bounds.may_have_nulls || !self.key.options.nulls_first);
        let Some(extremes) = bounds.and_then(|bounds| bounds.extremes).filter(|both| both.null_count() == 0)
        else {
            return true;
        };
        let passing =
            self.passing(Batch::Typed(&vec![extremes; column + 1]), 0..2, &BooleanBuffer::new_set(2));
        passing.is_none_or(|passing| passing.count_set_bits() > 0)
    }
}
