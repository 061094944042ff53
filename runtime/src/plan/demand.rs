//! How much of a plan is alive at once in one worker, which decides the least memory that it needs.

use serde::{Deserialize, Serialize};

use super::{Flow, Stage};

/// What a whole plan needs of one worker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Needs {
    pub peak: Demand,
    pub has_several_stages: bool,
}

/// What some stages have alive at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Demand {
    /// Tables, sorters and stores.
    pub holders: u64,
    /// The stages that may sort.
    pub sorts: u64,
    pub exchanges: u64,
    /// The batches on their way from one stage to the next.
    pub batches: u64,
}

impl Demand {
    fn with(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            holders: combine(self.holders, other.holders),
            sorts: combine(self.sorts, other.sorts),
            exchanges: combine(self.exchanges, other.exchanges),
            batches: combine(self.batches, other.batches),
        }
    }

    fn beside(self, other: Self) -> Self {
        self.with(other, u64::saturating_add)
    }

    fn or(self, other: Self) -> Self {
        self.with(other, u64::max)
    }
}

impl Needs {
    pub fn of(stages: &[Stage]) -> Self {
        // For each stage, with all that feeds it: its most before it gives rows, and its most while it does.
        let mut demands: Vec<(Demand, Demand)> = Vec::new();
        let mut readers = vec![0; stages.len()];
        for stage in stages {
            let own = Demand { holders: stage.holders, sorts: stage.sorts.into(), ..Demand::default() };
            let (mut before, mut giving) = (own, own);
            for input in &stage.inputs {
                input.feeder().into_iter().for_each(|feeder| readers[feeder] += 1);
                let (starting, reading) = input.feeder().map(|feeder| demands[feeder]).unwrap_or_default();
                let has_batches = input.feeder().is_some() && !input.reading.request.columns.is_empty();
                let open =
                    Demand { exchanges: input.exchange.is_some().into(), batches: has_batches.into(), ..own };
                match input.flow {
                    Flow::Consumed => before = before.or(starting).or(open.beside(reading)),
                    Flow::Streamed => {
                        (before, giving) = (before.or(own.beside(starting)), giving.or(open.beside(reading)))
                    }
                    Flow::Deferred => giving = giving.or(open.beside(starting.or(reading))),
                }
            }
            // Any stage may have an exchange of its own between its inputs and its result.
            demands.push((before.or(Demand { exchanges: 1, ..own }), giving));
        }
        // A result with several readers is kept while other stages run.
        let kept = Demand {
            holders: readers.iter().filter(|&&readers| readers > 1).count() as u64,
            ..Demand::default()
        };
        let (before, giving) = demands.pop().unwrap_or_default();
        Self { peak: before.or(giving).beside(kept), has_several_stages: stages.len() > 1 }
    }
}
