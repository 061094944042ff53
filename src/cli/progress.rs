//! One line on a terminal that shows how far a long join is.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use spilljoin_runtime::Control;

use super::stats::Count;

/// A join that ends sooner than this shows nothing.
const QUIET_START: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_millis(200);

/// Runs `work`, and meanwhile shows its progress if standard error is a terminal.
pub fn while_running<T>(control: &Control, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (running, ended) = channel::<()>();
    let show = move || {
        let (started, mut width) = (Instant::now(), 0);
        while ended.recv_timeout(if width == 0 { QUIET_START } else { REFRESH })
            == Err(RecvTimeoutError::Timeout)
        {
            let progress = control.progress();
            let (read, written) = (Count(progress.rows_read), Count(progress.rows_written));
            let line = format!(
                "{}: {read} rows read, {written} returned, {} s",
                progress.phase,
                started.elapsed().as_secs()
            );
            width = width.max(line.len());
            let _ = write!(io::stderr(), "{line:width$}\r");
        }
        let _ = write!(io::stderr(), "{:width$}\r", "");
    };
    std::thread::scope(|scope| {
        // Without a thread for it, the join goes on unwatched.
        let _ = std::thread::Builder::new().spawn_scoped(scope, show);
        let _running = running;
        work()
    })
}
