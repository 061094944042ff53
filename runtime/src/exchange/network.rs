//! A node's place among the workers of a job.

use std::sync::Arc;

use timely::communication::allocator::AllocatorBuilder;

use super::gateway::Gateway;
use super::mailboxes::Mailboxes;
use super::message::{EVERYONE, Message};
use crate::error::Error;
use crate::plan::NetworkPlan;

/// What connects a node's workers with each other and with those of other nodes. It serves one plan after
/// another, for as long as none fails.
pub struct Network {
    pub(super) levels: Vec<Level>,
}

/// What one exchange at a time goes through. A channel's level is the number of those that were open before it.
pub(super) struct Level {
    /// This node's number.
    pub node: usize,
    pub plan: NetworkPlan,
    pub mailboxes: Arc<Mailboxes>,
    pub gateway: Option<Gateway>,
}

impl Network {
    /// For the only process of a job.
    pub fn alone(plan: NetworkPlan) -> Self {
        let level =
            |_| Level { node: 0, plan, mailboxes: Arc::new(Mailboxes::new(plan.workers)), gateway: None };
        Self { levels: (0..plan.levels).map(level).collect() }
    }

    /// For a node whose allocator reaches one timely worker on each other node.
    pub fn connect(plan: NetworkPlan, node: usize, allocator: AllocatorBuilder) -> Result<Self, Error> {
        let mut network = Self::alone(plan);
        if plan.nodes > 1 {
            let mailboxes = network.levels.iter().map(|level| Arc::clone(&level.mailboxes)).collect();
            for (level, gateway) in network.levels.iter_mut().zip(Gateway::start(plan, allocator, mailboxes)?)
            {
                level.node = node;
                level.gateway = Some(gateway);
            }
        }
        Ok(network)
    }
}

impl Level {
    /// The workers of all nodes.
    pub fn peers(&self) -> usize {
        self.plan.nodes * self.plan.workers
    }

    pub fn is_local(&self, worker: usize) -> bool {
        worker / self.plan.workers == self.node
    }

    /// Sends a notice without waiting. Whoever does so must bound what it sends.
    pub fn post(&self, phase: u64, message: Message) {
        let is_local = self.is_local(message.to);
        // The lock keeps anyone from acting on a notice for everyone before it is on its way to all.
        let mut mail = self.mailboxes.lock();
        if let Some(gateway) = self.gateway.as_ref().filter(|_| !is_local) {
            gateway.send(message.clone());
        }
        if is_local || message.to == EVERYONE {
            mail.post(phase, message);
        }
    }
}
