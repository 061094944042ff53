//! `--log-level`: what the program is doing, for diagnosis.

use std::io;
use std::sync::Arc;

use spilljoin_cluster::LogSink;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::time::Uptime;

pub const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// Sends each event of at least that level to `sink`, as one line.
pub fn start(level: LevelFilter, sink: Arc<LogSink>) {
    if level != LevelFilter::OFF {
        let log =
            tracing_subscriber::fmt().with_max_level(level).with_timer(Uptime::default()).with_target(false);
        // This fails only if the log has been started already.
        let _ = log.with_writer(move || Line(Arc::clone(&sink))).try_init();
    }
}

/// Passes each write to the sink as a line. The subscriber writes a whole event in one call.
struct Line(Arc<LogSink>);

impl io::Write for Line {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0(String::from_utf8_lossy(line).trim());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
