//! One worker's place in the exchange, from which it opens one channel after another.

use std::cell::Cell;
use std::sync::Arc;

use spilljoin_rows::ENCODED_BYTES;
use timely::worker::Worker;

use super::channel::Channel;
use super::consumer::Host;
use super::network::Network;
use crate::error::Error;

/// The window also bounds how far one scan gets ahead of another. A worker's share of an input is at least
/// so many windows, which evens out the rows that are written where they are read.
const WINDOWS_PER_SHARE: u64 = 16;
/// Under any cap, a worker has room for so many bytes of hot keys and their partners.
const LEAST_HOT_KEY_BYTES: u64 = 64 << 10;

pub(crate) struct Endpoint {
    pub(super) worker: Worker,
    pub(super) network: Arc<Network>,
    /// For each level: the channels that the node's workers have closed.
    pub(super) phases: Vec<Cell<u64>>,
    /// The channels that are open. The next one has the level with this number.
    pub(super) open_channels: Cell<usize>,
    /// The bytes that the worker may have sent within its process, and not yet seen consumed.
    window: u64,
    /// The most that the hot keys of one channel may take, with their partners.
    pub(super) hot_key_bytes: u64,
}

impl Endpoint {
    pub fn new(worker: &Worker, network: Arc<Network>, window: u64, hot_key_bytes: u64) -> Self {
        let register = |level: &super::network::Level| {
            let mut mail = level.mailboxes.lock();
            mail.register(worker.index());
            Cell::new(mail.phases_ended)
        };
        let phases = network.levels.iter().map(register).collect();
        let hot_key_bytes = hot_key_bytes.max(LEAST_HOT_KEY_BYTES);
        Self { worker: worker.clone(), network, phases, open_channels: 0.into(), window, hot_key_bytes }
    }

    /// This worker's number among those of all nodes.
    pub fn index(&self) -> usize {
        let level = &self.network.levels[0];
        level.node * level.plan.workers + self.worker.index()
    }

    /// The workers of all nodes.
    pub fn peers(&self) -> usize {
        self.network.levels[0].peers()
    }

    /// Every worker must open the same channels in the same order, and close the latest first. `input_bytes` is about
    /// how much all of them will scan, if that is known.
    pub fn open<'a>(&'a self, host: &'a dyn Host, input_bytes: Option<u64>) -> Result<Channel<'a>, Error> {
        let mut window = self.window;
        if let Some(bytes) = input_bytes {
            let share = bytes / self.peers() as u64;
            window = window.min((share / WINDOWS_PER_SHARE).max(ENCODED_BYTES as u64));
        }
        let number = self.open_channels.replace(self.open_channels.get() + 1);
        let level = self
            .network
            .levels
            .get(number)
            .ok_or_else(|| Error::Bug("the plan has too few exchanges".into()))?;
        Ok(Channel::open(self, (level, &self.phases[number]), host, window))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use spilljoin_formats::Allowance;

    use super::*;
    use crate::exchange::NoRows;
    use crate::plan::NetworkPlan;

    struct Stepping(Worker);

    impl Host for Stepping {
        fn pause(&self, _: Duration) {
            self.0.clone().step();
        }

        fn make_room(&self, _: Allowance) -> Result<(), Error> {
            Ok(())
        }

        fn count_sent(&self, _: u64) {}
    }

    #[test]
    fn the_next_plan_of_a_node_alone_goes_on_with_its_phases() {
        timely::execute_directly(|worker| {
            let network = Arc::new(Network::alone(NetworkPlan::least(1, 1, 1)));
            for plan in 0..3 {
                let endpoint = Endpoint::new(worker, Arc::clone(&network), 1 << 20, 0);
                assert_eq!(endpoint.phases[0].get(), plan);
                endpoint.open(&Stepping(worker.clone()), None).unwrap().close(&mut NoRows).unwrap();
            }
        });
    }
}
