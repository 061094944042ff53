//! The timely dataflow among the gateways. Its frontier tells when every parcel of a phase has arrived.
//!
//! A gateway holds a capability for the phase until it has sent everything. Parcels go at the time after that
//! of the capability. Timely then sees that their arrival cannot move the frontier, and keeps the news of it
//! to itself until the phase ends, so progress costs a few messages a phase for each pair of nodes.
//!
//! The first node may have hot keys to pass on for as long as any scan runs, so it leaves a phase last.

use std::cell::RefCell;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::core::unordered_input::{UnorderedHandle, UnorderedInput};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{ActivateCapability, Probe};
use timely::worker::Worker;

use super::super::message::ByAddress;
use super::parcel::Parcel;

/// A phase has a time for sending and one for the first node's waiting, each followed by that of its parcels.
const TIMES_PER_PHASE: u64 = 4;
const WAITING: u64 = 2;

pub(super) struct Dataflow {
    node: usize,
    input: UnorderedHandle<u64, CapacityContainerBuilder<Parcel>>,
    capability: ActivateCapability<u64>,
    probe: ProbeHandle<u64>,
    arrivals: Rc<RefCell<Vec<Parcel>>>,
    phase: u64,
}

impl Dataflow {
    pub fn new(worker: &mut Worker) -> Self {
        let probe = ProbeHandle::new();
        let arrivals = Rc::<RefCell<Vec<Parcel>>>::default();
        let arrived = Rc::clone(&arrivals);
        let (input, capability) = worker.dataflow(|scope| {
            let (handles, parcels) = scope.new_unordered_input();
            let mut builder = OperatorBuilder::new("Gateway".to_owned(), scope);
            let mut input = builder.new_input(parcels, DistributorPact(|_| ByAddress));
            let (_, frontier) = builder.new_output::<Parcel>();
            builder.build(move |_| {
                move |_| input.for_each(|_, parcel| arrived.borrow_mut().push(std::mem::take(parcel)))
            });
            frontier.probe_with(&probe);
            handles
        });
        Self { node: worker.index(), input, capability, probe, arrivals, phase: 0 }
    }

    pub fn node(&self) -> usize {
        self.node
    }

    pub fn phase(&self) -> u64 {
        self.phase
    }

    pub fn send(&mut self, mut parcel: Parcel) {
        parcel.label.from = self.node() as u32;
        parcel.label.phase = self.phase;
        let time = self.capability.delayed(&(self.capability.time() + 1));
        self.input.activate().session(&time).give_container(&mut parcel);
    }

    pub fn arrivals(&mut self) -> Vec<Parcel> {
        self.arrivals.take()
    }

    /// Says that this node has nothing to send. The first node must say so until the others have too.
    pub fn leave_phase(&mut self) {
        let waiting = self.phase * TIMES_PER_PHASE + WAITING;
        let must_wait = self.node() == 0 && self.probe.less_than(&waiting);
        let time = if must_wait { waiting } else { self.end_of_phase() };
        if *self.capability.time() < time {
            self.capability.downgrade(&time);
        }
    }

    /// Whether all nodes have left the phase, and all of its parcels have arrived.
    pub fn have_all_left(&self) -> bool {
        !self.probe.less_than(&self.end_of_phase())
    }

    pub fn next_phase(&mut self) {
        self.phase += 1;
    }

    fn end_of_phase(&self) -> u64 {
        (self.phase + 1) * TIMES_PER_PHASE
    }
}
