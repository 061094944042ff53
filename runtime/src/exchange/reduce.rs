//! Combines one value from every worker, and gives each of them the result.
//!
//! The values go up a tree and the result comes down it, so each worker adds two messages. A node's workers
//! are the children of its first, and the nodes' first workers form a tree of their own.

use std::sync::Arc;

use super::channel::Channel;
use super::consumer::Consumer;
use super::message::{Content, Message};
use crate::error::Error;
use crate::plan::{NetworkPlan, REDUCTION_FAN_IN};

impl Channel<'_> {
    /// Every worker must call this as often as the others. It may send no rows afterwards.
    pub(super) fn reduce(
        &mut self,
        mut value: Vec<u8>,
        merge: impl Fn(&mut Vec<u8>, &[u8]) -> Result<(), Error>,
        consumer: &mut impl Consumer,
    ) -> Result<Arc<Vec<u8>>, Error> {
        self.end_rows();
        let me = self.endpoint.index();
        let plan = self.level.plan;
        let children = children(me, plan);
        for _ in &children {
            self.wait_until(consumer, |channel| !channel.parts.is_empty())?;
            merge(&mut value, &self.parts.swap_remove(0))?;
        }
        let total = match parent(me, plan) {
            None => Arc::new(value),
            Some(parent) => {
                self.post(Message::new(parent, Content::Part, value));
                self.wait_until(consumer, |channel| channel.total.is_some())?;
                self.total.take().unwrap_or_default()
            }
        };
        for child in children {
            self.post(Message::new(child, Content::Total, Arc::clone(&total)));
        }
        Ok(total)
    }
}

fn parent(worker: usize, NetworkPlan { workers, .. }: NetworkPlan) -> Option<usize> {
    match (worker / workers, worker % workers) {
        (0, 0) => None,
        (node, 0) => Some((node - 1) / REDUCTION_FAN_IN * workers),
        (node, _) => Some(node * workers),
    }
}

fn children(worker: usize, NetworkPlan { workers, nodes, .. }: NetworkPlan) -> Vec<usize> {
    if !worker.is_multiple_of(workers) {
        return Vec::new();
    }
    let first_below = worker / workers * REDUCTION_FAN_IN + 1;
    let nodes_below = first_below..nodes.min(first_below + REDUCTION_FAN_IN);
    nodes_below.map(|node| node * workers).chain(worker + 1..worker + workers).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_worker_but_the_first_is_the_child_of_its_parent_and_of_no_other() {
        for (nodes, workers) in [(1, 1), (1, 5), (2, 1), (6, 3), (100, 8)] {
            let plan = NetworkPlan::least(nodes, workers, 1);
            let mut parents = vec![None; nodes * workers];
            for worker in 0..nodes * workers {
                assert!(children(worker, plan).len() < workers + REDUCTION_FAN_IN);
                for child in children(worker, plan) {
                    assert!(child > worker && parents[child].replace(worker).is_none());
                }
            }
            assert_eq!(parents, Vec::from_iter((0..nodes * workers).map(|worker| parent(worker, plan))));
        }
    }
}
