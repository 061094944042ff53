//! When compressing spilled rows pays.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

/// Whether spilled rows are compressed.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum SpillCompression {
    /// Only while the disk is slower than the compressor, and the rows shrink.
    #[default]
    Auto,
    /// Never.
    None,
    /// Always.
    Lz4,
}

/// The rows' bytes between two decisions.
const WINDOW: u64 = 32 << 20;
/// About what LZ4 takes to compress and restore a byte.
const LZ4_SECONDS_PER_BYTE: f64 = 1.0 / 350e6;
/// How well rows are taken to compress until some have been tried.
const ASSUMED_RATIO: f64 = 0.5;

/// Watches the writes, and decides for [`SpillCompression::Auto`].
#[derive(Debug)]
pub(super) struct Compressor {
    setting: SpillCompression,
    on: bool,
    /// Stored bytes over the rows' bytes, when last compressed.
    ratio: f64,
    /// Since the last decision: the rows' bytes, the bytes stored for them, and the time spent writing.
    raw: u64,
    stored: u64,
    writing: Duration,
}

impl Compressor {
    pub fn new(setting: SpillCompression) -> Self {
        let on = setting == SpillCompression::Lz4;
        Self { setting, on, ratio: ASSUMED_RATIO, raw: 0, stored: 0, writing: Duration::ZERO }
    }

    pub fn is_on(&self) -> bool {
        self.on
    }

    pub fn observe(&mut self, raw: u64, stored: u64, writing: Duration) {
        self.raw += raw;
        self.stored += stored;
        self.writing += writing;
        if self.setting != SpillCompression::Auto || self.raw < WINDOW {
            return;
        }
        if self.on {
            self.ratio = self.stored as f64 / self.raw as f64;
        }
        // Each byte saved is one less to write, and one less to read.
        let saved = 2.0 * (1.0 - self.ratio) * self.writing.as_secs_f64() / self.stored as f64;
        self.on = saved > LZ4_SECONDS_PER_BYTE;
        self.raw = 0;
        self.stored = 0;
        self.writing = Duration::ZERO;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_compresses_only_for_a_slow_disk_and_rows_that_shrink() {
        let mut compressor = Compressor::new(SpillCompression::Auto);
        let mut after = |stored, millis| {
            compressor.observe(WINDOW, stored, Duration::from_millis(millis));
            compressor.is_on()
        };
        assert!(!after(WINDOW, 20), "a fast disk");
        assert!(after(WINDOW, 400), "a slow disk");
        assert!(after(WINDOW / 2, 200), "rows that shrink");
        assert!(!after(WINDOW, 400), "rows that do not");
    }
}
