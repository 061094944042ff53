//! One thread that shows a node's peers that it is alive.

use std::time::Duration;
use std::{io, thread};

use crossbeam_channel::{Sender, unbounded};

use super::link::Link;

/// A link that is idle gets a heartbeat at every other look at the latest, and so at least three in a timeout.
/// They are rare because every pair of nodes has them.
const LOOKS_PER_TIMEOUT: u32 = 6;

pub(super) struct Heartbeat(Sender<Link>);

impl Heartbeat {
    /// Beats for as long as the process lasts.
    pub fn start(timeout: Duration) -> io::Result<Self> {
        let (sender, added) = unbounded();
        thread::Builder::new().name("heartbeat".into()).spawn(move || {
            let mut links: Vec<Link> = Vec::new();
            loop {
                thread::sleep(timeout / LOOKS_PER_TIMEOUT);
                links.extend(added.try_iter());
                links.iter().for_each(Link::beat);
            }
        })?;
        Ok(Self(sender))
    }

    pub fn add(&self, link: Link) {
        let _ = self.0.send(link);
    }
}
