//! `--log-level`: what the program is doing, for diagnosis.

use std::fmt::{Debug, Write};
use std::sync::Arc;
use std::time::Instant;

use spilljoin_cluster::LogSink;
use spilljoin_types::render::preview::printable;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

pub const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// Sends each event of at least that level to `sink`, as one line.
pub fn start(level: LevelFilter, sink: Arc<LogSink>) {
    if level != LevelFilter::OFF {
        // This fails only if the log has been started already.
        let _ = tracing::subscriber::set_global_default(Log { level, sink, started: Instant::now() });
    }
}

struct Log {
    level: LevelFilter,
    sink: Arc<LogSink>,
    started: Instant,
}

impl Subscriber for Log {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && *metadata.level() <= self.level
    }

    /// A cluster's nodes log at this level.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level)
    }

    fn event(&self, event: &Event) {
        let mut line =
            format!("{:.9}s {:>5}", self.started.elapsed().as_secs_f64(), event.metadata().level().as_str());
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => _ = write!(line, " {value:?}"),
            name => _ = write!(line, " {name}={value:?}"),
        });
        (self.sink)(&printable(&line));
    }

    // No span is enabled, so these are never called.

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
