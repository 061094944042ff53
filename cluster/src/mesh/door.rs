//! Where the gateway's bell rings for one carrier. It costs a system call only while that carrier sleeps.

use std::io;
use std::sync::Mutex;

use mio::{Poll, Token, Waker};
use spilljoin_platform::lock;

/// The token of a ring. Any other is the number of a node.
pub(super) const WAKER: Token = Token(usize::MAX);

pub(super) struct Door {
    waker: Waker,
    calls: Mutex<Calls>,
}

struct Calls {
    nodes: Vec<usize>,
    /// For each node: whether it is among those.
    is_called: Vec<bool>,
    is_asleep: bool,
}

impl Door {
    pub fn new(poll: &Poll, nodes: usize) -> io::Result<Self> {
        let calls = Calls { nodes: Vec::new(), is_called: vec![false; nodes], is_asleep: false };
        Ok(Self { waker: Waker::new(poll.registry(), WAKER)?, calls: calls.into() })
    }

    pub fn ring(&self, node: usize) {
        let mut calls = lock(&self.calls);
        if !std::mem::replace(&mut calls.is_called[node], true) {
            calls.nodes.push(node);
        }
        let was_asleep = std::mem::take(&mut calls.is_asleep);
        drop(calls);
        if was_asleep {
            // Should this fail, the carrier wakes for its next look.
            let _ = self.waker.wake();
        }
    }

    /// Tells whether nothing has rung. The next ring then wakes the carrier.
    pub fn may_sleep(&self) -> bool {
        let mut calls = lock(&self.calls);
        calls.is_asleep = calls.nodes.is_empty();
        calls.is_asleep
    }

    pub fn wake_up(&self) {
        lock(&self.calls).is_asleep = false;
    }

    pub fn take_calls(&self) -> Vec<usize> {
        let Calls { nodes, is_called, .. } = &mut *lock(&self.calls);
        nodes.iter().for_each(|&node| is_called[node] = false);
        std::mem::take(nodes)
    }
}
