//! A job in this process alone.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::Target;
use spilljoin_frames::Sides;
use timely::communication::Config;

use crate::{Control, Decision, Error, Job, Node, Opened, Progress, Report, Visibility};

/// Runs a job on worker threads, and commits its output.
///
/// The usual plan leaves little memory for long rows. If one turns up while nothing has left the
/// process and the inputs can be read again, the job starts over with room for it.
pub fn run(job: &Job, control: &Arc<Control>) -> Result<Report, Error> {
    job.check()?;
    let (started, mut repeatable) = (Instant::now(), false);
    match attempt(job, control, started, &mut repeatable) {
        Err(error) if error.wants_room() && repeatable && !job.roomy => {
            spilljoin_platform::return_freed_memory();
            control.set_progress(Progress::default());
            attempt(&Job { roomy: true, ..job.clone() }, control, started, &mut repeatable)
        }
        result => result,
    }
}

fn attempt(
    job: &Job,
    control: &Arc<Control>,
    started: Instant,
    repeatable: &mut bool,
) -> Result<Report, Error> {
    let opened = Opened::open(job, Node::ALONE, Sides::from_fn(|_| Visibility::Shared), control)?;
    let (tables, piped) = (opened.tables(), opened.is_piped());
    let planned = opened.plan(tables)?;
    let (layout, decision) = (planned.layout(), Decision::new(job, &planned.layout(), &[planned.offer()?]));
    let open = |destination| Target::open(destination, &layout, 0..decision.workers, planned.scratch_dir());
    let mut target = job.output.as_ref().map(open).transpose()?;
    let (allocators, _) = Config::Process(decision.workers).try_build().map_err(Error::Bug)?;
    let outcome = planned.run(&decision, allocators, |worker| Some(target.as_ref()?.file(worker) as _));
    *repeatable = outcome.is_err() && !target.as_ref().is_some_and(Target::abandon) && !piped;
    let outcome = outcome?;
    if let Some(target) = &mut target {
        target.finish()?;
        if control.is_cancelled() {
            return Err(Error::Cancelled);
        }
        target.clear()?;
        target.publish()?;
        target.seal()?;
    }
    Ok(Report::new(job, &layout, &decision, vec![outcome], started.elapsed().as_secs_f64(), control))
}
