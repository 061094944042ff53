//! The result's changes as lines of output. Rows are written by the join's own JSON Lines sink.

use std::io::Write;
use std::sync::{Arc, Mutex};

use crossbeam_channel::Sender;
use foldhash::{HashMap, HashMapExt};
use spilljoin_formats::{Block, BlockWriter};
use spilljoin_frames::{Side, Sides};
use spilljoin_join::{Annex, PairTest, ResultWriter};
use spilljoin_platform::lock;
use spilljoin_rows::{ENCODED_BYTES, Values};
use spilljoin_sink::FileSink;

use super::dataflow::Payload;
use super::protocol::{DiffLines, WorkerResponse};
use super::setup::MaintainedJoin;
use crate::error::Error;

/// What a row that waits for the sink takes beside its bytes.
const ROW_OVERHEAD: usize = 64;
/// Lines go to the output in blocks of about this size.
const BLOCK_BYTES: usize = 4 * ENCODED_BYTES;

/// Collects what the sink writes.
#[derive(Default)]
struct Rendered(Mutex<DiffLines>);

impl BlockWriter for Rendered {
    fn write(&self, block: Block) -> Result<(), spilljoin_types::Error> {
        let mut lines = lock(&self.0);
        for part in block.parts {
            lines.text.extend_from_slice(part);
        }
        Ok(())
    }

    fn is_busy(&self) -> bool {
        false
    }
}

/// One worker's changes to the result.
pub(super) struct Delta {
    test: Option<PairTest>,
    annexes: Sides<Annex>,
    writer: ResultWriter,
    sink: FileSink,
    rendered: Arc<Rendered>,
    /// Rows that wait for the sink, which all have the same sides, and their diffs and bytes.
    rows: Sides<Vec<Payload>>,
    diffs: Vec<i128>,
    bytes: usize,
    /// Batch 0 only adds rows, so nothing in it can cancel, and it goes straight to this output.
    first_batch: Option<Arc<dyn BlockWriter>>,
    /// Told of a failure at once, since the dataflow cannot be stopped from here.
    responses: Sender<Result<WorkerResponse, Error>>,
    has_failed: bool,
}

impl Delta {
    pub fn new(
        join: &MaintainedJoin,
        responses: Sender<Result<WorkerResponse, Error>>,
    ) -> Result<Self, Error> {
        let rendered = Arc::<Rendered>::default();
        let sink = FileSink::new(Vec::new(), &join.join_plan.output(), Arc::clone(&rendered) as _, 0)?;
        let first_batch = Some(Arc::clone(&join.output));
        Ok(Self {
            test: PairTest::of(&join.join_plan),
            annexes: Sides::from_fn(|side| join.join_plan.annex(side)),
            writer: ResultWriter::new(&join.join_plan)?,
            sink,
            rendered,
            rows: Sides::default(),
            diffs: Vec::new(),
            bytes: 0,
            first_batch,
            responses,
            has_failed: false,
        })
    }

    /// Whether equal keys are not enough for a match.
    pub fn tests_pairs(&self) -> bool {
        self.test.is_some()
    }

    /// Whether two rows with equal keys are a match.
    pub fn is_match(&mut self, rows: Sides<&Payload>) -> bool {
        let Some(test) = self.test.as_ref().filter(|_| !self.has_failed) else { return !self.has_failed };
        let mut passes = [false];
        if let Err(error) =
            test.run(Sides { left: &[&rows.left.bytes], right: &[&rows.right.bytes] }, &mut passes)
        {
            self.fail(error);
        }
        passes[0]
    }

    fn fail(&mut self, error: spilljoin_types::Error) {
        self.has_failed = true;
        let _ = self.responses.send(Err(error.into()));
    }

    /// Takes a pair, or a row alone.
    pub fn push(&mut self, row: Sides<Option<&Payload>>, diff: i128) {
        if self.has_failed {
            return;
        }
        let has_other_sides =
            Side::BOTH.iter().any(|&side| row[side].is_some() == self.rows[side].is_empty());
        if (self.bytes >= ENCODED_BYTES || has_other_sides)
            && let Err(error) = self.render()
        {
            self.fail(error);
        }
        for side in Side::BOTH {
            self.bytes += row[side].map_or(0, |payload| ROW_OVERHEAD + payload.bytes.len());
            self.rows[side].extend(row[side].cloned());
        }
        self.diffs.push(diff);
    }

    /// Gives the batch's lines, unless they have been written already.
    pub fn end_batch(&mut self) -> Result<DiffLines, Error> {
        self.render()?;
        self.first_batch = None;
        Ok(std::mem::take(&mut lock(&self.rendered.0)))
    }

    fn render(&mut self) -> Result<(), spilljoin_types::Error> {
        let rows = Sides::from_fn(|side| {
            self.rows[side]
                .iter()
                .map(|payload| self.annexes[side].columns(&payload.bytes))
                .collect::<Vec<_>>()
        });
        let values = Sides::from_fn(|side| {
            if rows[side].is_empty() { Values::Absent } else { Values::Payloads(&rows[side]) }
        });
        self.writer.write(&mut self.sink, values, self.diffs.len())?;
        self.sink.flush()?;
        self.rows.left.clear();
        self.rows.right.clear();
        self.bytes = 0;
        let mut lines = lock(&self.rendered.0);
        lines.diffs.append(&mut self.diffs);
        if let Some(output) = &self.first_batch {
            write_changes(0, lines.iter(), b"", &**output)?;
            lines.text.clear();
            lines.diffs.clear();
        }
        Ok(())
    }
}

/// Writes the sum of all workers' lines, retractions first, and then the commit line. Different rows of
/// the inputs can give the same line, so lines are what is summed.
pub(super) fn write_batch(
    batch: u64,
    workers: &[DiffLines],
    output: &dyn BlockWriter,
) -> Result<(), spilljoin_types::Error> {
    let mut net = HashMap::with_capacity(workers.iter().map(|lines| lines.diffs.len()).sum());
    for (row, diff) in workers.iter().flat_map(DiffLines::iter) {
        *net.entry(row).or_insert(0) += diff;
    }
    let with_sign = |sign| {
        net.iter().map(|(row, diff)| (*row, *diff)).filter(move |(_, diff): &(_, i128)| diff.signum() == sign)
    };
    let commit = format!("{{\"batch\": {batch}, \"commit\": true}}\n");
    write_changes(batch, with_sign(-1).chain(with_sign(1)), commit.as_bytes(), output)
}

fn write_changes<'a>(
    batch: u64,
    changes: impl Iterator<Item = (&'a [u8], i128)>,
    end: &[u8],
    output: &dyn BlockWriter,
) -> Result<(), spilljoin_types::Error> {
    let mut text = Vec::new();
    for (row, diff) in changes {
        if text.len() >= BLOCK_BYTES {
            output.write(Block { index: &[], parts: &[&text] })?;
            text.clear();
        }
        // Writing to memory cannot fail.
        let _ = write!(text, "{{\"batch\": {batch}, \"diff\": {diff}, \"row\": ");
        text.extend_from_slice(row);
        text.extend_from_slice(b"}\n");
    }
    output.write(Block { index: &[], parts: &[&text, end] })
}
