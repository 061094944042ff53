//! Standard error, which messages, the log and the progress line share.

use std::io::{self, Write};
use std::sync::Mutex;

use spilljoin_platform::lock;
use terminal_size::{Width, terminal_size_of};

use crate::Monitor;

/// Moves to the start of the line, and erases it.
const ERASE_LINE: &str = "\r\x1b[2K";
/// Taken for the width of a terminal that does not tell it.
const USUAL_COLUMNS: usize = 80;

/// The progress line, while a long join shows one.
static STATUS: Mutex<Option<String>> = Mutex::new(None);

/// Shows a progress line of ASCII in place of the last one, or only erases that.
pub fn set_status(line: Option<String>) {
    // A line that wrapped could not be erased.
    let columns = terminal_size_of(io::stderr()).map_or(USUAL_COLUMNS, |(Width(columns), _)| columns.into());
    let mut status = lock(&STATUS);
    *status = line.map(|line| line.chars().take(columns.saturating_sub(1)).collect());
    write(&format!("{ERASE_LINE}{}", status.as_deref().unwrap_or_default()));
}

/// Writes a line, above any progress line.
pub fn say(line: impl std::fmt::Display) {
    let line = line.to_string();
    match &*lock(&STATUS) {
        Some(status) => write(&format!("{ERASE_LINE}{line}\n{status}")),
        None => write(&(line + "\n")),
    }
}

/// A failure is ignored, since standard error may be closed.
fn write(text: &str) {
    _ = io::stderr().write_all(text.as_bytes());
}

/// A monitor that shows the join's notes, unless `quiet` is set.
pub fn monitor(quiet: bool) -> Monitor {
    if quiet { Monitor::new() } else { Monitor::with_notes(|note| say(format_args!("note: {note}"))) }
}

/// Fails if closing standard output would. NFS and disk quotas may report a failed write only then.
pub fn check_stdout() -> Result<(), spilljoin_types::Error> {
    spilljoin_platform::check_close(io::stdout())
        .map_err(|source| spilljoin_types::Error::Write { path: "standard output".into(), source })
}
