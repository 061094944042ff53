//! Settles whether a row has a match, where it was copied and each pair had to be tested. A row is copied to
//! several workers, or for the alternatives of an `or`.
//!
//! The one partner that passes may have met any of the copies. So a worker sets aside what it would return of such a
//! side, and notes each replica that found a match. At the end, all that is known of a row meets at one worker.

use spilljoin_frames::{Preserved, RowBuffer, Side};
use spilljoin_join::Annex;
use spilljoin_spill::Stash;

use super::JoinRun;
use super::forward::gather_by_number;
use crate::error::Error;

/// After a row's number in a key. What is to be returned sorts after any note that it is not.
const NOT_RETURNED: u8 = 0;
const RETURNED: u8 = 1;
const NUMBER_BYTES: usize = size_of::<u64>();

/// What one worker has found of one side's rows.
pub(super) struct Verdicts {
    preserved: Preserved,
    stash: Stash,
}

impl Verdicts {
    pub fn new(preserved: Preserved, stash: Stash) -> Self {
        Self { preserved, stash }
    }

    /// Takes originals that the join would return.
    pub fn add_originals(&mut self, payloads: &[&[u8]]) -> Result<(), Error> {
        self.add(payloads, true)
    }

    /// Takes replicas that have a match.
    pub fn add_matched_replicas(&mut self, payloads: &[&[u8]]) -> Result<(), Error> {
        self.add(payloads, self.preserved.returns(true))
    }

    fn add(&mut self, payloads: &[&[u8]], are_returned: bool) -> Result<(), Error> {
        let mut row = RowBuffer::default();
        for payload in payloads {
            let mut key = [if are_returned { RETURNED } else { NOT_RETURNED }; NUMBER_BYTES + 1];
            key[..NUMBER_BYTES].copy_from_slice(&Annex::number(payload).to_be_bytes());
            row.clear(usize::MAX);
            row.push(0, &key, if are_returned { payload } else { &[] });
            self.stash.push(row.bytes())?;
        }
        Ok(())
    }
}

/// Returns each row that is to be, once. All workers must have set aside the same sides.
pub(super) fn settle(run: &JoinRun) -> Result<(), Error> {
    for side in Side::BOTH {
        let Some(verdicts) = run.sink.borrow_mut().verdicts[side].take() else { continue };
        let mut last_number = None;
        gather_by_number(run.task, verdicts.stash)?.drain(run.task, |rows| {
            let mut returned = Vec::with_capacity(rows.len());
            for row in rows {
                let number = row.key().first_chunk::<NUMBER_BYTES>().copied();
                if std::mem::replace(&mut last_number, number) != number {
                    run.task.outcome().report.rows_settled_apart += 1;
                    returned.extend((row.key().last() == Some(&RETURNED)).then(|| row.payload()));
                }
            }
            run.sink.borrow_mut().write_preserved(side, &returned)
        })?;
    }
    Ok(())
}
