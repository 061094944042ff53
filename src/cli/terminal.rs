//! Standard error, which messages, the log and the progress line share.

use std::io::Write;
use std::sync::LazyLock;

use indicatif::ProgressBar;

use crate::Monitor;

/// The progress line. It is hidden until a long join shows it.
pub static STATUS: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Writes a line, above any progress line. A failure is ignored, since standard error may be closed.
pub fn say(line: impl std::fmt::Display) {
    STATUS.suspend(|| _ = writeln!(std::io::stderr(), "{line}"));
}

/// A monitor that shows the join's notes, unless `quiet` is set.
pub fn monitor(quiet: bool) -> Monitor {
    if quiet { Monitor::new() } else { Monitor::with_notes(|note| say(format_args!("note: {note}"))) }
}

/// Fails if closing standard output would. NFS and disk quotas may report a failed write only then.
pub fn check_stdout() -> Result<(), spilljoin_types::Error> {
    spilljoin_platform::check_close(std::io::stdout())
        .map_err(|source| spilljoin_types::Error::Write { path: "standard output".into(), source })
}
