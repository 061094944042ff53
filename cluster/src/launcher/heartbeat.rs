//! The launcher's heartbeat. It has a thread of its own, so that the nodes hear from a launcher that is
//! blocked on its output. Its beats also count how long each node has been silent.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, thread};

use crossbeam_channel::Sender;
use spilljoin_platform::lock;

use super::child::{Child, RequestSender};
use super::event::Event;
use crate::protocol::Request;

pub(super) struct Heartbeat(Arc<Mutex<Vec<Recipient>>>);

struct Recipient {
    requests: RequestSender,
    silent_beats: Arc<AtomicU32>,
}

impl Heartbeat {
    /// Beats until nobody takes the events any more.
    pub fn start(period: Duration, events: Sender<Event>) -> io::Result<Self> {
        let heartbeat = Self(Arc::default());
        let recipients = Arc::clone(&heartbeat.0);
        thread::Builder::new().name("heartbeat".into()).spawn(move || {
            while events.send(Event::Beat).is_ok() {
                thread::sleep(period);
                for recipient in lock(&recipients).iter() {
                    recipient.requests.send(Request::Heartbeat);
                    recipient.silent_beats.fetch_add(1, Relaxed);
                }
            }
        })?;
        Ok(heartbeat)
    }

    /// The node's silence is counted from now.
    pub fn add(&self, child: &Child) {
        let silent_beats = Arc::clone(&child.silent_beats);
        lock(&self.0).push(Recipient { requests: child.requests.clone(), silent_beats });
    }
}
