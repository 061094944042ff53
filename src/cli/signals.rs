//! Interruption: the job gets a moment to stop, and the exit code is 128 plus the signal.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use spilljoin_runtime::Control;

/// Long enough to finish a commit or dismiss the nodes. A job that is blocked on a pipe is left.
const GRACE: Duration = Duration::from_secs(1);

static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// The control of a job that a signal cancels, and whose notes are shown unless it is to be quiet.
pub fn control(quiet: bool) -> io::Result<Arc<Control>> {
    let control = Arc::new(Control::new(move |note| {
        if !quiet {
            super::say(format_args!("note: {note}"))
        }
    }));
    exit_on_signal(Arc::clone(&control.cancelled)).map(|()| control)
}

/// Sets `cancelled` on a signal, and ends the process if it has not ended soon after.
pub fn exit_on_signal(cancelled: Arc<AtomicBool>) -> io::Result<()> {
    // Under `nohup`, a hang-up is to be ignored.
    let wanted = [SIGINT, SIGTERM, SIGHUP]
        .into_iter()
        .filter(|&signal| signal != SIGHUP || !spilljoin_platform::ignores(SIGHUP));
    // With a handler, passing `ulimit -f` is a failed write and not a kill.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    wanted.clone().try_for_each(|signal| {
        signal_hook::flag::register_usize(signal, Arc::clone(&RECEIVED), signal as usize)?;
        signal_hook::flag::register(signal, Arc::clone(&cancelled)).map(drop)
    })?;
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

pub fn exit_code(signal: usize) -> u8 {
    128 + signal as u8
}
