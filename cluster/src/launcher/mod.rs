//! The launcher: starts the nodes, leads them through the job, and runs it again if one is lost.

mod admission;
mod attempt;
mod blame;
mod child;
mod event;
mod heartbeat;
mod install;
mod member;
mod streams;
mod supervisor;

use std::sync::Arc;
use std::time::Instant;

use spilljoin_runtime::{Control, Job, Report};
use spilljoin_sink::{Destination, Sweep};
use spilljoin_storage::Stores;

use self::attempt::Attempt;
use self::member::Member;
use crate::error::Error;
use crate::hosts::{Cluster, Host, Nodes};

/// Runs a job on a cluster, and commits its output.
pub fn run(job: &Job, cluster: &Cluster, control: &Arc<Control>) -> Result<Report, Error> {
    job.check()?;
    let hosts = match &cluster.nodes {
        Nodes::Local(count) => vec![Host::loopback(); *count],
        Nodes::Hosts(hosts, _) => hosts.clone(),
    };
    let members: Vec<_> = hosts.into_iter().zip(0..).map(|(host, number)| Member { number, host }).collect();
    let mut job = job.clone();
    job.trusts_rows = job.can_start_over();
    let stores = job.leader_stores(&control.cancelled);
    if job.uses_buckets() || job.reads_remote() {
        job.access.launcher = stores.settings_for_nodes(job.uses_buckets() && !job.access.is_anonymous);
    }
    // A node that is lost or dismissed may not get to remove its staged partitions.
    let sweep = match &job.output {
        Some(Destination::Directory(dir)) if !job.partition_by.is_empty() => {
            stores.for_output(dir).ok().map(|store| Sweep::new(store, dir))
        }
        _ => None,
    };
    attempts(job, cluster, members, &stores, control).inspect_err(|_| sweep.into_iter().for_each(Sweep::run))
}

/// Runs the job until it succeeds, or no further attempt could.
fn attempts(
    mut job: Job,
    cluster: &Cluster,
    mut members: Vec<Member>,
    stores: &Stores,
    control: &Arc<Control>,
) -> Result<Report, Error> {
    let mut retries = cluster.retries;
    let started = Instant::now();
    loop {
        spilljoin_runtime::recall_reading(&mut job, control);
        let mut attempt = Attempt::new(&job, cluster, &members, stores, control);
        let result = attempt.run(started);
        match (result, attempt.obstacle) {
            // Whatever was waiting for a server has failed in its own words.
            (Err(_), _) if control.is_cancelled() => return Err(spilljoin_runtime::Error::Cancelled.into()),
            (Err(Error::Job(spilljoin_runtime::Error::OutdatedSnapshots)), _) => {}
            (Err(Error::Failed { retry, .. }), None) if job.retry.add(retry) => {}
            (Err(lost @ Error::Lost { index, .. }), obstacle) if retries > 0 => {
                let inputs_gone = cluster.local_inputs.then_some("that node's local inputs are gone");
                let none_left = (members.len() == 1).then_some("no node is left");
                if let Some(reason) = inputs_gone.or(obstacle).or(none_left) {
                    return Err(Error::NoRetry { lost: Box::new(lost), reason });
                }
                let what = if job.resumable.is_some() { "its unfinished slices" } else { "the job" };
                control.note(format!("{lost}; running {what} again without it"));
                members.remove(index);
                retries -= 1;
            }
            (result, _) => return result,
        }
    }
}
