//! Narrows a batch that is still encoded, one predicate at a time. Each decodes only its own columns, and only
//! for the rows that are left. Those that drop most rows for their cost go first.

use arrow_array::{ArrayRef, new_null_array};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use spilljoin_formats::{DictionarySize, Positions, Verdicts};
use spilljoin_types::Error;
use spilljoin_types::batch::Batch;

use super::Sieve;
use super::predicate::{OnDictionary, Predicate};
use crate::columns::{LazyBatch, no_rows};
use crate::window::{EVALUATED_ROWS, WindowLimit};

/// The first rows are tested in the order given, which measures each predicate.
const UNORDERED_ROWS: u64 = 16 << 10;
/// What decoding a value and looking up a verdict take, in the unit of a predicate's cost.
const DECODING_COST: f64 = 2.0;
const LOOKUP_COST: f64 = 1.5;
/// A dictionary is tested if the split is expected to have so many rows to test for each entry.
const ROWS_PER_ENTRY: usize = 2;

/// The rows of a lazy batch that are left.
pub(crate) struct Narrowed {
    pub rows: Positions,
    /// False if a term has failed. The rows must then be tested again, in a way that reports the fault.
    pub is_settled: bool,
    /// The narrowed rows that came before the scan's current batch.
    pub given: usize,
}

impl Sieve {
    /// `columns` has an empty array for each of the table's columns, before and after.
    pub(crate) fn narrow(&mut self, batch: &LazyBatch, columns: &mut [ArrayRef]) -> Result<Narrowed, Error> {
        let all = batch.rows();
        let order = self.order(batch);
        self.count_rest(all);
        self.lazy_rows += all as u64;
        let mut narrowed = Narrowed { rows: Positions::Range(0..all), is_settled: true, given: 0 };
        let bounds = |column| batch.bounds(column);
        if let Some(index) = self.predicates.iter().position(|predicate| !predicate.may_hold(&bounds)) {
            self.count_ruled_out(index, all as u64);
            narrowed.rows = Positions::Range(0..0);
        }
        for (place, &index) in order.iter().enumerate() {
            let (predicate, asked) = (&mut self.predicates[index], narrowed.rows.len());
            if asked == 0 {
                break;
            }
            let cost = cost_of(predicate, batch, asked);
            let mut trial = Trial { predicate, batch, columns, limit: &self.limit };
            let Some(passing) = trial.test(&narrowed.rows)? else {
                narrowed.is_settled = false;
                break;
            };
            narrowed.rows.narrow(&passing);
            predicate.note(asked, narrowed.rows.len(), cost);
            self.count_undecoded(
                index,
                (asked - narrowed.rows.len()) as u64,
                order[place + 1..].iter().copied(),
            );
        }
        Ok(narrowed)
    }

    fn order(&self, batch: &LazyBatch) -> Vec<usize> {
        let rank = |predicate: &Predicate| match predicate.is_fixed || self.lazy_rows < UNORDERED_ROWS {
            true => 0.0,
            false => cost_of(predicate, batch, batch.rows()) / predicate.failing_share(),
        };
        let due = self.predicates.iter().enumerate().filter(|(_, predicate)| predicate.is_due());
        let mut ranks: Vec<_> = due.map(|(index, predicate)| (rank(predicate), index)).collect();
        ranks.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranks.into_iter().map(|(_, index)| index).collect()
    }
}

/// What a predicate takes for each row, if it is tested on so many of a batch.
fn cost_of(predicate: &Predicate, batch: &LazyBatch, asked: usize) -> f64 {
    let direct = predicate.cost + DECODING_COST * predicate.columns.len() as f64;
    match dictionary_to_use(predicate, batch, asked) {
        Some(size) => LOOKUP_COST + direct * size.entries as f64 / size.rows.max(1) as f64,
        None => direct,
    }
}

fn dictionary_to_use(predicate: &Predicate, batch: &LazyBatch, asked: usize) -> Option<DictionarySize> {
    let &[column] = &predicate.columns[..] else { return None };
    batch.dictionary(column).filter(|size| match predicate.on_dictionary {
        OnDictionary::Untested => {
            size.entries * ROWS_PER_ENTRY <= size.rows.saturating_mul(asked) / batch.rows()
        }
        OnDictionary::Tested(_) | OnDictionary::Rejected => true,
        OnDictionary::Failed => false,
    })
}

/// One predicate, at work on one batch.
struct Trial<'a> {
    predicate: &'a mut Predicate,
    batch: &'a LazyBatch<'a>,
    columns: &'a mut [ArrayRef],
    limit: &'a WindowLimit,
}

impl Trial<'_> {
    /// Which of some rows pass, unless a term fails.
    fn test(&mut self, rows: &Positions) -> Result<Option<BooleanBuffer>, Error> {
        if let Some(size) = dictionary_to_use(self.predicate, self.batch, rows.len()) {
            let column = self.predicate.columns[0];
            if let OnDictionary::Untested = self.predicate.on_dictionary {
                self.predicate.on_dictionary = match self.test_dictionary(column, size) {
                    None => OnDictionary::Failed,
                    Some(verdicts) if verdicts.null || verdicts.entries.contains(&true) => {
                        OnDictionary::Tested(verdicts)
                    }
                    Some(_) => OnDictionary::Rejected,
                };
            }
            match &self.predicate.on_dictionary {
                OnDictionary::Tested(verdicts) => {
                    return self.batch.look_up(column, rows, verdicts).map(Some);
                }
                OnDictionary::Rejected => return Ok(Some(BooleanBuffer::new_unset(rows.len()))),
                OnDictionary::Untested | OnDictionary::Failed => {}
            }
        }
        let mut passing = BooleanBufferBuilder::new(rows.len());
        while passing.len() < rows.len() {
            let some = rows.part(passing.len(), EVALUATED_ROWS.min(self.batch.fields.most_rows()));
            for &column in &self.predicate.columns {
                self.columns[column] = self.batch.values(column, &some)?.0;
            }
            let Some(own) = self.test_columns(some.len()) else { return Ok(None) };
            passing.append_buffer(&own);
        }
        Ok(Some(passing.finish()))
    }

    fn test_dictionary(&mut self, column: usize, size: DictionarySize) -> Option<Verdicts> {
        let mut entries = Vec::with_capacity(size.entries);
        for start in (0..size.entries).step_by(EVALUATED_ROWS) {
            let some = start..size.entries.min(start + EVALUATED_ROWS);
            self.columns[column] = self.batch.entries(column, some.clone()).ok()?;
            entries.extend(&self.test_columns(some.len())?);
        }
        self.columns[column] = new_null_array(self.batch.entries(column, 0..0).ok()?.data_type(), 1);
        Some(Verdicts { entries, null: self.test_columns(1)?.value(0) })
    }

    /// Tests the values that the predicate's columns have been given, and lets go of them.
    fn test_columns(&mut self, rows: usize) -> Option<BooleanBuffer> {
        let values = (Batch::Typed(self.columns), 0..rows);
        let passing = self.predicate.test(
            values,
            &BooleanBuffer::new_set(rows),
            self.batch.options(),
            self.limit.room(),
        );
        self.predicate.columns.iter().for_each(|&column| self.columns[column] = no_rows());
        passing.ok()
    }
}
