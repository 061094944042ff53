//! Standard error, which messages, the log and the progress line share.

use std::io::Write;
use std::sync::LazyLock;

use indicatif::ProgressBar;

/// The progress line. It is hidden until a long join shows it.
pub static STATUS: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Writes a line, above any progress line. Standard error may have been closed.
pub fn say(line: impl std::fmt::Display) {
    STATUS.suspend(|| _ = writeln!(std::io::stderr(), "{line}"));
}

/// Fails if what was printed is lost at the close, as it can be in a file on NFS or under a quota.
pub fn check_stdout() -> Result<(), spilljoin_formats::Error> {
    spilljoin_platform::check_close(std::io::stdout())
        .map_err(|source| spilljoin_formats::Error::Write { path: "standard output".into(), source })
}
