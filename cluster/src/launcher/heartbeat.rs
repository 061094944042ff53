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

pub(super) struct Heartbeat(Arc<Mutex<Audience>>);

#[derive(Default)]
struct Audience {
    recipients: Vec<RequestSender>,
    silent_beats: Vec<Arc<AtomicU32>>,
}

impl Heartbeat {
    /// Beats until nobody takes the events any more.
    pub fn start(period: Duration, events: Sender<Event>) -> io::Result<Self> {
        let heartbeat = Self(Arc::default());
        let audience = Arc::clone(&heartbeat.0);
        thread::Builder::new().name("heartbeat".into()).spawn(move || {
            while events.send(Event::Beat).is_ok() {
                thread::sleep(period);
                let audience = lock(&audience);
                for recipient in &audience.recipients {
                    recipient.send(Request::Heartbeat);
                }
                for count in &audience.silent_beats {
                    count.fetch_add(1, Relaxed);
                }
            }
        })?;
        Ok(heartbeat)
    }

    /// The node's silence is counted from now.
    pub fn watch(&self, child: &Child) {
        lock(&self.0).silent_beats.push(Arc::clone(&child.silent_beats));
    }

    /// The node gets the beats from now. It must have greeted, as until then a shell may be reading.
    pub fn send_to(&self, child: &Child) {
        lock(&self.0).recipients.push(child.requests.clone());
    }
}
