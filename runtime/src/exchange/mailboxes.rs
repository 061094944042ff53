//! Where a worker finds what does not come through its own dataflow: whatever other nodes send, and the
//! notices of any worker.
//!
//! One lock covers all of a node's mailboxes. So a worker that has seen a notice for everyone knows that
//! each of the others will find it before any row that it sends them afterwards.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};
use std::thread::{self, Thread};

use spilljoin_platform::lock;

use super::message::{EVERYONE, Message};
use crate::error::Error;

pub(super) struct Mailboxes(Mutex<Mail>);

pub(super) struct Mail {
    boxes: Vec<Mailbox>,
    /// The phases in which no other node will send any more.
    pub phases_ended: u64,
    /// The latest phase, and the furthest epoch that any worker has reached in it by sending.
    pub furthest: (u64, u64),
    /// Why the gateway has stopped.
    failure: Option<String>,
}

#[derive(Default)]
struct Mailbox {
    /// Each with its phase. Those never fall.
    messages: VecDeque<(u64, Message)>,
    reader: Option<Thread>,
}

impl Mailboxes {
    pub fn new(workers: usize) -> Self {
        let boxes = (0..workers).map(|_| Mailbox::default()).collect();
        Self(Mutex::new(Mail { boxes, phases_ended: 0, furthest: (0, 0), failure: None }))
    }

    pub fn lock(&self) -> MutexGuard<'_, Mail> {
        lock(&self.0)
    }
}

impl Mail {
    /// Has a worker's mail wake the current thread.
    pub fn register(&mut self, worker: usize) {
        self.of(worker).reader = Some(thread::current());
    }

    pub fn post(&mut self, phase: u64, message: Message) {
        if message.to == EVERYONE {
            self.boxes.iter_mut().for_each(|mailbox| mailbox.post(phase, message.clone()));
        } else {
            self.of(message.to).post(phase, message);
        }
    }

    /// Takes a worker's messages of this phase.
    pub fn take(&mut self, worker: usize, phase: u64) -> Result<Vec<Message>, Error> {
        if let Some(failure) = &self.failure {
            return Err(Error::Bug(failure.clone()));
        }
        let messages = &mut self.of(worker).messages;
        let due = messages.partition_point(|&(sent_in, _)| sent_in <= phase);
        Ok(messages.drain(..due).map(|(_, message)| message).collect())
    }

    pub fn end_phase(&mut self) {
        self.phases_ended += 1;
        self.wake_all();
    }

    /// A node alone has no gateway to end its phases. The workers of its next plan must still go on from the last, or
    /// `furthest` would lie in their future.
    pub fn note_end_of(&mut self, phases: u64) {
        self.phases_ended = self.phases_ended.max(phases);
    }

    pub fn fail(&mut self, why: String) {
        self.failure = Some(why);
        self.wake_all();
    }

    pub fn wake_all(&self) {
        self.boxes.iter().for_each(Mailbox::wake);
    }

    fn of(&mut self, worker: usize) -> &mut Mailbox {
        let local = worker % self.boxes.len();
        &mut self.boxes[local]
    }
}

impl Mailbox {
    fn post(&mut self, phase: u64, message: Message) {
        self.messages.push_back((phase, message));
        self.wake();
    }

    fn wake(&self) {
        if let Some(reader) = &self.reader {
            reader.unpark();
        }
    }
}
