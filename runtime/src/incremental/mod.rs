//! Keeps a join's result current as its inputs change, on differential-dataflow.
//!
//! ```text
//! files --scan--> workers: arrangements -> join (`dataflow`) -> lines (`delta`) --batch 0--> output
//! changes --`feed`--> coordinator --> workers --later batches--> coordinator --net changes--> output
//! ```
//!
//! A batch is one timestamp. The coordinator writes a later batch only once every worker has checked
//! and applied its part, so a bad change leaves nothing of it. It also watches the process's memory,
//! since arrangements keep to no budget, and does no work itself that could keep it from that.

mod coordinator;
mod dataflow;
mod delta;
mod feed;
mod worker;

use std::path::Path;
use std::sync::Arc;

use spilljoin_formats::{
    Allowance, BlockWriter, Destination, Format, Layout, MAX_ROW_BYTES, Share, Splits, Target,
};
use spilljoin_frames::{ByteSize, JoinKind, KeyHasher, Side, Sides};

use self::coordinator::Coordinator;
use self::feed::Feed;
use crate::{Control, Error, Job, Node, OpenedNode, Visibility};

const MIB: u64 = 1 << 20;
/// By default each worker must have this much, and the first must in any case.
const WORKER_BYTES: u64 = 32 * MIB;

/// What all the threads share.
struct Shared {
    kind: JoinKind,
    layout: Arc<Layout>,
    hasher: KeyHasher,
    splits: Sides<Arc<Splits>>,
    output: Arc<dyn BlockWriter>,
}

/// Writes the join of the job's inputs to standard output as batch 0, and then the net changes of each
/// batch in the file `changes`, until that ends.
///
/// The workers are left running, whatever the outcome: the caller is to end the process.
pub fn maintain(job: &Job, changes: &Path, control: &Arc<Control>) -> Result<(), Error> {
    let job = &Job { output: Some(Destination::Stdout), output_format: Some(Format::Jsonl), ..job.clone() };
    job.check()?;
    if changes == "-" && Side::BOTH.iter().any(|&side| job.inputs[side].path == changes) {
        return Err(Error::Invalid("standard input cannot be both an input and the changes".into()));
    }
    Destination::Stdout.check_against(changes)?;
    let feed = Feed::find(changes)?;
    let opened = OpenedNode::open(job, Node::ALONE, Sides::from_fn(|_| Visibility::Shared), control)?;
    let (cap, layout) = (opened.cap, Arc::new(job.layout(opened.tables())?.with_whole_rows()));
    let workers = job.workers.unwrap_or(Node::ALONE.cores().min((cap / WORKER_BYTES) as usize).max(1));
    let needed = WORKER_BYTES + (workers as u64 - 1) * WORKER_BYTES / 4;
    if cap < needed {
        return Err(Error::TooLittleMemory { cap: ByteSize(cap), needed: ByteSize(needed), workers });
    }
    // Whatever one step of a worker may take must fit between the coordinator's limit and the cap.
    let each = cap / workers as u64;
    let row_limit = (each as usize / 64).min(MAX_ROW_BYTES);
    let allowance = Allowance { row: row_limit as u64, pages: each / 2 };
    let share = Share { index: 0, count: 1, workers, allowance, limit: allowance };
    let target = Target::open(&Destination::Stdout, &layout, 0..1, &opened.spill_dirs[0])?;
    let shared = Arc::new(Shared {
        kind: job.kind,
        hasher: KeyHasher::new(job.seed.unwrap_or_else(|| fastrand::u64(..)), job.hash_bits),
        splits: Sides::from_fn(|side| Arc::new(Splits::new(&opened.inputs[side], &layout, side, share))),
        output: target.file(0),
        layout,
    });
    spilljoin_platform::widen_pipe(std::io::stdout());
    tracing::info!(workers, cap, "maintaining");
    let result = Coordinator::start(&shared, workers, cap, control).and_then(|mut coordinator| {
        coordinator.load()?;
        opened.pass_on_notes();
        coordinator.follow(changes, &feed.start(&shared, job, row_limit)?)
    });
    target.abandon();
    // A worker may be in the middle of a line.
    (0..100).take_while(|_| shared.output.is_busy()).for_each(|_| std::thread::sleep(coordinator::PATIENCE));
    result.map_err(|error| error.with_advice(workers))
}
