//! The launcher: starts the nodes, leads them through the job, and runs it again if one is lost.

mod attempt;
mod child;
mod heartbeat;
mod streams;
mod supervisor;

use std::sync::Arc;
use std::time::Instant;

use spilljoin_runtime::{Control, Job, Report};

use self::attempt::Attempt;
use crate::{Cluster, Error, Host, Nodes};

/// One process of the job.
#[derive(Clone, Debug)]
struct Member {
    /// Its number in the first attempt, which is what `{node}` in a path and every message refer to.
    number: usize,
    host: Host,
}

impl Member {
    fn name(&self) -> String {
        format!("node {} ({})", self.number, self.host.name)
    }
}

/// Runs a job on a cluster, and commits its output.
pub fn run(job: &Job, cluster: &Cluster, control: &Arc<Control>) -> Result<Report, Error> {
    job.check()?;
    let hosts = match &cluster.nodes {
        Nodes::Local(count) => vec![Host::loopback(); *count],
        Nodes::Hosts(hosts, _) => hosts.clone(),
    };
    let mut members: Vec<_> =
        hosts.into_iter().zip(0..).map(|(host, number)| Member { number, host }).collect();
    let (mut job, mut retries, started) = (job.clone(), cluster.retries, Instant::now());
    loop {
        let mut attempt = Attempt::new(&job, cluster, &members, control);
        let result = attempt.run(started);
        match (result, attempt.obstacle) {
            (Err(Error::Failed { retry, .. }), None) if job.retry.add(retry) => {}
            (Err(lost @ Error::Lost { index, .. }), obstacle) if retries > 0 => {
                let local = cluster.local_inputs.then_some("that node's local inputs are gone");
                if let Some(reason) = local.or(obstacle).or((members.len() == 1).then_some("no node is left"))
                {
                    return Err(Error::NoRetry { lost: Box::new(lost), reason });
                }
                control.note(format!("{lost}; running the job again without it"));
                members.remove(index);
                retries -= 1;
            }
            (result, _) => return result,
        }
    }
}
