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
mod protocol;
mod setup;
mod worker;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use spilljoin_formats::{Allowance, Format};
use spilljoin_frames::{ByteSize, KeyHasher, Sides};
use spilljoin_scan::Share;
use spilljoin_sink::{Destination, Target};
use spilljoin_types::MAX_ROW_BYTES;

use self::coordinator::Coordinator;
use self::feed::ChangeFeed;
use self::setup::MaintainedJoin;
use crate::control::Control;
use crate::error::Error;
use crate::exec::{Node, OpenedNode, Visibility};
use crate::job::Job;

/// By default each worker must have this much, and the first must in any case.
const WORKER_BYTES: u64 = 32 << 20;
/// The least for each further worker that `--workers` asks for.
const FURTHER_WORKER_BYTES: u64 = WORKER_BYTES / 4;
/// A row may take one part in so many of a worker's memory, so that whatever one step of a worker takes
/// fits between the coordinator's limit and the cap.
const ROW_PARTS: usize = 64;
/// How long the job waits at its end for a worker that is in the middle of a line, and how often it looks.
const LINE_GRACE: Duration = Duration::from_millis(100);
const LINE_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// Writes the join of the job's inputs to standard output as batch 0, and then the net changes of each
/// batch in the file `changes`, until that ends.
///
/// The workers are left running, whatever the outcome: the caller is to end the process.
pub fn maintain(job: &Job, changes: &Path, control: &Arc<Control>) -> Result<(), Error> {
    let job =
        &Job { output: Some(Destination::Stdout), output_format: Some(Format::JSON_LINES), ..job.clone() };
    let unsupported = [
        (job.is_as_of(), "--asof"),
        (job.keeps_order, "--keep-order"),
        (job.indicator.is_some(), "--indicator"),
    ];
    if let Some((_, flag)) = unsupported.iter().find(|(is_given, _)| *is_given) {
        return Err(Error::Invalid(format!("maintain does not take {flag}; use join for that")));
    }
    job.check()?;
    if changes == "-" && job.inputs.iter().any(|input| input.path == changes) {
        return Err(Error::Invalid("standard input cannot be both an input and the changes".into()));
    }
    let stores = job.leader_stores(&control.cancelled);
    Destination::Stdout.check_against(&stores, changes)?;
    let feed = ChangeFeed::find(&stores, changes)?;
    let opened = OpenedNode::open(job, Node::ALONE, vec![Visibility::Shared, Visibility::Shared], control)?;
    let cap = opened.cap;
    let join_plan = Arc::new(job.join_plan_without_ranges(&opened.tables())?.with_whole_rows());
    if !join_plan.has_keys() {
        control.note("the condition has no equality between the inputs, so each row is tried with all rows of the other".into());
    }
    let workers = choose_workers(job, cap)?;
    let worker_bytes = cap / workers as u64;
    let row_limit = (worker_bytes as usize / ROW_PARTS).min(MAX_ROW_BYTES);
    let allowance = Allowance { row: row_limit as u64, pages: worker_bytes / 2 };
    let share = Share::all(workers, allowance);
    let target =
        Target::open(&opened.stores, &Destination::Stdout, &join_plan.output(), 0..1, &opened.spill_dirs[0])?;
    let join = Arc::new(MaintainedJoin {
        kind: job.kind,
        hasher: KeyHasher::new(job.seed.unwrap_or_else(|| fastrand::u64(..)), job.hash_bits),
        splits: Sides::from_fn(|side| {
            Arc::new(opened.inputs[side.position()].splits(join_plan.reading(side).request, share))
        }),
        output: target.file(0),
        join_plan,
    });
    spilljoin_platform::widen_pipe(std::io::stdout());
    tracing::info!(workers, cap, "maintaining");
    let result = Coordinator::start(&join, workers, cap, control).and_then(|mut coordinator| {
        coordinator.load()?;
        opened.pass_on_notes();
        coordinator.follow(&spilljoin_storage::split_secret(changes).0, &feed.start(&join, job, row_limit)?)
    });
    target.abandon();
    let deadline = Instant::now() + LINE_GRACE;
    while join.output.is_busy() && Instant::now() < deadline {
        std::thread::sleep(LINE_POLL_INTERVAL);
    }
    result.map_err(|error| error.with_advice(workers))
}

fn choose_workers(job: &Job, cap: u64) -> Result<usize, Error> {
    let affordable = (cap / WORKER_BYTES) as usize;
    let workers = job.workers.unwrap_or(Node::ALONE.cores().min(affordable).max(1));
    let needed = WORKER_BYTES + (workers as u64 - 1) * FURTHER_WORKER_BYTES;
    if cap < needed {
        let exceeds_ulimit = crate::cap::most_memory() < needed;
        return Err(Error::TooLittleMemory {
            cap: ByteSize(cap),
            needed: ByteSize(needed),
            workers,
            exceeds_ulimit,
        });
    }
    Ok(workers)
}
