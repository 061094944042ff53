//! Keeps the library's log until the package passes it to `logging`.

use std::collections::VecDeque;
use std::fmt::{Debug, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::sync::lock;

/// Older lines are dropped, if nobody is waiting for the join that makes them.
const MOST_LINES: usize = 1000;
/// With `logging`'s numbers for them.
const LEVELS: [(Level, u8); 4] =
    [(Level::DEBUG, 10), (Level::INFO, 20), (Level::WARN, 30), (Level::ERROR, 40)];

static LEAST_LEVEL: AtomicU8 = AtomicU8::new(u8::MAX);
static LINES: Mutex<VecDeque<(u8, String)>> = Mutex::new(VecDeque::new());

/// The subscriber and the panic hook belong to this module's own copy of their crates.
pub fn start() {
    _ = tracing::subscriber::set_global_default(Queue);
    // A panic is caught and raised as an exception, so the default hook would report it twice.
    std::panic::set_hook(Box::new(|panic| tracing::debug!("{panic}")));
}

#[pyfunction]
pub fn set_log_level(least: u8) {
    if LEAST_LEVEL.swap(least, Relaxed) != least {
        tracing::callsite::rebuild_interest_cache();
    }
}

/// The lines since the last call, each with its level.
#[pyfunction]
pub fn take_log() -> Vec<(u8, String)> {
    lock(&LINES).drain(..).collect()
}

struct Queue;

fn wanted_levels() -> impl Iterator<Item = (Level, u8)> {
    LEVELS.into_iter().filter(|&(_, number)| number >= LEAST_LEVEL.load(Relaxed))
}

impl Subscriber for Queue {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && wanted_levels().any(|(level, _)| level == *metadata.level())
    }

    /// A cluster's nodes log at this level.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(wanted_levels().next().map(|(level, _)| level).into())
    }

    fn event(&self, event: &Event) {
        let Some((_, number)) = wanted_levels().find(|(level, _)| level == event.metadata().level()) else {
            return;
        };
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => _ = write!(line, "{value:?}"),
            name => _ = write!(line, " {name}={value:?}"),
        });
        let mut lines = lock(&LINES);
        if lines.len() == MOST_LINES {
            lines.pop_front();
        }
        lines.push_back((number, line));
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
