//! Makes a copy of each encoded row for every alternative of an `or` that it may satisfy.
//!
//! A copy's key is the row's own, and its hash in that alternative. With several `or`s there is a copy for each
//! combination of their alternatives. The first copy is the original and the others are replicas, so an outer join
//! settles them as it does the copies that an exchange makes. A copy keeps only the hashes of the alternatives before
//! its own, by which a pair that has already met is known.
//!
//! The copies are made after a resumable job has picked its slice's keys, so they change no slice.

use std::ops::Range;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{KeyHasher, OrderedKey, Row, RowBuffer, Side};

use crate::annex::{AlternativeHash, Annex};
use spilljoin_rows::ENCODED_BYTES;

use crate::buffers::EncodedRows;
use crate::plan::JoinPlan;

pub(super) struct AlternativeCopies {
    /// For each combination and each `or`: the chosen alternative and those after it, among all of a row's hashes.
    combinations: Vec<Vec<Range<usize>>>,
    annex: Annex,
    is_ordered: bool,
    hasher: KeyHasher,
    /// The rows of one step of encoding, whose copies may take several steps.
    rows: RowBuffer,
    longest_row: usize,
    /// The row that is being copied, its next combination, and whether it has its original.
    position: usize,
    combination: usize,
    has_original: bool,
}

impl AlternativeCopies {
    /// None unless the join has alternatives.
    pub fn new(plan: &JoinPlan, side: Side, hasher: KeyHasher) -> Option<Self> {
        let mut combinations = vec![Vec::new()];
        let mut end = 0;
        for alternatives in &plan.conditions.disjunctions.0 {
            let start = end;
            end += alternatives.len();
            let extended = |earlier: Vec<Range<usize>>| {
                (start..end)
                    .map(move |chosen| earlier.iter().cloned().chain(std::iter::once(chosen..end)).collect())
            };
            combinations = combinations.into_iter().flat_map(extended).collect();
        }
        plan.has_alternatives().then(|| Self {
            combinations,
            annex: plan.annex(side),
            is_ordered: plan.has_ranges(),
            hasher,
            rows: RowBuffer::default(),
            longest_row: 0,
            position: 0,
            combination: 0,
            has_original: false,
        })
    }

    /// Replaces the rows that a step would join with their first copies.
    pub fn start(&mut self, out: &mut EncodedRows) {
        self.position = 0;
        self.longest_row = out.longest_row;
        let keep = 4 * ENCODED_BYTES / (out.partitions.len() + 1);
        for partition in &mut out.partitions {
            self.rows.extend(partition.rows.bytes());
            partition.rows.clear(keep);
            partition.count = 0;
        }
        out.hashes.clear();
        self.fill(out);
    }

    /// Adds a step's worth of copies, and tells whether there were rows left to copy.
    pub fn fill(&mut self, out: &mut EncodedRows) -> bool {
        if self.rows.bytes().is_empty() {
            return false;
        }
        out.longest_row = self.longest_row;
        let mut keys = [Vec::new(), Vec::new()];
        let mut bytes = 0;
        while self.position < self.rows.bytes().len() && bytes < ENCODED_BYTES {
            let row = Row::at(self.rows.bytes(), self.position);
            let hashes = self.annex.hashes(row.payload());
            let may_hold =
                |at: &usize| self.combinations[*at].iter().all(|rest| hashes[rest.start] != [0; 8]);
            match (self.combination..self.combinations.len()).find(may_hold) {
                Some(combination) => {
                    bytes += self.copy(row, combination, &mut keys, out);
                    (self.combination, self.has_original) = (combination + 1, true);
                }
                None => {
                    self.position += row.bytes().len();
                    (self.combination, self.has_original) = (0, false);
                }
            }
        }
        if self.position == self.rows.bytes().len() {
            self.rows.clear(2 * ENCODED_BYTES);
        }
        true
    }

    /// Adds one copy of a row, and gives its length.
    fn copy(&self, row: Row, combination: usize, keys: &mut [Vec<u8>; 2], out: &mut EncodedRows) -> usize {
        let [join_key, ordered_key] = keys;
        let (own_key, values) =
            if self.is_ordered { OrderedKey::split(row.key()) } else { (row.key(), &[][..]) };
        let (choices, hashes) = (&self.combinations[combination], self.annex.hashes(row.payload()));
        join_key.clear();
        join_key.push(combination as u8);
        choices.iter().for_each(|rest| join_key.extend_from_slice(&hashes[rest.start]));
        join_key.extend_from_slice(own_key);
        let hash = self.hasher.hash(join_key);
        if self.is_ordered {
            ordered_key.clear();
            OrderedKey::write_join_key(join_key, ordered_key);
            ordered_key.extend_from_slice(values);
        }
        let owner = Remix::WORKER.pick(hash, out.partitions.len());
        let partition = &mut out.partitions[owner];
        let start = partition.rows.bytes().len();
        partition.rows.push_with_key(row, hash, if self.is_ordered { ordered_key } else { join_key });
        partition.count += 1;
        out.hashes.push(hash);

        let copy = &mut partition.rows.bytes_mut()[start..];
        if self.has_original {
            set_flag(copy, 0, Flag::Replica);
        }
        let place = self.annex.place_of_hashes(copy.len());
        let kept: &mut [AlternativeHash] = copy[place].as_chunks_mut().0;
        choices.iter().for_each(|rest| kept[rest.clone()].fill([0; 8]));
        copy.len()
    }
}
