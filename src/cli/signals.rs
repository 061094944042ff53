//! Interruption: the job gets a moment to stop, and the exit code is 128 plus the signal.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::Monitor;

/// Long enough to finish a commit or to dismiss the nodes. A job that is blocked on a pipe never stops by
/// itself, so the process exits after this time.
const GRACE: Duration = Duration::from_secs(1);

/// The number of the last signal, or zero.
static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// Has a signal cancel the join that this monitor watches.
pub fn cancel_on_signal(monitor: &Monitor) -> io::Result<()> {
    exit_on_signal(Arc::clone(&monitor.control().cancelled))
}

/// Sets `cancelled` on a signal, and ends the process if it has not ended soon after.
pub fn exit_on_signal(cancelled: Arc<AtomicBool>) -> io::Result<()> {
    let mut wanted = vec![SIGINT, SIGTERM];
    // Under `nohup`, a hang-up must stay ignored.
    if !spilljoin_platform::ignores(SIGHUP) {
        wanted.push(SIGHUP);
    }
    // With a handler, a write beyond `ulimit -f` fails instead of killing the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    for &signal in &wanted {
        signal_hook::flag::register_usize(signal, Arc::clone(&RECEIVED), signal as usize)?;
        signal_hook::flag::register(signal, Arc::clone(&cancelled))?;
    }
    let mut signals = Signals::new(wanted)?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        if let Some(signal) = signals.forever().next() {
            std::thread::sleep(GRACE);
            std::process::exit(exit_code(signal as usize).into());
        }
    })?;
    Ok(())
}

/// The signal that has asked the process to stop, if any has.
pub fn received() -> Option<usize> {
    Some(RECEIVED.load(SeqCst)).filter(|&signal| signal > 0)
}

/// The code that a shell gives a process that this signal has ended.
pub fn exit_code(signal: usize) -> u8 {
    128 + signal as u8
}
