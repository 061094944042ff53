//! Ends a node whose launcher has gone or fallen silent.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use spilljoin_platform::DeadMansSwitch;
use spilljoin_runtime::Control;

use crate::protocol::heartbeat_period;

/// How long a dismissed node has to clean up.
const GRACE: Duration = Duration::from_millis(1500);

pub(super) struct Watchdog {
    pub control: Arc<Control>,
    /// Silence is counted in beats and not by the clock, so that a job which was suspended whole resumes.
    silent_beats: AtomicU32,
    /// Ends the process.
    abandon: fn(),
}

impl Watchdog {
    pub fn new(control: Arc<Control>, abandon: fn()) -> Self {
        Self { control, silent_beats: 0.into(), abandon }
    }

    /// Notes that the launcher is alive.
    pub fn hear(&self) {
        self.silent_beats.store(0, Relaxed);
    }

    /// Waits until the launcher has been silent for too long, and then ends the node.
    pub fn watch(&self, timeout: Duration, is_remote: bool) {
        let period = heartbeat_period(timeout);
        // The launcher can kill its own children, but not a frozen process on another host.
        let switch = is_remote.then(DeadMansSwitch::create);
        while period * self.silent_beats.fetch_add(1, Relaxed) < timeout + GRACE {
            if let Some(switch) = &switch {
                switch.hold(timeout + 2 * GRACE);
            }
            thread::sleep(period);
        }
        self.end_node();
    }

    /// Cancels the job, and ends the process if that has not ended it in time.
    pub fn end_node(&self) {
        self.control.cancel();
        thread::sleep(GRACE);
        (self.abandon)();
    }
}
