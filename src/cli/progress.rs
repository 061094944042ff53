//! One line on a terminal that shows how far a long join is.

use std::collections::VecDeque;
use std::io::{self, IsTerminal};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use spilljoin_frames::ByteSize;
use spilljoin_runtime::{Control, Phase, Progress};

use super::terminal::set_status;
use crate::count::Count;

/// A join that ends sooner than this shows nothing.
const QUIET_START: Duration = Duration::from_millis(500);
const REFRESH: Duration = Duration::from_millis(200);
/// Rates are taken over this many refreshes.
const REMEMBERED: usize = 50;

/// The progress at one moment.
#[derive(Clone, Copy, Default)]
struct Sample {
    elapsed: Duration,
    progress: Progress,
}

impl Sample {
    fn is_finishing(&self) -> bool {
        self.progress.phase == Phase::Finishing
    }
}

/// Runs `work`, and meanwhile shows its progress if standard error is a terminal.
pub fn while_running<T>(control: &Control, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (running, ended) = channel();
    std::thread::scope(|scope| {
        // If the thread cannot start, the join runs without a progress line.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || show(control, &ended));
        // Dropping the sender ends that thread, even if `work` panics.
        let _running = running;
        work()
    })
}

/// Keeps the line current until the sender of `ended` is dropped.
fn show(control: &Control, ended: &Receiver<()>) {
    let started = Instant::now();
    let still_runs_after = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
    if !still_runs_after(QUIET_START) {
        return;
    }
    let mut samples = VecDeque::from([Sample::default()]);
    loop {
        let now = Sample { elapsed: started.elapsed(), progress: control.progress() };
        // The last phase reads no input. Its rate is of rows written, and so starts afresh.
        samples.retain(|earlier| earlier.is_finishing() == now.is_finishing());
        set_status(Some(line(samples.front().copied().unwrap_or(now), now)));
        samples.push_back(now);
        if samples.len() > REMEMBERED {
            samples.pop_front();
        }
        if !still_runs_after(REFRESH) {
            break;
        }
    }
    set_status(None);
}

/// The text of the line. Its rate is measured between the two samples.
fn line(earlier: Sample, now: Sample) -> String {
    let progress = now.progress;
    let seconds = (now.elapsed - earlier.elapsed).as_secs_f64();
    let rows = match progress.phase {
        Phase::Finishing => progress.rows_written.saturating_sub(earlier.progress.rows_written),
        _ => progress.rows_read.saturating_sub(earlier.progress.rows_read),
    };
    let stage = if progress.stages > 1 {
        format!("{}/{} ", progress.stage + 1, progress.stages)
    } else {
        String::new()
    };
    let mut line = format!(
        "{stage}{}: {} rows in, {} out",
        progress.phase,
        Short(progress.rows_read),
        Short(progress.rows_written)
    );
    if seconds > 0.0 {
        line += &format!(", {} rows/s", Short((rows as f64 / seconds) as u64));
    }
    line += &format!(", {} spilled", ByteSize(progress.bytes_spilled));
    let elapsed = now.elapsed.as_secs_f64();
    match progress.done.filter(|&done| done > 0.0) {
        Some(done) => format!("{line}, {} left", clock(elapsed * (1.0 - done) / done)),
        None => format!("{line}, {} so far", clock(elapsed)),
    }
}

/// A time in the smallest unit that keeps it to about two digits.
fn clock(seconds: f64) -> String {
    match seconds.ceil() as u64 {
        seconds @ ..100 => format!("{seconds} s"),
        seconds @ 100..6000 => format!("{} min", seconds.div_ceil(60)),
        seconds => format!("{:.1} h", seconds as f64 / 3600.0),
    }
}

/// A count in few characters, so that the line fits 80 columns.
struct Short(u64);

impl std::fmt::Display for Short {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.0 {
            ..10_000 => Count(self.0).fmt(f),
            10_000..1_000_000 => write!(f, "{}k", self.0 / 1000),
            1_000_000..1_000_000_000 => write!(f, "{:.1}M", self.0 as f64 / 1e6),
            _ => write!(f, "{:.1}G", self.0 as f64 / 1e9),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_has_the_rate_and_the_time_left_or_else_the_time_so_far() {
        let earlier = Sample {
            elapsed: Duration::from_secs(20),
            progress: Progress { rows_read: 4_000_000, ..Progress::default() },
        };
        let progress = Progress {
            phase: Phase::Probing,
            rows_read: 9_000_000,
            rows_written: 1234,
            bytes_spilled: 3 << 29,
            done: Some(0.2),
            ..Progress::default()
        };
        let at_30 = |progress| line(earlier, Sample { elapsed: Duration::from_secs(30), progress });
        assert_eq!(
            at_30(progress),
            "probing: 9.0M rows in, 1,234 out, 500k rows/s, 1.5GiB spilled, 2 min left"
        );
        assert!(at_30(Progress { done: None, ..progress }).ends_with("spilled, 30 s so far"));
        assert!(at_30(Progress { stage: 1, stages: 5, ..progress }).starts_with("2/5 probing: "));
    }
}
