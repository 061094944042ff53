//! A node's place among the workers of a job.

use std::sync::Arc;

use super::gateway::{Arrival, Bell, Gateway, Parcel};
use super::mailboxes::Mailboxes;
use super::message::{Content, EVERYONE, Message};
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

    /// For one node of several. Whoever hears the bell must [`attend`](Self::attend) to the node that it names.
    pub fn of_node(plan: NetworkPlan, node: usize, bell: &Bell) -> Self {
        let mut network = Self::alone(plan);
        for (number, level) in network.levels.iter_mut().enumerate().filter(|_| plan.nodes > 1) {
            level.node = node;
            level.gateway = Some(Gateway::new(plan, node, number, Arc::clone(&level.mailboxes), bell));
        }
        network
    }

    /// Takes a parcel that another node has sent.
    pub fn receive(&self, from: usize, parcel: Vec<u8>) -> Result<(), Error> {
        let addressed = Arrival::read(parcel)
            .and_then(|arrival| Some((self.levels.get(arrival.label.level)?.gateway.as_ref()?, arrival)));
        let (gateway, arrival) = addressed.ok_or_else(|| Content::Invalid.unexpected())?;
        gateway.lock().receive(from, arrival)
    }

    /// Goes on with what a node has sent, and gives the parcels that are due for it: at most one of each level.
    pub fn attend(&self, node: usize) -> Result<Vec<Parcel>, Error> {
        self.gateways().filter_map(|gateway| gateway.lock().attend(node).transpose()).collect()
    }

    /// Only goes on with what the nodes have sent, while nothing can be sent to the one that the bell rang for.
    pub fn unpack(&self) -> Result<(), Error> {
        self.gateways().try_for_each(|gateway| gateway.lock().unpack())
    }

    fn gateways(&self) -> impl Iterator<Item = &Gateway> {
        self.levels.iter().filter_map(|level| level.gateway.as_ref())
    }

    /// Tells the workers that no more parcels will be carried.
    pub fn fail(&self, why: &str) {
        self.levels.iter().for_each(|level| {
            level.mailboxes.lock().fail(format!("the gateway to other nodes failed: {why}"))
        });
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
        // The gateway stays locked, so no row that depends on a notice for everyone can overtake it here.
        let mut gateway = self.gateway.as_ref().filter(|_| !is_local).map(Gateway::lock);
        gateway.iter_mut().for_each(|gateway| gateway.send(message.clone()));
        if is_local || message.to == EVERYONE {
            self.mailboxes.lock().post(phase, message);
        }
    }
}
